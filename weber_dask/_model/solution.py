"""The answer to a problem, with all that is known of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context
from functools import cached_property
from itertools import zip_longest
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._crs import is_geographic
from .._phrases import counted, without_credentials
from .._summaries.assignment import Assignment
from .._summaries.notable_rows import Profile
from .._summaries.service import ServiceLevels
from .._summaries.survey import DemandChecksum, Totals
from .formulation import Formulation
from .objectives import TotalCost
from .rules import Budget
from .score import PARTS, Score, Supply
from .sites import ATTRIBUTES, SiteTable, display_names

_TELLING = 0.5
"""In standard deviations. A centre nearer than this to the mean is not called high or low."""

_LEAST_SHOWN = 1e-6


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How the centres were found."""

    kind: Literal["fit", "assign"] = "assign"
    """Whether they were sought, or given and only scored."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The estimator's arguments that steered the solver, as JSON."""
    n_passes: int = 0
    n_iter: int = 1
    stop_reason: str = "converged"
    history: Sequence[Mapping[str, float]] = ()


@dataclass(frozen=True)
class NoPlan:
    """What stands for the solution of a scenario, or of a step of a sweep, that has none."""

    reason: str


class Step(NamedTuple):
    """A solution's place in a sweep."""

    name: str
    """Of the option that is varied, such as "k" or "radius"."""
    value: float
    unsolved: Mapping[float, str]
    """The sweep's values that have no plan, and why."""


class Group(NamedTuple):
    """One of the groups whose solutions are joined in another."""

    key: Any
    name: str
    """The key as text."""
    solution: "Solution"
    numbers: Indices
    """For each of its centres, its number among the centres of all the groups."""


