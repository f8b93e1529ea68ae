"""The optimum of a small problem, by HiGHS. Free sites are chosen among the best places for every subset.

Points may be shared, and least loads and a share beside the total are left out, as they are in the bound.
That can only lower the optimum, and so makes the check stricter.
"""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .cases import Case, Floats

FIXED, CLOSABLE, NEW = range(3)


def best_places(case: Case) -> Floats:
    """For each subset of the points, the place that serves it best, by a random search in shrinking steps."""
    random, (n, d) = np.random.default_rng(0), case.points.shape
    members = np.array(list(itertools.product((0.0, 1.0), repeat=n)))[1:, None, :]
    best = case.points[(members[:, 0] * (case.weights + 1e-9)).argmax(axis=1)]
    for size in (np.ptp(case.points) or 1.0) * np.geomspace(1, 1e-6, 70):
        tried = best[:, None] + size * np.vstack([np.zeros(d), random.normal(size=(6 * d, d))])
        distances = members * case.formula(case.points, tried[:, :, None])
        values = (
            distances @ case.weights
            if case.goal in ("total", "share")
            else (distances * (case.weights > 0)).max(axis=2)
        )
        best = tried[np.arange(len(best)), values.argmin(axis=1)]
    return best


def site_columns(case: Case) -> tuple[Floats, ...]:
    """Distances from the points to every site, and each site's kind, cost, capacity and most copies."""
    arguments, columns = case.arguments, []
    for kind, name in enumerate(("fixed_centers", "closable_centers", "candidates")):
        sites, is_free = case.sites(name), kind == NEW and name not in arguments
        places = best_places(case) if is_free else sites.places
        cost = arguments.get("penalty", 0.0) * (kind == NEW) if sites.cost is None else sites.cost
        capacity = arguments.get("capacity", np.inf) if sites.capacity is None else sites.capacity
        if len(places):
            facts = (np.full(len(places), fact) for fact in (kind, cost, capacity, 9 if is_free else 1))
            columns.append((case.formula(case.points[:, None], places[None]), *facts))
    return tuple(np.concatenate(parts, axis=-1) for parts in zip(*columns, strict=True))


def optimum(case: Case, *, whole_sites: bool = True) -> float:
    """The least penalised objective, or the fewest sites; infinite if there is no answer.

    The variables are the shares x of points at sites, the shares z left unserved, the sites y, and the worst
    distance t.
    """
    arguments, goal, served = case.arguments, case.goal, case.weights > 0
    distances, kinds, costs, capacities, copies = site_columns(case)
    distances, weights, (n, m) = distances[served], case.weights[served], (served.sum(), len(kinds))
    loads = weights if case.loads is None else case.loads[served]
    by_point, by_site = (
        sparse.kron(sparse.eye(n), np.ones((1, m))),
        sparse.kron(np.ones((1, n)), sparse.eye(m)),
    )
    rules = []

    def require(low: object, high: object, **parts: object) -> None:
        blocks = {
            name: sparse.csr_array(np.atleast_2d(p) if isinstance(p, np.ndarray) else p)
            for name, p in parts.items()
        }
        height, widths = next(iter(blocks.values())).shape[0], {"x": n * m, "z": n, "y": m, "t": 1}
        row = [blocks.get(name, sparse.csr_array((height, width))) for name, width in widths.items()]
        rules.append(LinearConstraint(sparse.hstack(row), low, high))

    require(1, 1, x=by_point, z=sparse.eye(n))
    require(-np.inf, 0, x=sparse.eye(n * m), y=-by_site.T)
    k, most = arguments.get("n_clusters"), arguments.get("max_clusters", np.inf)
    require(k or 1, k or most, y=np.ones(m))
    require(0, arguments.get("max_new", np.inf), y=(kinds == NEW) * 1.0)
    if "capacity" in arguments:
        require(-np.inf, 0, x=by_site @ sparse.diags(np.repeat(loads, m)), y=-sparse.diags(capacities))
    scale = distances.max() or 1.0
    if goal == "worst":
        require(-np.inf, 0, x=by_point @ sparse.diags(distances.ravel() / scale), t=-np.ones((n, 1)))
    unserved = 1.0 if goal == "coverage" else arguments.get("outlier_distance", math.inf)
    if goal in ("worst", "fewest"):
        require(0, (1 - arguments.get("cover", 1)) * weights.sum() * (1 + 1e-9), z=weights)
    elif unserved == math.inf:
        require(0, 0, z=weights)
    allowed = distances <= (arguments["radius"] if goal in ("coverage", "fewest") else np.inf)
    rate, is_sum = arguments.get("rate", 1.0), goal in ("total", "share")
    prices = np.concatenate([
        (rate * is_sum * weights[:, None] * distances).ravel(),
        rate * weights * (unserved if unserved < math.inf else 0.0),
        np.ones(m) if goal == "fewest" else costs,
        [rate * scale],
    ])  # fmt: skip
    low = np.concatenate([np.zeros(n * m + n), kinds == FIXED, [0]])
    high = np.concatenate([allowed.ravel(), np.ones(n), copies, [np.inf]])
    whole = np.concatenate([np.zeros(n * m), np.full(n, not is_sum and goal != "coverage"), np.ones(m), [0]])
    whole[: n * m] = goal == "worst"
    # HiGHS works to absolute tolerances, so the prices are brought to a usual size.
    unit = prices.max() / 1e3
    found = milp(
        prices / unit,
        constraints=rules,
        bounds=Bounds(low, high),
        integrality=whole * whole_sites,
        options={"mip_rel_gap": 1e-7},
    )
    if found.x is None:
        return math.inf
    values = np.where(whole * whole_sites, np.round(found.x), found.x)
    if goal == "worst" and whole_sites:
        values[-1] = (values[: n * m] * distances.ravel()).max() / scale
    return float(prices @ values)
