"""Backup, gradual cover and a share in each group: against brute force, and exact beyond the sample."""

import importlib
import itertools

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import weber_dask as wd
from weber_dask._solvers.sampling import importance
from weber_dask._solvers.siting import cuts, proof

RNG = np.random.default_rng(0)
POINTS = np.concatenate(
    [RNG.normal(size=(6000, 2)) + 6 * RNG.integers(2, size=(6000, 1)), [[20, 0], [21, 0]]]
)
WEIGHTS = np.append(RNG.integers(4, size=6000), [1e-3, 1e-3])
GROUPS = np.append(np.where(POINTS[:-2, 0] < 3, "west", "east"), ["far", "far"])
GRID = np.indices((9, 4)).reshape(2, -1).T * 3.0 - 3


@pytest.fixture
def reach_problem(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "workflows" / "benchmarks")
    return importlib.import_module("reach_problems").reach_problem


@pytest.fixture
def many(monkeypatch):
    """More points than the sample holds."""
    monkeypatch.setattr(importance, "_FEWEST_ROWS", 600)
    monkeypatch.setattr(importance, "_ROWS_PER_CENTER", 10)
    table = pa.table({"x": POINTS[:, 0], "y": POINTS[:, 1], "weight": WEIGHTS, "group": GROUPS})
    return wd.read(table, weight="weight", breakdown="group")


def ranked(plan):
    return np.sort(cdist(POINTS, np.column_stack([plan.sites["x"], plan.sites["y"]])))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11])
def test_small_mixed_problems_equal_brute_force(reach_problem, seed):
    problem = reach_problem(seed)
    if (best := problem.best_value()) is None:
        with pytest.raises(wd.InfeasibleError):
            wd.solve(problem.posed(), effort=0.1)
        return
    plan = wd.solve(problem.posed(), effort=0.1, certify=True)
    assert plan.value == pytest.approx(best, rel=1e-9)
    assert plan.gap < 1e-5 or (problem.objective == "worst" and problem.costs is not None)


@pytest.mark.parametrize("depth", [0, 1, 2, 3], ids=["share", "1", "2", "3"])
def test_cuts_hold_for_every_set_of_sites_and_touch_at_their_own(depth):
    rng, subsets = np.random.default_rng(depth), np.array(list(itertools.product([0.0, 1.0], repeat=6)))
    if depth:
        table = rng.uniform(-0.3, 1.5, (40, 6)).clip(0, 1)
        costs = np.sort(np.where(subsets[:, None] == 1, table, 1.0))[..., depth - 1]
    else:
        table = np.exp(rng.normal(0, 4, (40, 6)))
        costs = 1 / (1 + subsets @ table.T)
    for number, x in enumerate([*subsets, *rng.uniform(-0.4, 1.3, (30, 6)).clip(0, 1)]):
        constants, slopes = (cuts.backup_cuts(table, depth) if depth else cuts.share_cuts(table))(x)
        heights = constants - subsets @ slopes.T
        assert (heights <= costs + 1e-12).all()
        if number < len(subsets):
            np.testing.assert_allclose(heights[number], costs[number], atol=1e-12)


@pytest.mark.parametrize("candidates", [None, GRID], ids=["free", "candidates"])
def test_a_tiny_group_gets_its_share_beyond_the_sample(many, candidates):
    problem = wd.Problem(many, k=5, candidates=candidates, rules=[wd.CoverEach(0.9, radius=2.2)])
    plan = wd.solve(problem, effort=0.1)
    nearest = ranked(plan)[:, 0]
    assert plan.value == pytest.approx(WEIGHTS @ nearest)
    for group in ("west", "east", "far"):
        assert np.average(nearest[group == GROUPS] <= 2.2, weights=WEIGHTS[group == GROUPS]) >= 0.9


