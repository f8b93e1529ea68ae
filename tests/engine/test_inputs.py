import pickle
import sys
from decimal import Decimal
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
import zarr

from weber_dask import WeberClustering
from weber_dask._engine.inputs import as_points

SMALL = np.arange(24.0).reshape(8, 3)
FRAME = pd.DataFrame(SMALL, columns=["a", "b", "c"])

KINDS = {
    "list": (lambda: SMALL.tolist(), False),
    "uint8": (lambda: SMALL.astype(np.uint8), False),
    "big-endian": (lambda: SMALL.astype(">f4"), False),
    "by column": (lambda: np.asfortranarray(SMALL), False),
    "strided": (lambda: SMALL.repeat(2, axis=0)[::2], False),
    "objects": (lambda: SMALL.astype(object), False),
    "masked": (lambda: np.ma.array(SMALL), False),
    "pandas": (lambda: FRAME, False),
    "nullable pandas": (lambda: FRAME.convert_dtypes(), False),
    "decimals in pandas": (lambda: FRAME.map(Decimal), False),
    "zarr": (lambda: zarr.create_array({}, data=SMALL, chunks=(3, 2)), True),
    "dask": (lambda: da.from_array(SMALL, chunks=((3, 0, 5, 0), (1, 0, 2))), True),
    "dask dataframe": (lambda: dd.from_pandas(FRAME, npartitions=3), True),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_input_gives_its_values(kind, gather):
    make, lazy = KINDS[kind]
    points = as_points(make())
    ((block,),) = points.reduce([gather(lambda block: block)])
    assert (points.n_rows, points.n_columns, points.lazy, points.weighted) == (8, 3, lazy, False)
    assert block.points.tolist() == SMALL.tolist()
    assert block.points.dtype == np.float64
    assert block.points.flags.c_contiguous


def test_weights_may_be_chunked_otherwise_than_the_points(X, values_of, tmp_path):
    weights = np.arange(len(X), dtype=np.float32)
    stored = zarr.create_array(tmp_path / "w.zarr", data=weights, chunks=(77_777,))
    for points in (
        X,
        da.from_array(X, chunks=(20_000, 1)),
        zarr.create_array({}, data=X, chunks=(90_000, 2)),
    ):
        for kind in (
            weights,
            pd.Series(weights),
            stored,
            tmp_path / "w.zarr",
            da.from_array(weights, 31_000),
        ):
            np.testing.assert_array_equal(values_of(as_points(points, kind), "weights"), weights)


def test_unknown_chunk_sizes_cost_one_pass_and_no_more(X, values_of):
    reads, X = [], X[:300_000]
    whole = da.from_array(X, chunks=(20_000, 2)).map_blocks(
        lambda chunk: reads.append(1) or chunk, meta=X[:0]
    )
    kept = whole[whole[:, 0] > 1]
    points = as_points(kept, abs(kept[:, 1]))
    assert (points.n_passes, len(reads)) == (1, 15)
    np.testing.assert_array_equal(values_of(points), X[X[:, 0] > 1])
    assert (points.n_passes, len(reads)) == (2, 30)


@pytest.mark.parametrize("chunking", ["unknown", "empty", "by column"])
def test_a_fit_does_not_depend_on_the_chunks(chunking):
    values = np.random.default_rng(0).normal(size=(600, 2)) + 20 * (np.arange(600) % 3)[:, None]
    weights = 1.0 + np.arange(600) % 5
    padded = da.from_array(np.insert(values, [0, 250, 250], np.nan, axis=0), chunks=(100, 2))
    chunked = {
        "unknown": padded[~da.isnan(padded[:, 0])],
        "empty": da.from_array(values, chunks=((0, 400, 0, 200, 0), 2)),
        "by column": da.from_array(values, chunks=(250, 1)),
    }[chunking]
    expected = WeberClustering(3, random_state=0).fit(values, sample_weight=weights)
    model = WeberClustering(3, random_state=0).fit(chunked, sample_weight=da.from_array(weights, chunks=77))
    distances = np.linalg.norm(values[:, None] - model.cluster_centers_, axis=2)
    assert model.objective_ == pytest.approx(expected.objective_, rel=1e-6)
    assert model.objective_ == pytest.approx(weights @ distances.min(axis=1), rel=1e-12)
    np.testing.assert_array_equal(model.labels_, distances.argmin(axis=1))


def test_a_dask_graph_is_optimised_once(X):
    calls = []

    def optimize(graph, keys):
        calls.append(1)
        return da.optimize(graph, keys)

    with dask.config.set(array_optimize=optimize):
        points = as_points(da.from_array(X, chunks=(50_000, 2)) + 1)
        points.reduce([])
        points.reduce([])
    assert len(calls) == 1


def test_few_dask_chunks_are_alive_at_once():
    import weakref

    alive, most = weakref.WeakValueDictionary(), []

    def make(block_id=None):
        alive[block_id] = chunk = np.zeros((1 << 16, 2))
        most.append(len(alive))
        return chunk

    chunks = ((1 << 16,) * 200, (2,))
    with dask.config.set(num_workers=2):
        as_points(da.map_blocks(make, chunks=chunks, meta=np.empty((0, 2))), np.ones(200 << 16, "u1")).reduce(
            []
        )
    assert len(most) == 200
    assert max(most) <= 6


def test_a_huge_dask_chunk_gets_a_warning():
    with pytest.warns(UserWarning, match="1,600 MB that cannot be read in parts"):
        as_points(da.zeros((10**8, 2), chunks=-1))


def test_a_dask_array_that_misstates_its_chunks_is_refused():
    lying = da.from_delayed(dask.delayed(np.zeros)((5, 2)), shape=(7, 2), dtype=float)
    with pytest.raises(ValueError, match="declares 7 rows"):
        as_points(lying).reduce([])


@pytest.mark.parametrize(
    ("X", "weights", "kind", "message"),
    [
        (np.empty((0, 2)), None, ValueError, "no rows"),
        (np.empty((2, 0)), None, ValueError, "no columns"),
        ([1, 2, 3], None, ValueError, "two-dimensional"),
        ([[1, 2], [3]], None, ValueError, "rectangular"),
        ([["a", "b"]], None, ValueError, "real numbers"),
        ([[1j]], None, ValueError, "Complex"),
        (pd.DataFrame({"x": [1], "name": ["a"]}), None, ValueError, "'name'"),
        (np.array([[1, {}]]), None, TypeError, "rectangular"),
        ({"x": 1}, None, TypeError, "not dict"),
        (scipy.sparse.eye(2), None, TypeError, "Sparse"),
        ("no-such.zarr", None, FileNotFoundError, "no-such.zarr"),
        (__file__, None, ValueError, "neither a Zarr array nor a point store"),
        ([[1], [np.nan]], None, ValueError, "NaN in row 1, column 0"),
        ([[1, -np.inf]], None, ValueError, "infinity in row 0, column 1"),
        ([[1e200]], None, ValueError, "too large"),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), None, ValueError, "NaN in row 0, column 1"),
        ([[1], [2]], [1], ValueError, "has 1 entries, but X has 2 rows"),
        ([[1], [2]], [[1], [1]], ValueError, "one-dimensional"),
        ([[1], [2]], [1, np.nan], ValueError, "weights contain NaN in row 1"),
    ],
)
def test_bad_input_is_named(X, weights, kind, message):
    with pytest.raises(kind, match=message):
        as_points(X, weights).reduce([])


