"""Flat settings, as flags, study files and saved results give them, and the problem that they state."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from .._errors import InputError, option
from .._metrics.names import describe_metric, metric_label
from .._model.count import Count, K
from .._model.distance import Distance
from .._model.formulation import Formulation, goal_of
from .._model.objectives import OBJECTIVE, OBJECTIVES
from .._model.rules import RULES
from .._model.sites import ATTRIBUTES, Sites, SiteTable
from .._model.solution import Solution
from .._options import COLUMN, DISTANCE, FILE, NUMBERS, PER_SITE, Declared, Option, Section, conversion
from .._output.folder import Folder
from .._output.publication import Outputs
from .._output.restore import restore_solution
from .._output.summary import Record
from .._progress import Transcript, note, warn
from .._readers.dataset import Dataset
from .._readers.options import ReadOptions
from .._readers.roads.network import RoadOptions, describes_roads
from .._readers.table_dataset import TableDataset
from .._solvers.options import Options
from .demand import Source, open_demand_like, warn_of_lost_amounts
from .problem import GivenSites, Problem, Readings
from .search import Request
from .sites import column_order, require_named_columns, result_at, sites_in_matrix

Settings: TypeAlias = Mapping[str, Any]
"""Values by the name of their option. One that is absent or None is not given."""

GAUGE = Option("gauge", FILE, Section.DISTANCE, "Instead of --metric: a JSON file with a unit ball.")
SITE_COST = Option(
    "Sites.cost",
    COLUMN,
    Section.MONEY,
    "The site files' column with what an open site costs, or none.",
    key="site-cost",
)
CENTERS = Option(
    "centers",
    replace(FILE, metavar="DIR|FILE"),
    Section.SITES,
    "A table of sites, or a result, whose weight, distance, objective and rules then hold too.",
)

_MOST_KS = 10_000
_K_RANGE = re.compile(r"([0-9]{1,18})(?:\s*(?:\.\.|-)\s*([0-9]{1,18})(?:\s*:\s*([0-9]{1,18}))?)?")
_ALIASES = {"great-circle": "great_circle", "haversine": "great_circle", "cosine": "angular"}


def options_of(*kinds: type[Declared]) -> list[Option]:
    return list(dict.fromkeys(own for kind in kinds for own in kind.declared().values()))


FIT_OPTIONS = [
    *options_of(ReadOptions, Count, Problem, Distance),
    GAUGE,
    OBJECTIVE,
    *options_of(RoadOptions, *OBJECTIVES.values(), *RULES),
    SITE_COST,
    *options_of(Outputs, Options, Request),
]
"""All that can decide the files of one plan."""


def settings_from_texts(declared: Option, texts: Iterable[str]) -> dict[str, Any]:
    """What the repeats of one flag say. A ValueError says what is wrong with them."""
    texts = list(dict.fromkeys(texts))
    if declared.kind is PER_SITE:
        return _column_and_number(declared, texts)
    if "," not in declared.kind.metavar and len(texts) > 1:
        raise ValueError(f"it takes one value, but was given {' and '.join(map(repr, texts))}.")
    return {declared.name: declared.checked(declared.kind.parse(",".join(texts)))}


def _column_and_number(declared: Option, texts: list[str]) -> dict[str, Any]:
    if any(re.fullmatch(r"[0-9][0-9,_ ]*[, ][0-9]{3}|[0-9.]+[kKM]", text) for text in texts):
        raise ValueError("write a number like 30000000 or 3e7, with no thousands separator and no suffix.")
    numbers = [text for text in texts if re.fullmatch(r"[-+]?[0-9.]+([eE][-+]?[0-9]+)?", text)]
    columns = [text for text in texts if text not in numbers]
    if len(numbers) > 1 or len(columns) > 1:
        raise ValueError("it takes at most one column of the site files, and one number for the other sites.")
    given = {declared.name: declared.checked(declared.kind.parse(numbers[0]))} if numbers else {}
    return given | ({f"Sites.{declared.name}": columns[0]} if columns else {})


class Sweep(NamedTuple):
    """The values that one option takes in turn."""

    option: Option
    values: Sequence[Any]

    def check(self, problem: Problem) -> None:
        """Refuse to vary the value for the sites that state none, if the problem has no such site."""
        name = "cost" if self.option.name == "penalty" else self.option.name
        if name not in ATTRIBUTES:
            return
        tables, of_new = problem._parts.sites, name in ("cost", "investment")
        roles = ["closable_centers"] if name == "closing_cost" else ["candidates"] if of_new else tables
        has_unlisted = not (problem.is_given or "candidates" in tables or name == "closing_cost")
        if has_unlisted or any(tables[role].lacks(name) for role in roles if role in tables):
            return
        varied = option("vary", self.option.key)
        if name == "closing_cost" and "closable_centers" not in tables:
            raise InputError(f"{varied} needs {option('closable_centers')}.", parameter="vary")
        raise InputError(
            f"{varied} would change nothing: it is for the sites that state no {name} of their own, and all "
            f"of them do. To vary it for every site, add {option(f'Sites.{name}', 'none')}.",
            parameter="vary",
        )


def parse_ks(text: str) -> Sweep:
    ks: set[int] = set()
    for part in text.removeprefix("=").split(","):  # click leaves the sign on after a short flag.
        if not (match := _K_RANGE.fullmatch(part.strip())):
            raise ValueError(
                f"{text!r} is not a range such as 1..30 or 10..100:10, or a list such as 2,5,10."
            )
        first, last, step = (K.checked(int(own)) for own in (match[1], match[2] or match[1], match[3] or "1"))
        if last < first:
            raise ValueError(f"the range {part.strip()} runs backwards. Write {last}..{first}.")
        values = range(first, last + 1, step)
        if len(ks) + len(values) > _MOST_KS:
            raise ValueError(f"a sweep takes at most {_MOST_KS:,} values. Add a step, as in 100..5000:100.")
        ks.update(values)
    return Sweep(K, sorted(ks))


def parse_vary(text: str) -> Sweep:
    key, _, values = text.partition("=")
    numbers = {
        own.key: own
        for own in options_of(Count, Distance, *OBJECTIVES.values(), *RULES)
        if own.kind in NUMBERS
    }
    declared = numbers.get(key.strip().lstrip("-").replace("_", "-"))
    if declared is None or not values:
        raise ValueError(
            f"write it as in radius=25,50,100. The options that can vary are {', '.join(numbers)}."
        )
    parsed = dict.fromkeys(declared.checked(declared.kind.parse(own)) for own in values.split(","))
    return Sweep(declared, list(parsed))


def files_named(settings: Settings) -> list[str]:
    """What a run reads besides its inputs."""
    values = (settings.get(own.name) for own in (*FIT_OPTIONS, CENTERS) if own.kind.is_file)
    return [str(value) for value in values if is_location(value)]


def is_location(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and value not in ("land", "anywhere")


def problem_of(demand: Any, settings: Settings) -> Problem:
    """The metric is in its Python form: a name, a gauge or roads."""
    objective, rules = goal_of(settings)
    stated: dict[str, Any] = {"distance": Distance.of(settings), "objective": objective, "rules": rules}
    if (centers := _with_columns(settings, CENTERS.name)) is not None:
        return GivenSites(demand, fixed=centers, **stated)
    sites = {field.name: _with_columns(settings, own.name) for field, own in Problem.declared().items()}
    return Problem(demand, k=Count.of(settings), **sites, **stated)


def problem_from_files(inputs: tuple[str, ...], settings: Settings) -> tuple[Problem, Transcript]:
    """The problem that flags state, and what was remarked before it was made."""
    readings, said = Readings.current(), Transcript()
    _require_site_files(settings)
    metric = readings.of(_metric, _metric_settings(settings), said=said)
    if (roads := RoadOptions.of(settings)).file is not None:
        metric = readings.of(
            RoadOptions.read, roads, settings.get("decimal"), settings.get("distance_column"), said=said
        )
        settings = {**settings, "distance_column": None}
    if metric == "precomputed" and settings.get("distances") is None:
        settings = {**settings, "distances": inputs[0]}
    options, settings = ReadOptions.of(settings), {**settings, "metric": metric}
    centers = _with_columns(settings, CENTERS.name)
    if centers is not None and (result := result_at(centers.places)) is not None:
        with said.recording():
            return _on_terms_of(result, inputs, options, settings, centers), said
    return problem_of(Source(inputs, options, scale=settings.get("scale")), settings), said


def _with_columns(settings: Settings, name: str) -> Any:
    """A file of sites, with the columns that the settings name in it."""
    columns = {
        own: settings[f"Sites.{own}"] for own in ATTRIBUTES if settings.get(f"Sites.{own}") is not None
    }
    sites = settings.get(name)
    return Sites(sites, **columns) if is_location(sites) else sites


def _require_site_files(settings: Settings) -> None:
    has_sites = any(settings.get(own.name) is not None for own in (*options_of(Problem), CENTERS))
    for name, column in settings.items():
        if name.startswith("Sites.") and column is not None and not has_sites:
            raise InputError(
                f"{option(name, column)} names a column, so it needs a file of sites that has it.",
                parameter=name,
            )


def _metric_settings(settings: Settings) -> dict[str, Any]:
    given = {name: settings[name] for name in ("metric", "gauge", "distances", "roads") if settings.get(name)}
    if given.get("metric") == "precomputed" and "distances" in given:
        del given["metric"]
    if len(given) > 1:
        first, second, *_ = given
        raise InputError(f"Give {option(first)} or {option(second)}, not both.", parameter=second)
    return given


def _metric(given: Settings) -> Any:
    """The name or gauge that the settings give, or "auto"."""
    if "gauge" in given:
        from ..gauges._descriptions import read_gauge

        return read_gauge(given["gauge"])
    name = given.get("metric", "auto")
    if name == "cosine":
        note(f"{option('metric', name)} is taken as angular: the angle between vectors, in radians.")
    try:
        return name if name == "auto" else describe_metric(_ALIASES.get(name, name))
    except InputError:
        raise InputError(
            f"{option('metric', name)} is not known. Use great_circle, angular, l2, l1, linf, or l with a "
            f"power of 1 or more, such as l1.5. For any other unit ball, use {option('gauge')} FILE.",
            parameter="metric",
        ) from None


def _on_terms_of(
    result: tuple[Folder, Record],
    inputs: tuple[str, ...],
    options: ReadOptions,
    settings: Settings,
    named: Sites,
) -> GivenSites:
    """A result's sites. Its weight, load, distance, objective and rules hold, unless others are given."""
    folder, record = result
    has_roads = settings.get("roads") is not None and describes_roads(record.get("metric"))
    saved = restore_solution(
        folder, record, settings["metric"] if has_roads else None, grouped=bool(options.by)
    )
    if options.places is None and any(word.startswith("--places") for word in record.get("command", ())):
        note(
            f"{folder.shown} located its rows with {option('places')}. If these need that too, give it again."
        )
    require_named_columns({"centers": named}, {"centers": saved.open_sites})
    _require_same_measure(settings, saved.problem, folder)
    data = open_demand_like(inputs, options, saved)
    groups = record.get("breakdown_column")
    if groups and not options.breakdown and isinstance(data, TableDataset) and groups in data.first.names:
        data = open_demand_like(inputs, replace(options, breakdown=groups), saved)
    warn_of_lost_amounts(saved, data)
    if (factors := settings.get("scale")) is not None:
        data = data.scaled(factors)
    order = _column_order(data, saved, folder)

    def in_these_terms(table: SiteTable) -> SiteTable:
        if saved.problem.metric.centers_are_points:
            return replace(table, places=table.places[:, order])
        return sites_in_matrix(table, saved.problem.metric, data, folder.shown)

    given = {name: value for name, value in settings.items() if value is not None and name != "metric"}
    dropped = {name for name in ATTRIBUTES if (getattr(named, name) or "").lower() == "none"}
    replaced = dropped | (given.keys() & ATTRIBUTES.keys())
    sites = in_these_terms(saved.open_sites.all_stated()).without(replaced)
    carried = {key: value for key, value in _settings_of(saved.problem, given).items() if key not in dropped}
    if "capacity" in dropped and not sites.min_load.any():
        carried.pop("split", None)
    merged = carried | given
    if "competitors" in merged.keys() - given.keys():
        merged["competitors"] = in_these_terms(merged["competitors"])
    if "suppliers" in given:
        merged["inbound"] = given.get("inbound")  # The saved table is of the saved suppliers.
    elif merged.get("suppliers") is not None:
        merged["suppliers"] = replace(merged["suppliers"], places=merged["suppliers"].places[:, order])
    if (column := saved.diagnostics.options.get("must")) and not (options.must or options.current):
        warn(
            "The plan kept points at named sites, and here all are free. To keep them, give "
            f"{option('must', column)}."
        )
    if not data.options.breakdown and "cover_each" not in given and merged.pop("cover_each", None):
        warn(f"The plan kept a share in each group of {groups!r}, but these points have no such column.")
    objective, rules = goal_of(merged)
    scale, closed = saved.problem.scale, saved.closed.without(replaced)
    return GivenSites(
        data,
        fixed=sites,
        closable=replace(closed, places=closed.places[:, order]) if saved.costs["closing"] else None,
        distance=Distance.of(merged),
        objective=objective,
        rules=rules,
        scale=None if scale is None else scale[order],
        insists="cover" in given,
    )


