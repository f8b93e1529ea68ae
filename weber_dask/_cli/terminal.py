"""Results as stdout shows them: a table of the sites or the steps, and lines that say how good they are."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, zip_longest
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from .._engine.store import StoreInfo
from .._model.objectives import OBJECTIVES, Objective
from .._model.sites import display_names
from .._model.solution import percent_at_most
from .._output.draft import CHANGES, COMPARISON, REPORT, SITE_FLOWS, with_partitions_as_one
from .._output.folder import Folder
from .._output.report.numbers import (
    exact_percent,
    percent,
    rounded,
    told_apart,
    with_shares_within,
    within_heading,
)
from .._output.report.wording import UNIT_WORDS, no_plan_sentence, purpose, setting_text, skipped_sentence
from .._output.summary import Record
from .._output.tables import (
    COST_COLUMNS,
    further_columns,
    planning_columns,
    repeats,
    served_columns,
    step_rows,
)
from .._phrases import counted, first_few, listed_columns
from .messages import escaped, show

if TYPE_CHECKING:
    from .._output.comparison import Comparison

MOST_ROWS, MOST_COORDINATES, MOST_NAMES = 30, 4, 2
WIDEST_CELL = 36
Facts = Iterator[tuple[str, str]]
Cells = tuple[str, list[str]]
"""A column's heading and texts."""


def show_result(record: Record, folder: Folder) -> None:
    name, settings = (
        record.get("unit", "km" if record["metric"] == "great_circle" else None),
        record["settings"],
    )
    unit, is_scaled = f" {name}" if name else "", record["scale"] is not None
    metric = record["metric_label"] + (f" × {settings['detour']:g}" if settings.get("detour") else "")
    if name or (record["geographic"] and not is_scaled):
        metric += f", in {UNIT_WORDS.get(name, name)}" if name else ", in degrees"
    columns = [] if record["metric"] == "precomputed" else record["columns"]
    weight = (
        record["weight_column"] and f"{record['weight_column']}, {rounded(record['total_weight'], 6)} in all"
    )
    terms = [
        *_input(record["inputs"], record["n_points"], record["n_skipped"], columns, weight),
        ("Metric", metric + ", on standardised columns" * is_scaled),
    ]
    if record["kind"] == "sweep":
        body = [_sweep_table(record, unit), _fact_lines(_sweep_facts(record))]
    else:
        body = [_site_table(record, unit), _fact_lines(_verdict(record, unit)), _breakdown(record, unit)]
    files = {re.sub(r"=.*", "=N/", name) for name in with_partitions_as_one(record["files"])}
    ending = _files(folder, [*sorted(files - {REPORT}), "summary.json"])
    if (
        record["kind"] != "assign"
        and record["service"]["within"]
        and not {"objective", "cover"} & set(settings)
    ):
        ending.append(("Hint", "--within only reports. To require a share, give --cover 95% --radius R."))
    _show_paragraphs(_fact_lines(terms), *body, _fact_lines(ending))


def show_comparison(result: "Comparison", folder: Folder) -> None:
    from .._output.comparison.side_by_side import differences, figure_rows, headline

    compared = result._compared
    for remark in compared.remarks():
        show([f"Note: {remark}"], stderr=True)
    labels, *columns = map(list, zip(*figure_rows(compared), strict=True))
    figures = _table([("", labels)], list(zip(compared.names, columns, strict=True)), range(len(labels)))
    files = _files(folder, [COMPARISON.marker, SITE_FLOWS, CHANGES])
    _show_paragraphs([headline(compared)], figures, _fact_lines(differences(compared)), _fact_lines(files))


def show_store(info: StoreInfo, inputs: Sequence[str], folder: Folder) -> None:
    facts = _input(inputs, info.n_rows - info.n_skipped, info.n_skipped, info.columns, info.weight_column)
    show(_fact_lines([*facts, ("Point store", folder.shown)]))


def _show_paragraphs(*paragraphs: list[str]) -> None:
    lines = [line.replace("\xa0", " ") for paragraph in paragraphs if paragraph for line in ["", *paragraph]]
    show(lines[1:])


