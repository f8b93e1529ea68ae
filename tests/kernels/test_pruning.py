"""Skipping the centres that cannot win must change no label and no bit of any distance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from weber_dask._kernels.pruning import find_nearest_pruned
from weber_dask._kernels.traversal import read_only
from weber_dask._metrics.names import resolve_metric

LAYOUTS = {
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "a lattice, full of ties": lambda rng, n, d: rng.integers(0, 17, (n, d)) / 16,
    "crowded at every scale": lambda rng, n, d: rng.random((n, d)) * 10 ** rng.uniform(-12, 0, (n, 1)),
    "a line": lambda rng, n, d: rng.random((n, d)) * np.eye(d)[-1],
    "one place": lambda rng, n, d: np.full((n, d), 0.5),
}
SHAPES = {
    "layouts": st.tuples(*[st.sampled_from(sorted(LAYOUTS))] * 2),
    "n": st.sampled_from([1, 97, 3000, 20_000]),
    "k": st.sampled_from([1, 9, 100, 400]),
    "seed": st.integers(0, 2**32),
    # A dearer distance makes for finer cells and more levels of them.
    "cost": st.sampled_from([0.075, 1.0, 50.0]),
}


def assert_same_as_plain(metric, points, centers, cost):
    points, centers = read_only(metric.embed(points)), read_only(metric.embed(centers))
    labels, distances = np.full(len(points), -1, np.int32), np.full(len(points), np.nan)
    find_nearest_pruned(metric.routines, points, centers, cost, labels, distances, metric.is_round)
    plain_labels, plain_distances, _ = metric.two_nearest(points, centers)
    assert np.array_equal(labels, plain_labels)
    assert np.array_equal(distances, plain_distances)


def laid_out(layouts, n, k, d, seed):
    rng = np.random.default_rng(seed)
    return LAYOUTS[layouts[0]](rng, n, d), LAYOUTS[layouts[1]](rng, k, d)


@pytest.mark.parametrize(
    ("name", "d"), [*((m, d) for m in ("l1", "l2", "linf") for d in (1, 2, 3)), ("l2", 4)]
)
@pytest.mark.parametrize("origin", [0, 1e9])
@given(unit=st.sampled_from([1e-6, 1.0, 1e9]), **SHAPES)
def test_under_a_norm(name, d, origin, unit, layouts, n, k, seed, cost):
    points, centers = laid_out(layouts, n, k, d, seed)
    assert_same_as_plain(resolve_metric(name, d), origin + unit * points, origin + unit * centers, cost)


@pytest.mark.parametrize(
    ("corner", "span"),
    [((-90, -180), (180, 360)), ((89, 0), (1, 360)), ((0, 179.9999), (2e-4, 2e-4))],
    ids=["the globe", "a pole", "metres across the date line"],
)
@given(**SHAPES)
def test_on_the_sphere(corner, span, layouts, n, k, seed, cost):
    points, centers = (corner + places * span for places in laid_out(layouts, n, k, 2, seed))
    assert_same_as_plain(resolve_metric("great_circle", 2), points, centers, cost)
