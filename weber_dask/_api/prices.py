"""What a problem needs read or matched besides its sites: tables of costs, and the sites that rows name."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.objectives import Objective, TotalCost
from .._model.rules import Budget, Must, Spacing
from .._model.rules.lane_costs import LaneTable
from .._model.rules.plots import plot_numbers
from .._model.sites import Sites, SiteTable, own_names
from .._readers.dataset import Dataset
from .._readers.inference.vocabulary import words
from .._readers.matrices.lanes import read_lanes
from .._readers.remarks import listed, shown


class SiteNames(NamedTuple):
    """All that a table of costs needs of some sites. Equal ones let problems share that table."""

    names: Mapping[str, tuple[str, ...]]
    keys: tuple[int, ...]

    @classmethod
    def of(cls, sites: SiteTable) -> "SiteNames":
        return cls({heading: tuple(own) for heading, own in sites.names.items()}, tuple(sites.keys.tolist()))


def with_counted_columns(sites: Any, objective: Objective) -> Any:
    """Sites without the columns of money that mean nothing under an objective. None of those may be named."""
    idle = {"handling": objective.quantity != "travel", "closing_cost": objective.quantity == "distance"}
    names = [name for name, is_idle in idle.items() if is_idle]
    if not names or isinstance(sites, SiteTable):
        return sites
    sites = sites if isinstance(sites, Sites) else Sites(sites)
    for name in names:
        if (given := getattr(sites, name)) is not None and str(given).casefold() != "none":
            raise InputError(
                f"{option(name)} cannot go with {option('objective', objective.name)}.", parameter=name
            )
    return replace(sites, **dict.fromkeys(names, "none"))


def lane_table(
    role: str, source: Any, data: Dataset, sites: SiteNames, suppliers: SiteNames | None
) -> LaneTable:
    """The table of `inbound` costs from suppliers, or else of `lane_costs` from the demand."""
    origins = () if suppliers is None else (dict(suppliers.names), len(suppliers.keys))
    lanes = read_lanes(source, role, data, dict(sites.names), len(sites.keys), *origins)
    checksum = hashlib.sha256(b"".join(np.asarray(own, "<f8").tobytes() for own in lanes))
    return LaneTable(lanes, np.array(sites.keys, np.int64), checksum.hexdigest()[:16])


def check_prices(problem: Formulation, data: Dataset) -> None:
    """Refuse costs and rules that lack what they need, or that cannot go together."""
    objective, may_build = problem.objective, problem.n_new != 0 and problem.count.max_new != 0
    has_pairs = data.options.distances is not None or objective.settings().keys() & {"lane_costs", "inbound"}
    for name in () if has_pairs else ("id", "site_id", "distance_column"):
        if getattr(data.options, name) is not None:
            raise InputError(
                f"{option(name)} is for a matrix, so it needs {option('distances')}.", parameter=name
            )
    roles = [role for role in ("must", "current") if getattr(data.options, role)]
    for role in roles if not objective.is_separable else ():
        raise InputError(
            f"{option(role)} gives each point one site, so it cannot go with {objective!r}.", parameter=role
        )
    shared = [*roles, *(name for name in ("suppliers", "lane_costs") if name in objective.settings())]
    for name in shared if data.options.by else ():
        raise InputError(
            f"{option(name)} cannot go with {option('by')}. Solve each group on its own.", parameter=name
        )
    if may_build and (budget := problem.rule(Budget)):
        candidates = problem.domain.candidates
        if not (budget.investment or (candidates is not None and "investment" in candidates.stated)):
            raise InputError(
                f"{option('budget')} needs {option('investment')}: what a new site takes from it.",
                parameter="investment",
            )
    if may_build and problem.rule(Spacing) and not problem.metric.centers_are_points:
        raise InputError(
            f"{option('min_spacing')} cannot go with {option('distances')}, which has none from one site to "
            "another.",
            parameter="min_spacing",
        )
    if isinstance(objective, TotalCost):
        _check_lanes(objective, has_free_sites=may_build and problem.domain.candidates is None)


def _check_lanes(objective: TotalCost, *, has_free_sites: bool) -> None:
    if (table := objective.lane_costs) is not None and table.lanes is None:
        raise InputError(
            f"The plan was made with {option('lane_costs')}, so these points need theirs too.",
            parameter="lane_costs",
        )
    for name, rate, value in (
        ("lane_costs", "rate", objective.rate),
        ("inbound", "inbound_rate", objective.supply_rate),
    ):
        if has_free_sites and value is None and getattr(objective, name) is not None:
            raise InputError(
                f"{option(name)} has no lanes to sites that may go anywhere. Give {option('candidates')}, or "
                f"{option(rate)} to price those by distance.",
                parameter=name,
            )
    if objective.suppliers is None or objective.inbound is not None:
        return
    if np.isnan(objective.suppliers.places).any():
        raise InputError(
            f"No distance leads from {option('suppliers')} to the sites: they have no coordinates, or "
            f"distances come from a matrix. Give their costs with {option('inbound')}.",
            parameter="inbound",
        )
    if objective.supply_rate is None:
        raise InputError(
            f"{option('suppliers')} needs {option('inbound_rate')} or {option('inbound')}.",
            parameter="inbound_rate",
        )


def keeping_named_sites(
    problem: Formulation, data: Dataset, role: str, *, has_all_sites: bool = True
) -> Formulation:
    """The problem with the rule that the demand's column "must" or "current" implies, if there is one.

    The rows must have been read. Without `has_all_sites`, a text that names no site leaves its rows free.
    """
    if (column := getattr(data.options, role)) is None:
        return problem
    texts = {code: text for code, text in sorted(data.key_texts.get(role, {}).items()) if code}
    sites = problem.sites if problem.n_new != 0 else problem.fixed
    rows = _rows_named(sites, set(texts.values()), data.options.site_id, option(role, column))
    if has_all_sites and (unknown := sorted(set(texts.values()) - rows.keys())):
        kind, names = (
            "existing site" if role == "current" else "site",
            list(filter(None, own_names(sites.names, len(sites)))),
        )
        known = f"Those are {listed(names, 8)}" if names else "Those need a column of names or ids"
        raise InputError(
            f"{option(role, column)} has {listed(unknown, 5)}, which no {kind} is called. {known}. Names and "
            "ids are compared as text, so case and leading zeros count.",
            parameter=role,
        )
    plots = plot_numbers(problem)
    for text, own in rows.items():
        if len(set(plots[own])) > 1:
            raise InputError(
                f"{option(role, column)} has {shown(text)}, which {len(own)} sites are called. Give each "
                "site a name or an id of its own.",
                parameter=role,
            )
    known_texts = {code: text for code, text in texts.items() if text in rows}
    named = tuple(sites.keys[rows[text]] for text in known_texts.values())
    rule = Must(role, column, np.array(list(known_texts), np.int64), named)
    return replace(problem, rules=(*(own for own in problem.rules if not isinstance(own, Must)), rule))


def _rows_named(sites: SiteTable, texts: set[str], asked: str | None, whose: str) -> dict[str, list[int]]:
    """The sites that each text names. Each file of sites may have its own column of names or ids."""
    found = {heading: _rows_by_text(own, texts) for heading, own in sites.names.items()}

    def merit(heading: str) -> tuple[bool, int, int]:
        is_asked = asked is not None and words(heading) == words(asked)
        return is_asked, len(found[heading]), -sum(map(len, found[heading].values()))

    ranked, rows = sorted(found, key=merit, reverse=True), dict[str, list[int]]()
    for one, other in pairwise(ranked[:2]):
        both = found[one].keys() & found[other].keys()
        if merit(one) == merit(other) and any(found[one][text] != found[other][text] for text in both):
            raise InputError(
                f"{whose} may name the sites by {shown(one)} or by {shown(other)}, and those differ. Choose "
                f"one with {option('site_id')}.",
                parameter="site_id",
            )
    for heading in ranked:
        rows = found[heading] | rows
    return rows


def _rows_by_text(column: Sequence[str], texts: set[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(column):
        if text in texts:
            rows.setdefault(text, []).append(row)
    return rows