def _settings_of(saved: Formulation, given: Settings) -> dict[str, Any]:
    """Those that still apply under the given objective, in the given unit."""
    name = given.get("objective", saved.objective.name)
    parts = [saved.objective, *filter(None, [saved.capacity]), *saved.rules]
    unit = saved.metric.unit_name
    factor = (conversion(unit, given["units"]) or 1.0) if unit and "units" in given else 1.0
    other = "speed" if "speed" in given else "units"
    changes_kind = other in given and (other == "speed") != (unit == "min")

    def converted(key: str, value: float) -> float:
        if changes_kind and key not in given:
            raise InputError(
                f"The result's {option(key)} goes by {unit}, which {option(other, given[other])} does not "
                f"measure. Give {option(key)} again.",
                parameter=key,
            )
        return value * factor

    parts = [part.converted(DISTANCE, converted) for part in parts]
    kept = {key: value for part in parts[1:] for key, value in part.settings().items()}
    kept |= {
        key: value for key, value in parts[0].settings().items() if key in OBJECTIVES[name].option_names()
    }
    if (factor != 1 or changes_kind) and saved.is_in_money and OBJECTIVES[name].quantity != "demand":
        rates = {"rate": saved.rate} | {key: kept[key] for key in kept.keys() & {"inbound_rate"}}
        kept |= {key: rate / converted(key, 1.0) for key, rate in rates.items()}
    # A unit of length and a speed exclude each other, so a given one replaces the other.
    replaced = {"units", "speed"} if given.keys() & {"units", "speed"} else set()
    measure = {key: value for key, value in saved.distance.settings().items() if key not in replaced}
    return measure | kept | {"objective": name}


