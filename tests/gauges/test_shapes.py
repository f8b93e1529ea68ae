"""The three compiled gauges as values: what they accept, and how they behave at the extremes."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from sklearn.base import clone

from weber_dask._metrics.metric import slopes
from weber_dask._metrics.names import metric_label, resolve_metric
from weber_dask.gauges import Ellipsoid, Lp, Polytope

BOX = [[-1, -1], [-1, 1], [3, -1], [3, 1]]


def cube(d):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=d)))


def cross(d):
    return np.vstack([np.eye(d), -np.eye(d)])


@pytest.mark.parametrize("p", [1 + 2e-16, 1 + 1e-9, 1.7, 40, 1e6, 1e14, 1e300])
@pytest.mark.parametrize("size", [1e-300, 1, 1e300])
def test_lp_holds_for_extreme_powers_and_coordinates(p, size):
    z = np.array([[1, 1], [1, -0.5], [0, -1], [1, 1e-7], [1 - 1e-13, -1]])
    metric, exact = resolve_metric(Lp(p), 2), (np.abs(z) ** p).sum(axis=1) ** (1 / p)
    np.testing.assert_allclose(Lp(p).value(z * size), exact * size, rtol=1e-14)
    for mu in (0, 1e-12, 0.4, 1 - 1e-9) if size >= 1 else (0.4e1,):
        v = slopes(metric, z * size, mu * size)
        rest = z - mu * v
        np.testing.assert_allclose((v * rest).sum(axis=1), Lp(p).value(rest), atol=1e-13)
        assert (Lp(p / (p - 1)).value(v) <= 1 + 1e-13).all()


def test_a_tiny_mu_keeps_the_digits_of_the_slope():
    mu = 2.0**-40
    z = np.array([[1 + mu / 2, 1.0], [1.0, 0.3]])
    np.testing.assert_allclose(
        slopes(resolve_metric(Polytope(cube(2)), 2), z, mu), [[0.75, 0.25], [1, 0]], atol=1e-14
    )
    gradient = (z / Lp(1.7).value(z)[:, None]) ** 0.7
    np.testing.assert_allclose(slopes(resolve_metric(Lp(1.7), 2), z, mu), gradient, rtol=1e-11)
    matrix = np.array([[2, 0.5], [0.5, 1]])
    gradient = z @ matrix / Ellipsoid(matrix).value(z)[:, None]
    np.testing.assert_allclose(slopes(resolve_metric(Ellipsoid(matrix), 2), z, mu), gradient, rtol=1e-11)


def test_columns_may_come_in_very_different_units():
    units, z = np.array([1e-9, 1e9]), np.random.default_rng(0).normal(size=(50, 2))
    matrix, center = np.array([[2, 0.9], [0.9, 1]]), np.array([0.3, -0.2])
    for plain, stretched in [
        (Ellipsoid(matrix, center), Ellipsoid(matrix / np.outer(units, units), center * units)),
        (Polytope(BOX), Polytope(BOX * units)),
    ]:
        np.testing.assert_allclose(stretched.value(z * units), plain.value(z), rtol=1e-12)
        expected = slopes(resolve_metric(plain, 2), z, 0)
        for metric in (resolve_metric(stretched, 2), resolve_metric(stretched, 2).rounded()):
            found = metric.components(z, slopes(metric, metric.embed(z * units), 0))
            np.testing.assert_allclose(found * units, expected, atol=1e-10)


@pytest.mark.parametrize("d", [1, 2, 6, 9])
def test_the_facets_of_turned_cubes_and_diamonds_are_found(d):
    random = np.random.default_rng(d)
    turn, z = np.linalg.qr(random.normal(size=(d, d)))[0], random.normal(size=(200, d))
    for vertices, order, count in [(cube(d), np.inf, 2 * d), (cross(d), 1, 2**d)]:
        gauge = Polytope(random.permutation(np.vstack([vertices, vertices, 0.5 * vertices])) @ turn)
        assert metric_label(gauge) == f"polytope with {count} facets"
        np.testing.assert_allclose(gauge.value(z @ turn), np.linalg.norm(z, order, axis=1), rtol=1e-11)


def test_a_polytope_in_many_dimensions_agrees_with_a_linear_program():
    from scipy.optimize import linprog

    random = np.random.default_rng(0)
    vertices, z = random.normal(size=(16, 9)), random.normal(size=(10, 9))
    vertices -= vertices.mean(axis=0)
    expected = [linprog(np.ones(16), A_eq=vertices.T, b_eq=row).fun for row in z]
    np.testing.assert_allclose(Polytope(vertices).value(z), expected, rtol=1e-7)


def test_a_flat_list_is_a_segment():
    np.testing.assert_allclose(Polytope([-1, 0.5, 4]).value([[2], [-2]]), [0.5, 2])


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("vertices", "reason"),
    [
        ([[1, 1], [-1, -1], [2, 2]], "flat"),
        ([[1, 0], [-1, 0], [2, 0]], "flat"),
        ([[1, 1]], "flat"),
        ([[1, 0, -1], [0, 1, -1], [-1, -1, 2], [0.3, -0.1, -0.2]], "flat"),
        ([[0, 0], [1, 0], [0, 1]], "origin.*on its boundary"),
        ([[-0.1, 0.3], [0.1, -0.3], [1, 1]], "origin.*on its boundary"),
        ([[1, 1], [2, 1], [1, 2]], "origin.*outside"),
        ([[1], [2]], "origin.*outside"),
        ([[1, 1], [-1, 1], [0, -np.inf]], "unbounded"),
        ([[1, 1], [-1, 1], [0, np.nan]], "NaN"),
        ([[]], "shape"),
    ],
)
def test_a_bad_polytope_is_refused_at_any_scale(vertices, reason, size):
    with pytest.raises(ValueError, match=reason):
        Polytope(np.array(vertices) * size)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("matrix", "center", "reason"),
    [
        ([[1, 0], [0, 0]], [0, 0], "unbounded"),
        ([[0.1, 0.3], [0.3, 0.9]], [0, 0], "singular.*unbounded"),
        ([[1, 2], [2, 1]], [0, 0], "negative eigenvalue.*unbounded"),
        ([[1, 0], [0, np.inf]], [0, 0], "flat"),
        ([[1, 0.5], [0, 1]], [0, 0], "symmetric"),
        ([[1, 0, 0], [0, 1, 0]], [0, 0], "square"),
        ([[1, 0], [0, 1]], [0, 0, 0], "dimension"),
        ([[1, 0], [0, 1]], [0.6, 0.8], "origin.*on its boundary"),
        ([[1, 0], [0, 1]], [2, 0], "origin.*outside"),
    ],
)
def test_a_bad_ellipsoid_is_refused_at_any_scale(matrix, center, reason, size):
    with pytest.raises(ValueError, match=reason):
        Ellipsoid(np.array(matrix) / size**2, np.array(center) * size)


def test_too_many_facets_are_refused():
    cloud = np.random.default_rng(0).normal(size=(8000, 20))
    on_a_sphere = cloud[:, :3] / np.linalg.norm(cloud[:, :3], axis=1, keepdims=True)
    for vertices in (cross(40), cloud, on_a_sphere):
        with pytest.raises(ValueError, match="10,000 facets"):
            Polytope(vertices)


@pytest.mark.parametrize(
    ("make", "error", "reason"),
    [
        (lambda: Lp(0.5), ValueError, "at least 1"),
        (lambda: Lp(np.nan), ValueError, "at least 1"),
        (lambda: Lp("2"), TypeError, "number"),
        (lambda: Lp(True), TypeError, "number"),
        (lambda: Polytope([[1, 2], [3]]), ValueError, "same length"),
        (lambda: Polytope("square"), TypeError, "numbers"),
        (lambda: Ellipsoid(np.eye(2) * 1j), TypeError, "real"),
        (lambda: Lp(2).value([1, 2]), ValueError, r"shape \(n, d\)"),
        (lambda: resolve_metric(Polytope(BOX), 3), ValueError, "dimension 2.*dimension 3"),
        (lambda: resolve_metric(Ellipsoid(np.eye(3)), 2), ValueError, "dimension 3.*dimension 2"),
        (lambda: resolve_metric(Lp, 2), TypeError, "instance"),
    ],
)
def test_bad_arguments_name_their_cause(make, error, reason):
    with pytest.raises(error, match=reason):
        make()


@pytest.mark.parametrize("gauge", [Lp(1.5), Ellipsoid(np.eye(2), [0.5, 0]), Polytope(BOX)], ids=metric_label)
def test_gauges_are_values(gauge):
    pickled = pickle.loads(pickle.dumps(gauge))
    for twin in (pickled, copy.deepcopy(gauge), clone(gauge, safe=False), eval(repr(gauge))):
        assert twin == gauge
        assert hash(twin) == hash(gauge)
        assert twin.value([[1, -2]]) == gauge.value([[1, -2]])
    assert gauge not in (Lp(2), Ellipsoid(np.eye(2)), Polytope(cube(2)), "l2")


def test_gauges_cannot_be_changed():
    vertices = np.array(BOX, dtype=float)
    gauge = Polytope(vertices)
    vertices[:] = 0
    assert gauge == Polytope(BOX)
    with pytest.raises(AttributeError, match="cannot be changed"):
        gauge.vertices = vertices
    for same in (gauge, copy.deepcopy(gauge)):
        with pytest.raises(ValueError, match="read-only"):
            same.vertices[0] = 5
