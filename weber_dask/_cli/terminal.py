"""The result as stdout shows it, from the record in summary.json."""

import math
from collections.abc import Sequence

from .._engine.store import StoreInfo
from .._model.objectives import OBJECTIVES
from .._model.proof import percent_at_most
from .._output.folder import Folder
from .._output.layouts import with_partitions_as_one
from .._output.report.numbers import rounded
from .._output.summary import Record
from .._output.tables import planning_columns
from .._phrases import counted, first_few
from .columns import coordinates, fact_lines, padded_share, same_decimals, table
from .verdict import verdict
from .wording import show

MOST_ROWS, MOST_COORDINATES, MOST_NAMES = 30, 4, 2
_UNIT_WORDS = {
    "km": "kilometres",
    "m": "metres",
    "mi": "miles",
    "ft": "feet",
    "US ft": "US survey feet",
    "min": "minutes",
}


def show_result(record: Record, folder: Folder) -> None:
    name = record.get("unit", "km" if record["metric"] == "great_circle" else None)
    unit, detour = f" {name}" if name else "", record["settings"].get("detour")
    in_degrees = record["geographic"] and record["scale"] is None
    metric = record["metric_label"] + (f" × {detour:g}" if detour else "")
    metric += f", in {_UNIT_WORDS.get(name, name)}" if name else ", in degrees" if in_degrees else ""
    columns = [] if record["metric"] == "precomputed" else record["columns"]
    terms = [
        *_input_facts(record["inputs"], record["n_points"], record["n_skipped"], columns),
        _weight_fact(record["weight_column"], record["total_weight"]),
        ("Metric", metric + ("" if record["scale"] is None else ", on standardised columns")),
    ]
    if record["kind"] == "sweep":
        body = _sweep_table(record, unit)
    else:
        body = [*_site_table(record, unit), "", *fact_lines(verdict(record, unit))]
    names = with_partitions_as_one(record["files"])
    files = sorted({"k=N/" if name.startswith("k=") else name for name in names} - {"report.html"})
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
    texts = [("site", [str(site) for site in range(k)])]
    planning = planning_columns(record)
    if "status" in planning:
        texts.append(("", planning["status"]))
    elif 0 < record["n_fixed"] < k:
        texts.append(("", ["existing" if site < record["n_fixed"] else "new" for site in range(k)]))
    titles = record.get("titles", [])
    names = [(heading, own) for heading, own in record["site_names"].items() if not _repeats(own, titles)]
    texts += ([("place", titles)] * any(titles) + names)[:MOST_NAMES]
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
        ("demand", [padded_share(weight / record["total_weight"]) for weight in sites["weight"]]),
        (f"mean{unit or ' distance'}", same_decimals(means)),
    ]
    for heading, values in planning.items():
        if heading == "utilisation":
            numbers.append((heading, ["" if math.isnan(share) else padded_share(share) for share in values]))
        elif heading != "status":
            numbers.append(
                (heading.replace("_", " "), same_decimals([None if math.isnan(v) else v for v in values]))
            )
    # New sites are the news, and they come last.
    first = min(record["n_fixed"], max(0, k - MOST_ROWS)) if record["n_fixed"] < k else 0
    return table(texts, numbers, range(first, min(k, first + MOST_ROWS)), "centers.csv")


def _repeats(texts: Sequence[str], titles: Sequence[str]) -> bool:
    return bool(titles) and all(text in ("", title) for text, title in zip(texts, titles, strict=True))


def _sweep_table(record: Record, unit: str) -> list[str]:
    rows = record["by_k"]
    numbers = [
        ("k", [str(row["k"]) for row in rows]),
        (
            OBJECTIVES[record["settings"].get("objective", "total")].title.lower(),
            same_decimals([row["objective"] for row in rows], 6),
        ),
        ("saving", same_decimals([row["saving"] for row in rows])),
        (f"mean{unit or ' distance'}", same_decimals([row["mean_distance"] for row in rows])),
        ("90% within", same_decimals([row["p90_distance"] for row in rows], 3)),
    ]
    if "penalized_objective" in rows[-1]:
        numbers.append(("with sites", same_decimals([row["penalized_objective"] for row in rows], 6)))
    for column, spell in (("covered", padded_share), ("gap", percent_at_most)):
        if column in rows[-1]:
            numbers.append((column, [spell(row[column]) for row in rows]))
    for index, level in enumerate(rows[0]["within"]):
        shares = [padded_share(row["within"][index]["share"]) for row in rows]
        numbers.append((f"within {rounded(level['distance'], 9)}{unit}", shares))
    if record["settings"]["outlier_distance"] is not None:
        numbers.append(("outliers", [f"{row['n_outliers']:,}" for row in rows]))
        numbers.append(("their weight", same_decimals([row["outlier_weight"] for row in rows])))
    return table([], numbers, range(min(len(rows), 4 * MOST_ROWS)), "cost_by_k.csv")
