"""`partial_fit`, and the results for each row."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from weber_dask import InputError, WeberClustering, load


def model(k=6, **settings):
    return WeberClustering(k, random_state=0, **{"effort": 0.1} | settings)


def streamed(estimator, points, n_batches, weights=None):
    for rows in np.array_split(np.arange(len(points)), n_batches):
        estimator.partial_fit(points[rows], sample_weight=None if weights is None else weights[rows])
    return estimator


@pytest.fixture(scope="module")
def west_to_east(blobs):
    points = blobs(np.random.default_rng(0).uniform(0, 30, (15, 2)), 90_000)
    return points[np.argsort(points[:, 0])]


@pytest.mark.parametrize("metric", ["l2", "l1"])
def test_batches_sorted_by_place_end_near_a_whole_fit(west_to_east, metric):
    weights = np.random.default_rng(1).lognormal(size=len(west_to_east))
    whole = model(metric=metric).fit(west_to_east, sample_weight=weights)
    found = streamed(model(metric=metric), west_to_east, 6, weights)
    assert -found.score(west_to_east, sample_weight=weights) < 1.01 * whole.objective_


def test_a_pickle_stays_small_and_carries_on_alike(west_to_east):
    first, rest = np.array_split(np.random.default_rng(0).permutation(west_to_east), 2)
    kept = streamed(model(effort=0), first, 9)
    copy = streamed(pickle.loads(pickle.dumps(kept)), rest, 9)
    assert np.array_equal(copy.cluster_centers_, streamed(kept, rest, 9).cluster_centers_)
    assert len(pickle.dumps(copy)) < west_to_east.nbytes / 2


def test_the_figures_are_those_of_the_last_batch(west_to_east):
    found = streamed(model(), west_to_east[::100], 3)
    table = cdist(west_to_east[::100][600:], found.cluster_centers_)
    assert np.array_equal(found.labels_, table.argmin(axis=1))
    assert found.objective_ == pytest.approx(found.distances_.sum()) == pytest.approx(table.min(axis=1).sum())


def test_the_scale_is_that_of_all_batches(west_to_east):
    found = streamed(model(standardize=True), west_to_east[::100], 3)
    assert found.scale_ == pytest.approx(west_to_east[::100].std(axis=0, ddof=1))


def test_a_first_batch_may_be_smaller_than_k():
    found = model(3).partial_fit([[0.0]]).partial_fit([[10.0], [11], [12], [30]])
    assert sorted(found.cluster_centers_.ravel()) == [0, 11, 30]


@pytest.mark.parametrize(
    "settings",
    [{"penalty": 5}, {"k": 3, "fixed_centers": [[1.0]]}, {"k": 3, "candidates": [[1], [6], [11], [31]]}],
)
@pytest.mark.filterwarnings("ignore:Placed")
def test_other_arguments_hold_in_a_stream(settings):
    points = np.array([0.0, 1, 2, 10, 11, 12, 30, 31, 32])[:, None]
    assert sorted(streamed(model(**{"k": "auto"} | settings), points, 3).cluster_centers_.ravel()) == [
        1,
        11,
        31,
    ]


def test_a_stream_goes_on_from_a_fit_and_a_fit_starts_afresh(tmp_path):
    model(2).fit([[0.0], [1], [2], [3], [4], [5], [6]]).save(tmp_path / "saved")
    found = load(tmp_path / "saved").partial_fit([[100.0], [101], [102]])
    low, high = sorted(found.cluster_centers_.ravel())
    assert 0 <= low <= 6 and high == 101
    assert found.fit([[-5.0], [-7]]).partial_fit([[-5.0]]).cluster_centers_.max() == -5


def test_a_refused_batch_changes_nothing():
    frame = pd.DataFrame({"a": [1.0, 0], "b": [0.0, 1]})
    found = model(2, metric="angular").partial_fit(frame)
    before = pickle.dumps(found)
    for bad, cause in [(frame * 0, "all zeros"), (frame[["a"]], "features|column")]:
        with pytest.raises(InputError, match=cause):
            found.partial_fit(bad)
    assert pickle.dumps(found) == before


@pytest.mark.parametrize("settings", [{"capacity": 5}, {"certify": True}, {"objective": "worst"}])
def test_what_must_hold_for_every_row_is_refused(settings):
    with pytest.raises(InputError, match=f"partial_fit.*{next(iter(settings))}"):
        model(2, **settings).partial_fit([[0.0], [1], [2]])


def test_dask_ml_feeds_it_blocks(west_to_east):
    wrappers = pytest.importorskip("dask_ml.wrappers")
    points = west_to_east[::100]
    wrapper = wrappers.Incremental(model(), shuffle_blocks=False).fit(da.from_array(points, chunks=(300, 2)))
    table = cdist(points, wrapper.cluster_centers_)
    assert np.array_equal(wrapper.predict(points), table.argmin(axis=1))
    assert table.min(axis=1).sum() < 1.01 * model().fit(points).objective_


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("step", [1, 100])
def test_each_row_has_its_distance_and_each_centre_its_nearest_row(west_to_east, lazy, step):
    points = west_to_east[::step]
    found = model(effort=0, outlier_distance=6).fit(
        da.from_array(points, chunks=(40_000, 2)) if lazy else points
    )
    table = cdist(points, found.cluster_centers_)
    assert isinstance(found.distances_, da.Array) == lazy
    assert np.array_equal(
        np.asarray(found.labels_), np.where(table.min(axis=1) > 6, -1, table.argmin(axis=1))
    )
    np.testing.assert_allclose(found.distances_, table.min(axis=1), atol=1e-12)
    assert np.array_equal(found.exemplars_, table.argmin(axis=0))


def test_a_centre_that_serves_nobody_has_no_exemplar():
    assert model(2, fixed_centers=[[99.0]]).fit([[0.0], [1], [5]]).exemplars_.tolist() == [-1, 1]
