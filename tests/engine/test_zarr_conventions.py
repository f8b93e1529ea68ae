"""Arrays as other writers make them: xarray's encodings, shards with holes, and chunks of uneven sizes."""

import warnings

import numpy as np
import pytest
import zarr
from zarr.codecs import ShardingCodec

from weber_dask import read
from weber_dask._engine.inputs import as_points

VALUES = np.arange(1.0, 301).reshape(100, 3)
uneven = pytest.mark.skipif(not hasattr(zarr.Array, "read_chunk_sizes"), reason="needs a newer Zarr")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.int8([-56, 3, 0]), {"_Unsigned": "true"}),
        (np.uint8([200, 3, 0]), {"_Unsigned": "false"}),
        (np.int16([-56, -1, 0]), {"_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.5}),
        (np.int16([5, 0, 7]), {"_FillValue": 0}),
        (np.float32([5, 0, 7]), {"_FillValue": 0.0}),
        (np.int16([5, 0, 7]), {}),
    ],
)
def test_values_are_read_as_xarray_reads_them(stored, attributes, zarr_format, tmp_path, values_of):
    xr = pytest.importorskip("xarray")
    variable = xr.Variable(("row", "axis"), stored[:, None], attributes)
    xr.Dataset({"points": variable}).to_zarr(tmp_path / "a", zarr_format=zarr_format)
    expected = xr.open_zarr(tmp_path / "a")["points"].to_numpy()
    if np.isnan(expected).any():
        with pytest.raises(ValueError, match=r"NaN in row 1, .*stands for a missing value"):
            values_of(as_points(tmp_path / "a/points"))
    else:
        np.testing.assert_array_equal(values_of(as_points(tmp_path / "a/points")), expected)


def sharded(location, fill_value=0, width=2, **settings):
    """The first columns of rows 20 to 29, and the last one of rows 90 to 99, hold only the fill value."""
    codec = ShardingCodec(chunk_shape=(10, 2), index_location=location)
    layout = {"chunks": (40, 4), "serializer": codec, "compressors": None, "fill_value": fill_value}
    values = VALUES.copy()
    values[20:30, :width], values[90:, 2] = fill_value, fill_value
    return zarr.create_array({}, data=values, config=settings, **layout)


@pytest.mark.parametrize("location", ["start", "end"])
def test_chunks_that_are_absent_from_a_shard_are_counted(location):
    with pytest.warns(UserWarning, match="has 2 absent chunks"):
        as_points(sharded(location)).reduce([])


def test_whole_rows_that_are_absent_from_a_shard_are_an_error():
    with pytest.raises(ValueError, match="Rows 20 to 29 are absent"):
        as_points(sharded("end", width=3)).reduce([])


def test_a_written_chunk_of_zeros_in_a_shard_is_no_cause_for_a_warning():
    with warnings.catch_warnings(action="error"):
        as_points(sharded("end", width=3, write_empty_chunks=True)).reduce([])


def test_an_absent_chunk_of_a_shard_that_reads_as_nan_is_named():
    with pytest.raises(ValueError, match=r"NaN in row 20.*chunk c/0/0 .* is absent"):
        as_points(sharded("end", np.nan)).reduce([])


@uneven
@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": [[10, 60, 30], [1, 2]]},
        {"chunks": [[10, 60, 30], [3]], "compressors": None},
        {"chunks": (10, 3), "shards": [[10, 60, 30], [3]]},
    ],
)
def test_chunks_of_uneven_sizes_are_read_and_missed(layout, tmp_path, values_of):
    with zarr.config.set({"array.rectilinear_chunks": True}):
        array = zarr.create_array(tmp_path, shape=VALUES.shape, dtype=float, **layout)
    array[:] = VALUES
    np.testing.assert_array_equal(values_of(as_points(tmp_path)), VALUES)
    array[70:] = 0 if "shards" not in layout else VALUES[70:] * (np.arange(30) >= 10)[:, None]
    with pytest.raises(ValueError, match=r"Rows 70 to \d9 are absent"):
        values_of(as_points(array))


@uneven
def test_uneven_chunks_larger_than_a_block_are_read(X, values_of):
    with zarr.config.set({"array.rectilinear_chunks": True}):
        array = zarr.create_array({}, shape=X.shape, dtype=float, chunks=[[7, 200_000, 4, 99_990], [2]])
    array[:] = X
    np.testing.assert_array_equal(values_of(as_points(array)), X)


def test_an_absent_chunk_in_a_group_of_variables_is_an_error_if_it_is_measured(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    for name in ("lat", "lon"):
        group.create_array(name, data=VALUES[:20, 0], chunks=(10,), dimension_names=["site"])
    group.create_array("flag", data=np.zeros(20, int), chunks=(10,), dimension_names=["site"])
    assert read(tmp_path / "a.zarr").warnings == []
    (tmp_path / "a.zarr/lon/c/1").unlink()
    with pytest.raises(ValueError, match=r"Rows 10 to 19 are absent from the chunk c/1 of .*lon"):
        read(tmp_path / "a.zarr")