def _files(folder: Folder, names: Sequence[str]) -> list[tuple[str, str]]:
    return [("Output", f"{folder.shown}: {', '.join(names)}"), ("Report", folder.show(REPORT))]


def _input(
    inputs: Sequence[str], n_points: int, n_skipped: int, columns: Sequence[str], weight: str | None
) -> Facts:
    skipped = f", {counted(n_skipped, 'row')} skipped" if n_skipped else ""
    yield "Input", f"{first_few(inputs, 3)}: {counted(n_points, 'point')}{skipped}"
    if columns:
        yield "Columns", listed_columns(columns)
    yield "Weight", weight or "none: every row counts 1"


def _site_table(record: Record, unit: str) -> list[str]:
    k, sites = record["n_clusters"], record["sites"]
    are_clusters = "traits" in sites
    texts = [("cluster" if are_clusters else "site", [str(site) for site in range(k)])]
    if any(sites.get("traits", ())):
        texts.append(("set apart by", [", ".join(list(own)[:2]) for own in sites["traits"]]))
    planning = planning_columns(record)
    if "status" in planning:
        texts.append(("", planning["status"]))
    elif 0 < record["n_fixed"] < k:
        texts.append(("", ["existing" if site < record["n_fixed"] else "new" for site in range(k)]))
    titles = record["titles"] if "locations" in record else []
    names = [(key, own) for key, own in record["site_names"].items() if not (titles and repeats(own, titles))]
    place = ("example", [own.removeprefix("near ") for own in titles]) if are_clusters else ("place", titles)
    named = ([place] * any(titles) + names)[:MOST_NAMES]
    texts += [(heading, told_apart(list(map(escaped, own)), WIDEST_CELL, "...")) for heading, own in named]
    numbers = []
    if record["metric"] in ("precomputed", "roads") and len(record["columns"]) == 1:
        numbers.append((record["columns"][0], [f"{number:.0f}" for [number] in record["centers"]]))
    elif len(record["columns"]) <= MOST_COORDINATES:
        for name, values in zip(record["columns"], zip(*record["centers"], strict=True), strict=True):
            typical = None if record["geographic"] else record["service"]["mean_distance"]
            numbers.append((name, _coordinates(values, typical if record["scale"] is None else 0.0)))
    served = served_columns(record)
    numbers += [
        ("points", [f"{count:,}" for count in sites["points"]]),
        ("share" if are_clusters else "demand", _shares(served["weight"] / record["total_weight"])),
        (f"mean{unit or ' distance'}", _amounts(served["mean_distance"])),
    ]
    further = {key: own for key, own in further_columns(record).items() if key not in COST_COLUMNS.values()}
    for heading, figures in (planning | further).items():
        if heading != "status":
            spell: dict[str, Callable[[Any], list[str]]] = {
                "utilisation": _shares,
                "covered": _shares,
                "order": partial(_spelt, rounded),
            }
            numbers.append((heading.replace("_", " "), spell.get(heading.split("_")[-1], _amounts)(figures)))
    # New sites are the news, and they come last.
    first = min(record["n_fixed"], max(0, k - MOST_ROWS)) if record["n_fixed"] < k else 0
    return _table(texts, numbers, range(first, min(k, first + MOST_ROWS)), "centers.csv")


def _breakdown(record: Record, unit: str) -> list[str]:
    """The worst-served values first."""
    if not (rows := list(map(with_shares_within, record.get("breakdown", ())))):
        return []
    rows.sort(key=lambda row: ([own["share"] for own in row["within"]], -(row["mean_distance"] or 0)))
    today = [with_shares_within(row.get("baseline", {})) for row in rows]
    numbers = [
        ("demand", _shares([row["weight"] / record["total_weight"] for row in rows])),
        (f"mean{unit or ' distance'}", _amounts([row["mean_distance"] for row in rows])),
    ]
    for key, heading in ({"gained": _objective(record).gained} | _within_headings(rows[0], unit)).items():
        for title, own in ((heading, rows), ("today", today)):
            if key in own[0]:
                numbers.append((title, _shares([row[key] for row in own])))
    texts = [(record["breakdown_column"], [row["value"] for row in rows])]
    return _table(texts, numbers, range(min(len(rows), MOST_ROWS)), "summary.json")


