"""The work of seeding and of a sweep, counted in searches for nearest centres."""

import numpy as np
import pytest

from weber_dask import sweep
from weber_dask._metrics.metric import Metric

POINTS = np.random.default_rng(0).random((10_000, 2))


@pytest.fixture
def points_assigned(monkeypatch):
    def count(work):
        sizes, assign = [], Metric.assign
        with monkeypatch.context() as patch:
            patch.setattr(Metric, "assign", lambda *given: sizes.append(len(given[1])) or assign(*given))
            work()
        return sum(sizes)

    return count


def test_thirty_times_the_centres_take_few_more_sweeps(fit, points_assigned):
    few, many = (points_assigned(lambda k=k: fit(POINTS, k, effort=0, tol=1e-3)) for k in (30, 900))
    assert many < 3 * few


def test_a_sweep_does_not_walk_from_one_k_to_a_distant_one(points_assigned):
    alone, both = (
        points_assigned(lambda ks=ks: sweep(POINTS, ks, effort=0, tol=1e-3, random_state=0))
        for ks in ([500], [1, 500])
    )
    assert both < 1.5 * alone
