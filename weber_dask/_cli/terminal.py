"""The result as stdout shows it, from the record in summary.json."""

import math
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from .._engine.store import StoreInfo
from .._output.folder import Folder
from .._output.report.numbers import counted, percent, rounded
from .._output.summary import Record
from .wording import listed, printable, show

MOST_ROWS, MOST_COORDINATES, MOST_NAMES, WIDEST_CELL = 30, 4, 2, 28


def show_result(record: Record, folder: Folder) -> None:
    unit = " km" if record["metric"] == "great_circle" else ""
    in_degrees = record["geographic"] and record["scale"] is None
    metric = record["metric_label"] + (", in kilometres" if unit else ", in degrees" if in_degrees else "")
    terms = [
        *_input_facts(record["inputs"], record["n_points"], record["n_skipped"], record["columns"]),
        _weight_fact(record["weight_column"], record["total_weight"]),
        ("Metric", metric + ("" if record["scale"] is None else ", on standardised columns")),
    ]
    if record["kind"] == "sweep":
        body = _sweep_table(record, unit)
    else:
        body = [*_site_table(record, unit), "", *_facts(_verdict(record, unit))]
    files = sorted({"k=N/" if name.startswith("k=") else name for name in record["files"]} - {"report.html"})
    ending = [
        ("Output", f"{folder.shown}: {', '.join([*files, 'summary.json'])}"),
        ("Report", folder.show("report.html")),
    ]
    show([*_facts(terms), "", *body, "", *_facts(ending)])


def show_store(info: StoreInfo, inputs: Sequence[str], folder: Folder) -> None:
    facts = _input_facts(inputs, info.n_rows - info.n_skipped, info.n_skipped, info.columns)
    show(_facts([*facts, _weight_fact(info.weight_column), ("Point store", folder.shown)]))


def _input_facts(
    inputs: Sequence[str], n_points: int, n_skipped: int, columns: Sequence[str]
) -> list[tuple[str, str]]:
    skipped = f", {counted(n_skipped, 'row')} skipped" if n_skipped else ""
    return [
        ("Input", f"{listed(inputs, 3)}: {counted(n_points, 'point')}{skipped}"),
        ("Columns", listed(columns)),
    ]


def _weight_fact(column: str | None, total: float | None = None) -> tuple[str, str]:
    if column is None:
        return "Weight", "none: every row counts 1"
    return "Weight", column if total is None else f"{column}, {rounded(total, 6)} in all"


def _verdict(record: Record, unit: str) -> list[tuple[str, str]]:
    k, n_fixed, service, before = (
        record[key] for key in ("n_clusters", "n_fixed", "service", "existing_service")
    )
    sites = f"{k:,}" + (f": {n_fixed:,} existing, {k - n_fixed:,} new" if 0 < n_fixed < k else "")
    cost = rounded(record["objective"], 7)
    if record["settings"].get("penalty") is not None:
        cost += f", or {rounded(record['penalized_objective'], 7)} with the penalties"

    def distance(key: str, levels: Record = service) -> str:
        return rounded(levels[f"{key}_distance"], 4 if key in ("mean", "max") else 3) + unit

    facts = [
        ("Sites", sites + (f", chosen by {record['criterion']}" if record["criterion"] else "")),
        ("Total cost", cost),
        ("Mean distance", distance("mean") + (f", down from {distance('mean', before)}" if before else "")),
        (
            "Spread",
            f"median {distance('median')}, 90% within {distance('p90')}, 99% within {distance('p99')}, "
            f"greatest {distance('max')}",
        ),
    ]
    for index, level in enumerate(service["within"]):
        was = f", up from {percent(before['within'][index]['share'])}" if before else ""
        facts.append(
            (f"Within {rounded(level['distance'], 9)}{unit}", f"{percent(level['share'])} of demand{was}")
        )
    if (cap := record["settings"]["outlier_distance"]) is not None:
        weight = service["outlier_weight"]
        facts.append(
            (
                "Outliers",
                f"{counted(service['n_outliers'], 'point')} beyond {rounded(cap, 9)}{unit}, of weight "
                f"{rounded(weight, 6)} ({percent(weight / record['total_weight'])} of demand)",
            )
        )
    return facts


