"""Each step of the argument in docs/method.md, against brute force."""

import itertools

import numpy as np
import pytest
from pytest import approx

from weber_dask._blocks import Block, fold
from weber_dask._kernels.site_kinds import CLOSABLE, FIXED, NEW
from weber_dask._metrics.names import resolve_metric
from weber_dask._solvers.bound.cells import BoxSpace, Cells, grow_tree
from weber_dask._solvers.bound.costs import Costs
from weber_dask._solvers.bound.demand import Demand
from weber_dask._solvers.bound.relaxation import Relaxation, RelaxedSites
from weber_dask._summaries.bounds import MeasureCells
from weber_dask.gauges import Ellipsoid

METRICS = ["l2", "l1", "linf", "great_circle"]


def free_costs(space, cells, radius=None):
    site = RelaxedSites(np.empty((0, 2)), np.array([NEW]), np.zeros(1), np.full(1, np.inf))
    relaxation = Relaxation(site, True, 1, 1, radius=radius)
    return Costs(relaxation, Demand(space.metric, space, cells, site.places, sample=None))


def scattered(name, n):
    """Points, weights, a grid of places around them, and their space. On the sphere they are far apart."""
    random = np.random.default_rng(n)
    points, grid = random.uniform(-45, 45, (n, 2)), np.mgrid[-60:60:90j, -60:60:90j].reshape(2, -1).T
    return (
        points,
        random.lognormal(size=n),
        np.vstack([grid, points]),
        BoxSpace(resolve_metric(name, 2), points[0]),
    )


@pytest.mark.parametrize("budget", [1e3, 1e5, 1e9])
@pytest.mark.parametrize("covering", [False, True])
@pytest.mark.parametrize("name", METRICS)
def test_no_place_gains_more_than_the_peak_of_a_point_that_gives_to_it(name, covering, budget, distances):
    points, weights, places, space = scattered(name, 25)
    table = distances(points, places, name)
    multipliers, radius = np.random.default_rng(0).random(25) * np.median(table), np.median(table) / 2
    given = (
        multipliers[:, None] * (table <= radius) if covering else np.maximum(multipliers[:, None] - table, 0)
    )
    gains = weights @ given
    costs = free_costs(space, Cells.of_points(space.embed(points), weights), radius if covering else None)
    search = costs.search_boxes(multipliers, gains.max(), 1e-4 * gains.max(), budget)
    assert (search.peaks >= np.where(given > 0, gains, 0).max(axis=1) * (1 - 1e-12)).all()
    if budget == 1e9:
        assert search.peaks.max() == approx(gains.max(), rel=0.1 if covering else 0.02)


@pytest.mark.parametrize("n_cells", [1, 12, 150])
@pytest.mark.parametrize("name", METRICS)
def test_cells_give_any_place_at_least_what_their_points_do(name, n_cells, distances):
    points, weights, places, space = scattered(name, 400)
    # The tree is grown on a corner of the data, so that points also fall where it expects none.
    tree = grow_tree(space.embed(points[points[:, 0] < 10]), np.ones((points[:, 0] < 10).sum()), n_cells)
    blocks = [
        Block(start, points[start : start + 100], weights[start : start + 100])
        for start in range(0, 400, 100)
    ]
    cells = Cells.of_sums(tree, *fold([MeasureCells(tree, space.embed_block)], blocks), space.steepest)
    assert cells.weights.sum() == approx(weights.sum())
    table, from_means = (
        distances(points, places[::7], name),
        space.table(cells.points, space.embed(places[::7])),
    )
    for multiplier in np.quantile(table, [0.01, 0.2, 0.9]):
        blurs = free_costs(space, cells).blurs(np.full(len(cells), multiplier)) + 1e-300
        shares = np.clip(0.5 + (multiplier - from_means) / (2 * blurs), 0, 1)
        claimed = (shares * (multiplier - from_means + blurs * (1 - shares))) @ cells.weights
        assert (claimed >= weights @ np.maximum(multiplier - table, 0) * (1 - 1e-12)).all()
        covered = (from_means <= free_costs(space, cells, multiplier).within) @ cells.weights
        assert (covered >= weights @ (table <= multiplier) * (1 - 1e-12)).all()


@pytest.mark.parametrize("lean", [0.0, 0.9, 0.999999])
def test_the_first_box_holds_the_whole_unit_ball(lean):
    space = BoxSpace(resolve_metric(Ellipsoid(np.eye(2), [lean * 0.6, lean * 0.8]), 2), np.zeros(2))
    angles = np.linspace(0, 2 * np.pi, 1000)
    rim = np.column_stack([np.cos(angles), np.sin(angles)]) + lean * np.array([0.6, 0.8])
    assert 1 <= space.extent / np.abs(space.embed(rim)).max() <= 2.001


@pytest.mark.parametrize("seed", range(30))
def test_the_sites_that_profit_most_are_those_of_brute_force(seed):
    random = np.random.default_rng(seed)
    kinds, gains, costs = np.array([FIXED, *[CLOSABLE] * 3, *[NEW] * 4]), *random.random((2, 8))
    fewest, most_new = random.integers(0, 4, 2)
    most = fewest + random.integers(0, 4)
    relaxation = Relaxation(
        RelaxedSites(np.empty((8, 2)), kinds, costs, np.ones(8)), False, fewest, most, most_new
    )
    allowed = [
        (1, *y)
        for y in itertools.product((0, 1), repeat=7)
        if fewest <= sum(y) <= most and sum(y[3:]) <= most_new
    ]
    assert relaxation.bound(10.0, gains) == approx(10 - (allowed @ (gains - costs)).max(), abs=1e-8)
