"""Which sites a good answer is likely to use, from the Lagrangian relaxation.

Give each point a budget u, and let it offer each site what is left of that after the cost of going there.
Open the sites whose offers most exceed their opening costs. Then Σu less those excesses is a lower bound. It
rises when points that can afford no open site get more, and those that can afford several get less. The share
of the later steps in which a site is open approaches its value in the linear program.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._kernels.swaps import add_up_offers, count_affordable
from .lists import NeighborLists

_LAST_STEP = 7e-4
_MOMENTUM = 0.9
_SHARE_COUNTED = 0.4


class PricedSites(NamedTuple):
    bound: float
    """No choice on these lists costs less."""
    shares: Floats
    """How often each site was open."""
    net_costs: Floats
    """Each site's opening cost less its offers, at the best bound."""
    budgets: Floats


def relax(
    lists: NeighborLists, budgets: Floats, scales: Floats, n_steps: int, first_step: float
) -> PricedSites:
    """Take subgradient steps from `budgets`, which shrink from `first_step` times each point's scale."""
    by_point, by_site = tuple(lists.by_point), tuple(lists.by_site)
    direction, shares = np.zeros(len(budgets)), np.zeros(lists.n_sites)
    best, n_counted = (
        PricedSites(-np.inf, shares, lists.opening_costs, budgets),
        int(_SHARE_COUNTED * n_steps) + 1,
    )
    for number, step in enumerate(np.geomspace(first_step, _LAST_STEP, n_steps)):
        offers, counts = np.zeros(lists.n_sites), np.zeros(len(budgets))
        add_up_offers(by_point, budgets, offers)
        net_costs = lists.opening_costs - offers
        chosen = lists.limits.cheapest(net_costs, lists.is_new)
        if (bound := float(budgets.sum() + net_costs[chosen].sum())) > best.bound:
            best = PricedSites(bound, shares, net_costs, budgets)
        if number >= n_steps - n_counted:
            shares[chosen] += 1 / n_counted
        count_affordable(by_site, chosen, budgets, counts)
        direction = _MOMENTUM * direction + (1 - _MOMENTUM) * (1 - counts)
        budgets = np.clip(budgets + step * direction * scales, 0, lists.fallbacks)
    return best
