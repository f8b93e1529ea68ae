"""Ruling centres out in single precision must change no label and no bit of any distance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from weber_dask import InputError, evaluate
from weber_dask._metrics.names import resolve_metric


def near_ties(rng, n, k, d):
    """Points all but halfway between two centres, by margins from far below float32's precision to above."""
    centers = rng.normal(size=(k, d))
    shares = 0.5 + rng.normal(size=(n, 1)) * 10 ** rng.uniform(-15, -4, (n, 1))
    return shares * centers[rng.integers(k, size=n)] + (1 - shares) * centers[
        rng.integers(k, size=n)
    ], centers


def drawn_alike(draw):
    return lambda rng, n, k, d: (draw(rng, n, d), draw(rng, k, d))


def with_strays(rng, n, d):
    return rng.normal(size=(n, d)) * np.where(rng.random((n, 1)) < 0.1, 10 ** rng.uniform(0, 60, (n, 1)), 1)


LAYOUTS = {
    "near ties": near_ties,
    "a cloud": drawn_alike(lambda rng, n, d: rng.normal(size=(n, d))),
    "a lattice, full of ties": drawn_alike(lambda rng, n, d: rng.integers(0, 2, (n, d)) * 1.0),
    "two distant clouds": drawn_alike(lambda rng, n, d: rng.random((n, d)) + rng.choice([0, 3e3], (n, 1))),
    "every scale": drawn_alike(lambda rng, n, d: rng.normal(size=(n, d)) * 10 ** rng.uniform(-40, 0, (n, 1))),
    "one long column": drawn_alike(lambda rng, n, d: rng.random((n, d)) * (1 + 1e6 * np.eye(d)[0])),
    "strays that overflow float32": drawn_alike(with_strays),
    "one place": drawn_alike(lambda rng, n, d: np.full((n, d), 0.5)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    n=st.sampled_from([7, 8, 33, 300]),
    k=st.sampled_from([3, 4, 13, 41, 80, 260]),
    d=st.sampled_from([5, 8, 15, 20, 21, 27, 32, 56, 400]),
    unit=st.sampled_from([1e-155, 1e-60, 1.0, 1e60]),
    origin=st.sampled_from([0, 1e9]),
    seed=st.integers(0, 2**32),
)
def test_the_answer_is_that_of_trying_every_centre(layout, n, k, d, unit, origin, seed):
    metric = resolve_metric("l2", d)
    points, centers = (
        unit * (origin + rows) for rows in LAYOUTS[layout](np.random.default_rng(seed), n, k, d)
    )
    table = np.column_stack([metric.assign(points, center[None])[1] for center in centers])
    np.testing.assert_allclose(table, cdist(points, centers), rtol=1e-12, atol=1e-158)
    least = np.sort(table, axis=1)[:, :2].T
    labels, first, second = metric.two_nearest(points, centers)
    assert np.array_equal([first, second], least)
    # Two squares that differ can have one root, so the label is checked by its distance.
    assert np.array_equal(table[np.arange(n), labels], first)
    assert np.array_equal(metric.assign(points, centers), [labels, first])


def test_thousands_of_centres():
    rng = np.random.default_rng(0)
    points, centers = rng.normal(size=(200, 6)), rng.normal(size=(5000, 6))
    labels, _ = resolve_metric("l2", 6).assign(points, centers)
    assert np.array_equal(labels, cdist(points, centers).argmin(axis=1))


@pytest.mark.parametrize("value", [np.nan, -np.inf, -2e150, 1e300])
def test_a_bad_value_in_a_long_row_never_reaches_the_screen(value):
    points = np.ones((9, 130))
    points[7, 129] = value
    with pytest.raises(InputError, match="row 7, column 129"):
        evaluate(points, points[:5])