def _site_table(record: Record, unit: str) -> list[str]:
    k, sites = record["n_clusters"], record["sites"]
    texts = [("site", [str(site) for site in range(k)])]
    if 0 < record["n_fixed"] < k:
        texts.append(("", ["existing" if site < record["n_fixed"] else "new" for site in range(k)]))
    texts += list(record["site_names"].items())[:MOST_NAMES]
    numbers = []
    if len(record["columns"]) <= MOST_COORDINATES:
        for name, values in zip(record["columns"], zip(*record["centers"], strict=True), strict=True):
            typical = None if record["geographic"] else record["service"]["mean_distance"]
            numbers.append((name, _coordinates(values, typical if record["scale"] is None else 0.0)))
    means = [
        cost / weight if weight else None for cost, weight in zip(sites["cost"], sites["weight"], strict=True)
    ]
    numbers += [
        ("points", [f"{count:,}" for count in sites["points"]]),
        ("demand", [_share(weight / record["total_weight"]) for weight in sites["weight"]]),
        (f"mean{unit or ' distance'}", _aligned(means)),
    ]
    # New sites are the news, and they come last.
    first = min(record["n_fixed"], max(0, k - MOST_ROWS)) if record["n_fixed"] < k else 0
    return _table(texts, numbers, range(first, min(k, first + MOST_ROWS)), "centers.csv")


def _sweep_table(record: Record, unit: str) -> list[str]:
    rows = record["by_k"]
    numbers = [
        ("k", [str(row["k"]) for row in rows]),
        ("total cost", _aligned([row["objective"] for row in rows], 6)),
        ("saving", _aligned([row["saving"] for row in rows])),
        (f"mean{unit or ' distance'}", _aligned([row["mean_distance"] for row in rows])),
        ("90% within", _aligned([row["p90_distance"] for row in rows], 3)),
    ]
    for index, level in enumerate(rows[0]["within"]):
        shares = [_share(row["within"][index]["share"]) for row in rows]
        numbers.append((f"within {rounded(level['distance'], 9)}{unit}", shares))
    if record["settings"]["outlier_distance"] is not None:
        numbers.append(("outliers", [f"{row['n_outliers']:,}" for row in rows]))
        numbers.append(("their weight", _aligned([row["outlier_weight"] for row in rows])))
    return _table([], numbers, range(min(len(rows), 4 * MOST_ROWS)), "cost_by_k.csv")


def _share(share: float) -> str:
    """With one decimal always, so that a column lines up."""
    text = percent(share)
    return text if "." in text else text.replace("%", ".0%")


def _coordinates(values: Sequence[float], typical_distance: float | None) -> list[str]:
    """Degrees to about ten metres, and other units to a thousandth of the typical distance."""
    if typical_distance is None:
        return [f"{value:z.4f}" for value in values]
    detail = typical_distance or max(values) - min(values) or abs(values[0]) or 1.0
    return [_fixed(value, 3 - math.floor(math.log10(detail)), "") for value in values]


def _aligned(values: Sequence[float | None], digits: int = 4) -> list[str]:
    """All with the decimals that give the largest `digits` digits."""
    largest = max((abs(value) for value in values if value), default=10.0**digits)
    places = digits - 1 - math.floor(math.log10(largest))
    return ["" if value is None else _fixed(value, places, ",") for value in values]


def _fixed(value: float, places: int, grouping: str) -> str:
    return f"{value:z{grouping}.{max(places, 0)}f}" if places <= 9 and abs(value) < 1e15 else f"{value:.6g}"


def _table(
    texts: list[tuple[str, list[str]]], numbers: list[tuple[str, list[str]]], rows: range, file: str
) -> list[str]:
    columns = []
    for index, (heading, values) in enumerate([*texts, *numbers]):
        cells = [printable(cell) for cell in (heading, *(values[row] for row in rows))]
        cells = [set_cell_size(c, WIDEST_CELL - 3) + "..." if cell_len(c) > WIDEST_CELL else c for c in cells]
        width = max(map(cell_len, cells))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([cell + pad if 0 < index < len(texts) else pad + cell for cell, pad in padded])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    hidden = len(numbers[0][1]) - len(rows)
    return [*lines, f"and {hidden:,} more in {file}"] if hidden else lines


def _facts(facts: Sequence[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in facts)
    return [f"{label:<{width}}  {text}" for label, text in facts]
