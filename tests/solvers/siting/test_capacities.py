"""What a fit with capacities gives, and how it goes with the other options."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import weber_dask
from weber_dask import Roads, Sites, WeberClustering, gauges
from weber_dask._solvers.siting import samples
from weber_dask._solvers.siting.run import Run

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(0, 1, (90, 2)) * [3, 1], RNG.uniform(0.5, 2, 90)
SITES = np.array([[0.0, 0.0], [4.0, 0.0], [-5.0, 1.0]])
ROOM = 1.04 * WEIGHTS.sum() / 3


def fit(k=3, points=X, weights=WEIGHTS, **arguments):
    arguments = {"capacity": ROOM, "effort": 0.1, "random_state": 0} | arguments
    return WeberClustering(k, **arguments).fit(points, sample_weight=weights)


def least_shared_cost(lower, upper):
    held = np.kron(WEIGHTS, np.eye(3))
    limits = np.vstack([held, -held]), np.append(upper, np.negative(lower))
    costs = (WEIGHTS[:, None] * cdist(X, SITES)).ravel()
    return linprog(costs, *limits, np.kron(np.eye(len(X)), np.ones(3)), np.ones(len(X))).fun


@pytest.mark.parametrize(
    ("lower", "upper"),
    [([0, 0, 0], [40, 45, 99]), ([0, 0, 38], [99, 40, 99]), ([0, 0, 0], [WEIGHTS.sum() / 3] * 3)],
)
def test_a_price_is_the_money_that_one_more_unit_of_room_saves(lower, upper):
    lower, upper = np.array(lower, float), np.array(upper, float)
    model = fit(fixed_centers=Sites(SITES, min_load=lower, capacity=upper), split=True, rate=2.0)
    best, step = least_shared_cost(lower, upper), 1e-3
    assert model.objective_ == pytest.approx(best, rel=1e-9)
    more_room = [best - least_shared_cost(lower, upper + step * own) for own in np.eye(3)]
    less_duty = [best - least_shared_cost(lower - step * own, upper) for own in np.eye(3)]
    np.testing.assert_allclose(model.prices_, 2 * np.subtract(more_room, less_duty) / step, atol=1e-5)


def test_new_points_go_by_distance_plus_price():
    model, new = fit(fixed_centers=SITES), RNG.normal(0, 3, (200, 2))
    expected = (cdist(new, SITES) + model.prices_).argmin(axis=1)
    assert (expected != cdist(new, SITES).argmin(axis=1)).any()
    np.testing.assert_array_equal(model.predict(new), expected)


def test_service_levels_follow_the_shares(shares_of):
    model = fit(fixed_centers=SITES, split=True)
    served, distances = WEIGHTS[:, None] * shares_of(model), cdist(X, SITES)
    levels = model.service_levels(X, sample_weight=WEIGHTS, within=[2.0])
    assert model.flows_.num_rows
    assert levels.mean_distance == pytest.approx((served * distances).sum() / WEIGHTS.sum())
    assert levels.max_distance == pytest.approx(distances[served > 0].max())


def test_a_saved_plan_comes_back(tmp_path):
    model = fit(split=True)
    model.save(tmp_path / "plan", X, sample_weight=WEIGHTS)
    loaded = weber_dask.load(tmp_path / "plan")
    for name in ("labels_", "loads_", "prices_"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(model, name))
    assert loaded.flows_.equals(model.flows_)
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


@pytest.mark.parametrize("metric", ["l1", "great_circle", "angular", gauges.Lp(3)], ids=str)
def test_free_centres_keep_their_limits_under_any_metric(metric):
    model = fit(metric=metric, min_load=0.9 * ROOM)
    loads = np.bincount(model.labels_, WEIGHTS)
    assert 0.9 * ROOM <= loads.min() <= loads.max() <= ROOM
    assert model.objective_ == pytest.approx(WEIGHTS @ model.transform(X)[np.arange(len(X)), model.labels_])


def test_roads_give_what_their_matrix_gives():
    tails, lengths = np.arange(11), np.random.default_rng(1).uniform(1, 3, 11)
    along = np.append(0, np.cumsum(lengths))
    arguments = {"weights": None, "capacity": 4, "effort": 1}
    on_roads = fit(
        points=np.arange(12.0)[:, None], metric=Roads.from_edges(tails, tails + 1, lengths), **arguments
    )
    in_matrix = fit(points=np.abs(along[:, None] - along), metric="precomputed", **arguments)
    best = sum(np.abs(four - four[1]).sum() for four in along.reshape(3, 4))
    assert on_roads.objective_ == pytest.approx(best) == in_matrix.objective_


def test_a_site_that_cannot_be_reached_is_not_used():
    matrix = [[1, np.inf], [1, 9], [1, 5], [np.inf, 1]]
    assert fit(2, matrix, None, metric="precomputed", capacity=2).labels_.tolist() == [0, 0, 1, 1]


def test_a_limit_that_never_binds_costs_nothing():
    model = fit(capacity=1e6, effort=1)
    assert model.objective_ <= fit(capacity=None, effort=1).objective_ * (1 + 1e-7)
    assert not model.prices_.any()


def test_rows_at_one_place_may_go_to_different_sites():
    assert sorted(fit(3, np.ones((6, 2)), None, capacity=2).labels_) == [0, 0, 1, 1, 2, 2]


def test_demand_without_room_is_left_unserved_at_the_outlier_distance():
    model = fit(1, [[0.0], [1.0], [2.0], [4.5]], None, capacity=2, outlier_distance=10)
    assert (model.objective_, np.count_nonzero(model.labels_ == -1), model.labels_[3]) == (
        pytest.approx(21),
        2,
        -1,
    )


def test_a_natural_k_rises_to_the_fewest_that_hold_the_load():
    two_groups = np.vstack([X[:40] / 10, X[40:80] / 10 + 50])
    assert len(fit("auto", two_groups, None, capacity=70).cluster_centers_) == 2
    assert len(fit("auto", two_groups, None, capacity=20).cluster_centers_) == 4
    # Three sites have the room, but no two of these points fit into one.
    assert len(fit("auto", X[:4], [6.1, 6.2, 6.3, 6.4], capacity=10).cluster_centers_) == 4


def test_free_sites_replace_the_closable_ones_that_are_worst():
    groups = np.array([[0.0, 0], [20, 0], [40, 0]])
    points = (groups[:, None] + [[1, 0], [-1, 0], [0, 1], [0, -1]]).reshape(-1, 2)
    model = fit(
        3, points, None, capacity=None, effort=1, closable_centers=[[0, 0.5], [20, 9], [40, 3]], max_new=1
    )
    np.testing.assert_allclose(model.cluster_centers_, [[0, 0.5], [40, 3], [20, 0]], atol=1e-3)


def test_a_sweep_keeps_the_limits_for_each_k():
    models = weber_dask.sweep(X, [3, 5], sample_weight=WEIGHTS, capacity=ROOM, effort=0.1, random_state=0)
    assert [len(model.loads_) for model in models.values()] == [3, 5]
    assert all(model.loads_.max() <= ROOM for model in models.values())


@pytest.mark.parametrize("stage", ["search", "price"])
def test_a_resumed_fit_gives_the_same_bits(stage, tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "sample_size", lambda k, d: 500)
    points = np.random.default_rng(3).normal(0, 1, (5000, 2))
    arguments, step = {"points": points, "weights": None, "capacity": 1700, "effort": 1.1}, Run.step
    whole = fit(**arguments)

    def interrupted(self, state):
        if state.stage.endswith(stage) and state.n_iter > 1:
            raise KeyboardInterrupt
        return step(self, state)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "step", interrupted)
        fit(**arguments, checkpoint=tmp_path)
    resumed = fit(**arguments, checkpoint=tmp_path)
    for name in ("cluster_centers_", "labels_", "prices_", "objective_"):
        np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))


def test_sites_that_suit_a_sample_are_chosen_again_if_whole_rows_do_not_fit():
    points = np.random.default_rng(4).normal(0, 1, (3200, 2))
    weights = np.append(np.ones(3199), 3000.0)
    candidates = Sites([[-1, 0], [1, 0], [0, 1], [9, 9]], capacity=[2500, 2500, 2500, 3100])
    model = fit(3, points, weights, capacity=None, candidates=candidates)
    assert model.center_indices_[model.labels_[-1]] == 3


def test_the_transport_solver_ends_where_slivers_of_points_go_round(shared_data):
    """On this instance, rounding in the prices makes paths through slivers of points the cheapest."""
    import weber_dask as wd

    stem = shared_data / "siting" / "suppliers" / "C2-1-50"
    problem = wd.Problem(
        wd.read(f"{stem}.csv.gz", weight="demand", distances=f"{stem}.csv.gz"),
        candidates=f"{stem}-sites.csv",
        objective=wd.TotalCost(suppliers=f"{stem}-suppliers.csv", inbound=f"{stem}-inbound.csv.gz"),
        rules=[wd.Capacity(split=True)],
    )
    assert 0.999 < wd.solve(problem).value / 492_747 < 1.002  # The best known value.