def _within_headings(figures: Record, unit: str) -> dict[str, str]:
    limits = [level["distance"] for level in figures["within"]]
    return {within_heading(limit): f"within {rounded(limit, 9)}{unit}" for limit in limits}


def _sweep_table(record: Record, unit: str) -> list[str]:
    name, rows, objective = record["varied"], step_rows(record), _objective(record)
    numbers: list[Cells] = []

    def add(heading: str, key: str, spell: Callable[[Any], list[str]] = _amounts) -> None:
        if any(key in row for row in rows):
            numbers.append((heading, spell([row.get(key) for row in rows])))

    exactly = partial(_amounts, digits=6)
    add(name, name, partial(_spelt, partial(setting_text, name)))
    if name != "k":
        add("sites", "n_clusters", partial(_spelt, str))
    if objective.quantity != "travel" or not record["in_money"]:
        add(objective.title.lower(), "objective", exactly)
    add("profit", "profit", exactly)
    if "profit" not in record:
        add("total cost", "penalized_objective", exactly)
        add("saving", "saving")
        add("saving on today", "saving_on_today")
        parts = {part: key for part, key in COST_COLUMNS.items() if any(row.get(key) for row in rows)}
        for part, key in parts.items() if len(parts) > 1 else ():
            add(f"for {part}", key, exactly)
    add(f"mean{unit or ' distance'}", "mean_distance")
    add("90% within", "p90_distance", partial(_amounts, digits=3))
    add("covered", "covered", _shares)
    add("captured", "captured", partial(_spelt, rounded))
    add("gap", "gap", partial(_spelt, percent_at_most))
    for key, heading in _within_headings(record["service"], unit).items():
        add(heading, key, _shares)
    if record["settings"].get("outlier_distance") is not None:
        add("outliers", "n_outliers", partial(_spelt, "{:,}".format))
        add("their weight", "outlier_weight")
    for place, row in enumerate(rows):
        if "no_plan" in row:
            numbers[1][1][place] = "no plan"
    return _table([], numbers, range(min(len(rows), 4 * MOST_ROWS)), f"cost_by_{name}.csv")


def _sweep_facts(record: Record) -> Facts:
    name, today = record["varied"], record["baseline"]
    for row in [row for row in record[f"by_{name}"] if "no_plan" in row][:MOST_ROWS]:
        yield f"{name} = {setting_text(name, row[name])}", no_plan_sentence(row["no_plan"])
    if today and record["in_money"] and "profit" not in record:
        yield "Today", f"a total cost of {rounded(today['penalized_objective'], 7)}"
    yield from _skipped(record)


def _verdict(record: Record, unit: str) -> Facts:
    yield from chain(_sites(record), _goal(record, unit), _costs(record), _distances(record, unit))
    if "investment" in record:
        budget = rounded(record["settings"]["budget"], 7) + " for each group" * ("groups" in record)
        yield "Investment", f"{rounded(record['investment'], 7)}, with a budget of {budget}"
    yield from _skipped(record)
    if "proof" in record:
        yield "Proof", record["proof"]


def _skipped(record: Record) -> Facts:
    if share := record.get("skipped_share"):
        yield "Skipped", skipped_sentence(share, is_weighted=record["weight_column"] is not None)