@pytest.mark.parametrize("order", "CF")
def test_a_view_of_a_mapped_file_is_reopened_by_name(X, order, tmp_path, values_of):
    np.save(tmp_path / "x.npy", np.asarray(X, order=order))
    points = as_points(np.load(tmp_path / "x.npy", mmap_mode="r")[:4:-2, ::-1])
    np.testing.assert_array_equal(values_of(points), X[:4:-2, ::-1])
    pickled = pickle.dumps(points)
    assert len(pickled) < 10_000
    np.testing.assert_array_equal(values_of(pickle.loads(pickled)), X[:4:-2, ::-1])


@pytest.mark.parametrize("mode", ["c", "r+"])
def test_changes_to_a_mapped_array_are_seen_and_kept(mode, tmp_path, values_of):
    np.save(tmp_path / "x.npy", SMALL)
    mapped = np.load(tmp_path / "x.npy", mmap_mode=mode)
    mapped[0, 0] = 99
    assert values_of(as_points(mapped))[0, 0] == 99
    assert mapped[0, 0] == 99


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_mapped_file_does_not_stay_in_memory(tmp_path):
    def resident():
        return int(Path("/proc/self/status").read_text().split("RssFile:")[1].split()[0]) * 1024

    np.save(tmp_path / "x.npy", np.ones((4_000_000, 2)))
    as_points(np.ones((200_000, 2))).reduce([])
    points, before = as_points(np.load(tmp_path / "x.npy", mmap_mode="r")), resident()
    points.reduce([])
    assert resident() - before < 64e6 / 4


def test_a_dask_frame_may_hold_arrows_decimals():
    frame = dd.from_pandas(FRAME.astype(pd.ArrowDtype(pa.decimal128(10, 2))), 2)
    assert np.concatenate([block.points for block in as_points(frame).blocks()]).tolist() == SMALL.tolist()
