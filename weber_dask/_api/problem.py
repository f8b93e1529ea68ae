"""The public `Problem`: demand, sites, distance, objective and rules, read and checked when it is made."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from .._arrays import Floats, Indices
from .._errors import InputError, as_argument, option, spelling_by_default
from .._model.count import Count
from .._model.distance import Distance
from .._model.domains import Ashore, InRegion
from .._model.formulation import Formulation, formulate
from .._model.objectives import Objective, TotalCost
from .._model.rules import CoverEach, Region, Rule
from .._model.rules.lane_costs import LaneTable
from .._model.sites import Sites, SiteTable, display_names
from .._model.solution import Solution
from .._options import SITES, Declared, Option, Section
from .._readers.dataset import Dataset
from .demand import chosen_metric, is_auto, open_demand, require_latitude_first
from .given_sites import open_sites, today_of
from .regions import region_of
from .search import Transcript
from .sites import (
    SiteNames,
    check_prices,
    column_names,
    lane_table,
    result_at,
    site_table,
    with_counted_columns,
)

if TYPE_CHECKING:
    from .plan import Plan


# JOINED What has been read, so that problems which share an input read it once.
T = TypeVar("T")


class Readings:
    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Any, Transcript, Any]] = {}

    def of(self, read: Callable[..., T], *arguments: Any, said: Transcript) -> T:
        """`read(*arguments)`. What it noted and warned of, now or the first time, is added to `said`."""
        key = read, _identity(arguments)
        if key not in self._known:
            with (own := Transcript()).recording():
                # The arguments are kept, so that no other object can take the id of one.
                self._known[key] = read(*arguments), own, arguments
        value: T = self._known[key][0]
        said.extend(self._known[key][1])
        return value

    def without(self, values: Iterable[Any]) -> "Readings":
        """Those that came from no file or frame within these values, which may have changed since."""
        stale, rest = set(_sources(tuple(values))), Readings()
        rest._known = {key: own for key, own in self._known.items() if stale.isdisjoint(_sources(own[2]))}
        return rest

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Let every problem that is made within the block use these readings."""
        token = _shared.set(self)
        try:
            yield
        finally:
            _shared.reset(token)

    def __reduce__(self) -> tuple[Any, ...]:
        return Readings, ()  # Ids mean nothing in another process.


_shared: ContextVar[Readings | None] = ContextVar("readings", default=None)


def current_readings() -> Readings:
    return _shared.get() or Readings()


def _sources(value: Any) -> Iterator[Hashable]:
    """The identities of the paths, frames and arrays within a value."""
    if isinstance(value, Declared | Sites):
        value = tuple(getattr(value, own.name) for own in fields(value))
    if isinstance(value, tuple):
        for own in value:
            yield from _sources(own)
    elif not (value is None or isinstance(value, Real)):
        yield os.fspath(value) if isinstance(value, os.PathLike) else _identity(value)


def _identity(value: Any) -> Any:
    """Equal for equal settings, and for the very same frame or array."""
    if value is None or isinstance(value, str | Real):
        return value
    if isinstance(value, tuple):
        return tuple(map(_identity, value))
    if isinstance(value, Mapping):
        return Mapping, _identity(tuple(value.items()))
    if isinstance(value, Declared | Sites):
        return type(value), *(_identity(getattr(value, own.name)) for own in fields(value))
    return object, id(value)


_FIXED = Option("fixed_centers", SITES, Section.SITES, "Existing sites, which stay open.", key="fixed")
_CLOSABLE = Option(
    "closable_centers", SITES, Section.SITES, "Existing sites, which stay or close.", key="closable"
)
_CANDIDATES = Option("candidates", SITES, Section.SITES, "The only places allowed for new sites.")

_OWN_NAMES = {
    "n_clusters": "k",
    "fixed_centers": "fixed",
    "closable_centers": "closable",
    "metric": "distance",
    "n_init": "starts",
    "random_state": "seed",
    "sample_weight": "weight",
    "X": "demand",
}


def as_keyword(parameter: str, value: Any = None) -> str:
    """An option as a user of `Problem` and `solve` would give it."""
    return as_argument(_OWN_NAMES.get(parameter, parameter), value)