def test_gradual_backup_is_exact_beyond_the_sample_and_free_sites_pair_up(many):
    plan = wd.solve(wd.Problem(many, k=4, objective=wd.Coverage(2, full_radius=1, backup=2)), effort=0.1)
    second = ranked(plan)[:, 1]
    assert plan.value == pytest.approx(WEIGHTS @ np.clip(second - 1, 0, 1), rel=1e-12)
    assert plan.covered == pytest.approx(np.average(second <= 2, weights=WEIGHTS), rel=1e-12)
    assert plan.value < 1.02 * WEIGHTS @ np.clip(cdist(POINTS, [[0, 0], [6, 6]]).min(axis=1) - 1, 0, 1)


@pytest.mark.parametrize("cover", [None, 0.9])
def test_the_worst_distance_is_to_the_last_backup(many, cover):
    problem = wd.Problem(many, k=6, candidates=GRID, objective=wd.WorstDistance(cover=cover, backup=3))
    plan = wd.solve(problem, effort=0.05)
    exact = np.quantile(ranked(plan)[:, 2], cover or 1, weights=WEIGHTS, method="inverted_cdf")
    assert plan.value == pytest.approx(exact, rel=1e-12)


def test_free_sites_share_the_middle_for_the_worst_backup():
    corners = [[0, 0], [6, 0], [0, 8], [6, 8], [1, 1]]
    assert wd.solve(
        wd.Problem(corners, k=2, objective=wd.WorstDistance(backup=2)), effort=0.1
    ).value == pytest.approx(5)


@pytest.mark.parametrize(
    "objective",
    [wd.Coverage(3, full_radius=1), wd.Coverage(3.5, backup=2), wd.MarketShare([[1, 1], [5, 7]], "exp:2")],
    ids=["gradual", "backup", "share"],
)
def test_the_bound_by_passes_is_below_the_best_and_near_it(many, monkeypatch, objective):
    monkeypatch.setattr(proof, "MOST_PAIRS", 0)
    candidates = GRID[np.argsort(cdist(GRID, [[0, 0], [6, 6]]).min(axis=1))[:7]]
    problem = wd.Problem(many, k=4, candidates=candidates, objective=objective)
    plan = wd.solve(problem, effort=0.1, certify=True)
    least = min(
        sum(wd.solve(problem.replace(fixed=np.array(own), candidates=None)).costs.values())
        for own in itertools.combinations(candidates, 4)
    )
    assert least - 0.1 * WEIGHTS.sum() < plan.lower_bound <= least


def test_backup_along_roads():
    roads = wd.Roads.from_edges(np.arange(9), np.arange(1, 10), np.ones(9))
    problem = wd.Problem(np.arange(10)[:, None], k=3, distance=roads, objective=wd.Coverage(2, backup=3))
    assert wd.solve(problem, effort=0.1).value == 7  # Three neighbouring nodes are all near three nodes.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": wd.TotalCost(backup=2)}, "backup=2 .* needs radius"),
        ({"objective": wd.Coverage(1, full_radius=2)}, "full_radius=2.0 is beyond radius=1.0"),
        (
            {"objective": wd.Coverage(1, backup=2), "rules": [wd.Capacity(5)]},
            "backup=2 cannot go with capacity",
        ),
        ({"objective": wd.Coverage(1, backup=3)}, "backup=3 needs at least 3 open sites"),
        ({"rules": [wd.CoverEach(0.5, 1)]}, "cover_each needs groups.* breakdown"),
    ],
)
def test_what_cannot_work_is_refused_by_name(arguments, message):
    with pytest.raises(wd.InputError, match=message):
        wd.solve(wd.Problem([[0], [1], [5]], k=2, **arguments))


def test_only_the_worst_distance_takes_a_share():
    assert wd.WorstDistance(cover=0.9).cover == 0.9
    for objective in (wd.TotalCost, wd.Coverage):
        with pytest.raises(TypeError, match="cover"):
            objective(radius=1, cover=0.9)
