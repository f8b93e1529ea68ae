"""Points and their lazy results are values: copies agree, and later changes to an array do not leak in."""

import copy
import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr

from weber_dask import sweep
from weber_dask._engine import sources
from weber_dask._engine.inputs import as_points
from weber_dask._engine.passes import PassTasks
from weber_dask._errors import InputError


def weighted_first_column(block):
    return block.points[:, 0] * block.weights


def mapped(values, folder, *, unlink=False):
    np.save(folder / "x.npy", values)
    array = np.load(folder / "x.npy", mmap_mode="r+")
    if unlink:
        (folder / "x.npy").unlink()
    return array


WRITABLE = {
    "numpy": lambda values, folder: values.copy(),
    "mapped": mapped,
    "mapped and deleted": lambda values, folder: mapped(values, folder, unlink=True),
}
KINDS = WRITABLE | {
    "dask": lambda values, folder: da.from_array(values, (70_000, 2)),
    "dask dataframe": lambda values, folder: dd.from_pandas(pd.DataFrame(values), 3),
    "zarr": lambda values, folder: zarr.create_array(folder, data=values, compressors=None),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_copies_have_the_same_values(kind, duplicate, X, tmp_path, values_of):
    points = as_points(KINDS[kind](X, tmp_path), np.full(len(X), 2))
    np.testing.assert_array_equal(values_of(duplicate(points)), X)
    lazy = duplicate(points.deferred()).map_rows(weighted_first_column, float)
    np.testing.assert_array_equal(duplicate(lazy), 2 * X[:, 0])


def test_points_with_a_lambda_in_their_graph_can_be_pickled(values_of):
    points = as_points(da.ones((4, 1)).map_blocks(lambda chunk: 3 * chunk))
    assert values_of(pickle.loads(pickle.dumps(points))).tolist() == [[3]] * 4


@pytest.mark.parametrize("kind", KINDS)
def test_tasks_are_sent_without_the_data(kind, X, tmp_path):
    points = as_points(KINDS[kind](X, tmp_path), np.ones(len(X)))
    assert len(pickle.dumps(PassTasks(points.scan, []))) < 10_000


@pytest.mark.parametrize("kind", WRITABLE)
def test_results_stay_when_a_small_array_changes(kind, X, tmp_path):
    array, weights = WRITABLE[kind](X, tmp_path), np.ones(len(X))
    points = as_points(array, weights).deferred()
    array[:], weights[:] = 0, 0
    np.testing.assert_array_equal(points.map_rows(weighted_first_column, float), X[:, 0])


@pytest.mark.parametrize("kind", WRITABLE)
def test_results_raise_when_a_large_array_changes(kind, X, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_MOST_COPIED", 0)
    array = WRITABLE[kind](X, tmp_path)
    lazy = as_points(array, 1).deferred().map_rows(weighted_first_column, float)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), X[:, 0])
    array[-1, 1] += 1
    with pytest.raises(InputError, match=r"has changed since the fit, in rows 294,912 to 300,000"):
        lazy.compute()


def test_a_sweeps_labels_survive_pickling_and_a_change_to_the_array():
    values = np.array([[0.0], [1], [50], [51]])
    model = sweep(values, [2], random_state=0)[2]
    expected = model.predict(values)
    values[:] = 0
    for each in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        np.testing.assert_array_equal(each.labels_, expected)