class Parts(NamedTuple):
    """A problem's arguments once they are read: what `formulate` takes."""

    distance: Distance
    objective: Objective
    rules: Sequence[Rule]
    count: Count  # type: ignore[assignment]
    sites: Mapping[str, SiteTable]
    scale: Floats | None
    region: InRegion | Ashore | None


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Declared):
    """Where should sites go, for this demand? The sites are read, and everything is checked, at once.

    Parameters
    ----------
    demand : Dataset, path, frame or array
        What `read` gave, or anything that it takes.
    k : int or Count, optional
        The number of sites, existing ones included. By default the costs choose it, or the coverage that is
        asked for, or else the natural clusters.
    fixed, closable, candidates : path, frame, array or Sites, optional
        Existing sites that stay open; existing sites that stay or close; the only places for new sites.
    distance : str, gauge, Roads or Distance
        By default great circles for latitude and longitude, a matrix that was read with the demand, and else
        straight lines.
    objective : TotalCost, Coverage, WorstDistance or MarketShare
    rules : sequence of rules
        Such as `Capacity`, `RequiredShare`, `CoverEach`, `Budget`, `Spacing` and `Region`; one of a kind.

    Examples
    --------
    >>> import weber_dask as wd
    >>> problem = wd.Problem([[0], [1], [2], [10], [11], [12]], k=2, fixed=[[0]])
    >>> wd.solve(problem).value, wd.solve(problem.today()).value, wd.solve(problem.replace(k=3)).value
    (5.0, 36.0, 3.0)
    """

    demand: Any
    _: KW_ONLY
    k: int | Count | None = None
    fixed: Annotated[Any, _FIXED] = None
    closable: Annotated[Any, _CLOSABLE] = None
    candidates: Annotated[Any, _CANDIDATES] = None
    distance: Any = "auto"
    objective: Objective = field(default_factory=TotalCost)
    rules: Sequence[Rule] = ()

    is_given: ClassVar[bool] = False
    """Whether the fixed sites are all that there is, so that only the allocation is sought."""

    if TYPE_CHECKING:
        _data: Dataset = field(init=False)
        _parts: Parts = field(init=False)
        _formulation: Formulation = field(init=False)
        _said: Transcript = field(init=False)
        _readings: Readings = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(rules=_checked_rules(self.rules), _readings=current_readings(), _said=Transcript())
        if not isinstance(self.objective, Objective):
            raise TypeError(
                f"objective must be one such as TotalCost() or Coverage(radius), not {self.objective!r}."
            )
        with spelling_by_default(as_keyword):
            super().__post_init__()
            data, parts = self._read()
            vars(self).update(_data=data, _parts=parts)
            vars(self).update(_formulation=formulate(*self._shared_by_groups() if data.options.by else parts))
            check_prices(self._formulation, data)

    def replace(self, **changes: Any) -> Self:
        """Another problem, with some arguments changed. Only the files and frames among those are read."""
        with self._readings.without(changes.values()).shared():
            return replace(self, **changes)

    def today(self) -> "Problem":
        """The existing sites alone, with the current assignment if the demand has one.

        Of the rules only the capacities and `must` hold, as today's network need not keep new promises.
        """
        if not any(len(self._parts.sites.get(own.name, ())) for own in (_FIXED, _CLOSABLE)):
            raise InputError("There is no today, as no site is fixed or closable.", parameter="fixed")
        today = today_of(formulate(*self._parts._replace(count=Count())))
        rules = [*filter(None, [today.capacity]), *today.rules]
        return self._on(today.fixed, objective=today.objective, rules=rules, is_today=True)

    def keeping(self, plan: "Plan") -> "Problem":
        """This problem on the sites of a plan, so that only the allocation is left to find."""
        solution = plan._solution
        is_confidential = solution.provenance.confidential or solution.problem.sites.confidential
        if self._parts.sites:  # The plan's sites then get this problem's limits and costs.
            ids = _ids_in(self._formulation, solution)
            solution = replace(solution, problem=self._formulation, ids=ids, saved_names=None)
        closed = solution.closed if len(solution.closed) else None
        return self._on(
            replace(open_sites(solution), confidential=is_confidential),
            closable=closed,
            objective=self._parts.objective,
            rules=self.rules,
            scores_current=False,
        )

    def __repr__(self) -> str:
        sites = [
            f"{_OWN_NAMES.get(name, name)}=<{len(own):,} sites>" for name, own in self._parts.sites.items()
        ]
        shown = [f"k={self.k!r}", *sites, f"objective={self.objective!r}", f"rules={list(self.rules)!r}"]
        return f"Problem({', '.join(shown)})"

    def _on(self, sites: SiteTable, **arguments: Any) -> "Problem":
        with self._readings.shared():
            return GivenSites(self.demand, fixed=sites, distance=self.distance, **arguments)

    def _read(self) -> tuple[Dataset, Parts]:
        def read(reader: Any, *arguments: Any) -> Any:
            return self._readings.of(reader, *arguments, said=self._said)

        asked = self.distance if isinstance(self.distance, Distance) else Distance(self.distance)
        data, distance = read(_measurable, self.demand, asked)
        goal = (self.objective, *self.rules)
        if not data.options.breakdown and any(isinstance(own, CoverEach) for own in goal):
            raise InputError(
                f"{option('cover_each')} needs groups. Name their column with "
                f"{option('breakdown')} where the demand is read.",
                parameter="cover_each",
            )
        in_money = self._is_in_money()

        def read_sites(parameter: str, value: Any) -> SiteTable:
            table: SiteTable = read(_site_table, parameter, value, distance, data, in_money)
            return table

        sites = {
            name: read_sites(name, with_counted_columns(own, self.objective))
            for name, own in self.settings().items()
        }
        require_named_columns(self.settings(), sites)

        def read_others(parameter: str, value: Any) -> SiteTable:
            table = read_sites(parameter, value)
            require_named_columns({parameter: value}, {parameter: table})
            return table.with_defaults()

        objective, *rules = (part.converted(SITES, read_others) for part in goal)
        polygons = next((rule for rule in self.rules if isinstance(rule, Region)), None)
        region = None if self.is_given else read(_region, polygons, distance, data)
        parts = Parts(distance, objective, rules, self._count(sites), sites, None, region)  # type: ignore[arg-type]
        return data, self._with_lanes(parts, data)

    def _with_lanes(self, parts: Parts, data: Dataset) -> Parts:
        """With the objective's tables of costs read. They need all the sites, also those of a matrix."""
        given, tables = parts.objective.settings(), dict[str, Any]()
        for role in ("inbound", "lane_costs"):
            if role in given and not isinstance(given[role], LaneTable):
                sites = SiteNames.of(
                    formulate(*parts._replace(objective=TotalCost(), rules=(), count=Count())).sites
                )
                suppliers = SiteNames.of(given["suppliers"]) if role == "inbound" else None
                tables[role] = self._readings.of(
                    lane_table, role, given[role], data, sites, suppliers, said=self._said
                )
        return parts._replace(objective=replace(parts.objective, **tables))

    def _count(self, sites: Mapping[str, SiteTable]) -> Count:
        return self.k if isinstance(self.k, Count) else Count.of({"n_clusters": self.k})

    def _is_in_money(self) -> bool:
        """Whether the columns of site files that hold money are to count."""
        names_cost = any(isinstance(own, Sites) and own.cost is not None for own in self.settings().values())
        return names_cost or any(
            own.section is Section.MONEY and own.name in part.settings()
            for part in (self.objective, *self.rules)
            for own in part.declared().values()
        )

    def _shared_by_groups(self) -> Parts:
        """The problem as far as it is the same for every group: without the sites that k counts."""
        sites = {name: table for name, table in self._parts.sites.items() if name != _FIXED.name}
        rules = [type(rule).of(rule.settings() | {"split": None}) for rule in self._parts.rules]
        return self._parts._replace(sites=sites, rules=rules, count=Count())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GivenSites(Problem):
    """A problem whose fixed sites are all that it has. Any closable ones are closed."""

    is_given: ClassVar[bool] = True

    scale: Floats | None = None
    """Under `standardize`, the divisors of an earlier fit."""
    insists: bool = True
    """Whether it is an error if the capacities leave no way to keep a required share."""
    scores_current: bool = True
    """Whether the demand's current assignment, if it has one, is the allocation."""
    is_today: bool = False
    """Whether these are the existing sites of a problem, whose points may have to move to new ones."""

    def _read(self) -> tuple[Dataset, Parts]:
        if self.k is not None or self.candidates is not None:
            raise InputError(
                "The sites of this problem are given, so it takes no k and no candidates.", parameter="k"
            )
        data, parts = super()._read()
        return data, parts._replace(scale=self.scale)

    def _count(self, sites: Mapping[str, SiteTable]) -> Count:
        return Count(len(sites[_FIXED.name]))