def _sites(record: Record) -> Facts:
    k, n_fixed, n_kept = record["n_clusters"], record["n_fixed"], record.get("n_kept", 0)
    counts = {"existing": n_fixed, "kept": n_kept, "new": k - n_fixed - n_kept}
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    sites = f"{k:,}: {kinds}" if "closed" in record or 0 < n_fixed < k else f"{k:,}"
    sites += f", chosen by {record['criterion']}" if record["criterion"] else ""
    yield "Clusters" if "traits" in record["sites"] else "Sites", sites
    if "groups" in record:
        by = record["settings"]["by"]
        yield "Groups", f"{len(record['groups']):,}, by {by}; summary.json has each one's figures"
    if "closed" in record:
        centers = record["closed"]["centers"]
        own = display_names(record["closed"]["site_names"], len(centers))
        names = [
            name or place or " ".join(f"{value:.6g}" for value in center)
            for name, place, center in zip_longest(own, record.get("locations", [])[k:], centers)
        ]
        yield "Closed", first_few(names, 10) or "none"


def _objective(record: Record) -> type[Objective]:
    return OBJECTIVES[record["settings"].get("objective", "total")]


def _from_today(record: Record, key: str, spell: Callable[[float], str]) -> str:
    """The end of a line on a figure, if today's is known."""
    old, new = (record.get("baseline") or {}).get(key), record[key]
    return "" if old is None else f", {_change(old, new)} from {spell(old)}"


def _change(old: float, new: float) -> str:
    return "down" if new < old else "up" if new > old else "unchanged"


def _goal(record: Record, unit: str) -> Facts:
    settings, objective = record["settings"], _objective(record)
    required = "" if settings.get("cover") is None else exact_percent(settings["cover"])
    value = rounded(record["objective"], 7)
    if objective.quantity == "distance":
        was = _from_today(record, "objective", lambda old: rounded(old, 4) + unit)
        yield (
            objective.title,
            rounded(record["objective"], 4) + unit + f" for {required} of demand" * bool(required) + was,
        )
    elif record.get("covered") is not None:
        within = f"{percent(record['covered'])} of demand within {rounded(settings['radius'], 9)}{unit}"
        within += f" of {settings['backup']} sites" if "backup" in settings else ""
        was = _from_today(record, "covered", percent)
        yield "Covered", within + was + f"; {required} is required" * bool(required)
    if "captured" in record:
        share = percent(record["captured"] / record["total_weight"])
        was = _from_today(record, "captured", lambda old: rounded(old, 7))
        yield "Captured", f"{share} of demand: a weight of {rounded(record['captured'], 7)}{was}"
        if taken := (record["baseline"] or {}).get("taken_from_own"):
            change = f"{rounded(abs(taken), 7)} {'less' if taken > 0 else 'more'}"
            yield "Taken from our own", f"the sites that stay win {change}"
    elif "full_radius" in settings:
        share = percent(1 - record["objective"] / record["total_weight"])
        yield "Gradual cover", f"{share} of demand is covered, and a weight of {value} is not"
    elif objective.quantity == "demand":
        share = percent(record["objective"] / record["total_weight"])
        yield f"Not {objective.gained}", f"a weight of {value} ({share})"


def _costs(record: Record) -> Facts:
    objective, today, whole = _objective(record), record.get("baseline"), record["penalized_objective"]
    value = record["total_distance"]
    total = "none, as some points reach no site" if value is None else rounded(value, 7)

    def itemised(costs: Mapping[str, float]) -> str:
        parts = [f"{rounded(cost, 7)} for {purpose(part, objective)}" for part, cost in costs.items() if cost]
        return ": " * bool(parts) + ", ".join(parts)

    if "profit" in record:
        costs = {part: cost for part, cost in record["costs"].items() if part != "unserved"}
        gain = today["saving"] if today else 0
        was = f", {rounded(abs(gain), 7)} {'more' if gain >= 0 else 'less'} than today" if today else ""
        yield "Profit", rounded(record["profit"], 7) + was
        yield "Costs", rounded(sum(costs.values()), 7) + itemised(costs)
    elif record["in_money"]:
        yield "Total cost", rounded(whole, 7) + itemised(record["costs"])
        if today and (before := today["penalized_objective"]) is not None:
            yield "Today", rounded(before, 7) + itemised(today["costs"])
            share = f" ({percent(abs(today['saving']) / before)})" if before else ""
            yield "Saving" if today["saving"] >= 0 else "Dearer by", rounded(abs(today["saving"]), 7) + share
    elif objective.quantity == "travel":
        yield "Total cost", total + _from_today(record, "total_distance", lambda old: rounded(old, 7))
        return
    yield "Total distance", f"{total} (weight × distance)"


