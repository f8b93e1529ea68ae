import errno
import pickle
import shutil
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from weber_dask._engine import scan, store
from weber_dask._engine.inputs import as_points
from weber_dask._engine.locations import SharedFolder


def row_numbers(block):
    return block.start + np.arange(len(block.points))


def first_column(block):
    return block.points[:, 0]


def test_points_in_memory_give_numpy_at_once(X):
    points = as_points(X)
    numbers = points.map_rows(row_numbers, np.int32)
    assert (type(numbers), numbers.dtype, points.n_passes) == (np.ndarray, np.int32, 1)
    np.testing.assert_array_equal(numbers, np.arange(len(X)))
    np.testing.assert_array_equal(points.map_rows(lambda block: 2 * block.points, float, 2), 2 * X)


@pytest.mark.parametrize("kind", ["zarr", "dask"])
def test_other_points_give_a_lazy_array_that_counts_when_computed(X, kind):
    if kind == "zarr":
        points = as_points(zarr.create_array({}, data=X, chunks=(70_000, 2)))
    else:
        points = as_points(da.from_array(X, chunks=((5, 0, 200_000, 99_996), 1)), np.ones(len(X)))
    lazy = points.map_rows(lambda block: 2 * block.points, float, 2)
    assert (type(lazy), lazy.shape, points.n_passes) == (da.Array, X.shape, 0)
    np.testing.assert_array_equal(lazy.compute(), 2 * X)
    assert points.n_passes == 1
    numbers = pickle.loads(pickle.dumps(points.map_rows(row_numbers, np.int32)))
    assert numbers[199_999:200_010].compute().tolist() == list(range(199_999, 200_010))


def test_wide_results_are_made_in_small_pieces():
    sizes = []

    def wide(block):
        sizes.append(len(block.points))
        return np.broadcast_to(first_column(block)[:, None], (len(block.points), 2000))

    lazy = as_points(da.arange(100_000, chunks=-1)[:, None]).map_rows(wide, float, 2000)
    assert lazy.blocks[0].nbytes < 150e6
    assert lazy[-1, -1].compute() == 99_999
    assert max(sizes) * 2000 * 8 < 10e6


def test_a_lazy_array_raises_if_its_store_has_gone(X, tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=X)
    lazy = as_points(tmp_path / "x.zarr").map_rows(first_column, float)
    shutil.rmtree(tmp_path / "x.zarr")
    with pytest.raises(FileNotFoundError, match=r"x\.zarr"):
        lazy.compute()


def test_writing_answers_summaries_in_the_same_pass_with_the_same_bits(X, total, tmp_path):
    points = as_points(X)
    answers = points.write_rows(row_numbers, tmp_path / "out.zarr", np.int32, [total])
    assert points.n_passes == 1
    assert answers == points.reduce([total])
    written = zarr.open_array(tmp_path / "out.zarr", mode="r")
    assert written.dtype == np.int32
    np.testing.assert_array_equal(written[:], np.arange(len(X)))
    assert {path.name for path in (tmp_path / "out.zarr").iterdir()} == {"c", "zarr.json"}


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 40), min_size=1, max_size=8).filter(any), st.integers(3, 50), st.integers(2, 30)
)
def test_every_chunk_has_one_writer_whatever_the_chunking(tmp_path_factory, sizes, chunk_rows, block_rows):
    writes, write = Counter(), SharedFolder.write

    def counted(folder, name, content):
        writes[name] += 1
        write(folder, name, content)

    out = tmp_path_factory.mktemp("out")
    values = np.arange(sum(sizes)) // 9 - 1  # The first chunk may hold only the fill value.
    with pytest.MonkeyPatch.context() as patch, dask.config.set(num_workers=3):
        patch.setattr(SharedFolder, "write", counted)
        patch.setattr(scan, "block_rows", lambda n_columns: block_rows)
        patch.setattr(store, "_LEAST_ROWS", chunk_rows)
        as_points(da.from_array(values[:, None], chunks=(tuple(sizes), 1))).write_rows(
            first_column, out, "i4"
        )
    written = zarr.open_array(out, mode="r")
    np.testing.assert_array_equal(written[:], values)
    assert [count for key, count in writes.items() if key.startswith("c/")] == [1] * written.nchunks


def test_output_is_no_zarr_array_until_it_is_complete(X, tmp_path, gather):
    looks = gather(lambda block: (tmp_path / "zarr.json").exists())
    assert not any(as_points(X).write_rows(row_numbers, tmp_path, np.int32, [looks])[0])


def test_a_full_disk_leaves_nothing(X, tmp_path, monkeypatch):
    write = SharedFolder.write

    def full(folder, name, content):
        if name == "c/1":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(folder, name, content)

    monkeypatch.setattr(SharedFolder, "write", full)
    with pytest.raises(OSError, match="No space left"):
        as_points(X).write_rows(row_numbers, tmp_path / "out.zarr", np.int32)
    assert not list(tmp_path.iterdir())


def test_writing_never_replaces_a_file(X, tmp_path):
    (tmp_path / "c").write_text("mine")
    with pytest.raises(FileExistsError):
        as_points(X).write_rows(row_numbers, tmp_path, np.int32)
    assert (tmp_path / "c").read_text() == "mine"


def test_the_pieces_of_a_block_keep_their_loads():
    loads = np.arange(1000.0)
    wide = as_points(np.ones((1000, 2)), load=loads).map_rows(lambda block: block.loads[:, None], "f4", 4096)
    np.testing.assert_array_equal(wide[:, 0], loads)
