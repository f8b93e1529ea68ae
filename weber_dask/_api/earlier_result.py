"""The sites of a saved result for other points, on that result's terms."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._errors import InputError, option
from .._metrics.names import describe_metric, metric_label
from .._model.distance import Distance
from .._model.formulation import Formulation
from .._model.from_arguments import goal_of
from .._model.objectives import OBJECTIVES
from .._model.sites import ATTRIBUTES, Sites, SiteTable
from .._model.solution import Solution
from .._options import DISTANCE
from .._output.folder import Folder
from .._output.restore import restored
from .._output.summary import Record
from .._readers.dataset import Dataset
from .._readers.options import ReadOptions
from .._readers.roads.files import describes_roads
from .._readers.table_dataset import TableDataset
from .._units import conversion
from .columns import column_order
from .given_sites import open_sites, warn_of_lost_amounts
from .inputs import open_like
from .matrices import sites_in_matrix
from .problem import GivenSites, require_named_columns


def on_its_terms(
    result: tuple[Folder, Record],
    inputs: tuple[str, ...],
    options: ReadOptions,
    settings: Mapping[str, Any],
    named: Sites,
) -> GivenSites:
    """The result's weight, load, distance, objective and rules hold, unless the settings give others."""
    folder, record = result
    has_roads = settings.get("roads") is not None and describes_roads(record.get("metric"))
    saved = restored(folder, record, settings["metric"] if has_roads else None)
    require_named_columns({"centers": named}, {"centers": saved.open_sites})
    _require_same_measure(settings, saved.problem, folder)
    data = open_like(inputs, options, saved)
    groups = record.get("breakdown_column")
    if groups and not options.breakdown and isinstance(data, TableDataset) and groups in data.first.names:
        data = open_like(inputs, replace(options, breakdown=groups), saved)
    warn_of_lost_amounts(saved, data)
    if (factors := settings.get("scale")) is not None:
        data = data.scaled(factors)
    order = _column_order(data, saved, folder)

    def in_these_terms(table: SiteTable) -> SiteTable:
        if saved.problem.metric.centers_are_points:
            return replace(table, places=table.places[:, order])
        return sites_in_matrix(table, saved.problem.metric, data, folder.shown)

    sites = in_these_terms(open_sites(saved))
    given = {name: value for name, value in settings.items() if value is not None and name != "metric"}
    dropped = {name for name in ATTRIBUTES if (getattr(named, name) or "").lower() == "none"}
    replaced = dropped | (given.keys() & ATTRIBUTES.keys())
    sites = replace(_without(sites, replaced), confidential=saved.provenance.confidential)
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
        warnings.warn(
            "The plan kept points at named sites, and here all are free. To keep them, give "
            f"{option('must', column)}.",
            stacklevel=2,
        )
    if not data.options.breakdown and "cover_each" not in given and merged.pop("cover_each", None):
        warnings.warn(
            f"The plan kept a share in each group of {groups!r}, but these points have no such column.",
            stacklevel=2,
        )
    objective, rules = goal_of(merged)
    scale, closed = saved.problem.scale, _without(saved.closed, replaced)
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


def _without(sites: SiteTable, attributes: set[str]) -> SiteTable:
    values = {name: own for name, own in sites.values.items() if name not in attributes}
    return replace(sites, values=values, stated=sites.stated - attributes)


def _settings_of(saved: Formulation, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that still apply under the given objective, in the given unit."""
    name = given.get("objective", saved.objective.name)
    goal = type(saved.objective).of(saved.objective.settings())
    parts = [goal, *filter(None, [saved.capacity]), *saved.rules]
    unit = saved.metric.unit_name
    factor = (conversion(unit, given["units"]) or 1.0) if unit and "units" in given else 1.0
    other = "speed" if "speed" in given else "units"
    changes_kind = other in given and (other == "speed") != (unit == "min")

    def converted(key: str, value: float) -> float:
        if changes_kind and key not in given:
            raise InputError(
                f"The result's {option(key)} goes by {unit}, which {option(other, given[other])} does not "
                "measure. "
                f"Give {option(key)} again.",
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


def _require_same_measure(settings: Mapping[str, Any], saved: Formulation, folder: Folder) -> None:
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
