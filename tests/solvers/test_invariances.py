"""What must not change the answer, and what may only improve it."""

import dask
import numpy as np
import pytest

METRICS = ["l1", "l2", "linf", "great_circle"]
POINTS = np.random.default_rng(0).uniform(0, 50, (150, 2))
GOALS = {"k": {"k": 7}, "penalty": {"penalty": 60.0}}


@pytest.mark.parametrize("goal", GOALS)
def test_row_order_does_not_matter(fit, goal):
    order = np.random.default_rng(1).permutation(len(POINTS))
    first, second = (fit(points, effort=0.1, **GOALS[goal]) for points in (POINTS, POINTS[order]))
    assert np.array_equal(first.cluster_centers_, second.cluster_centers_)
    assert np.array_equal(first.labels_[order], second.labels_)


@pytest.mark.parametrize("metric", METRICS)
def test_whole_weights_are_repeats(fit, metric):
    for seed in range(5):
        weights = np.random.default_rng(seed).integers(0, 5, 40)
        weighted = fit(POINTS[:40], 4, weights, seed, metric=metric, effort=0.1)
        repeated = fit(POINTS[:40].repeat(weights, axis=0), 4, None, seed, metric=metric, effort=0.1)
        assert weighted.objective_ == pytest.approx(repeated.objective_, rel=1e-6)


@pytest.mark.parametrize("metric", METRICS[:3])
@pytest.mark.parametrize(
    ("unit", "origin", "weight"), [(1e-9, 0, 1), (1e9, 0, 1), (1, 1e9, 1), (1, 0, 1e-12), (1, 0, 1e12)]
)
def test_units_and_origin_do_not_matter(fit, blobs, planted, metric, unit, origin, weight):
    points = blobs(planted, 180, 2)
    plain = fit(points, 6, metric=metric, effort=0.1)
    moved = fit(points * unit + origin, 6, np.full(180, weight), metric=metric, effort=0.1)
    assert moved.objective_ / (unit * weight) == pytest.approx(plain.objective_, rel=1e-6)


def test_units_and_origin_do_not_matter_on_large_data(fit, large):
    plain = fit(large, 6, effort=0.1)
    for unit, origin in [(1e-9, 0), (1e9, 0), (1, 1e9)]:
        moved = fit(large * unit + origin, 6, effort=0.1)
        assert moved.objective_ / unit == pytest.approx(plain.objective_, rel=1e-5), (unit, origin)
        assert abs(moved.n_passes_ - plain.n_passes_) <= 2, (unit, origin)


@pytest.mark.parametrize("settings", [{"k": 12}, {"k": 5, "n_init": 2}, {"penalty": 2e4}, {}], ids=str)
@pytest.mark.parametrize("n", [600, 420_000])
def test_any_number_of_threads_gives_the_same_bits(fit, large, n, settings):
    answers = []
    for n_threads in (1, 3):
        with dask.config.set(num_workers=n_threads):
            model = fit(large[:n], effort=0.3, **settings)
        answers.append((model.cluster_centers_.tobytes(), model.objective_, model.history_))
    assert answers[0] == answers[1]


@pytest.mark.parametrize("metric", METRICS)
def test_more_effort_is_never_worse(fit, metric):
    costs = [fit(POINTS, 12, metric=metric, effort=e).objective_ for e in (0, 0.01, 0.2, 0.5, 1, 1.5, 2)]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] < costs[0]


def test_more_effort_is_never_worse_with_a_penalty(fit):
    totals = [fit(POINTS, penalty=30, effort=effort).penalized_objective_ for effort in (0, 0.01, 0.5, 1, 2)]
    assert totals == sorted(totals, reverse=True)


def test_more_starts_are_never_worse(fit):
    costs = [[fit(POINTS, 12, seed=s, effort=0, n_init=n).objective_ for n in (1, 2, 8)] for s in range(4)]
    assert (np.diff(costs) <= 0).all()
    assert (np.diff(costs) < 0).any()
