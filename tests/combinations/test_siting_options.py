"""The costs, goals and rules that a `Problem` can state, in every pair.

A case gives the refusal that is listed for it, or a plan whose value an integer program of this file confirms
for its sites. Among listed sites that value must also be the best of all the choices of sites.
"""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

import weber_dask as wd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CHOICES = {
    "objective": ["total", "required share", "coverage", "gradual cover", "worst", "market share"],
    "sites": ["candidates", "free sites", "matrix", "roads"],
    "k": ["given", "penalty"],
    "suppliers": ["none", "limited suppliers", "optional suppliers"],
    "handling": [False, True],
    "lane_costs": [False, True],
    "capacity": [False, True],
    "plots": [False, True],
    "budget": [False, True],
    "min_spacing": [False, True],
    "must": [False, True],
    "backup": [False, True],
    "cover_each": [False, True],
    "time_limit": ["none", "ample time", "no time"],
    "scheduler": ["threads", "cluster"],
    "resumed": [False, True],
    "saved": [False, True],
}
OBJECTIVE_NAMES = {
    "coverage": "coverage",
    "gradual cover": "coverage",
    "worst": "worst",
    "market share": "share",
}

# Sites 0 and 1 exist, fixed and closable, and 2 to 6 are candidates. Competitors and suppliers follow.
N_POINTS, N_SITES, RIVALS, PLANTS = 20, 7, [7, 8], [9, 10]
K, RATE, RADIUS, FULL_RADIUS, SPACING, DECAY = 4, 0.5, 33.0, 15.0, 31.0, 25.0
SHARE, EACH, BUDGET, FREE_INVESTMENT, FREE_HANDLING = 0.8, 0.45, 9.0, 4.0, 3.0
PLOTS, INVESTMENTS, HANDLING = list("ababc"), [4, 3, 6, 5, 7], [6.0, 1, 0, 8, 3, 0, 5]
SUPPLIER_SHARES, SUPPLIER_PRICES, SUPPLIER_COSTS = (
    np.array([0.55, 1.0]),
    np.array([0.0, 4]),
    np.array([90, 20]),
)


def refusals_of(case):
    """For each pair of options in the case that cannot go together, the words that its message must have."""
    objective = OBJECTIVE_NAMES.get(case["objective"])
    costs = [name for name in ("suppliers", "handling", "lane_costs") if case[name] not in (False, "none")]
    limits = [name for name in ("capacity", "must") if case[name]]
    return [
        *((objective, name) for name in costs if objective),
        *((objective, name) for name in limits if objective in ("worst", "share")),
        *(("backup", name) for name in costs + limits if case["backup"]),
        *[("worst", "cover_each")] * (objective == "worst" and case["cover_each"]),
        *[("min_spacing", "distances")] * (case["sites"] == "matrix" and case["min_spacing"]),
    ]


def test_options_that_cannot_go_together_are_both_named(refused):
    with pytest.raises((wd.InputError, TypeError)) as raised:
        wd.solve(Network(refused).problem())
    message = str(raised.value).lower()
    assert any(all(word in message for word in words) for words in refusals_of(refused)), message


def test_a_plan_keeps_its_rules_and_is_the_best(case, scheduler, resumed, tmp_path):
    network, is_hurried = Network(case), case["time_limit"] == "no time"
    problem, is_listed = network.problem(), case["sites"] != "free sites"
    best = min(network.cost(network.places[ids], ids) for ids in network.choices()) if is_listed else None
    limit = {"none": None, "ample time": "1h", "no time": 1e-9}[case["time_limit"]]
    solve = partial(wd.solve, problem, effort=0.1 if is_listed else 0, time_limit=limit)
    try:
        with scheduler():
            plan = resumed(solve, time_limit=None) if case["resumed"] else solve()
    except wd.InfeasibleError:
        assert best == np.inf
        return
    except wd.NotSolvedError:
        assert is_hurried
        return

    cost, (places, ids) = network.as_cost(plan.value), network.sites_of(plan)
    assert sum(plan.costs.values()) == approx(cost)
    as_allocated = network.cost(places, ids, plan.assignments["center"].to_pylist())
    if is_hurried:  # The flows from the suppliers need not be the best yet.
        assert as_allocated <= cost * (1 + 1e-6)
    else:
        assert cost == approx(as_allocated)
        assert cost == approx(best if is_listed else network.cost(places, ids), rel=2e-3)

    if case["saved"]:
        plan.save(tmp_path / "result")
        saved = wd.load(tmp_path / "result", metric=problem.distance if case["sites"] == "roads" else None)
        assert (saved.value, saved.costs) == (approx(plan.value), approx(plan.costs))
        assert network.as_cost(wd.solve(problem.keeping(saved)).value) == approx(
            network.cost(places, ids), rel=2e-3
        )


