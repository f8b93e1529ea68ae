"""The lines under the table of sites, which say how good a result is."""

from collections.abc import Callable, Iterator, Mapping

from .._model.objectives import OBJECTIVES, Objective
from .._model.sites import own_names
from .._output.report.numbers import exact_percent, percent, rounded
from .._output.report.wording import purpose, skipped_sentence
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
                own_names(closed["site_names"], len(places)), places, closed["centers"], strict=True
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
