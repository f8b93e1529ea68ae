import numpy as np
import pytest
from scipy.optimize import minimize

from weber_dask import InputError, PaperSolver, WeberClustering, evaluate, load
from weber_dask._blocks import Block
from weber_dask._metrics.sphere import RADIUS, Angular, GreatCircle


def units(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def angles(points, centers):
    a, b = units(points)[:, None], units(centers)
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=2), np.linalg.norm(a + b, axis=2))


def bundles(k, d, n=600, spread=0.1):
    """Vectors of many lengths around k directions, and those directions."""
    rng = np.random.default_rng(d)
    directions = units(np.concatenate([np.eye(d), -np.eye(d)])[:k] + 0.3 * rng.normal(size=(k, d)) / d**0.5)
    points = directions[np.arange(n) % k] + spread * rng.normal(size=(n, d)) / d**0.5
    return points * 10 ** rng.uniform(-2, 2, (n, 1)), directions


def fit(points, k, **settings):
    return WeberClustering(k, metric="angular", random_state=0, **settings).fit(points)


@pytest.mark.parametrize("d", [2, 3, 5, 100])
def test_a_pass_agrees_with_numpy(d):
    rng = np.random.default_rng(d)
    points, centers = rng.normal(size=(5000, d)), 7 * rng.normal(size=(90, d))
    table = angles(points, centers)
    result = evaluate(points, centers, metric="angular")
    assert result.objective == pytest.approx(table.min(axis=1).sum(), rel=1e-12)
    assert np.array_equal(result.counts, np.bincount(table.argmin(axis=1), minlength=90))


@pytest.mark.parametrize("d", [3, 11])
@pytest.mark.parametrize("mu", [0, 1.2])
def test_the_gradient_is_the_slope_along_the_sphere(d, mu):
    rng = np.random.default_rng(d)
    points, centers = rng.normal(size=(50, d)), units(rng.normal(size=(2, d)))

    def measured(centers):
        return evaluate(points, centers, metric="angular", mu=mu)

    steps = 1e-6 * np.eye(2 * d).reshape(-1, 2, d)
    slopes = [(measured(centers + h).envelope - measured(centers - h).envelope) / 2e-6 for h in steps]
    np.testing.assert_allclose(measured(centers).gradient.ravel(), slopes, atol=1e-6)


@pytest.mark.parametrize("d", [3, 11])
def test_equal_and_opposite_vectors_pull_nowhere(d):
    center = np.arange(1.0, d + 1)
    result = evaluate([center, -center], [center], metric="angular")
    assert result.objective == pytest.approx(np.pi, rel=1e-7)
    assert not result.gradient.any()


def test_the_length_of_a_vector_does_not_matter():
    points, centers = bundles(3, 11)
    lengths = np.random.default_rng(0).choice([2.0**-900, 1, 2.0**480], (len(points), 1))
    plain, scaled = (evaluate(rows, centers, metric="angular") for rows in (points, points * lengths))
    assert scaled.objective == plain.objective


@pytest.mark.parametrize("d", [3, 11])
@pytest.mark.parametrize("solver", [{}, {"solver": PaperSolver(mu=(0.3, 0.03))}])
def test_one_centre_is_where_scipy_puts_it(d, solver):
    points, [direction] = bundles(1, d, n=40, spread=0.7)
    best = minimize(lambda center: angles(points, center[None]).sum(), direction)
    assert fit(points, 1, **solver).objective_ == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize("d", [3, 100])
def test_a_fit_finds_the_directions(d, tmp_path):
    points, directions = bundles(5, d)
    model = fit(points, 5)
    table = angles(points, model.cluster_centers_)
    assert model.objective_ == pytest.approx(table.min(axis=1).sum(), rel=1e-10)
    assert model.objective_ <= angles(points, directions).min(axis=1).sum()
    np.testing.assert_allclose(model.transform(points), table, atol=1e-7)
    model.save(tmp_path / "result")
    assert np.array_equal(load(tmp_path / "result").predict(3 * points), table.argmin(axis=1))


@pytest.mark.parametrize("sites", [None, "fixed_centers", "candidates", "init"])
def test_centres_are_unit_vectors(sites):
    points, _ = bundles(3, 11, n=60)
    model = fit(points, 3, **({sites: points[:3]} if sites else {}))
    np.testing.assert_allclose(np.linalg.norm(model.cluster_centers_, axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize(("k", "d"), [(1, 3), (4, 3), (3, 2), (1, 8), (5, 8), (6, 100)])
@pytest.mark.parametrize("n_empty_columns", [0, 3])
def test_natural_k(k, d, n_empty_columns):
    points = np.pad(bundles(k, d)[0], [(0, 0), (0, n_empty_columns)])
    assert len(fit(points, "auto", effort=0).cluster_centers_) == k


def test_a_skipped_row_needs_no_direction():
    block = Block(0, np.array([[0.0, 0], [0, 2]]), np.array([0.0, 1]), skipped=np.array([True, False]))
    assert Angular(2).embed_block(block)[1].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("points", "settings", "message"),
    [
        ([[1, 2], [3, 1], [0, 0]], {}, "Row 2 is all zeros"),
        ([[1, 2], [3, 1]], {"fixed_centers": [[0, 0]]}, "fixed_centers.*all zeros"),
        ([[1, 2], [3, 1]], {"standardize": True}, "standardize"),
        ([[1, 2], [3, 1]], {"metric": "cosine"}, "squared distance.*angular"),
    ],
)
def test_refusals(points, settings, message):
    with pytest.raises(InputError, match=message):
        WeberClustering(1, **{"metric": "angular"} | settings).fit(points)


@pytest.mark.parametrize(("kind", "d", "usual"), [(GreatCircle, 2, RADIUS), (Angular, 11, 1)])
def test_the_radius_scales_distances_and_steps(kind, d, usual):
    rng = np.random.default_rng(0)
    points, centers = rng.uniform(-80, 80, (50, d)), rng.uniform(-80, 80, (5, d))
    plain, scaled = kind(d), kind(d, radius=3 * usual)
    np.testing.assert_allclose(scaled.nearest(points, centers)[1], 3 * plain.nearest(points, centers)[1])
    steps = 0.1 * usual * rng.normal(size=(5, plain.dimension))
    np.testing.assert_allclose(scaled.move(centers, 3 * steps), plain.move(centers, steps))
