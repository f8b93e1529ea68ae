"""Seeded networks that mix all the costs and rules, and an integer program for them that shares no code with
the package."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import weber_dask as wd

FIXED, CLOSABLE, CANDIDATE = range(3)


@dataclass
class Network:
    """Tables are mappings from headings to arrays. In those of pairs, NaN stands for an absent lane."""

    customers: dict[str, Any]
    sites: dict[str, Any]
    kinds: np.ndarray
    suppliers: dict[str, Any] | None = None
    lanes: np.ndarray | None = None
    inbound: np.ndarray | None = None
    k: int | None = None
    rate: float | None = None
    inbound_rate: float | None = None
    outlier_distance: float | None = None
    budget: float | None = None
    share: tuple[float, float] | None = None
    spacing: float | None = None
    split: bool = False
    as_matrix: bool = False

    def distances(self, table: dict[str, Any]) -> np.ndarray:
        """From the rows of a table to the sites."""
        return cdist(*(np.column_stack([own["x"], own["y"]]) for own in (table, self.sites)))

    def problem(self) -> wd.Problem:
        def pairs(table: Any, origin: str, heading: str, values: np.ndarray | None) -> Any:
            if values is None:
                return None
            rows, sites = np.nonzero(~np.isnan(values))
            return {
                origin: table[origin][rows],
                "site": self.sites["site"][sites],
                heading: values[rows, sites],
            }

        options = {"weight": "weight", "load": "load", "must": "must"}
        options = {name: column for name, column in options.items() if column in self.customers}
        if self.as_matrix:
            options["distances"] = pairs(
                self.customers, "customer", "distance", self.distances(self.customers)
            )
        sites = {
            name: {heading: own[self.kinds == kind] for heading, own in self.sites.items()}
            for kind, name in enumerate(("fixed", "closable", "candidates"))
            if (self.kinds == kind).any()
        }
        objective = wd.TotalCost(
            rate=self.rate,
            outlier_distance=self.outlier_distance,
            suppliers=self.suppliers,
            inbound_rate=self.inbound_rate,
            inbound=pairs(self.suppliers, "supplier", "cost", self.inbound),
            lane_costs=pairs(self.customers, "customer", "cost", self.lanes),
        )
        rules: list[Any] = [
            self.budget is not None and wd.Budget(self.budget),
            self.share and wd.RequiredShare(*self.share),
            self.spacing and wd.Spacing(self.spacing),
            self.split and wd.Capacity(split=True),
        ]
        demand = wd.read(self.customers, **options)
        return wd.Problem(demand, k=self.k, **sites, objective=objective, rules=list(filter(None, rules)))


def mixed_network(seed: int) -> Network:
    """Up to 40 customers, 12 sites and 4 suppliers. Each cost and rule is in about half of them."""
    rng = np.random.default_rng(seed)

    def often(chance: float = 0.5) -> bool:
        return bool(rng.random() < chance)

    def table(heading: str, n: int) -> dict[str, Any]:
        places = rng.uniform(0, 100, (2, n)).round(1)
        return {
            heading: np.array([f"{heading[:2]}{row}" for row in range(n)]),
            "x": places[0],
            "y": places[1],
        }

    def with_gaps(values: np.ndarray) -> np.ndarray:
        is_absent = rng.random(values.shape) < rng.choice([0, 0.15, 0.3])
        is_absent[0], is_absent[:, 0] = False, False
        return np.where(is_absent, np.nan, values.round(2))

    n, m = int(rng.integers(8, 41)), int(rng.integers(5, 13))
    customers, sites = table("customer", n), table("site", m)
    customers["weight"] = rng.integers(1, 30, n).astype(float)
    if often(0.3):
        customers["load"] = rng.uniform(1, 30, n).round(1)
    load, kinds = customers.get("load", customers["weight"]).sum(), np.full(m, CANDIDATE)
    kinds[: rng.integers(0, 4)] = CLOSABLE
    kinds[: rng.integers(0, 2)] = FIXED
    rate = rng.choice([0.1, 0.5, 2.0])
    rent = rate * customers["weight"].sum() * rng.uniform(1, 6)
    sites["cost"] = (rent * rng.uniform(0.5, 1.5, m)).round()
    network = Network(customers, sites, kinds, rate=rate, as_matrix=often(0.25))
    if often(0.6):
        sites["capacity"], network.split = (load * rng.uniform(0.25, 0.8, m)).round(), often(0.3)
        if often(0.2):
            sites["min_load"] = (0.3 * sites["capacity"]).round()
    if often():
        sites["handling"] = (rate * rng.uniform(0, 30, m)).round(2)
    if often():
        sites["closing_cost"] = (rent * rng.uniform(0, 2, m)).round()
    if often():
        sites["investment"], network.budget = (
            rng.integers(5, 20, m).astype(float),
            float(rng.integers(15, 50)),
        )
    if often():
        sites["plot"] = np.array([f"P{own}" if often(0.7) else "" for own in rng.integers(0, m // 2, m)])
    elif often() and not network.as_matrix:
        sites["x"][-1], sites["y"][-1] = sites["x"][-2], sites["y"][-2]
    if often(0.35):
        customers["must"] = np.where(rng.random(n) < 0.1, rng.choice(rng.choice(sites["site"], 2), n), "")
    if often(0.4):
        network.k = int(rng.integers(2, 5))
    if often(0.35):
        network.share = float(rng.choice([0.6, 0.8, 1.0])), float(rng.integers(40, 70))
    if often(0.2):
        network.outlier_distance = float(rng.integers(70, 120))
    if often(0.2) and not network.as_matrix:
        network.spacing = float(rng.integers(10, 35))
    if often(0.4):
        network.lanes = with_gaps(rate * (network.distances(customers) + 5) * rng.uniform(0.5, 1.5, (n, m)))
        network.rate = rate if often() or network.outlier_distance else None
    if often(0.65):
        count = int(rng.integers(1, 5))
        network.suppliers = suppliers = table("supplier", count)
        if often(0.7):
            suppliers["capacity"] = (load / count * rng.uniform(0.9, 2.2, count)).round()
        if often():
            suppliers["price"] = (rate * rng.uniform(0, 20, count)).round(2)
        if often(0.4):
            suppliers["cost"] = (rent * rng.uniform(0.2, 2, count) * (rng.random(count) < 0.8)).round()
        if often(0.4) or network.as_matrix:
            network.inbound = with_gaps(
                rate * network.distances(suppliers) * rng.uniform(0.2, 0.8, (count, m))
            )
        if not network.as_matrix and (often() or (network.rate is None and network.inbound is None)):
            network.inbound_rate = 0.4 * rate
    return network


def optimum(network: Network, seconds: float = 60.0) -> float:
    """The least cost, or infinity if there is no plan."""
    customers, sites, kinds, suppliers = network.customers, network.sites, network.kinds, network.suppliers
    distances, weights = network.distances(customers), customers["weight"]
    loads, (n, m) = customers.get("load", weights), distances.shape
    costs, most, is_whole, entries, sides = (list[Any]() for _ in range(5))

    def columns(cost: np.ndarray, upper: Any = 1.0, whole: bool = True) -> np.ndarray:
        """Those of infinite cost stay at 0."""
        numbers = len(costs) + np.arange(cost.size).reshape(cost.shape)
        costs.extend(np.where(cost < np.inf, cost, 0).ravel())
        most.extend(np.where(cost < np.inf, upper, 0).ravel())
        is_whole.extend([whole] * cost.size)
        return numbers

    def require(low: float, high: float, *terms: tuple[Any, Any]) -> None:
        for term in terms:
            entries.extend((len(sides), *own) for own in np.broadcast(*term))
        sides.append((low, high))

    def priced(table: np.ndarray | None, rate: float | None, lengths: np.ndarray) -> np.ndarray:
        by_length = np.full(lengths.shape, np.inf) if rate is None else rate * lengths
        return by_length if table is None else np.where(np.isnan(table), by_length, table)

    def of_sites(heading: str, default: float = 0.0) -> np.ndarray:
        return sites.get(heading, np.full(m, default))

    closing, reach = of_sites("closing_cost") * (kinds == CLOSABLE), network.outlier_distance or np.inf
    pair_costs = weights[:, None] * priced(network.lanes, network.rate, distances) + np.outer(
        loads, of_sites("handling")
    )
    is_open = columns(sites["cost"] - closing)
    serves = columns(np.where(distances <= reach, pair_costs, np.inf), whole=not network.split)
    unserved = columns(weights * reach * (network.rate or 1), whole=not network.split)
    for i in range(n):
        require(1, 1, (serves[i], 1), (unserved[i], 1))
        for j in range(m):
            require(-np.inf, 0, (serves[i, j], 1), (is_open[j], -1))
        if name := customers.get("must", [""] * n)[i]:
            j = list(sites["site"]).index(name)
            require(1, 1, (is_open[j], 1))
            require(1, 1, (serves[i, j] if distances[i, j] <= reach else unserved[i], 1))
    for j in range(m):
        require(-np.inf, 0, (serves[:, j], loads), (is_open[j], -of_sites("capacity", loads.sum())[j]))
        require(0, np.inf, (serves[:, j], loads), (is_open[j], -of_sites("min_load")[j]))
        require(kinds[j] == FIXED, 1, (is_open[j], 1))
    require(network.k or 1, network.k or m, (is_open, 1))
    apart, plots = network.distances(sites), sites.get("plot", [""] * m)
    for a, b in combinations(range(m), 2):
        are_sizes = plots[a] == plots[b] != "" or (apart[a, b] == 0 and kinds[a] == kinds[b] == CANDIDATE)
        if are_sizes or (apart[a, b] < (network.spacing or 0) and CANDIDATE in kinds[[a, b]]):
            require(0, 1, (is_open[[a, b]], 1))
    if network.budget is not None:
        require(0, network.budget, (is_open, sites["investment"] * (kinds == CANDIDATE)))
    if network.share is not None:
        share, radius = network.share
        require(
            share * weights.sum() * (1 - 1e-12), np.inf, (serves, weights[:, None] * (distances <= radius))
        )
    if suppliers is not None:
        count, rate = len(suppliers["x"]), None if network.as_matrix else network.inbound_rate or network.rate
        unit_costs = priced(network.inbound, rate, network.distances(suppliers))
        flows = columns(unit_costs + suppliers.get("price", np.zeros(count))[:, None], np.inf, whole=False)
        is_used = columns(suppliers.get("cost", np.zeros(count)))
        for j in range(m):
            require(0, 0, (flows[:, j], 1), (serves[:, j], -loads))
        for s, capacity in enumerate(suppliers.get("capacity", np.full(count, loads.sum()))):
            require(-np.inf, 0, (flows[s], 1), (is_used[s], -capacity))
    rows, numbers, values = np.array(entries).T
    matrix = sparse.csr_array((values, (rows.astype(int), numbers.astype(int))), (len(sides), len(costs)))
    found = milp(
        costs,
        constraints=LinearConstraint(matrix, *np.array(sides, float).T),
        integrality=is_whole,
        bounds=Bounds(0, most),
        options={"mip_rel_gap": 1e-9, "time_limit": seconds},
    )
    if found.status not in (0, 2):
        raise TimeoutError(found.message)
    return found.fun + closing.sum() if found.status == 0 else np.inf


def national_network(seed: int, places: np.ndarray, n_plots: int = 30) -> dict[str, dict[str, Any]]:
    """The tables of customers at these latitudes and longitudes, 5 depots, plots in 3 sizes, and 3 plants.

    The costs suit a rate of 0.1 for a pallet and a kilometre, and a budget of 15 million.
    """
    rng = np.random.default_rng(seed)

    def among_customers(heading: str, count: int, repeats: int = 1) -> dict[str, Any]:
        """Each is the farthest from the earlier ones of four at random, so that they cover the country."""
        rows = rng.choice(len(places), 1)
        for tried in rng.choice(len(places), (count - 1, 4), replace=False):
            rows = np.append(rows, tried[cdist(places[tried], places[rows]).min(axis=1).argmax()])
        rows = rows.repeat(repeats)
        names = [f"{heading} {row}" for row in range(len(rows))]
        return {"name": names, "lat": places[rows, 0], "lon": places[rows, 1]}

    # The total is about the same for any number of customers, and so is the best number of sites.
    pallets = (rng.lognormal(5, 1, len(places)) * 2000 / len(places)).round() + 1
    total, sizes = pallets.sum(), np.tile([0.1, 0.2, 0.35], n_plots)
    local = rng.uniform(0.8, 1.3, n_plots).repeat(3)
    depots = among_customers("Depot", 5) | {
        "capacity": (total * rng.uniform(0.2, 0.3, 5)).round(),
        "cost": rng.uniform(1.5e6, 3e6, 5).round(),
        "handling": rng.uniform(7, 12, 5).round(2),
        "closing_cost": rng.uniform(0.3e6, 1e6, 5).round(),
    }
    plots = among_customers("Plot", n_plots, 3) | {
        "capacity": (total * sizes).round(),
        "cost": (6e6 * sizes**0.7 * local).round(),
        "handling": ((9 - 8 * sizes) * local).round(2),
        "investment": (14e6 * sizes**0.8 * local).round(),
    }
    plants = among_customers("Plant", 3) | {
        "capacity": (total * np.array([0.5, 0.4, 0.3])).round(),
        "price": [0, 4, 7],
    }
    customers = {"lat": places[:, 0], "lon": places[:, 1], "pallets": pallets}
    return {"customers": customers, "depots": depots, "plots": plots, "plants": plants}
