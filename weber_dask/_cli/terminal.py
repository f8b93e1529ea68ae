"""The result as stdout shows it, from the record in summary.json."""

import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from .._engine.store import StoreInfo
from .._model.objectives import OBJECTIVES, Objective
from .._model.sites import display_names
from .._model.solution import percent_at_most
from .._output.draft import with_partitions_as_one
from .._output.folder import Folder
from .._output.report.numbers import exact_percent, percent, rounded, told_apart
from .._output.report.wording import UNIT_WORDS, purpose, skipped_sentence
from .._output.summary import Record
from .._output.tables import COST_COLUMNS, cost_by_k_columns, further_columns, planning_columns
from .._phrases import counted, first_few
from .messages import escaped, show

# JOINED The lines under the table of sites, which say how good a result is.
Facts = Iterator[tuple[str, str]]


def verdict(record: Record, unit: str) -> list[tuple[str, str]]:
    return [
        *_sites(record),
        *_goal(record, unit),
        *_costs(record),
        *_distances(record, unit),
        *_outliers(record, unit),
        *skipped(record),
        *([("Proof", record["proof"])] if "proof" in record else []),
    ]


def skipped(record: Record) -> Facts:
    if share := record.get("skipped_share"):
        yield "Skipped", skipped_sentence(share, is_weighted=record["weight_column"] is not None)