def _distances(record: Record, unit: str) -> Facts:
    service, before = record["service"], (record.get("baseline") or {}).get("service")

    def distance(key: str, levels: Record = service) -> str:
        return rounded(levels[f"{key}_distance"], 4 if key in ("mean", "max") else 3) + unit

    mean = "mean_distance"
    was = f", {_change(before[mean], service[mean])} from {distance('mean', before)}" if before else ""
    yield "Mean distance", distance("mean") + was
    spread = f"median {distance('median')}, 90% within {distance('p90')}, 99% within {distance('p99')}"
    yield "Spread", f"{spread}, greatest {distance('max')}"
    for index, level in enumerate(service["within"]):
        old = before["within"][index]["share"] if before else None
        was = "" if old is None else f", {_change(old, level['share'])} from {percent(old)}"
        yield f"Within {rounded(level['distance'], 9)}{unit}", f"{percent(level['share'])} of demand{was}"
    if (limit := record["settings"].get("outlier_distance")) is not None:
        weight, full = service["outlier_weight"], " or without room" * ("capacity" in record["sites"])
        who = f"{counted(service['n_outliers'], 'point')} beyond {rounded(limit, 9)}{unit}{full}"
        share = percent(weight / record["total_weight"])
        yield "Outliers", f"{who}, of weight {rounded(weight, 6)} ({share} of demand)"


def _spelt(spell: Callable[[Any], str], values: Iterable[Any]) -> list[str]:
    """With nothing for a figure that is not known."""
    return ["" if value is None or math.isnan(value) else spell(value) for value in values]


def _shares(values: Iterable[Any]) -> list[str]:
    return _spelt(partial(percent, padded=True), values)


def _coordinates(values: Sequence[float], typical_distance: float | None) -> list[str]:
    """Degrees to about ten metres, and other units to a thousandth of the typical distance."""
    if typical_distance is None:
        return [f"{value:z.4f}" for value in values]
    detail = typical_distance or max(values) - min(values) or abs(values[0]) or 1.0
    return [_fixed(value, 3 - math.floor(math.log10(detail)), "") for value in values]


def _amounts(values: Iterable[Any], digits: int = 4) -> list[str]:
    """All with the decimals that give the largest `digits` digits."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=10.0**digits)
    places = digits - 1 - math.floor(math.log10(largest))
    return _spelt(lambda value: _fixed(value, places, ","), values)


def _fixed(value: float, places: int, grouping: str) -> str:
    return f"{value:z{grouping}.{max(places, 0)}f}" if places <= 9 and abs(value) < 1e15 else f"{value:.6g}"


def _table(texts: list[Cells], numbers: list[Cells], rows: range, file: str = "") -> list[str]:
    """The lines for some `rows` of columns, each with its heading. The `file` has the other rows."""

    def cell(text: str) -> Text:
        text = escaped(text)
        return Text(set_cell_size(text, WIDEST_CELL - 3) + "..." if cell_len(text) > WIDEST_CELL else text)

    headings = [Column(cell(heading), justify="left") for heading, _ in texts]
    headings += [Column(cell(heading), justify="right") for heading, _ in numbers]
    grid = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        grid.add_row(*(cell(values[row]) for _, values in [*texts, *numbers]))
    # The lines go through `show`, and a terminal that is too narrow wraps them without losing a digit.
    Console(file=(text := io.StringIO()), width=100_000, color_system=None, force_jupyter=False).print(grid)
    lines, hidden = [line.rstrip() for line in text.getvalue().splitlines()], len(numbers[0][1]) - len(rows)
    return [*lines, f"and {hidden:,} more in {file}"] if hidden else lines


def _fact_lines(facts: Iterable[tuple[str, str]]) -> list[str]:
    facts = list(facts)
    return [f"{label:<{max(len(own) for own, _ in facts)}}  {text}" for label, text in facts]
