"""Small problems stated for HiGHS. Nodes limit its work, so its answer never depends on the clock."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels.capacity.site_moves import FIXED, NEW
from .terms import Limits

_INFEASIBLE = 2


class SiteChoice(NamedTuple):
    """What the program needs if it is also to choose the open sites."""

    opening: Floats
    kinds: Indices
    fewest: int
    most: int
    most_new: int


class ProgramAnswer(NamedTuple):
    shares: Floats | None
    """None if no plan was found."""
    opened: Mask | None
    impossible: bool
    """Whether there is proved to be none."""


def solve_integer_program(
    options: Labels,
    costs: Floats,
    loads: Floats,
    limits: Limits,
    nodes: int,
    choice: SiteChoice | None = None,
    *,
    whole: bool = True,
) -> ProgramAnswer:
    """The variables are the share x of each option of finite cost, and then whether each site is open, y."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, k, unit = len(loads), len(limits.lower), loads.max() or 1.0
    rows, slots = np.nonzero((costs < np.inf) & (limits.upper[options] >= whole * loads[:, None]))
    sites, pairs = options[rows, slots], np.arange(len(rows))
    opening, kinds, fewest, most, most_new = choice or SiteChoice(np.zeros(k), np.full(k, FIXED), k, k, 0)

    def constraint(
        at: Indices, variables: Indices, values: Floats, low: float, high: float
    ) -> LinearConstraint:
        shape = at.max(initial=0) + 1, len(rows) + k
        return LinearConstraint(sparse.csr_array((values, (at, variables)), shape), low, high)

    def load_less(limit: Floats, low: float, high: float) -> LinearConstraint:
        values = np.append(loads[rows], -limit) / unit
        return constraint(np.append(sites, np.arange(k)), np.append(pairs, opened), values, low, high)

    if len(np.unique(rows)) < n:
        return ProgramAnswer(None, None, impossible=True)
    opened, ones, first = len(rows) + np.arange(k), np.ones(len(rows)), np.zeros(k, np.int64)
    constraints = [
        constraint(rows, pairs, ones, 1, 1),
        load_less(np.minimum(limits.upper, loads.sum()), -np.inf, 0),
        load_less(limits.lower, 0, np.inf),
    ]
    if choice is not None:
        constraints += [
            constraint(
                np.tile(pairs, 2), np.append(pairs, opened[sites]), np.append(ones, -ones), -np.inf, 0
            ),
            constraint(first, opened, np.ones(k), fewest, most),
            constraint(first, opened, 1.0 * (kinds == NEW), 0, most_new),
        ]
    prices = np.append(costs[rows, slots] - costs.min(axis=1)[rows], opening)
    found = milp(
        prices / (np.median(prices[prices > 0]) if prices.any() else 1.0),
        constraints=constraints,
        integrality=np.append(ones * whole, np.ones(k)),
        bounds=Bounds(np.append(0 * ones, kinds == FIXED), 1),
        # After a presolve, some releases of HiGHS print a line of their own to the standard output.
        options={"node_limit": nodes, "presolve": False, "mip_rel_gap": 1e-7},
    )
    if found.x is None:
        return ProgramAnswer(None, None, found.status == _INFEASIBLE)
    shares = np.zeros(costs.shape)
    shares[rows, slots] = found.x[pairs].round() if whole else found.x[pairs]
    return ProgramAnswer(shares, found.x[opened] > 0.5, impossible=False)
