"""Globs follow the rules of a folder, links are followed, and a URL keeps all its parts."""

import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

from weber_dask._readers.files import _url_of
from weber_dask._readers.opening import open_dataset
from weber_dask._readers.options import ReadOptions


def points_at(url, tmp_path):
    return next(open_dataset([url], ReadOptions()).points.blocks()).points.tolist()


def part(path, x):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"x": [x], "y": [0.5]}), path)


@pytest.mark.parametrize("pattern", ["**/*.parquet", "**", "*", ""])
def test_temporary_folders_are_left_out(read, tmp_path, pattern):
    for name, x in [("day=1/a", 1), ("day=2/a", 2), ("_temporary/0/day=1/a", 1)]:
        part(tmp_path / "spark" / f"{name}.parquet", x)
    (tmp_path / "spark" / "_SUCCESS").touch()
    assert read(tmp_path / "spark" / pattern).points == [[1, 0.5], [2, 0.5]]
    assert read(tmp_path / "*" / "_temporary" / "**" / "*.parquet").points == [[1, 0.5]]


@pytest.mark.parametrize("pattern", ["", "**/*.csv"])
def test_a_linked_folder_is_read_once(read, write, tmp_path, pattern):
    write("x,y\n1,2\n", "data/2024/a.csv")
    (tmp_path / "data" / "more").symlink_to(write("x,y\n3,4\n", "elsewhere/b.csv").parent)
    (tmp_path / "data" / "latest").symlink_to(tmp_path / "data" / "2024")
    (tmp_path / "data" / "2024" / "again").symlink_to(tmp_path / "data" / "2024")
    assert read(tmp_path / "data" / pattern).points == [[1, 2], [3, 4]]


@pytest.mark.parametrize("inner", ["data/*.csv", "data", "", "**/*.csv"])
def test_files_in_an_archive(tmp_path, inner):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data/1.csv", "x,y\n1,2\n")
        archive.writestr("data/2.csv", "x,y\n3,4\n")
    assert points_at(f"zip://{inner}::{tmp_path}/a.zip", tmp_path) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("location", "path", "found", "url"),
    [
        ("ftp://me:pw@host:2121/in", "/in", "/in/a.csv", "ftp://me:pw@host:2121/in/a.csv"),
        ("ftp://host", "/", "/a.csv", "ftp://host/a.csv"),
        ("simplecache::s3://b/*.csv", "b/*.csv", "b/a.csv", "simplecache::s3://b/a.csv"),
    ],
)
def test_the_url_of_a_found_file(location, path, found, url):
    assert _url_of(found, location, fsspec.filesystem("memory"), path) == url


class Handler(SimpleHTTPRequestHandler):
    """Serves a folder, and the same table at every address that begins with /export."""

    def translate_path(self, path):
        return super().translate_path("/points.csv" if path.startswith("/export") else path)


@pytest.fixture
def served(tmp_path):
    pytest.importorskip("aiohttp")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def test_zarr_behind_an_index_page(served, read, tmp_path):
    zarr.save_array(tmp_path / "a.zarr", np.array([[1.0, 2], [3, 4]]))
    read("x,y\n1,2\n3,4\n").dataset.ingest(tmp_path / "store")
    zarr.save_group(tmp_path / "group.zarr", x=np.array([1.0, 3]), y=np.array([2.0, 4]))
    for name in ("a.zarr", "store/", "group.zarr", "export"):
        assert points_at(f"{served}/{name}", tmp_path) == [[1, 2], [3, 4]]
