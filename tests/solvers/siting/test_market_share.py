"""What is won from competitors, by the formula. `test_reach.py` has the comparison with brute force."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import weber_dask as wd

RNG = np.random.default_rng(0)
POINTS, RIVALS = RNG.normal(size=(200, 2)), np.array([[1.0, 0], [-1, 1]])


def value(points, ours, rivals, decay, **more):
    objective = wd.MarketShare(rivals, decay, **more)
    return wd.solve(wd.Problem(points, k=len(ours), fixed=ours, objective=objective)).value


def test_a_steep_decay_does_not_underflow():
    assert value([[0], [5000]], [[1000]], [[-1001]], "exp:1") == pytest.approx(1 + 1 / (1 + np.exp(-1)))
    assert value([[0]], [[1e9]], [[2e9]], "power:60") == pytest.approx(1)


@pytest.mark.parametrize("decay", ["power:2", "nearest"])
def test_sites_at_a_point_share_it_by_attraction(decay):
    assert value([[0]], [[0]], [[0], [1]], decay, attraction=3) == pytest.approx(0.75)


def test_nothing_pulls_from_beyond_the_outlier_distance():
    assert value([[0], [10], [20]], [[1]], [[9]], "exp:50", outlier_distance=2) == 1


def test_a_free_site_goes_where_it_wins_most():
    def lost(place):
        pulls = np.exp(-cdist(POINTS, [place, *RIVALS]))
        return -(pulls[:, 0] / pulls.sum(axis=1)).sum()

    best = -min(minimize(lost, start, method="Nelder-Mead").fun for start in POINTS[:5])
    plan = wd.solve(wd.Problem(POINTS, k=1, objective=wd.MarketShare(RIVALS, "exp:1")), effort=0.1)
    assert (plan.value, plan.captured) == pytest.approx((best, best), rel=1e-5)


def test_with_money_the_value_is_the_profit_and_the_gap_is_a_share_of_it():
    candidates = wd.Sites(POINTS[:40], cost=np.full(40, 25.0))
    problem = wd.Problem(POINTS, candidates=candidates, objective=wd.MarketShare(RIVALS, "power:2", rate=3))
    plan = wd.solve(problem, effort=0.1, certify=0.05)
    assert plan.value == pytest.approx(3 * plan.captured - 25 * len(plan.sites))
    assert 0 < plan.gap <= 0.05
    assert plan.value * (1 + plan.gap) == pytest.approx(3 * len(POINTS) - plan.lower_bound)


def test_competitors_on_roads_are_no_candidates():
    roads = wd.Roads.from_edges(np.arange(9), np.arange(1, 10), np.ones(9))
    problem = wd.Problem(
        np.arange(10)[:, None], k=1, distance=roads, objective=wd.MarketShare([2], "nearest")
    )
    assert wd.solve(problem, effort=0.1).value == 7


def test_a_published_optimum_is_found_and_bounded(shared_data):
    table = np.loadtxt(shared_data / "siting/competition/HM14_25.csv.gz", delimiter=",", skiprows=1)
    problem = wd.Problem(table, k=6, distance="precomputed", objective=wd.MarketShare([0], "exp:0.2"))
    plan = wd.solve(problem, certify=0.005)
    assert plan.value == pytest.approx(142.87914)
    assert plan.gap <= 0.005


@pytest.mark.parametrize(
    "decay", ["exp", "exp:0", "exp:-1km", "power:2km", "power:nan", "nearest:1", "huff", 2]
)
def test_a_bad_decay_is_refused(decay):
    with pytest.raises(wd.InputError, match="is no decay"):
        wd.MarketShare(RIVALS, decay)


def test_capacities_and_proofs_for_free_sites_are_refused_by_name():
    share = wd.MarketShare(RIVALS, "nearest")
    with pytest.raises(wd.InputError, match="objective='share' cannot go with capacity"):
        wd.Problem(POINTS, k=2, objective=share, rules=[wd.Capacity(500)])
    with pytest.raises(wd.InputError, match="certify bounds objective='share' only among listed sites"):
        wd.solve(wd.Problem(POINTS, k=2, objective=share), certify=True)