def _ids_in(problem: Formulation, solution: Solution) -> Indices:
    """The ids of a plan's sites among those of another problem, by their places and then their names."""
    old, new = solution.problem.sites, problem.sites
    if np.array_equal(old.places, new.places):
        return solution.ids
    ids, names = np.full(solution.k, -1), display_names(new.names, len(new))
    for center, name in enumerate(display_names(solution.site_names, solution.k)):
        if solution.ids[center] < 0:
            continue
        there = np.flatnonzero(
            np.isclose(new.places, old.places[solution.ids[center]], rtol=1e-12).all(axis=1)
        )
        rows = [row for row in there.tolist() if len(there) == 1 or names[row] == name]
        if not rows and solution.diagnostics.kind == "assign" and problem.domain.candidates is None:
            continue  # A freely placed site that the plan had itself kept from another.
        if len(rows) != 1:
            raise InputError(
                f"The plan's site {name or center!r} is {'several' if rows else 'none'} of this problem's "
                "sites, "
                "so its limits and costs are not known. List it once, at the same place.",
                parameter="candidates",
            )
        ids[center] = rows[0]
    return ids


def _checked_rules(rules: Any) -> tuple[Rule, ...]:
    rules = (rules,) if isinstance(rules, Rule | str) else tuple(rules)
    for place, rule in enumerate(rules):
        if not isinstance(rule, Rule):
            raise TypeError(
                f"rules must be such as Capacity(500) or RequiredShare(0.95, radius), not {rule!r}."
            )
        if twin := next((own for own in rules[:place] if type(own) is type(rule)), None):
            raise InputError(
                f"A problem takes one rule of each kind, but has {twin!r} and {rule!r}.", parameter="rules"
            )
    return rules


