"""The public `Problem`: demand, sites, distance, objective and rules, read and checked when it is made."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
from .._model.domains import Domain
from .._model.formulation import Formulation, formulate
from .._model.objectives import MarketShare, Objective, TotalCost
from .._model.rules import Capacity, CoverEach, Region, Rule
from .._model.rules.lane_costs import LaneTable
from .._model.sites import Sites, SiteTable, display_names
from .._model.solution import Solution
from .._options import SITES, Declared, Option, Section
from .._progress import Transcript
from .._readers.dataset import Dataset
from .._readers.matrices.lanes import read_lanes
from .demand import Source, distance_for
from .named_sites import with_row_texts
from .regions import region_of
from .sites import require_named_columns, site_table, with_counted_columns

if TYPE_CHECKING:
    from .plan import Plan


_FIXED = Option("fixed_centers", SITES, Section.SITES, "Existing sites, which stay open.", key="fixed")
_CLOSABLE = Option(
    "closable_centers", SITES, Section.SITES, "Existing sites, which stay or close.", key="closable"
)
_CANDIDATES = Option("candidates", SITES, Section.SITES, "The only places allowed for new sites.")

T = TypeVar("T")
_shared: ContextVar["Readings | None"] = ContextVar("readings", default=None)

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
    region: Domain | None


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
    fixed, closable, candidates : path, frame, array, Sites or Plan, optional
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
        _readings: "Readings" = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(rules=_checked_rules(self.rules), _readings=Readings.current(), _said=Transcript())
        if not isinstance(self.objective, Objective):
            raise TypeError(
                f"objective must be one such as TotalCost() or Coverage(radius), not {self.objective!r}."
            )
        with spelling_by_default(as_keyword):
            super().__post_init__()
            data, parts = self._read()
            vars(self).update(_data=data, _parts=parts)
            vars(self).update(_formulation=formulate(*self._shared_by_groups() if data.options.by else parts))
            _check_columns(data, parts)
            self._formulation.check()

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
        today = formulate(*self._parts._replace(count=Count())).today()
        rules = [] if today.capacity is None else [today.capacity]
        return self._on(today.fixed, objective=today.objective, rules=rules, is_today=True)

    def keeping(self, plan: "Plan") -> "Problem":
        """This problem on the sites of a plan, so that only the allocation is left to find."""
        if self._data.options.by is not None and self._parts.sites:
            raise InputError(
                "keeping cannot go with by where the problem lists sites. Give plan.sites as the fixed ones.",
                parameter="by",
            )
        solution = plan._solution
        is_confidential = solution.open_sites.confidential
        if self._parts.sites:  # The plan's sites then get this problem's limits and costs.
            ids = _ids_in(self._formulation, solution)
            solution = replace(solution, problem=self._formulation, ids=ids, saved_names=None)
        closed = solution.closed if len(solution.closed) else None
        return self._on(
            replace(solution.open_sites.all_stated(), confidential=is_confidential),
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

    def _with_row_texts(self) -> Formulation:
        """The formulation in full, for which the rows must have been read."""
        return with_row_texts(self._formulation, self._data)

    def _read(self) -> tuple[Dataset, Parts]:
        def read(reader: Callable[..., T], *arguments: Any) -> T:
            return self._readings.of(reader, *arguments, said=self._said)

        source = self.demand if isinstance(self.demand, Source) else Source(self.demand)
        asked = self.distance if isinstance(self.distance, Distance) else Distance(self.distance)
        data = read(Source.open, source._replace(scale=None), asked.metric, asked.standardize)
        if source.scale is not None:
            data = read(Dataset.scaled, data, source.scale)
        distance, in_money = read(distance_for, data, asked), self._is_in_money()
        sites = {
            name: read(_site_table, name, with_counted_columns(own, self.objective), distance, data, in_money)
            for name, own in self.settings().items()
        }
        require_named_columns(self.settings(), sites)

        def read_others(name: str, value: Any) -> SiteTable:
            table = read(_site_table, name, value, distance, data, in_money)
            require_named_columns({name: value}, {name: table})
            return table

        objective = self.objective.converted(SITES, read_others)
        polygons = next((rule for rule in self.rules if isinstance(rule, Region)), None)
        region = None if self.is_given else read(region_of, polygons, distance, data)
        given = objective.settings()
        for role, origins in ("inbound", given.get("suppliers")), ("lane_costs", None):
            if role in given and not isinstance(given[role], LaneTable):
                given[role] = read(_lane_table, role, given[role], origins, data, distance, sites, region)
        objective = type(objective).of(given).converted(SITES, lambda name, table: table.with_defaults())
        return data, Parts(distance, objective, self.rules, self._count(sites), sites, None, region)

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
        # Only the fixed sites may have capacities, and without any there would be nothing to split.
        rules = [replace(rule, split=False) if isinstance(rule, Capacity) else rule for rule in self.rules]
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

    def _with_row_texts(self) -> Formulation:
        if self.scores_current and self._data.options.current:
            return with_row_texts(self._formulation, self._data, "current")
        return with_row_texts(self._formulation, self._data, has_all_sites=not self.is_today)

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
                "sites, so its limits and costs are not known. List it once, at the same place.",
                parameter="candidates",
            )
        ids[center] = rows[0]
    return ids


def _checked_rules(rules: Any) -> tuple[Rule, ...]:
    rules = (rules,) if isinstance(rules, Rule | str) else tuple(rules or ())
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


def _site_table(parameter: str, value: Any, distance: Distance, data: Dataset, in_money: bool) -> SiteTable:
    return site_table(parameter, value, distance.bound(), data, data.options.by, in_money=in_money)


def _lane_table(
    role: str,
    source: Any,
    suppliers: SiteTable | None,
    data: Dataset,
    distance: Distance,
    tables: Mapping[str, SiteTable],
    region: Domain | None,
) -> LaneTable:
    """The costs from the suppliers, or else from the demand, to all the sites, also those of a matrix."""
    sites = formulate(distance, TotalCost(), (), Count(), tables, None, region).sites
    origins = () if suppliers is None else (suppliers.names, len(suppliers))
    lanes = read_lanes(source, role, data, sites.names, len(sites), *origins)
    checksum = hashlib.sha256(b"".join(np.asarray(own, "<f8").tobytes() for own in lanes))
    return LaneTable(lanes, sites.keys, checksum.hexdigest()[:16])


def _check_columns(data: Dataset, parts: Parts) -> None:
    """Refuse columns of the demand that the objective and the rules lack, or cannot go with."""
    options, objective, given = data.options, parts.objective, parts.objective.settings()
    has_pairs = options.distances is not None or given.keys() & {"lane_costs", "inbound"}
    roles = [role for role in ("must", "current") if getattr(options, role)]
    for name in ("id", "distance_column") if roles else ("id", "site_id", "distance_column"):
        if getattr(options, name) is not None and not has_pairs:
            raise InputError(
                f"{option(name)} is for a matrix, so it needs {option('distances')}.", parameter=name
            )
    if not options.breakdown and any(isinstance(rule, CoverEach) for rule in parts.rules):
        raise InputError(
            f"{option('cover_each')} needs groups. Name their column with {option('breakdown')} where the "
            "demand is read.",
            parameter="cover_each",
        )
    if options.breakdown and options.by and isinstance(objective, MarketShare):
        raise InputError(
            f"Under {option('objective', objective.name)}, {option('breakdown')} cannot go with "
            f"{option('by')}. Solve each group on its own.",
            parameter="breakdown",
        )
    if roles and (objective.backup > 1 or not objective.is_separable):
        asked = option("objective", objective.name)
        asked = option("backup", objective.backup) if objective.backup > 1 else asked
        raise InputError(
            f"{option(roles[0])} gives each point one site, so it cannot go with {asked}.", parameter=roles[0]
        )
    shared = [*roles, *(name for name in ("suppliers", "lane_costs") if name in given)]
    if shared and options.by:
        raise InputError(
            f"{option(shared[0])} cannot go with {option('by')}. Solve each group on its own.",
            parameter=shared[0],
        )


class Readings:
    """What has been read, so that problems which share an input read it once."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], tuple[Any, Transcript, Any]] = {}

    @classmethod
    def current(cls) -> "Readings":
        return _shared.get() or cls()

    def of(self, read: Callable[..., T], *arguments: Any, said: Transcript) -> T:
        """`read(*arguments)`. What it noted and warned of, now or the first time, is added to `said`."""
        key = read, *_key_parts(arguments)
        if key not in self._known:
            with (own := Transcript()).recording():
                # The arguments are kept, so that no other object can take the id of one.
                self._known[key] = read(*arguments), own, arguments
        value: T = self._known[key][0]
        said.extend(self._known[key][1])
        return value

    def without(self, values: Iterable[Any]) -> "Readings":
        """Those that came from no file or frame within these values, which may have changed since."""
        stale, rest = {part for part in _key_parts(tuple(values)) if isinstance(part, str)}, Readings()
        rest._known = {key: own for key, own in self._known.items() if stale.isdisjoint(key)}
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


def _key_parts(value: Any) -> Iterator[Any]:
    """Equal for equal settings, and for the very same frame or array. Whatever may be read gives a text."""
    if isinstance(value, Declared | Sites):
        yield type(value)
        value = tuple(getattr(value, own.name) for own in fields(value))
    if isinstance(value, Mapping):
        value = tuple(value.items())
    if isinstance(value, tuple):
        yield tuple, len(value)
        for own in value:
            yield from _key_parts(own)
    elif isinstance(value, str | os.PathLike):
        yield os.fspath(value)
    else:
        yield value if value is None or isinstance(value, Real) else f"<object {id(value)}>"