class Network:
    """One case, as a `Problem` and as arrays that owe nothing to the package."""

    def __init__(self, case):
        rng = np.random.default_rng(0)
        self.case, self.objective = case, OBJECTIVE_NAMES.get(case["objective"], "total")
        grid = 20 * np.indices((6, 6)).reshape(2, -1).T
        self.nodes = 1000 + grid + rng.uniform(-4, 4, grid.shape)
        self.tails, self.heads = np.nonzero(np.triu(cdist(grid, grid) < 30, 1))
        self.lengths = cdist(self.nodes, self.nodes)[self.tails, self.heads] * rng.uniform(
            1, 1.2, len(self.tails)
        )
        self.places = self.nodes[[14, 0, 25, 10, 28, 22, 8, 19, 16, 30, 5]]
        self.points = self.nodes[rng.permutation(36)[:N_POINTS]]
        self.weights = rng.integers(1, 9, N_POINTS).astype(float)
        self.districts = np.where(self.points[:, 0] < 1050, "west", "east")
        self.lanes = np.where(
            rng.random((N_POINTS, N_SITES)) < 0.3, rng.uniform(1, 30, (N_POINTS, N_SITES)), np.nan
        )
        self.lanes[np.arange(N_POINTS), np.arange(N_POINTS) % 2] = rng.uniform(5, 30, N_POINTS)
        self.kept = {0: 0, 1: 1} if case["must"] else {}
        self.capacity = 0.33 * self.weights.sum()
        self.penalty = {"total": 60.0, "worst": 4.0}.get(self.objective, 3.0)
        self.closing_cost = 0.0 if self.objective == "worst" else self.penalty / 2

    def distances(self, origins, targets):
        if self.case["sites"] in ("candidates", "free sites"):
            return cdist(origins, targets)
        graph = np.zeros((36, 36))
        graph[self.tails, self.heads] = self.lengths
        nodes = (cdist(own, self.nodes).argmin(axis=1) for own in (origins, targets))
        return dijkstra(graph, directed=False)[np.ix_(*nodes)]

    def problem(self):
        case = self.case
        rules = {
            wd.RequiredShare(SHARE, RADIUS): case["objective"] == "required share",
            wd.Capacity(self.capacity): case["capacity"],
            wd.Budget(BUDGET, investment=FREE_INVESTMENT): case["budget"],
            wd.Spacing(SPACING): case["min_spacing"],
            wd.CoverEach(EACH, RADIUS): case["cover_each"],
        }
        plots = {
            "plot": PLOTS if case["plots"] else None,
            "investment": INVESTMENTS if case["budget"] else None,
        }
        roads = wd.Roads.from_edges(self.tails, self.heads, self.lengths, nodes=self.nodes)
        return wd.Problem(
            self._demand(),
            k=K if case["k"] == "given" else wd.Count(penalty=self.penalty),
            fixed=self._sites([0]),
            closable=self._sites([1], closing_cost=self.closing_cost or None),
            candidates=None if case["sites"] == "free sites" else self._sites(range(2, N_SITES), **plots),
            distance=roads if case["sites"] == "roads" else "auto",
            objective=self._objective(),
            rules=[rule for rule, is_asked in rules.items() if is_asked],
        )

    def _demand(self):
        frame = pd.DataFrame({"shop": [f"shop {row}" for row in range(N_POINTS)], "orders": self.weights})
        frame["district"], frame["keeps"] = self.districts, ["site 0", "site 1"] + [""] * (N_POINTS - 2)
        options = {"weight": "orders", "breakdown": "district", "must": "keeps" if self.kept else None}
        if self.case["sites"] == "matrix":
            return wd.read(
                frame, distances=self._pairs("shop", self.distances(self.points, self.places[:9])), **options
            )
        return wd.read(frame.assign(x=self.points[:, 0], y=self.points[:, 1]), **options)

    def _table(self, ids):
        frame = pd.DataFrame({"name": [f"site {site}" for site in ids]})
        is_located = self.case["sites"] != "matrix"
        return frame.assign(x=self.places[ids, 0], y=self.places[ids, 1]) if is_located else frame

    def _sites(self, ids, **attributes):
        handling = np.take(HANDLING, ids) if self.case["handling"] else None
        return wd.Sites(self._table(ids), handling=handling, **attributes)

    def _pairs(self, origin, values, first=0):
        """A long table, from the origins with the numbers from `first` on to the sites."""
        rows = [
            (f"{origin} {first + i}", f"site {j}", own)
            for (i, j), own in np.ndenumerate(values)
            if own == own
        ]
        return pd.DataFrame(rows, columns=["from", "to", "amount"])

    def _objective(self):
        case, given = self.case, {"backup": 1 + self.case["backup"]}
        if case["suppliers"] != "none":
            costs = SUPPLIER_COSTS if case["suppliers"] == "optional suppliers" else None
            room = SUPPLIER_SHARES * self.weights.sum()
            given["suppliers"] = wd.Sites(
                self._table(PLANTS), capacity=room, price=SUPPLIER_PRICES, cost=costs
            )
            if case["sites"] == "matrix":
                ways = self.distances(self.places[PLANTS], self.places[:N_SITES])
                given["inbound"] = self._pairs("site", RATE * ways, PLANTS[0])
        if case["lane_costs"]:
            given["lane_costs"] = self._pairs(
                "shop", self.lanes[:, : 2 if case["sites"] == "free sites" else None]
            )
        if self.objective == "total":
            return wd.TotalCost(rate=RATE, radius=RADIUS, handling=FREE_HANDLING * case["handling"], **given)
        if self.objective == "coverage":
            full_radius = FULL_RADIUS if case["objective"] == "gradual cover" else None
            return wd.Coverage(RADIUS, full_radius=full_radius, **given)
        if self.objective == "worst":
            return wd.WorstDistance(**given)
        return wd.MarketShare(self._table(RIVALS), f"exp:{DECAY}", radius=RADIUS, **given)

    def sites_of(self, plan):
        """The places of a plan's sites, and their ids, which are −1 for the free ones."""
        sites = plan.sites.to_pandas()
        names = sites["site_id" if "site_id" in sites else "name"]
        ids = np.array([int(name.removeprefix("site ") or -1) for name in names.fillna("")])
        return self.places[ids] if (ids >= 0).all() else sites[["x", "y"]].to_numpy(), ids

    def as_cost(self, value):
        return self.weights.sum() - value if self.objective == "share" else value

    def choices(self):
        for size in [K - 1] if self.case["k"] == "given" else range(N_SITES):
            yield from (np.array([0, *own]) for own in combinations(range(1, N_SITES), size))

    def cost(self, places, ids, labels=None):
        """The least cost with these sites, and with these labels if given. Infinite if a rule is broken."""
        case, is_new = self.case, ~np.isin(ids, [0, 1])
        investment = np.append([0, 0], [*INVESTMENTS, FREE_INVESTMENT])[ids].sum()
        plots = [PLOTS[site - 2] for site in ids if site >= 2]
        gaps = self.distances(places[is_new], places)[~np.eye(len(ids), dtype=bool)[is_new]]
        if (
            not {0, *self.kept.values()} <= set(ids)
            or (case["k"] == "given" and len(ids) > K)
            or (case["budget"] and investment > BUDGET)
            or (case["plots"] and len(set(plots)) < len(plots))
            or (case["min_spacing"] and (gaps < SPACING * (1 - 1e-9)).any())
        ):
            return np.inf
        of_sites = self.penalty * is_new.sum() * (case["k"] == "penalty") + self.closing_cost * (1 not in ids)
        return of_sites + self._allocation_cost(places, ids, labels)

    def _allocation_cost(self, places, ids, labels):
        case, weights, ways = self.case, self.weights, self.distances(self.points, places)
        # The distance that decides on cover is that of the point's own site, or else that of its backup.
        ranked = np.sort(np.column_stack([ways, np.full(N_POINTS, np.inf)]))[:, [int(case["backup"])]]
        reaches = np.broadcast_to(ranked, ways.shape) if case["backup"] else ways
        if self.objective == "worst":
            return ranked.max()
        if self.objective == "share":
            ours, theirs = (
                np.exp(-own / DECAY).sum(axis=1)
                for own in (ways, self.distances(self.points, self.places[RIVALS]))
            )
            unit_costs = np.broadcast_to((theirs / (ours + theirs))[:, None], ways.shape)
        elif case["objective"] == "gradual cover":
            unit_costs = np.clip((reaches - FULL_RADIUS) / (RADIUS - FULL_RADIUS), 0, 1)
        elif self.objective == "coverage":
            unit_costs = 1.0 * (reaches > RADIUS)
        else:
            lanes = np.where(case["lane_costs"] & (ids >= 0), self.lanes[:, ids], np.nan)
            unit_costs = np.where(np.isnan(lanes), RATE * ways, lanes)
            unit_costs = unit_costs + np.append(HANDLING, FREE_HANDLING)[ids] * case["handling"]

        allowed = np.ones(ways.shape, bool)
        for point, site in self.kept.items():
            allowed[point] = ids == site
        for point, label in enumerate(labels or ()):
            allowed[point] &= (np.arange(len(ids)) == label) | (label in (None, -1))
        promises = [(SHARE, weights)] * (case["objective"] == "required share")
        promises += [
            (EACH, weights * (self.districts == own)) for own in ("west", "east") if case["cover_each"]
        ]
        freight = RATE * self.distances(self.places[PLANTS], places) + SUPPLIER_PRICES[:, None]
        return self._least_cost(unit_costs, allowed, reaches <= RADIUS * (1 + 1e-9), promises, freight)

    def _least_cost(self, unit_costs, allowed, covers, promises, freight):
        """The variables say who serves each point, what each supplier sends to each site, and if any."""
        case, weights, (n, m), total = self.case, self.weights, allowed.shape, self.weights.sum()

        def row(serves=0.0, flows=0.0, used=0.0, count=1):
            parts = zip((serves, flows, used), (n * m, 2 * m, 2), strict=True)
            return np.hstack([np.broadcast_to(part, (count, width)) for part, width in parts])

        # Under coverage a point that is not covered takes no room.
        loads = np.kron(weights, np.eye(m)) * (covers.ravel() if self.objective == "coverage" else 1)
        constraints, costs = [], row((weights[:, None] * unit_costs).ravel())
        if may_skip := self.objective == "coverage" and case["capacity"]:
            costs = row((weights[:, None] * (unit_costs - 1)).ravel())
        is_needed = np.isin(np.arange(n), list(self.kept)) | (not may_skip)
        constraints.append(LinearConstraint(row(np.kron(np.eye(n), np.ones(m)), count=n), is_needed, 1))
        if case["capacity"]:
            constraints.append(LinearConstraint(row(loads, count=m), ub=self.capacity))
        for share, own in promises:
            constraints.append(LinearConstraint(row((own[:, None] * covers).ravel()), lb=share * own.sum()))
        if case["suppliers"] != "none":
            sent, room = np.kron(np.eye(2), np.ones(m)), np.diag(SUPPLIER_SHARES * total)
            constraints.append(LinearConstraint(row(loads, -np.tile(np.eye(m), 2), count=m), 0, 0))
            constraints.append(LinearConstraint(row(flows=sent, used=-room, count=2), ub=0))
            costs += row(
                flows=freight.ravel(), used=SUPPLIER_COSTS * (case["suppliers"] == "optional suppliers")
            )
        found = milp(
            costs[0],
            constraints=constraints,
            integrality=row(1, 0, 1)[0],
            bounds=Bounds(0, row(allowed.ravel(), total, 1)[0]),
            options={"mip_rel_gap": 0},
        )
        return np.inf if found.x is None else found.fun + total * may_skip
