import base64
import shutil
import struct
import tracemalloc
import warnings
from collections import Counter

import dask
import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec
from zarr.storage import LocalStore, WrapperStore, ZipStore

from weber_dask import WeberClustering
from weber_dask._engine import zarr_source
from weber_dask._engine.inputs import as_points

VALUES = np.random.default_rng(0).integers(1, 1000, (150_001, 3)).astype(float)
PLAIN = {"compressors": None}
LAYOUTS = {
    "default": {},
    "plain": PLAIN,
    "checksummed": {"compressors": [Crc32cCodec()]},
    "checksummed by column": {"compressors": [Crc32cCodec()], "chunks": (40_000, 2)},
    "by column": {"chunks": (100_000, 1)},
    "plain by column": {**PLAIN, "chunks": (100_000, 2)},
    "wider than the array": {**PLAIN, "chunks": (200_000, 5)},
    "small chunks": {**PLAIN, "chunks": (999, 3)},
    "big-endian": {**PLAIN, "serializer": BytesCodec(endian="big"), "dtype": "int16"},
    "transposed": {**PLAIN, "filters": [TransposeCodec(order=(1, 0))]},
    "sharded": {"chunks": (10_000, 3), "shards": (70_000, 3)},
    "blosc": {"compressors": [BloscCodec()]},
    "gzip": {"compressors": [GzipCodec(level=1)], "dtype": "uint16"},
    "format 2": {"zarr_format": 2},
    "format 2, plain": {**PLAIN, "zarr_format": 2, "dtype": ">f4"},
    "format 2, Fortran": {"zarr_format": 2, "order": "F"},
    "format 2, plain Fortran": {**PLAIN, "zarr_format": 2, "order": "F", "chunks": (100_000, 2)},
    "format 2, nested": {**PLAIN, "zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
}


def write(store, values=VALUES, **layout):
    layout = {"chunks": (40_000, *values.shape[1:]), "dtype": values.dtype, **layout}
    array = zarr.create_array(store, shape=values.shape, **layout)
    array[:] = values
    return array


def counted(path):
    """The array at a path, and how often each of its chunks is fetched."""
    reads = Counter()

    class Counting(WrapperStore):
        async def get(self, key, prototype, byte_range=None):
            reads[key] += 1
            return await super().get(key, prototype, byte_range)

    array = zarr.open_array(Counting(LocalStore(path, read_only=True)), mode="r")
    reads.clear()
    return array, reads


def second_file(array):
    key = array.metadata.encode_chunk_key((1, 0))
    return key, array.store.root / array.path / key


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_the_same(layout, tmp_path, values_of):
    write(tmp_path / "x.zarr", **LAYOUTS[layout])
    np.testing.assert_array_equal(values_of(as_points(tmp_path / "x.zarr")), VALUES)


def test_an_array_in_a_zip_file_is_read(tmp_path, values_of):
    with ZipStore(tmp_path / "x.zip", mode="w") as store:
        write(store)
    np.testing.assert_array_equal(values_of(as_points(tmp_path / "x.zip")), VALUES)


def test_a_relative_path_survives_a_change_of_folder(tmp_path, monkeypatch, values_of):
    monkeypatch.chdir(tmp_path)
    points = as_points(write("x.zarr"))
    monkeypatch.chdir("/")
    np.testing.assert_array_equal(values_of(points), VALUES)


def test_a_group_names_its_arrays(tmp_path):
    write(tmp_path, name="inner")
    with pytest.raises(ValueError, match=r"no point store.*inner"):
        as_points(tmp_path)


@pytest.mark.parametrize("n_threads", [1, 16])
@pytest.mark.parametrize("chunks", [(3_000, 3), (100_000, 1), (150_001, 3)])
def test_a_pass_fetches_each_chunk_once(chunks, n_threads, tmp_path):
    n_chunks = write(tmp_path, chunks=chunks, **PLAIN).nchunks
    array, reads = counted(tmp_path)
    points = as_points(array)
    with dask.config.set(num_workers=n_threads):
        points.reduce([])
        points.reduce([])
    assert list(reads.values()) == [points.n_passes] * n_chunks == [2] * n_chunks


@pytest.mark.parametrize("settings", [{"n_clusters": 5}, {"penalty": 2e6, "standardize": True}])
def test_a_fit_reads_each_chunk_as_often_as_it_says(settings, tmp_path):
    write(tmp_path, **PLAIN)
    array, reads = counted(tmp_path)
    model = WeberClustering(effort=0, random_state=0, **settings).fit(array)
    labels = model.labels_
    assert list(reads.values()) == [model.n_passes_] * 4
    labels.compute()
    assert list(reads.values()) == [model.n_passes_ + 1] * 4


@pytest.mark.parametrize(
    "layout", ["default", "plain", "checksummed", "sharded", "blosc", "gzip", "format 2"]
)
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_chunk_is_named(layout, kept, tmp_path):
    key, file = second_file(write(tmp_path, **LAYOUTS[layout]))
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    with pytest.raises(ValueError, match=rf"chunk {key} of .* \(rows \d+ to \d+\) is truncated or corrupt"):
        as_points(tmp_path).reduce([])


def test_a_chunk_that_cannot_be_fetched_is_named(tmp_path):
    class Failing(WrapperStore):
        async def get(self, key, prototype, byte_range=None):
            if key == "c/2/0":
                raise PermissionError("access denied")
            return await super().get(key, prototype, byte_range)

    write(tmp_path)
    with pytest.raises(OSError, match=r"chunk c/2/0 .*rows 80000 to 119999.* cannot be read: access denied"):
        as_points(zarr.open_array(Failing(LocalStore(tmp_path, read_only=True)), mode="r")).reduce([])


@pytest.mark.parametrize("layout", ["default", "plain", "sharded", "format 2"])
@pytest.mark.parametrize("fill_value", [0, np.nan])
def test_an_absent_chunk_of_whole_rows_is_an_error(layout, fill_value, tmp_path):
    array = write(tmp_path, name="a/b", fill_value=fill_value, **LAYOUTS[layout])
    second_file(array)[1].unlink()
    with pytest.raises(ValueError, match=r"Rows \d+ to \d+ are absent .* write_empty_chunks=True"):
        as_points(tmp_path / "a/b" if layout == "plain" else array).reduce([])


def test_an_absent_chunk_of_weights_is_an_error(X, tmp_path):
    weights = zarr.create_array(tmp_path, shape=len(X), chunks=(1000,), dtype=float)
    weights[:2000] = 1
    with pytest.raises(ValueError, match="Rows 2000 to 2999 are absent"):
        as_points(X, weights).reduce([])


def test_absent_chunks_of_single_columns_are_counted_in_one_warning(X, tmp_path, values_of):
    values = X.copy()
    values[:80_000, 1] = 0
    array = zarr.create_array(tmp_path, data=values, chunks=(40_000, 1))
    points = as_points(array)
    with dask.config.set(num_workers=8), pytest.warns(UserWarning, match="has 2 absent chunks") as caught:
        np.testing.assert_array_equal(values_of(points), values)
        points.reduce([])
    assert len(caught) == 1
    with pytest.warns(UserWarning, match=r"at least \d absent chunk"):
        as_points(tmp_path).map_rows(lambda block: 0, int).compute()


@pytest.mark.parametrize("layout", ["default", "plain", "format 2"])
def test_an_array_that_has_gone_is_not_read_as_zeros(layout, tmp_path):
    points = as_points(write(tmp_path / "x.zarr", **LAYOUTS[layout]))
    shutil.rmtree(tmp_path / "x.zarr")
    with pytest.raises(FileNotFoundError, match=r"x\.zarr is not there"):
        points.reduce([])


def test_packed_values_are_scaled(values_of):
    packed = np.array([[-300, 0], [5, 30_000]], np.int16)
    array = write({}, packed, attributes={"scale_factor": 0.01, "add_offset": 50, "_FillValue": -999})
    np.testing.assert_allclose(values_of(as_points(array)), [[47, 50], [50.05, 350]], rtol=1e-15)


@pytest.mark.parametrize(
    "layout",
    [
        {"attributes": {"missing_value": [-1, -99.9]}},
        {"attributes": {"_FillValue": base64.b64encode(struct.pack("<d", -99.9)).decode()}},
        {"attributes": {"_ARRAY_DIMENSIONS": ["row", "axis"]}, "zarr_format": 2, "fill_value": -99.9},
    ],
)
def test_a_missing_value_is_not_taken_for_a_coordinate(layout):
    array = write({}, np.array([[0, 1], [2, -99.9]], np.float32), **layout)
    with pytest.raises(ValueError, match=r"row 1, column 1.*-99.9\d* stands for a missing value"):
        as_points(array).reduce([])


def test_a_scale_that_is_no_number_is_refused():
    with pytest.raises(ValueError, match="must be numbers"):
        as_points(write({}, VALUES[:2], attributes={"scale_factor": "tenth"}))


def test_a_huge_plain_chunk_is_read_in_parts(tmp_path, total, monkeypatch):
    monkeypatch.setattr(zarr_source, "_LARGE_BYTES", 1000)
    write(tmp_path, np.ones((3_000_000, 2)), chunks=(3_000_000, 2), **PLAIN)
    with warnings.catch_warnings(action="error"), dask.config.set(num_workers=2):
        points = as_points(tmp_path)
        tracemalloc.start()
        ((sums, _),) = points.reduce([total])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert sums == [3e6, 3e6]
    assert peak < 48e6 / 4


def test_a_huge_compressed_chunk_gets_a_warning():
    array = zarr.create_array({}, shape=(10**8, 2), chunks=(10**8, 2), dtype="f4")
    with pytest.warns(UserWarning, match="800 MB that cannot be read in parts"):
        as_points(array)


def test_tall_chunks_of_single_columns_are_not_all_held_at_once(monkeypatch, gather):
    monkeypatch.setattr(zarr_source, "_MOST_BYTES", 1 << 20)
    monkeypatch.setattr(zarr_source, "_BEST_BYTES", 1 << 10)
    array = write({}, chunks=(150_001, 1))
    assert zarr_source.DecodedChunks(array).strip_rows * 24 <= 150_001 * 8 + 24
    (blocks,) = as_points(array).reduce([gather(lambda block: block.points)])
    np.testing.assert_array_equal(np.concatenate(blocks), VALUES)
