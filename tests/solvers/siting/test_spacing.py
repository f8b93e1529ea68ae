"""No new site is too near another open one."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import weber_dask as wd
from weber_dask._model.rules import Spacing

OBJECTIVES = {
    "total": (wd.TotalCost(), lambda nearest: nearest.sum()),
    "coverage": (wd.Coverage(0.25), lambda nearest: (nearest > 0.25).sum()),
    "worst": (wd.WorstDistance(), lambda nearest: nearest.max()),
}


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("seed", range(3))
def test_candidates_are_chosen_as_by_brute_force(seed, name):
    rng, (objective, value) = np.random.default_rng(seed), OBJECTIVES[name]
    points, sites = rng.random((40, 2)) ** 2, rng.random((16, 2))
    sites[1] = sites[0] + 0.01  # Existing sites may be close together.
    allowed = [
        [0, 1, *new] for new in combinations(range(2, 16), 2) if pdist(sites[[0, 1, *new]])[1:].min() >= 0.4
    ]
    problem = wd.Problem(
        points, k=4, fixed=sites[:2], candidates=sites[2:], objective=objective, rules=[Spacing(0.4)]
    )
    plan = wd.solve(problem, certify=True)
    assert plan.value == pytest.approx(min(value(cdist(points, sites[own]).min(axis=1)) for own in allowed))
    assert plan.gap == 0


@pytest.mark.parametrize("rules", [[], [wd.Capacity(1)]], ids=str)
def test_free_sites_move_apart_only_as_far_as_they_must(rules):
    plan = wd.solve(wd.Problem([[0.0, 0.0], [1.0, 0.0]], k=2, rules=[Spacing(1.5), *rules]))
    assert 0.5 <= plan.value <= 0.51


def test_too_little_room_is_impossible():
    line = np.arange(10.0)[:, None]
    with pytest.raises(wd.InfeasibleError, match=r"min_spacing=5(\.0)? and (k|n_clusters)=3 together"):
        wd.solve(wd.Problem(line, k=3, candidates=line, rules=[Spacing(5)]))


def test_a_matrix_is_refused():
    with pytest.raises(wd.InputError, match="min_spacing cannot go with distances"):
        wd.solve(wd.Problem(np.eye(3), k=2, distance="precomputed", rules=[Spacing(1)]))


def test_fewer_sites_than_max_new_open_where_there_is_no_room_for_more():
    line = np.arange(10.0)[:, None]
    problem = wd.Problem(line, k=wd.Count(max_new=3), fixed=line[:1], candidates=line[1:], rules=[Spacing(6)])
    plan = wd.solve(problem)
    assert (len(plan.sites), plan.value) == (2, 0 + 1 + 2 + 3 + 3 + 2 + 1 + 0 + 1 + 2)