def _sites(record: Record) -> Facts:
    k, n_fixed, n_kept = record["n_clusters"], record["n_fixed"], record.get("n_kept", 0)
    counts = {"existing": n_fixed, "kept": n_kept, "new": k - n_fixed - n_kept}
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    sites = f"{k:,}: {kinds}" if "closed" in record or 0 < n_fixed < k else f"{k:,}"
    yield (
        "Clusters" if "traits" in record["sites"] else "Sites",
        sites + (f", chosen by {record['criterion']}" if record["criterion"] else ""),
    )
    if "groups" in record:
        yield (
            "Groups",
            f"{len(record['groups']):,}, by {record['settings']['by']}; summary.json has each one's figures",
        )
    if "closed" in record:
        closed = record["closed"]
        places = record.get("locations", [])[k:] or [""] * len(closed["centers"])
        names = [
            name or place or " ".join(f"{value:.6g}" for value in center)
            for name, place, center in zip(
                display_names(closed["site_names"], len(places)), places, closed["centers"], strict=True
            )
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
        was = _from_today(record, "objective", lambda old: rounded(old, 7) + unit)
        yield objective.title, value + unit + f" for {required} of demand" * bool(required) + was
    elif record.get("covered") is not None:
        within = f"{percent(record['covered'])} of demand within {rounded(settings['radius'], 9)}{unit}"
        within += f" of {settings['backup']} sites" if "backup" in settings else ""
        yield (
            "Covered",
            within + _from_today(record, "covered", percent) + f"; {required} is required" * bool(required),
        )
    if "captured" in record:
        share = percent(record["captured"] / record["total_weight"])
        was = _from_today(record, "captured", lambda old: rounded(old, 7))
        yield "Captured", f"{share} of demand: a weight of {rounded(record['captured'], 7)}{was}"
        if taken := (record["baseline"] or {}).get("taken_from_own"):
            yield (
                "Taken from our own",
                f"the sites that stay win {rounded(abs(taken), 7)} {'less' if taken > 0 else 'more'}",
            )
    elif "full_radius" in settings:
        share = percent(1 - record["objective"] / record["total_weight"])
        yield "By degrees", f"{share} of demand is covered, and a weight of {value} is not"
    elif objective.quantity == "demand":
        yield (
            f"Not {objective.gained}",
            f"a weight of {value} ({percent(record['objective'] / record['total_weight'])})",
        )


def _costs(record: Record) -> Facts:
    objective, today, whole = _objective(record), record.get("baseline"), record["penalized_objective"]
    value = record["total_distance"]
    total = "none, as some points reach no site" if value is None else rounded(value, 7)

    def itemised(costs: Mapping[str, float]) -> str:
        parts = {
            purpose(part, objective.quantity, objective.gained): cost for part, cost in costs.items() if cost
        }
        return ": " * bool(parts) + ", ".join(
            f"{rounded(cost, 7)} for {name}" for name, cost in parts.items()
        )

    if "profit" in record:
        costs = {part: cost for part, cost in record["costs"].items() if part != "unserved"}
        was = (
            f", {rounded(abs(today['saving']), 7)} {'more' if today['saving'] >= 0 else 'less'} than today"
            if today
            else ""
        )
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


def _outliers(record: Record, unit: str) -> Facts:
    limit, service = record["settings"].get("outlier_distance"), record["service"]
    if limit is not None:
        weight, full = service["outlier_weight"], " or without room" * ("capacity" in record["sites"])
        yield (
            "Outliers",
            f"{counted(service['n_outliers'], 'point')} beyond {rounded(limit, 9)}{unit}{full}, of weight "
            f"{rounded(weight, 6)} ({percent(weight / record['total_weight'])} of demand)",
        )


MOST_ROWS, MOST_COORDINATES, MOST_NAMES = 30, 4, 2
WIDEST_CELL = 36


def show_result(record: Record, folder: Folder) -> None:
    name = record.get("unit", "km" if record["metric"] == "great_circle" else None)
    unit, detour = f" {name}" if name else "", record["settings"].get("detour")
    in_degrees = record["geographic"] and record["scale"] is None
    metric = record["metric_label"] + (f" × {detour:g}" if detour else "")
    metric += f", in {UNIT_WORDS.get(name, name)}" if name else ", in degrees" if in_degrees else ""
    columns = [] if record["metric"] == "precomputed" else record["columns"]
    terms = [
        *_input_facts(record["inputs"], record["n_points"], record["n_skipped"], columns),
        _weight_fact(record["weight_column"], record["total_weight"]),
        ("Metric", metric + ("" if record["scale"] is None else ", on standardised columns")),
    ]
    if record["kind"] == "sweep":
        body = [*_sweep_table(record, unit), *_sweep_facts(record)]
    else:
        body = [*_site_table(record, unit), "", *fact_lines(verdict(record, unit)), *_breakdown(record, unit)]
    names = with_partitions_as_one(record["files"])
    files = sorted({re.sub(r"=.*", "=N/", name) for name in names} - {"report.html"})
    ending = [
        ("Output", f"{folder.shown}: {', '.join([*files, 'summary.json'])}"),
        ("Report", folder.show("report.html")),
    ]
    if _could_seek_cover(record):
        ending.append(("Hint", "--within only reports. To require a share, give --cover 95% --radius R."))
    show([*fact_lines(terms), "", *body, "", *fact_lines(ending)])


def _could_seek_cover(record: Record) -> bool:
    plain = record["kind"] != "assign" and not {"objective", "cover"} & set(record["settings"])
    return plain and bool(record["service"]["within"])


def show_store(info: StoreInfo, inputs: Sequence[str], folder: Folder) -> None:
    facts = _input_facts(inputs, info.n_rows - info.n_skipped, info.n_skipped, info.columns)
    show(fact_lines([*facts, _weight_fact(info.weight_column), ("Point store", folder.shown)]))


def _input_facts(
    inputs: Sequence[str], n_points: int, n_skipped: int, columns: Sequence[str]
) -> list[tuple[str, str]]:
    skipped = f", {counted(n_skipped, 'row')} skipped" if n_skipped else ""
    return [
        ("Input", f"{first_few(inputs, 3)}: {counted(n_points, 'point')}{skipped}"),
        *([("Columns", first_few(columns))] if columns else []),
    ]


def _weight_fact(column: str | None, total: float | None = None) -> tuple[str, str]:
    if column is None:
        return "Weight", "none: every row counts 1"
    return "Weight", column if total is None else f"{column}, {rounded(total, 6)} in all"


def _site_table(record: Record, unit: str) -> list[str]:
    k, sites = record["n_clusters"], record["sites"]
    are_clusters = "traits" in sites
    texts = [("cluster" if are_clusters else "site", [str(site) for site in range(k)])]
    texts += [("set apart by", [", ".join(list(own)[:2]) for own in sites["traits"]])] if are_clusters else []
    planning = planning_columns(record)
    if "status" in planning:
        texts.append(("", planning["status"]))
    elif 0 < record["n_fixed"] < k:
        texts.append(("", ["existing" if site < record["n_fixed"] else "new" for site in range(k)]))
    titles = record.get("titles", [])
    names = [(heading, own) for heading, own in record["site_names"].items() if not _repeats(own, titles)]
    named = ([("place", titles)] * any(titles) + names)[:MOST_NAMES]
    texts += [(heading, told_apart(list(map(escaped, own)), WIDEST_CELL, "...")) for heading, own in named]
    numbers = []
    if record["metric"] in ("precomputed", "roads") and len(record["columns"]) == 1:
        numbers.append((record["columns"][0], [f"{number:.0f}" for [number] in record["centers"]]))
    elif len(record["columns"]) <= MOST_COORDINATES:
        for name, values in zip(record["columns"], zip(*record["centers"], strict=True), strict=True):
            typical = None if record["geographic"] else record["service"]["mean_distance"]
            numbers.append((name, coordinates(values, typical if record["scale"] is None else 0.0)))
    means = [
        cost / weight if weight else None for cost, weight in zip(sites["cost"], sites["weight"], strict=True)
    ]
    numbers += [
        ("points", [f"{count:,}" for count in sites["points"]]),
        (
            "share" if are_clusters else "demand",
            [padded_share(weight / record["total_weight"]) for weight in sites["weight"]],
        ),
        (f"mean{unit or ' distance'}", same_decimals(means)),
    ]
    further = {
        heading: own
        for heading, own in further_columns(record).items()
        if heading not in COST_COLUMNS.values()
    }
    for heading, figures in (planning | further).items():
        if heading == "utilisation":
            numbers.append((heading, ["" if math.isnan(share) else padded_share(share) for share in figures]))
        elif heading != "status":
            numbers.append(
                (heading.replace("_", " "), same_decimals([None if math.isnan(v) else v for v in figures]))
            )
    # New sites are the news, and they come last.
    first = min(record["n_fixed"], max(0, k - MOST_ROWS)) if record["n_fixed"] < k else 0
    return table(texts, numbers, range(first, min(k, first + MOST_ROWS)), "centers.csv")


def _breakdown(record: Record, unit: str) -> list[str]:
    """The worst-served values first."""
    if not (rows := record.get("breakdown")):
        return []
    rows = sorted(
        rows, key=lambda row: ([own["share"] for own in row["within"]], -(row["mean_distance"] or 0))
    )
    numbers = [
        ("demand", [padded_share(row["weight"] / record["total_weight"]) for row in rows]),
        (f"mean{unit or ' distance'}", same_decimals([row["mean_distance"] for row in rows])),
    ]
    if "gained" in rows[0]:
        objective = OBJECTIVES[record["settings"]["objective"]]
        numbers.append((objective.gained, [padded_share(row["gained"]) for row in rows]))
        if "gained" in rows[0].get("baseline", ()):
            numbers.append(("today", [padded_share(row["baseline"]["gained"]) for row in rows]))
    for index, level in enumerate(rows[0]["within"]):
        heading = f"within {rounded(level['distance'], 9)}{unit}"
        numbers.append((heading, [padded_share(row["within"][index]["share"]) for row in rows]))
        if "baseline" in rows[0]:
            numbers.append(
                ("today", [padded_share(row["baseline"]["within"][index]["share"]) for row in rows])
            )
    texts = [(record["breakdown_column"], [row["value"] for row in rows])]
    return ["", *table(texts, numbers, range(min(len(rows), MOST_ROWS)), "summary.json")]


def _repeats(texts: Sequence[str], titles: Sequence[str]) -> bool:
    return bool(titles) and all(text in ("", title) for text, title in zip(texts, titles, strict=True))


def _sweep_table(record: Record, unit: str) -> list[str]:
    name, columns = record["varied"], cost_by_k_columns(record)
    rows, objective = record[f"by_{name}"], OBJECTIVES[record["settings"].get("objective", "total")]

    def spelt(values: Sequence[Any], spell: Callable[[Any], str]) -> list[str]:
        return ["" if value is None else spell(value) for value in values]

    numbers = [(name, spelt(columns[name], lambda value: rounded(value, 10)))]
    if "n_clusters" in columns:
        numbers.append(("sites", spelt(columns["n_clusters"], str)))
    if objective.quantity != "travel" or not record["in_money"]:
        numbers.append((objective.title.lower(), same_decimals(columns["objective"], 6)))
    if "profit" in columns:
        numbers.append(("profit", same_decimals(columns["profit"], 6)))
    else:
        numbers += _costs_of_steps(columns)
    numbers += [
        (f"mean{unit or ' distance'}", same_decimals(columns["mean_distance"])),
        ("90% within", same_decimals([row.get("p90_distance") for row in rows], 3)),
    ]
    for column, spell in (("covered", padded_share), ("captured", rounded), ("gap", percent_at_most)):
        if column in columns:
            numbers.append((column, spelt(columns[column], spell)))
    for limit in (level["distance"] for level in record["service"]["within"]):
        numbers.append(
            (f"within {rounded(limit, 9)}{unit}", spelt(columns[f"within_{limit:.15g}"], padded_share))
        )
    if record["settings"].get("outlier_distance") is not None:
        numbers.append(("outliers", spelt([row.get("n_outliers") for row in rows], "{:,}".format)))
        numbers.append(("their weight", same_decimals([row.get("outlier_weight") for row in rows])))
    numbers[1] = (
        numbers[1][0],
        ["no plan" if "no_plan" in row else cell for row, cell in zip(rows, numbers[1][1], strict=True)],
    )
    return table([], numbers, range(min(len(rows), 4 * MOST_ROWS)), f"cost_by_{name}.csv")


def _costs_of_steps(columns: Mapping[str, list[Any]]) -> list[tuple[str, list[str]]]:
    numbers = []
    if "penalized_objective" in columns:
        numbers.append(("total cost", same_decimals(columns["penalized_objective"], 6)))
    numbers.append(("saving", same_decimals(columns["saving"])))
    if "saving_on_today" in columns:
        numbers.append(("saving on today", same_decimals(columns["saving_on_today"])))
    parts = {part: columns[heading] for part, heading in COST_COLUMNS.items() if heading in columns}
    numbers += [(f"for {part}", same_decimals(own, 6)) for part, own in parts.items() if len(parts) > 1]
    return numbers


def _sweep_facts(record: Record) -> list[str]:
    name, today = record["varied"], record["baseline"]
    unsolved = [row for row in record[f"by_{name}"] if "no_plan" in row][:MOST_ROWS]
    facts = [(f"{name} = {rounded(row[name], 10)}", f"no plan. {row['no_plan']}") for row in unsolved]
    if today and record["in_money"] and "profit" not in record:
        facts.append(("Today", f"a total cost of {rounded(today['penalized_objective'], 7)}"))
    facts += skipped(record)
    return ["", *fact_lines(facts)] if facts else []


def padded_share(share: float) -> str:
    """With one decimal always, so that a column lines up."""
    return percent(share, padded=True)


def coordinates(values: Sequence[float], typical_distance: float | None) -> list[str]:
    """Degrees to about ten metres, and other units to a thousandth of the typical distance."""
    if typical_distance is None:
        return [f"{value:z.4f}" for value in values]
    detail = typical_distance or max(values) - min(values) or abs(values[0]) or 1.0
    return [_fixed(value, 3 - math.floor(math.log10(detail)), "") for value in values]


def same_decimals(values: Sequence[float | None], digits: int = 4) -> list[str]:
    """All with the decimals that give the largest `digits` digits."""
    largest = max((abs(value) for value in values if value), default=10.0**digits)
    places = digits - 1 - math.floor(math.log10(largest))
    return ["" if value is None else _fixed(value, places, ",") for value in values]


def _fixed(value: float, places: int, grouping: str) -> str:
    return f"{value:z{grouping}.{max(places, 0)}f}" if places <= 9 and abs(value) < 1e15 else f"{value:.6g}"


def table(
    texts: list[tuple[str, list[str]]], numbers: list[tuple[str, list[str]]], rows: range, file: str = ""
) -> list[str]:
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


def fact_lines(facts: Sequence[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in facts)
    return [f"{label:<{width}}  {text}" for label, text in facts]
