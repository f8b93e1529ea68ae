"""The exact search, which works for any objective and rules: branch and bound on which sites are open.

Points may be split in the tree, so its linear programs are quick, and each starts from the last one's basis.
Their solutions are rounded for early plans. A *leaf* is a set of sites that the tree cannot rule out. HiGHS
makes its allocation single-source, on the few pairs whose reduced cost is below the gap. If the tree is too
large to finish, HiGHS improves the best plan part by part. Work is counted, not timed, so a seed gives one
answer.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Floats, Indices
from ..._progress import advance
from .mip import GAP, Mip
from .plan import Plan, best_of
from .relaxation import Relaxed, ranks_within
from .zones import relaxation_of

_WHOLE = 1e-6  # A value this near to a whole number is one.
_REAL_GAIN = 2e-5  # As a share of the cost.
_CLOSE = 5e-3  # The gap within which a search may end for lack of such gains.
_PLUNGE = 0.3  # A dive ends once it has risen from the least bound by this share of the gap.

_SHARE_FOR_THE_TREE = 0.5  # Of the work, before HiGHS gets the whole program or parts of it.
_SHARE_FOR_ROUNDINGS = 0.25  # Of the work of the node that they round.
_LEAVES_IN_A_ROUND = 6
_MANY_LEAVES = 12  # With more that may beat the plan, the tree will not settle it.

# For the allocation of a leaf.
_TRIES = 4  # Two by packing, one by HiGHS on a core of the pairs, and one on them all.
_PACKING_WORK = 0.1
_FEW_PAIRS, _CORE = 150, 200  # Of pairs beyond one for each point: few enough to solve, and to try.

_SMALL = 3000  # Columns of a program that HiGHS may get whole.
_MANY_SITES = 15  # A plan with more is improved part by part.
_POINTS_IN_A_PART, _PAIRS_IN_A_PART, _WORK_OF_A_PART = 60, 6, 0.5


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    """Of the decisions."""
    branch: tuple[int, int, float] | None = field(default=None, compare=False)
    """The decision that made this node, whether it went up, and how far."""


@dataclass
class _Leaf:
    rows: Indices
    """Of the program's sites, in the order of the plan's."""
    plan: Plan
    bound: float
    """For any plan with these sites that lies in a part of the tree which has been left."""
    floor: float
    """What the sites cost if points may be split."""
    n_tries: int = 0

    @property
    def estimate(self) -> float:
        rise = 0.01 * abs(self.floor) if self.plan.violation else 0.3 * (self.plan.cost - self.floor)
        return self.floor + rise


class _Roundings:
    """Randomised rounding of how far each site and each supplier is open."""

    NOISES = np.minimum(np.arange(40) / 8, 0.9)

    def __init__(self, mip: Mip, rng: np.random.Generator) -> None:
        self.mip, self.rng, self._seen = mip, rng, set[bytes]()
        self._groups = [mip.open] if mip.suppliers is None else [mip.open, mip.suppliers]
        self._columns = np.concatenate(self._groups)
        self._rules = mip.rows_of(self._columns)

    def near(self, values: Floats) -> Iterator[Floats]:
        """Choices that are new and keep the rules on sites, such as a budget. The first are the nearest."""
        matrix, lower, upper = self._rules
        for noise in self.NOISES:
            whole = np.zeros(len(values))
            for columns in self._groups:
                shares = values[columns]
                wishes = (shares + noise * self.rng.random(len(shares))) * (shares > _WHOLE)
                order = np.lexsort((-wishes, -self.mip.lower[columns]))
                whole[columns[order[: math.ceil(shares.sum() - _WHOLE)]]] = 1.0
            sums, key = matrix @ whole[self._columns], np.flatnonzero(whole).tobytes()
            if key not in self._seen and (sums >= lower - _WHOLE).all() and (sums <= upper + _WHOLE).all():
                self._seen.add(key)
                yield whole


class ExactSearch:
    """`plan` is the best so far, and `bound` holds at any time for the program's sites and pairs."""

    def __init__(self, mip: Mip, rng: np.random.Generator, gap: float = GAP) -> None:
        self.mip, self.rng, self.gap, self.plan = mip, rng, gap, mip.plan
        self._values = mip.values_of(mip.plan, np.arange(len(mip.plan.sites)))
        self._relaxation, self._spent, self._most_work = relaxation_of(mip, self._values), 0.0, 0.0
        is_decision = mip.is_integer.copy()
        if mip.is_assigned:
            is_decision[mip.serve] = is_decision[mip.unserved] = False
        self._decisions, self._numbers = np.flatnonzero(is_decision), itertools.count(1)
        self._nodes = [_Node(-np.inf, 0, mip.lower[self._decisions], mip.upper[self._decisions])]
        self._leaves: dict[bytes, _Leaf] = {}
        self._roundings = _Roundings(mip, rng)
        self._split = mip.instance.as_split if mip.is_whole else mip.instance
        self._work_of_a_plan = 1e-3 + 2e-5 * len(mip.instance.demand) * (not mip.instance.is_nearest)
        self._last_gain, self._patience, self._has_stalled = 0.0, np.inf, False
        self._root: Relaxed | None = None
        self._floor = -np.inf
        # Pseudocosts: for each direction and decision, the rises of the bound for a unit, and their number.
        self._rises, self._counts = np.zeros((2, 2, len(self._decisions)))
        has_whole_costs = np.array_equal(mip.costs, mip.costs.round()) and not mip.separators
        is_exact = mip.is_integer | (mip.costs == 0) | mip.instance.is_nearest
        self._step = 1 - _WHOLE if has_whole_costs and is_exact.all() else 0.0

    @property
    def cutoff(self) -> float:
        """Only a plan that costs less is worth finding."""
        cost = self.plan.cost
        return np.inf if self.plan.violation else cost - max(self.gap * abs(cost), self._step)

    @property
    def bound(self) -> float:
        """Infinite if there is no plan."""
        open_bounds = [node.bound for node in self._nodes] + [leaf.bound for leaf in self._leaves.values()]
        bound = max(min(open_bounds, default=np.inf), self._floor)
        if bound < self.cutoff or self.plan.violation:
            return bound
        return self.plan.cost if self.gap <= GAP or self._step > self.gap * self.plan.cost else self.cutoff

    @property
    def is_relaxed(self) -> bool:
        """Whether the first linear program was solved. Until then the bound says little."""
        return self._root is not None or self.is_finished

    @property
    def is_finished(self) -> bool:
        return self.plan.suffices or self.bound >= self.cutoff

    def run(self, work: float, patience: float = np.inf) -> Plan:
        """Search for at most about so many nominal seconds.

        Once the plan is close to the bound, it goes on only for `patience` after the last real gain.
        """
        mip, self._most_work, self._patience = self.mip, work, patience
        self._explore(3 * _LEAVES_IN_A_ROUND, work / 5)
        if self._root is None:
            return self.plan
        self._branch_and_bound(work * _SHARE_FOR_THE_TREE)
        self._most_work = work
        if self._may_go_on and mip.is_whole and len(self._live_leaves) > _MANY_LEAVES:
            lower, upper = self._fixed_by(self._root, mip.lower, mip.upper)
            if np.count_nonzero(lower < upper) <= _SMALL:
                self._floor = self._solve(lower, upper, work - self._work)
        has_parts = mip.is_whole and len(self.plan.sites) > _MANY_SITES
        if self._may_go_on and has_parts and not self.plan.violation:
            self._improve_parts(work - self._work)
        self._branch_and_bound(work, thorough=True)
        return self.plan

    @property
    def _work(self) -> float:
        return self._relaxation.work + self._spent

    @property
    def _has_work(self) -> bool:
        is_over = self.plan.suffices or self._has_stalled or self.mip.instance.deadline.has_passed
        return self._work < self._most_work and not is_over

    @property
    def _may_go_on(self) -> bool:
        return self._has_work and not self.is_finished

    @property
    def _is_explored(self) -> bool:
        return not self._nodes or self._nodes[0].bound >= self.cutoff

    @property
    def _live_leaves(self) -> list[_Leaf]:
        cutoff = self.cutoff
        return [leaf for leaf in self._leaves.values() if leaf.floor < cutoff]

    def _branch_and_bound(self, most_work: float, *, thorough: bool = False) -> None:
        """Allocate the most promising leaf and explore the tree, in turns."""
        total, self._most_work = self._most_work, most_work
        while self._may_go_on:
            advance(int(100 * self._work / total), 100)
            # A leaf gets the slow tries only if it is the best, or if nothing else is left to do.
            of_best, of_others = (_TRIES, _TRIES) if self._is_explored else (3, 1)
            leaves = [
                own
                for own in self._live_leaves
                if own.n_tries < (of_best if own.plan is self.plan else of_others)
            ]
            if self._is_explored and len(self._live_leaves) <= _MANY_LEAVES:
                self._most_work = total  # The rest is for these few leaves.
            if leaves:
                self._allocate(min(leaves, key=lambda own: (own.n_tries > 0, own.n_tries > 2, own.estimate)))
            elif self._is_explored:
                return
            self._explore(len(self._leaves) + _LEAVES_IN_A_ROUND, self._work + total / 25)
            is_close = not self.plan.violation and self.plan.cost - self.bound <= _CLOSE * abs(self.plan.cost)
            self._has_stalled = is_close and self._work - self._last_gain > self._patience
            n_tried = sum(leaf.n_tries > 0 for leaf in self._leaves.values())
            if not thorough and n_tried > 5 and len(self._live_leaves) > _MANY_LEAVES:
                return  # Splitting points gains so much that the tree tells little.

    def _explore(self, most_leaves: int, most_work: float) -> None:
        """Take the node with the least bound, and dive from it."""
        while self._nodes and len(self._leaves) < most_leaves and self._work < most_work and self._has_work:
            node: _Node | None = heapq.heappop(self._nodes)
            while node is not None and node.bound < self.cutoff:
                least = min(node.bound, self._nodes[0].bound) if self._nodes else node.bound
                if not self._has_work or node.bound - least > _PLUNGE * (self.cutoff - least):
                    heapq.heappush(self._nodes, node)
                    break
                node = self._visit(node)
                if node is None and self._nodes and self.plan.violation and not self._leaves:
                    # Until there is a plan, a dive that ends in a conflict goes on from its last turn.
                    self._nodes.remove(node := max(self._nodes, key=lambda own: own.number))
                    heapq.heapify(self._nodes)

    def _visit(self, node: _Node) -> _Node | None:
        """Solve a node. Gives the child to visit next, and keeps the other for later."""
        mip, decisions = self.mip, self._decisions
        lower, upper = mip.lower.copy(), mip.upper.copy()
        lower[decisions], upper[decisions] = node.lower, node.upper
        before = self._work
        relaxed = self._relaxation.solve(lower, upper, self.cutoff, self._most_work - self._spent)
        bound = max(relaxed.bound, node.bound)
        if node.branch is not None and min(bound, self.cutoff) < np.inf:
            decision, is_up, distance = node.branch
            self._rises[is_up, decision] += (min(bound, self.cutoff) - node.bound) / distance
            self._counts[is_up, decision] += 1
        if bound >= self.cutoff:
            return None
        if relaxed.values is None:
            if self._has_work:  # HiGHS has failed, so this part of the tree stays open.
                self._most_work = 0.0
            return _Node(bound, node.number, node.lower, node.upper)
        self._root, values = self._root or relaxed, relaxed.values[decisions]
        parts = values - np.floor(values + _WHOLE)
        if (parts < _WHOLE).all():
            rows = np.flatnonzero(relaxed.values[mip.open] > 0.5)
            known = self._leaves.get(rows.tobytes())
            self._add_leaf(rows, mip.plan_of(relaxed.values) if known is None else known.plan, bound, bound)
        else:
            self._try_roundings(relaxed.values, _SHARE_FOR_ROUNDINGS * (self._work - before))
        lower, upper = (own[decisions] for own in self._fixed_by(relaxed, lower, upper))
        if (parts >= _WHOLE).any():
            decision = self._most_telling(parts)
            below, is_up = np.floor(values[decision]), int(parts[decision] > 0.3)
        else:
            # Other sets of sites lie below this node too. One that has all these sites has more besides.
            m, n_open = len(mip.open), round(values[mip.n_open])
            unsettled = np.flatnonzero((values[:m] > 0.5) & (lower[:m] == 0))
            if not len(unsettled):
                lower[mip.n_open] = n_open + 1
                return _Node(bound, node.number, lower, upper) if n_open < upper[mip.n_open] else None
            decision, below, is_up = unsettled[relaxed.reduced_costs[unsettled].argmin()], 0.0, 1
        children = [_Node(bound, next(self._numbers), lower.copy(), upper.copy()) for _ in range(2)]
        children[0].upper[decision], children[1].lower[decision] = below, below + 1
        if (part := parts[decision]) >= _WHOLE:
            children[0].branch, children[1].branch = (decision, 0, part), (decision, 1, 1 - part)
        heapq.heappush(self._nodes, children[1 - is_up])
        return children[is_up]

    def _try_roundings(self, values: Floats, work: float) -> None:
        """Allocate to some whole choices near a fractional one. Each takes far less work than a node."""
        for whole in itertools.islice(self._roundings.near(values), int(work / self._work_of_a_plan)):
            split = self.mip.plan_with(whole, instance=self._split)
            self._spent += self._work_of_a_plan
            floors = [leaf.floor for leaf in self._leaves.values()] if self.mip.is_whole else []
            if not split.violation and split.cost < min([self.cutoff, *floors]):
                self._add_leaf(
                    np.flatnonzero(whole[self.mip.open]), split.under(self.mip.instance), np.inf, split.cost
                )

    def _most_telling(self, parts: Floats) -> int:
        """The number of sites, or else the decision that has raised the bound most in both directions."""
        if parts[self.mip.n_open] >= _WHOLE:
            return int(self.mip.n_open)
        means = (self._rises.sum(axis=1) + 1e-300) / np.maximum(self._counts.sum(axis=1), 1)
        down, up = (self._rises + 0.5 * means[:, None]) / (self._counts + 0.5) / means.sum()
        scores = (down * parts + 1e-6) * (up * (1 - parts) + 1e-6)
        if (early := parts * np.isin(self._decisions, self.mip.early)).max() >= 0.1:
            parts = early
        return int(np.argmax(np.where(parts >= _WHOLE, scores, -1.0)))

    def _fixed_by(self, relaxed: Relaxed, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Narrower bounds: to move an integer farther would cost more than the gap."""
        mip, gap, costs = self.mip, max(self.cutoff - relaxed.bound, 0.0), relaxed.reduced_costs
        is_costly = mip.is_integer & (np.abs(self._penalties(relaxed, lower)) > gap) & (upper - lower == 1)
        stays_up, stays_down = is_costly & (costs < 0), is_costly & (costs >= 0)
        return np.where(stays_up, upper, lower), np.where(stays_down, lower, upper)

    def _penalties(self, relaxed: Relaxed, lower: Floats) -> Floats:
        """The reduced costs, with that of opening its site added to a pair's."""
        mip, penalties = self.mip, relaxed.reduced_costs.copy()
        if mip.is_assigned:
            of_opening = np.maximum(penalties[mip.open], 0) * (1 - lower[mip.open])
            penalties[mip.serve] += of_opening[mip.pairs.sites]
        return penalties

    def _add_leaf(self, rows: Indices, plan: Plan, bound: float, floor: float) -> None:
        leaf = self._leaves.setdefault(np.sort(rows).tobytes(), _Leaf(rows, plan, bound, floor))
        if not leaf.n_tries:
            leaf.floor = min(leaf.floor, floor)
        leaf.bound = min(leaf.bound, max(bound, leaf.floor))
        if plan.rank < leaf.plan.rank:
            leaf.rows, leaf.plan = rows, plan
        self._spent += self._work_of_a_plan
        if leaf.plan.rank < self.plan.rank:
            if self.plan.violation or self.plan.cost - leaf.plan.cost > _REAL_GAIN * abs(self.plan.cost):
                self._last_gain = self._work
            self.plan, self._values = leaf.plan, self.mip.values_of(leaf.plan, leaf.rows)

    def _allocate(self, leaf: _Leaf) -> None:
        """Improve a leaf's allocation: by local search, or by HiGHS if few pairs can matter."""
        mip, leaf.n_tries = self.mip, leaf.n_tries + 1
        lower, upper = mip.lower.copy(), mip.upper.copy()
        lower[mip.open] = upper[mip.open] = is_open = np.isin(np.arange(len(mip.sites)), leaf.rows)
        relaxed = self._relaxation.solve(lower, upper, self.cutoff, np.inf)
        leaf.floor = max(leaf.floor if leaf.n_tries > 1 else -np.inf, relaxed.bound)
        lower, upper = self._fixed_by(relaxed, lower, upper)
        n_spare, work = 0, self._most_work - self._work
        if mip.is_whole:
            n_spare = int(np.count_nonzero(upper[mip.serve] * is_open[mip.pairs.sites])) - len(mip.unserved)
        if leaf.floor >= self.cutoff:
            leaf.n_tries = _TRIES
        elif n_spare > _FEW_PAIRS and leaf.n_tries < 3:
            work = min(_PACKING_WORK * 6 ** (leaf.n_tries - 1), work)
            self._spent += work
            self._add_leaf(leaf.rows, leaf.plan.repacked(work), np.inf, np.inf)
        elif n_spare > 2 * _CORE and leaf.n_tries == 3 and relaxed.values is not None:
            values = mip.values_of(leaf.plan, leaf.rows)
            spare = mip.serve[(values + relaxed.values == 0)[mip.serve] & is_open[mip.pairs.sites]]
            upper[spare[np.argsort(relaxed.reduced_costs[spare], kind="stable")[_CORE:]]] = 0.0
            self._solve(lower, upper, work / 5, leaf.plan is self.plan)
        else:
            work /= min(len(self._live_leaves) + (not self._is_explored), 2)
            bound = self._solve(lower, upper, work, leaf.plan is self.plan)
            leaf.floor, leaf.n_tries = max(leaf.floor, bound), _TRIES
        leaf.bound = max(leaf.bound, leaf.floor)

    def _solve(self, lower: Floats, upper: Floats, work: float, from_best: bool = True) -> float:
        """Let HiGHS search within these bounds. Gives a bound for them."""
        start = self._values if from_best and not self.plan.violation else None
        values, bound, spent = self.mip.solve(lower, upper, work, self.cutoff, start)
        self._spent += spent
        if values is not None:
            plan = self.mip.plan_of(values)
            self._add_leaf(np.flatnonzero(values[self.mip.open] > 0.5), plan, np.inf, min(bound, plan.cost))
        return bound

    def _improve_parts(self, work: float) -> None:
        """Choose the sites and the allocation again in one part of the map after another."""
        mip, end, size = self.mip, self._work + work, float(_POINTS_IN_A_PART)
        assert self._root is not None
        while self._work < end and self._may_go_on:
            lower, upper = self._fixed_by(self._root, mip.lower, mip.upper)
            held = self._outside_a_part(round(size), upper)
            lower[held] = upper[held] = self._values[held]
            before = self._work
            self._solve(lower, upper, _WORK_OF_A_PART)
            size = min(size * (1.1 if self._work - before < _WORK_OF_A_PART / 2 else 0.9), len(mip.unserved))

    def _outside_a_part(self, size: int, upper: Floats) -> Indices:
        """The columns to hold, so that about `size` points of neighbouring sites may move."""
        mip, (points, sites, _), rng, m = self.mip, self.mip.pairs, self.rng, len(self.mip.sites)
        assert self._root is not None
        penalties = self._penalties(self._root, mip.lower)[mip.serve] * rng.uniform(1, 1.5, len(points))
        is_used, is_open = self._values[mip.serve] > 0, self._values[mip.open] > 0
        homes = np.full(len(mip.unserved), m)
        homes[points[is_used]] = sites[is_used]
        # Sites are taken in the order in which their points could most cheaply come to the first.
        inside, sizes = np.arange(m + 1) == m, np.bincount(homes, minlength=m + 1)
        inside[rng.choice(np.flatnonzero(is_open))] = True
        while sizes[:m][inside[:m]].sum() < size:
            crossing = (inside[homes[points]] != inside[sites]) & is_open[sites] & (homes[points] < m)
            if not crossing.any():
                break
            pair = np.flatnonzero(crossing)[penalties[crossing].argmin()]
            inside[[sites[pair], homes[points[pair]]]] = True
        usable = np.flatnonzero(inside[homes[points]] & (upper[mip.serve] > 0))
        # Closed sites join as many as the open ones, if they are among the best for some of these points.
        near = usable[ranks_within(points[usable], penalties[usable]) < _PAIRS_IN_A_PART]
        votes = np.bincount(sites[near], minlength=m) * ~is_open * rng.uniform(0.3, 1, m)
        may_change = inside[:m].copy()
        may_change[np.argsort(-votes, kind="stable")[: min(inside[:m].sum(), np.count_nonzero(votes))]] = True
        usable = usable[(may_change | is_open)[sites[usable]]]
        is_free = is_used & inside[homes[points]]
        is_free[usable[ranks_within(points[usable], penalties[usable]) < _PAIRS_IN_A_PART]] = True
        return np.concatenate([mip.serve[~is_free], mip.open[~may_change], mip.unserved[~inside[homes]]])


def reallocated(plan: Plan, work: float) -> Plan:
    """A better single-source allocation to the plan's sites, for any number of points.

    HiGHS gets only the pairs that cost least beyond their point's best, at the plan's prices.
    """
    plan = plan.repacked(work / 2)
    mip = Mip(plan, plan.sites, most_offers=4)
    instance = plan.instance
    points, sites, distances = mip.pairs
    values = mip.values_of(plan, np.arange(len(plan.sites)))
    priced = mip.costs[mip.serve] + instance.demand.loads[points] * plan.allocation.prices[sites]
    is_beyond = distances > (instance.costing.radius or 0.0)
    priced += plan.allocation.surcharge * instance.demand.weights[points] * is_beyond
    least = np.full(len(instance.demand), np.inf)
    np.minimum.at(least, points, priced)
    spare = np.flatnonzero(values[mip.serve] == 0)
    spare = spare[np.argsort((priced - least[points])[spare], kind="stable")]
    is_moved = values[mip.unserved] > 0
    is_moved[points[spare[: _CORE * (50 if plan.violation else 5)]]] = True
    held = np.concatenate([mip.open, mip.serve[~is_moved[points]], mip.unserved[~is_moved]])
    lower, upper = mip.lower.copy(), mip.upper.copy()
    lower[held] = upper[held] = values[held]
    solved = mip.solve(lower, upper, work, *(() if plan.violation else (plan.cost * (1 - GAP), values)))
    return plan if solved.values is None else best_of(plan, mip.plan_of(solved.values))