def require_named_columns(given: Mapping[str, Any], tables: Mapping[str, SiteTable]) -> None:
    """One name may be given for several site files, and at least one of them must have that column."""
    named = [
        (name, *pair)
        for name, own in given.items()
        if isinstance(own, Sites)
        for pair in column_names(own).items()
    ]
    found = {
        (attribute, column)
        for name, attribute, column in named
        if attribute in tables[name].stated and _may_have(given[name].places, attribute, column)
    }
    for name, attribute, column in named:
        if attribute != "names" and (attribute, column) not in found:
            raise InputError(
                f"{option(f'Sites.{attribute}', column)} names a column of numbers that {given[name].places} "
                f"does not have.",
                parameter=name,
            )


def _may_have(source: Any, attribute: str, column: str) -> bool:
    """A result states its sites' limits and costs unasked, but only under the headings of its centers.csv."""
    is_result = isinstance(source, str | os.PathLike) and result_at(os.fspath(source)) is not None
    return not is_result or column == {"cost": "site_cost"}.get(attribute, attribute)


def _measurable(demand: Any, asked: Distance) -> tuple[Dataset, Distance]:
    """The demand in the reference system that it is measured in, and the distance as it applies there."""
    data = open_demand(demand, asked.metric, asked.standardize)
    chosen = replace(asked, metric=chosen_metric(asked.metric, data), was_chosen=is_auto(asked.metric))
    distance = chosen.on(data.n_columns, data.crs)
    require_latitude_first(data.columns, distance.bound())
    return data, distance


def _site_table(parameter: str, value: Any, distance: Distance, data: Dataset, in_money: bool) -> SiteTable:
    return site_table(parameter, value, distance.bound(), data, data.options.by, in_money=in_money)


def _region(polygons: Region | None, distance: Distance, data: Dataset) -> InRegion | Ashore | None:
    return region_of(polygons, distance.bound(), data)
