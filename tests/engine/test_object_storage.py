"""Points and results behind s3:// URLs, on a moto server that listens on loopback."""

import numpy as np
import pytest
import zarr

from weber_dask._engine.inputs import as_points
from weber_dask._engine.locations import zarr_store
from weber_dask._engine.store import StoreWriter


def opened(url):
    return zarr.open_array(zarr_store(url, read_only=True), mode="r")


def write_store(url, X):
    with StoreWriter(url, ["x", "y"], chunk_rows=100_000) as writer:
        writer.append(X)


def test_a_store_is_written_read_and_labelled(s3, X, total, tmp_path):
    write_store("s3://bucket/demand.zarr", X)
    write_store(tmp_path, X)
    points = as_points("s3://bucket/demand.zarr/")
    answers = points.write_rows(lambda block: block.points[:, 0] > 0, "s3://bucket/out/labels", "i4", [total])
    assert answers == as_points(tmp_path).reduce([total])
    np.testing.assert_array_equal(opened("s3://bucket/out/labels")[:], X[:, 0] > 0)
    with pytest.raises(FileExistsError):
        points.write_rows(lambda block: 0, "s3://bucket/out/labels", "i4")


def test_a_worker_process_reads_and_writes_through_the_url(s3, X, total, start_cluster):
    write_store("s3://bucket/shared.zarr", X)
    points = as_points("s3://bucket/shared.zarr")
    expected = points.reduce([total])
    with start_cluster(1) as cluster, cluster.get_client():
        assert points.write_rows(lambda block: 3, "s3://bucket/threes", "i4", [total]) == expected
    assert (opened("s3://bucket/threes")[:] == 3).all()


def test_a_missing_object_is_named_and_the_output_removed(s3, X):
    write_store("s3://bucket/damaged.zarr", X)
    s3.rm_file("bucket/damaged.zarr/points/c/3/0")
    with pytest.raises(ValueError, match=r"chunk c/3/0 of s3://bucket/damaged.zarr/points .* missing"):
        as_points("s3://bucket/damaged.zarr").write_rows(lambda block: 0, "s3://bucket/partial", "i4")
    assert not s3.find("bucket/partial")


@pytest.mark.parametrize("url", ["s3://bucket/nothing.zarr", "s3://no-bucket/x.zarr"])
def test_a_url_with_nothing_behind_it_is_not_found(s3, url):
    with pytest.raises(FileNotFoundError, match=url):
        as_points(url)
