"""A matrix of distances as the metric."""

import dask.array as da
import numpy as np
import pytest

from weber_dask import InputError, WeberClustering, evaluate, load
from weber_dask._metrics.matrix import Matrix, SparseMatrix


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((60, 9)) < 0.2, np.inf, rng.integers(0, 6, (60, 9)))
    table[:, 8] = 7
    return table


def fit(X, k=3, **arguments):
    return WeberClustering(k, metric="precomputed", random_state=0, **arguments).fit(X)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_lookups_agree_with_numpy(table, is_sparse):
    columns, reach = [4, 1, 4, 0], np.arange(60) % 6
    metric, rows = Matrix(9), table
    if is_sparse:
        order = np.argsort(table, axis=1)
        metric, rows = SparseMatrix(18, None, 9), np.hstack([order, np.take_along_axis(table, order, 1)])
    centers, expected = metric.embed_centers(np.array(columns, float)[:, None]), table[:, columns]
    labels, first, second = metric.two_nearest(rows, centers)
    assert np.array_equal(labels, expected.argmin(axis=1))
    assert np.array_equal(np.column_stack([first, second]), np.sort(expected)[:, :2])
    assert np.array_equal(metric.table(rows, centers), expected)
    within = np.where(expected <= reach[:, None], expected, np.inf)
    assert np.array_equal(metric.pairs_within(rows, centers, reach).dense(4), within)


def test_centres_are_column_numbers(table):
    model = fit(table, fixed_centers=[8], candidates=[5, 2, 0, 1])
    columns = model.center_indices_
    assert columns[0] == 8 and set(columns[1:]) <= {0, 1, 2, 5}
    assert np.array_equal(model.cluster_centers_, columns[:, None])
    assert np.array_equal(model.transform(table), table[:, columns])
    assert np.array_equal(model.labels_, table[:, columns].argmin(axis=1))
    assert evaluate(table, columns, metric="precomputed").objective == model.objective_ == -model.score(table)
    assert model.predict([[np.inf] * 9]).tolist() == [-1]


def test_chunks_give_the_same_answer(table):
    assert np.array_equal(fit(da.from_array(table, (7, 4))).cluster_centers_, fit(table).cluster_centers_)


def test_a_saved_result_predicts_the_same(table, tmp_path):
    (model := fit(table)).save(tmp_path)
    assert np.array_equal(load(tmp_path).predict(table), model.labels_)
    assert np.array_equal(load(tmp_path).center_indices_, model.center_indices_)


def test_a_point_that_no_site_reaches_is_an_error_or_an_outlier(table):
    table[[3, 5]] = np.inf
    with pytest.raises(InputError, match=r"2 points, .* every site: rows 3, 5.*outlier_distance"):
        fit(table)
    model = fit(table, outlier_distance=10)
    assert model.labels_[[3, 5]].tolist() == [-1, -1]
    assert model.objective_ == np.minimum(table[:, model.center_indices_].min(axis=1), 10).sum()


@pytest.mark.parametrize(
    ("cell", "arguments", "message"),
    [
        (-1, {}, "row 2 has the distance -1 in column 4"),
        (np.nan, {}, "NaN in row 2, column 4"),
        (1, {"candidates": [0, 1, 9]}, "9 is no column of the matrix"),
        (1, {"fixed_centers": [0.5]}, "0.5 is no column"),
        (1, {"standardize": True}, "standardize cannot go with metric='precomputed'"),
        (1, {"solver": "paper"}, "paper"),
    ],
)
def test_refusals_name_their_cause(table, cell, arguments, message):
    table[2, 4] = cell
    with pytest.raises(InputError, match=message):
        fit(table, **arguments)
