"""The lines under the table of sites, which say how good a result is."""

from collections.abc import Iterator

from .._model.sites import own_names
from .._output.report.numbers import percent, rounded
from .._output.summary import Record
from .._phrases import counted, first_few

Facts = Iterator[tuple[str, str]]


def verdict(record: Record, unit: str) -> list[tuple[str, str]]:
    return [
        *_sites(record),
        *_goal(record, unit),
        *_costs(record),
        *_distances(record, unit),
        *_outliers(record, unit),
        *([("Proof", record["proof"])] if "proof" in record else []),
    ]


def _sites(record: Record) -> Facts:
    k, n_fixed, n_kept = record["n_clusters"], record["n_fixed"], record.get("n_kept", 0)
    counts = {"existing": n_fixed, "kept": n_kept, "new": k - n_fixed - n_kept}
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    sites = f"{k:,}: {kinds}" if "closed" in record or 0 < n_fixed < k else f"{k:,}"
    yield "Sites", sites + (f", chosen by {record['criterion']}" if record["criterion"] else "")
    if "groups" in record:
        yield (
            "Groups",
            f"{len(record['groups']):,}, by {record['settings']['by']}; summary.json has each one's figures",
        )
    if "closed" in record:
        closed = record["closed"]
        places = [" ".join(f"{value:.6g}" for value in place) for place in closed["centers"]]
        yield (
            "Closed",
            first_few(
                [
                    name or place
                    for name, place in zip(own_names(closed["site_names"], len(places)), places, strict=True)
                ],
                10,
            )
            or "none",
        )


def _goal(record: Record, unit: str) -> Facts:
    settings = record["settings"]
    required = "" if settings.get("cover") is None else f"{rounded(100 * settings['cover'], 9)}%"
    if settings.get("objective") == "worst":
        yield (
            "Worst distance",
            rounded(record["objective"], 7) + unit + f" for {required} of demand" * bool(required),
        )
    elif record.get("covered") is not None:
        within = f"{percent(record['covered'])} of demand within {rounded(settings['radius'], 9)}{unit}"
        yield "Covered", within + f"; {required} is required" * bool(required)
    if settings.get("objective") == "coverage":
        yield "Not covered", f"a weight of {rounded(record['objective'], 7)}"


def _costs(record: Record) -> Facts:
    settings, whole = record["settings"], rounded(record["penalized_objective"], 7)
    value = record["total_distance" if "total_distance" in record else "objective"]
    total = "none, as some points reach no site" if value is None else rounded(value, 7)
    in_money = "rate" in settings or "site_cost" in record["sites"]
    if not in_money and "objective" not in settings:
        yield "Total cost", total + f", or {whole} with the penalties" * (settings.get("penalty") is not None)
        return
    if in_money or settings.get("penalty") is not None:
        part = {"coverage": "for demand not covered", "worst": "for the worst distance"}
        moving = (
            f"{rounded(record['transport_cost'], 7)} {part.get(settings.get('objective'), 'for transport')}"
        )
        yield "Total cost", f"{whole}: {moving}, {rounded(record['site_cost'], 7)} for sites"
    yield "Total distance", f"{total} (weight × distance)"


def _distances(record: Record, unit: str) -> Facts:
    # The existing sites are measured without their capacities, so a change from them would mislead.
    service, before = record["service"], None if "capacity" in record["sites"] else record["existing_service"]

    def distance(key: str, levels: Record = service) -> str:
        return rounded(levels[f"{key}_distance"], 4 if key in ("mean", "max") else 3) + unit

    def change(old: float, new: float) -> str:
        return "down" if new < old else "up" if new > old else "unchanged"

    mean = "mean_distance"
    was = f", {change(before[mean], service[mean])} from {distance('mean', before)}" if before else ""
    yield "Mean distance", distance("mean") + was
    spread = f"median {distance('median')}, 90% within {distance('p90')}, 99% within {distance('p99')}"
    yield "Spread", f"{spread}, greatest {distance('max')}"
    for index, level in enumerate(service["within"]):
        old = before["within"][index]["share"] if before else None
        was = "" if old is None else f", {change(old, level['share'])} from {percent(old)}"
        yield f"Within {rounded(level['distance'], 9)}{unit}", f"{percent(level['share'])} of demand{was}"


def _outliers(record: Record, unit: str) -> Facts:
    limit, service = record["settings"]["outlier_distance"], record["service"]
    if limit is not None:
        weight, full = service["outlier_weight"], " or without room" * ("capacity" in record["sites"])
        yield (
            "Outliers",
            f"{counted(service['n_outliers'], 'point')} beyond {rounded(limit, 9)}{unit}{full}, of weight "
            f"{rounded(weight, 6)} ({percent(weight / record['total_weight'])} of demand)",
        )