@dataclass(frozen=True, eq=False)
class Places:
    """Named rows, by which centres are called: the heaviest, those near a centre and the worst served."""

    names: Sequence[str]
    """From the heaviest row down."""
    points: Floats
    weights: Floats
    labels: Labels
    """Each one's centre; −1 for an outlier."""
    distances: Floats
    n_named: int | None
    """How many rows of the input have a name. None if it is large, and they were not all read."""
    by_row: Mapping[int, str]
    """The names of these and of the exemplars, by their rows in the input."""


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where the points came from, and what was remarked on the way."""

    columns: tuple[str, ...] = ()
    """The names of the coordinates; none for a bare array."""
    crs: str | None = None
    weight_column: str | None = None
    load_column: str | None = None
    weight_factor: float = 1.0
    weight_scale: Mapping[str, Mapping[str, float]] | None = None
    """What the input's weights and loads were multiplied by: all of them, and by the values of columns."""
    cell_order: tuple[str, ...] | None = None
    """If the points were pairs in one column, the `columns` argument that reads them as they were read."""
    inputs: tuple[str, ...] = ()
    file_sizes: Mapping[str, int] = field(default_factory=dict)
    """The bytes of each file that the command read."""
    command: tuple[str, ...] = ()
    """The words that reproduce the run, if the command made it."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    input_warnings: tuple[str, ...] = ()
    """Those of the `warnings` that reading the rows gave. They may quote a row."""
    source_crs: str | None = None
    """The input's own reference system, if its points were converted from it to latitude and longitude."""
    name_column: str | None = None
    """The column whose texts may name sites and appear on pages."""
    breakdown_column: str | None = None
    skipped_weight: float = 0.0
    """Of the skipped rows that state a weight."""
    confidential: bool = False
    """Whether pages must hide the positions and names of single points."""

    @property
    def input_crs(self) -> str | None:
        """The system that the points came in."""
        return self.source_crs or self.crs

    def with_remarks(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> Self:
        """With further notes and warnings. Each text is kept once, and without the secrets of any URL."""

        def distinct(*texts: str) -> tuple[str, ...]:
            return tuple(dict.fromkeys(map(without_credentials, texts)))

        return replace(
            self, notes=distinct(*self.notes, *notes), warnings=distinct(*self.warnings, *warnings)
        )


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Formulation
    assignment: Assignment
    ids: Indices
    """For each centre its row in `problem.sites`, or −1."""
    score: Score
    totals: Totals
    diagnostics: Diagnostics = Diagnostics()
    provenance: Provenance = Provenance()
    lower_bound: float | None = None
    """What no answer can beat: of `penalized_objective`, or of k where the fewest centres are sought."""
    checksums: tuple[int, int] | None = None
    """Of the points, if the assignment holds for those alone."""
    service: ServiceLevels | None = None
    """Known once the points have been read for it."""
    baseline: ServiceLevels | None = None
    """The service of the existing sites alone, if the solution changes them."""
    demand_checksum: DemandChecksum | None = None
    """Of the points that `service` was measured on."""
    places: Places | None = None
    """Known once the points have been read for it, if the user asked for their names."""
    locations: Sequence[str] = ()
    """Where each centre is, and then each site that closes, as in "near Denver"; "" if that is not known."""
    map_sites: Floats | None = None
    """For a matrix that came with coordinates, where a map has the centres and then the sites that close."""
    profile: Profile | None = None
    """Known once the points have been read for it, if this `is_clustering`."""
    breakdown: Sequence[dict[str, Any]] | None = None
    """The service figures for each value of a column, as summary.json has them."""
    step: Step | None = None
    saved_names: dict[str, list[str]] | None = None
    """`site_names` of a solution that was loaded, whose problem has lost the site files' text."""
    today: "Solution | None" = None
    """The existing sites alone, with any current assignment, if this solution changes them."""
    supply: Supply | None = None
    site_figures: Mapping[str, Floats] = field(default_factory=dict)
    """Further columns of centers.csv, by heading."""
    on_demand: Sequence[int] = ()
    """The sites that stand on a point of the demand. Those that close are numbered after the centres."""
    groups: Sequence[Group] = ()
    """Those that it joins, if its problem is `by` a column."""

    def __post_init__(self) -> None:
        if self.score.captured is not None:
            object.__setattr__(self, "site_figures", {**self.site_figures, "captured": self.score.captured})

    @classmethod
    def given(cls, problem: Formulation) -> Self:
        """The problem's fixed centres as they are, not yet scored."""
        k, centers = problem.n_fixed, problem.metric.canonical(problem.fixed.places)
        return cls(problem, problem.assignment(centers), np.arange(k), Score.unknown(k), Totals(0, 0, 0.0))

    @property
    def is_given(self) -> bool:
        """Whether the user gave all its sites, so that it changes none."""
        return self.diagnostics.kind == "assign" and self.n_fixed == self.k

    def as_given(self) -> Self:
        """Marked as sites that the user gave, though a solver scored them."""
        return replace(self, diagnostics=replace(self.diagnostics, kind="assign"))

    @property
    def centers(self) -> Floats:
        return self.assignment.centers

    @property
    def k(self) -> int:
        return len(self.centers)

    @property
    def n_fixed(self) -> int:
        return min(self.problem.n_fixed, self.k)

    @property
    def attractions(self) -> Floats:
        return self.problem.attribute("attraction", self.ids)

    @property
    def center_indices(self) -> Indices:
        """For each centre its column in a matrix, or else its row in the user's candidates, or −1."""
        if not self.problem.metric.centers_are_points:
            return self.centers[:, 0].astype(np.int64)
        return self.problem.domain.given_rows(np.maximum(self.listed_ids - self.problem.n_existing, -1))

    @property
    def listed_ids(self) -> Indices:
        """`ids`, but −1 for a site that the metric offers and the user did not list."""
        is_listed = (self.ids < self.problem.n_existing) | self.problem.domain.is_listed
        return np.where(is_listed, self.ids, -1)

    @property
    def penalized_objective(self) -> float:
        own = self.problem.rate * self.score.objective + self.problem.site_cost(self.ids)
        return own + sum(self._further_costs.values())

    @property
    def costs(self) -> dict[str, float]:
        """The `PARTS` of `penalized_objective`. Another objective than the total counts as unserved."""
        problem, whole = self.problem, self.problem.rate * self.score.objective
        transport = whole if isinstance(problem.objective, TotalCost) else 0.0
        if transport and problem.objective.outlier_distance is not None:
            transport = min(problem.rate * float(self.score.transport.sum()), whole)
        own = {"transport": transport, "sites": problem.site_cost(self.ids), "unserved": whole - transport}
        return dict.fromkeys(PARTS, 0.0) | own | self._further_costs

    @property
    def _further_costs(self) -> dict[str, float]:
        costs = {
            "handling": self.problem.handling_cost(self.ids, self.score.loads),
            "closing": self.problem.closing_cost(self.ids),
        }
        if self.supply is not None and self.suppliers is not None:
            costs["inbound"] = float(self.supply.cost.sum())
            costs["suppliers"] = self.supply.fixed_cost(self.suppliers)
        return costs

    @property
    def investments(self) -> Floats | None:
        """What each centre takes from the budget. None without one, or if the sites were given."""
        if self.problem.rule(Budget) is None or self.diagnostics.kind == "assign":
            return None
        return np.where(
            np.arange(self.k) < self.n_existing, 0.0, self.problem.attribute("investment", self.ids)
        )

    @property
    def value(self) -> float:
        """What was optimised. What is won, less the costs, is what is not lost or spent."""
        problem = self.problem
        if problem.objective.is_maximized and not problem.seeks_fewest:
            return problem.rate * self.totals.weight - self.penalized_objective
        return self.k if problem.seeks_fewest else self.penalized_objective

    @property
    def gap_scale(self) -> float:
        """What a gap of 1 is, as a share of the figure that `lower_bound` bounds."""
        if self.problem.seeks_fewest or not (self.value and self.penalized_objective):
            return 1.0
        return abs(self.value / self.penalized_objective)

    @property
    def saving(self) -> float | None:
        """By how much `penalized_objective` is below today's."""
        return None if self.today is None else self.today.penalized_objective - self.penalized_objective

    @property
    def gap(self) -> float | None:
        """By what share of this answer the best one can at most be better, if a bound is proven."""
        if self.lower_bound is None:
            return None
        bounded = self.k if self.problem.seeks_fewest else self.penalized_objective
        return (1 - self.lower_bound / bounded) / self.gap_scale if bounded else 0.0

    @cached_property
    def n_existing(self) -> int:
        """How many of the centres, from the first, are fixed or kept."""
        return int(np.count_nonzero((self.ids >= 0) & (self.ids < self.problem.n_existing)))

    @property
    def changes_sites(self) -> bool:
        """Whether it opens a new site or closes an existing one."""
        return not np.array_equal(self.ids, np.arange(self.problem.n_existing))

    @property
    def closed_rows(self) -> Indices:
        """The rows of the closable sites that are not kept."""
        return np.setdiff1d(np.arange(len(self.problem.closable)), self.ids - self.problem.n_fixed)

    @property
    def closed(self) -> SiteTable:
        return self.problem.closable.take(self.closed_rows)

    @property
    def open_sites(self) -> SiteTable:
        """The centres as the sites of another problem, with their names, limits and costs.

        A cost that was only this problem's default, such as its penalty, is not marked as stated.
        """
        stated = self.problem.sites.stated
        values = {name: self.problem.attribute(name, self.ids) for name in ATTRIBUTES}
        values = {
            name: own for name, own in values.items() if name in stated or (own != ATTRIBUTES[name]).any()
        }
        limits = values.keys() & {"capacity", "min_load"}
        is_confidential = self.provenance.confidential or self.problem.sites.confidential
        return SiteTable(self.centers, values, self.site_names, stated | limits, is_confidential)

    @property
    def levels(self) -> ServiceLevels:
        """`service`, where it must be known."""
        assert self.service is not None
        return self.service

    @property
    def columns(self) -> tuple[str, ...]:
        """A name for each coordinate of a centre."""
        if not self.problem.metric.centers_are_points:
            return ("column",)
        return self.provenance.columns or default_column_names(self.centers.shape[1])

    @property
    def crs(self) -> str | None:
        """The reference system of the centres, if it is known."""
        return self.problem.metric.crs or self.provenance.crs

    @property
    def is_geographic(self) -> bool:
        """Whether the coordinates are latitude and longitude, whatever the metric."""
        return is_geographic(self.crs)

    @cached_property
    def site_names(self) -> dict[str, list[str]]:
        """The text columns of the site files, with a value for each centre: "" where it has none."""
        if self.saved_names is not None:
            return self.saved_names
        chosen = (self.ids >= self.problem.n_fixed).any()
        names = (self.problem.sites if chosen else self.problem.fixed).names
        return {
            column: [texts[site] if site >= 0 else "" for site in self.ids.tolist()]
            for column, texts in names.items()
        }

    @cached_property
    def own_names(self) -> list[str]:
        """Each centre's name in its site file, or "". The key of its group is not its own."""
        columns = {column: texts for column, texts in self.site_names.items() if column != self.problem.by}
        return display_names(columns, self.k)

    @cached_property
    def titles(self) -> list[str]:
        """What to call each centre: its own name, one like "near Denver", the key of its group, or ""."""
        keys = () if self.problem.by is None else self.site_names[self.problem.by]
        return _first_texts(self.own_names, self.locations, keys)

    @property
    def closed_titles(self) -> list[str]:
        """What to call each site that closes."""
        return _first_texts(display_names(self.closed.names, len(self.closed)), self.locations[self.k :])

    def anonymous(self) -> Self:
        """Without the names of sites that stand on a point of the demand, which may be the point's own."""
        if not self.on_demand:
            return self
        problem, hidden = self.problem, set(self.on_demand)
        hidden_rows = {row for place, row in enumerate(self.closed_rows.tolist(), self.k) if place in hidden}

        def blanked(names: Mapping[str, Sequence[str]], rows: set[int]) -> dict[str, list[str]]:
            return {
                column: [text * (row not in rows or column == problem.by) for row, text in enumerate(texts)]
                for column, texts in names.items()
            }

        closable = replace(problem.closable, names=blanked(problem.closable.names, hidden_rows))
        return replace(
            self, problem=replace(problem, closable=closable), saved_names=blanked(self.site_names, hidden)
        )

    @property
    def is_clustering(self) -> bool:
        """Whether the columns are features, so that the centres are no places where anything is built."""
        problem, metric = self.problem, self.problem.metric
        is_siting = (
            self.crs or metric.is_discrete or problem.capacity or problem.rate != 1 or problem.sites.stated
        )
        if is_siting or problem.objective.quantity != "travel":
            return False
        is_space = [name.casefold() for name in self.columns] == ["x", "y", "z"]
        return problem.distance.standardize or metric.is_spherical or (metric.n_columns > 2 and not is_space)

    @property
    def standard_scores(self) -> Floats | None:
        """By how many standard deviations each cluster lies above the mean, in each column.

        Under an angle a centre is only a direction, which cannot be set against the mean.
        """
        if self.profile is None or self.problem.metric.is_spherical:
            return None
        return self.profile.standard_scores(self.assignment)

    @property
    def traits(self) -> list[list[tuple[str, float]]]:
        """For each cluster the columns that set it apart, as in "high proline", and by how far."""
        traits, all_scores = [], self.standard_scores
        for scores in np.zeros((self.k, 0)) if all_scores is None else all_scores:
            first = np.argsort(-np.abs(scores), kind="stable")[:3].tolist()
            telling = [
                (self.columns[own], float(scores[own])) for own in first if abs(scores[own]) >= _TELLING
            ]
            traits.append([(f"{'high' if score > 0 else 'low'} {name}", score) for name, score in telling])
        return traits

    @property
    def skipped_share(self) -> float:
        """Of all the weight that the input states, what lies in skipped rows, and so in no other figure."""
        weighted = self.provenance.weight_column is not None
        skipped = self.provenance.skipped_weight if weighted else self.totals.n_skipped
        return skipped / (skipped + self.totals.weight) if skipped else 0.0

    @property
    def suppliers(self) -> SiteTable | None:
        return getattr(self.problem.objective, "suppliers", None)

    @property
    def competitors(self) -> SiteTable | None:
        return getattr(self.problem.objective, "competitors", None)

    @property
    def captured(self) -> float | None:
        """The weight that the centres win against competitors."""
        won = self.site_figures.get("captured")
        return None if won is None else float(won.sum())

    @property
    def taken_from_own(self) -> float | None:
        """How much less the existing sites that stay win than they do today."""
        if self.today is None or self.captured is None or self.today.captured is None:
            return None
        before, after = self.today.site_figures["captured"], self.site_figures["captured"]
        return float(before[self.ids[: self.n_existing]].sum() - after[: self.n_existing].sum())

    def after_passes(self, n_passes: int) -> Self:
        """With the number of times that the points have been read by now."""
        return replace(self, diagnostics=replace(self.diagnostics, n_passes=n_passes))

    def moved_to(self, centers: Floats) -> Self:
        """Other centres under the same metric. The figures no longer hold, so they are dropped."""
        ids = np.full(len(centers), -1)
        if centers.shape == self.centers.shape:
            ids = np.where((centers == self.centers).all(axis=1), self.ids, -1)
        assignment, score = self.problem.assignment(centers), Score.unknown(len(centers))
        return type(self)(
            self.problem, assignment, ids, score, self.totals, self.diagnostics, self.provenance
        )


def _first_texts(names: Sequence[str], *fallbacks: Sequence[str]) -> list[str]:
    """For each name itself, or if it is empty the first text in its place that is not."""
    return [next(filter(None, texts), "") for texts in zip_longest(names, *fallbacks)][: len(names)]


def default_column_names(n_columns: int) -> tuple[str, ...]:
    """What results, and the readers too, call the columns of a bare array."""
    return tuple(f"column_{number}" for number in range(1, n_columns + 1))


def percent_at_most(share: float) -> str:
    """A percentage of two digits, rounded up so that it claims no more than is proven."""
    digits = Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(max(float(share), _LEAST_SHOWN)))
    return f"{(100 * digits).normalize():f}%"


def proof_sentence(solution: Solution) -> str | None:
    """What the lower bound proves, for the terminal and the report alike. None if there is no bound."""
    bound, gap, problem = solution.lower_bound, solution.gap, solution.problem
    if bound is None or gap is None:
        return None
    if problem.seeks_fewest:
        if gap == 0:
            return "No plan does this with fewer sites."
        return f"No plan does this with fewer than {bound:,.0f} site{'s' * (bound != 1)}."
    plan = "plan"
    if solution.diagnostics.kind == "assign" or problem.seeks_natural_k:
        plan = f"plan with {counted(solution.k, 'site')}"
    if gap == 0:
        return f"No {plan} is better."
    percent = percent_at_most(gap)
    if problem.objective.is_maximized:
        if problem.is_in_money:
            return f"No {plan} beats this one's profit by more than {percent}."
        return f"No {plan} wins more than {percent} more demand."
    if problem.is_in_money or problem.objective.quantity == "travel":
        return f"No {plan} is more than {percent} cheaper."
    if problem.objective.quantity == "distance":
        return f"No {plan} shortens the worst distance by more than {percent}."
    return f"No {plan} cuts the demand that is not {problem.objective.gained} by more than {percent}."
