"""Points, weights and labels of one Dask dataframe stay together, whatever order its rows come in."""

import pickle
from types import SimpleNamespace

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from weber_dask import WeberClustering, evaluate
from weber_dask._api.demand import open_demand, require_fixed_order
from weber_dask._errors import InputError
from weber_dask._readers.dataset import Dataset

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(RANDOM.random((2000, 2)), columns=["x", "y"]).assign(
    w=lambda rows: rows.x**3, key=RANDOM.integers(40, size=2000)
)
COST = ROWS.w @ np.hypot(ROWS.x, ROWS.y)
SHUFFLES = {
    "merge": lambda frame: frame.merge(dd.from_pandas(pd.DataFrame({"key": range(40)}), 4), on="key"),
    "shuffle": lambda frame: frame.shuffle("key"),
    "sort": lambda frame: frame.sort_values("key"),
}


def as_points(X, sample_weight=None, load=None):
    return open_demand(X, "euclidean", sample_weight=sample_weight, load=load, features=True).points


def first_column(block):
    return block.points[:, 0]


@pytest.fixture(params=SHUFFLES)
def shuffled(request):
    with dask.config.set(num_workers=4):
        yield SHUFFLES[request.param](dd.from_pandas(ROWS, 4))


def test_weights_stay_with_their_rows_and_passes_repeat(shuffled, values_of):
    by_series = as_points(shuffled[["x", "y"]], shuffled.w)
    by_name = as_points(shuffled[["w", "x", "y"]], "w")
    assert evaluate(by_series, [[0, 0]]).objective == pytest.approx(COST, rel=1e-12)
    np.testing.assert_array_equal(values_of(by_series), values_of(by_name))
    np.testing.assert_array_equal(values_of(by_name, "weights"), values_of(by_name)[:, 0] ** 3)


def test_labels_are_assigned_to_their_own_rows(shuffled):
    model = WeberClustering(3, effort=0, random_state=0).fit(shuffled[["x", "y"]], sample_weight=shuffled.w)
    with pytest.warns(UserWarning, match=r"df\.assign\(site=labels\)"):
        labels = pickle.loads(pickle.dumps(model)).labels_
        distances = model.transform(shuffled[["x", "y"]])
    rows = shuffled.assign(site=labels, far=distances[2]).compute()
    expected = np.linalg.norm(rows[["x", "y"]].to_numpy()[:, None] - model.cluster_centers_, axis=2)
    np.testing.assert_array_equal(rows.site, expected.argmin(axis=1))
    np.testing.assert_allclose(rows.far, expected[:, 2])


def test_what_can_be_paired_only_by_position_is_refused():
    frame = dd.from_pandas(ROWS, 4)
    shuffled = frame.shuffle("key")
    pairs = [
        (shuffled[["x", "y"]], ROWS.w),
        (frame[["x", "y"]], shuffled.w),
        (shuffled[["x", "y"]].to_dask_array(), shuffled.w.to_dask_array()),
    ]
    for X, weights in pairs:
        with pytest.raises(InputError, match=r"Cannot pair sample_weight.*persist"):
            as_points(X, weights)


def test_one_array_of_a_shuffled_frame_is_measured_and_its_labels_come_with_advice():
    array = dd.from_pandas(ROWS, 4).shuffle("key").to_dask_array()
    points = as_points(array[:, :2], array[:, 2])
    assert evaluate(points, [[0, 0]]).objective == pytest.approx(COST, rel=1e-12)
    with pytest.warns(UserWarning, match="Pass the dataframe itself"):
        points.map_rows(first_column, float)


@pytest.mark.filterwarnings("error")
def test_a_persisted_frame_has_a_fixed_order():
    frame = dd.from_pandas(ROWS, 4).shuffle("key").persist()
    values = as_points(frame[["x", "y"]], frame.w.to_dask_array()).map_rows(first_column, float)
    np.testing.assert_array_equal(values, frame.x.compute())


def test_a_shuffle_between_workers_is_recognised(start_cluster):
    with start_cluster(1, processes=False) as cluster, cluster.get_client():
        frame = SHUFFLES["merge"](dd.from_pandas(ROWS, 4))
        points = as_points(frame[["x", "y"]], frame.w)
        assert evaluate(points, [[0, 0]]).objective == pytest.approx(COST, rel=1e-12)
        with pytest.warns(UserWarning, match="shuffled"):
            rows = frame.assign(copy=points.map_rows(first_column, float)).compute()
    np.testing.assert_array_equal(rows["copy"], rows.x)


@pytest.mark.parametrize("kind", ["large", "with empty partitions", "parquet"])
def test_results_are_partitioned_like_the_frame(kind, X, tmp_path):
    frame = dd.from_pandas(ROWS, 8)
    if kind == "large":
        frame = dd.from_pandas(pd.DataFrame(X, columns=["x", "y"]), 2)
    elif kind == "parquet":
        frame.assign(a=1.0, b=2.0, c=3.0).to_parquet(tmp_path)
        frame = dd.read_parquet(tmp_path)
    else:
        frame = frame[frame.index.to_series() % 1000 > 600]
    rows = frame.assign(copy=as_points(frame[["x", "y"]]).map_rows(first_column, float)).compute()
    np.testing.assert_array_equal(rows["copy"], rows.x)


def test_weights_of_rows_that_were_filtered_out_are_refused():
    frame = dd.from_pandas(ROWS, 2)
    with pytest.raises(InputError, match="The lengths differ"):
        as_points(frame[frame.x > 0.5][["x", "y"]], frame.w)


def test_results_for_some_columns_stay_with_their_rows_too():
    frame = dd.from_pandas(ROWS, 4).shuffle("key")
    with pytest.warns(UserWarning, match="shuffled"):
        values = as_points(frame).select([2, 0]).map_rows(first_column, float)
    rows = frame.assign(copy=values).compute()
    np.testing.assert_array_equal(rows["copy"], rows.w)


def test_capacities_need_a_fixed_order():
    frame = dd.from_pandas(ROWS, 4).shuffle("key")
    with pytest.raises(InputError, match=r"capacity, needs rows in a fixed order.*persist"):
        require_fixed_order(Dataset(as_points(frame)), SimpleNamespace(is_nearest=False))