def _require_same_measure(settings: Settings, saved: Formulation, folder: Folder) -> None:
    instead = f"To score the same sites in another way, give {option('centers', folder.show('centers.csv'))}."
    asked, distance = settings["metric"], saved.distance
    if asked != "auto" and describe_metric(asked) != describe_metric(distance.metric):
        raise InputError(
            f"{folder.shown} was made with the metric {distance.label}, not {metric_label(asked)}. {instead}",
            parameter="metric",
        )
    if settings.get("standardize") and saved.scale is None:
        raise InputError(
            f"{folder.shown} was made without {option('standardize')}. {instead}", parameter="standardize"
        )
    if not saved.metric.centers_are_points and settings.get("distances") is None:
        raise InputError(
            f"{folder.shown} was made with a matrix, so these points need their {option('distances')} too, "
            f"or {option('metric', 'precomputed')} if they are the matrix.",
            parameter="distances",
        )


def _column_order(data: Dataset, saved: Solution, folder: Folder) -> list[int]:
    if not saved.problem.metric.centers_are_points:
        return [0]
    order = column_order(data, saved.columns, saved.provenance, folder.shown)
    if order != sorted(order) and not isinstance(saved.problem.distance.metric, str):
        raise InputError(
            f"The gauge of {folder.shown} takes the columns in the order {', '.join(saved.columns)}, "
            f"but they are read as {', '.join(data.columns or ())}.",
            parameter="columns",
        )
    return order
