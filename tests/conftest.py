import csv
import json
import logging
import os
import runpy
import signal
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from weber_dask._blocks import Block, fold
from weber_dask._cli import main
from weber_dask._metrics.names import resolve_metric
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.draws import Density, draw_density

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    text = "run N sets of cases that each cover every pair of options"
    parser.addoption("--combinations", type=int, default=1, metavar="N", help=text)
    parser.addoption("--cluster", action="store_true", help="run the tests that need root and SLURM")


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A run in the background inherits an ignored SIGINT, and the tests of Ctrl-C need it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared_data(repository):
    folder = repository.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def s3_environment(repository):
    """A function that points an environment at a stand-in for S3, with dummy keys."""
    return runpy.run_path(str(repository / "workflows/benchmarks/slow_store.py"))["s3_environment"]


@pytest.fixture(scope="module")
def s3(s3_environment):
    """A bucket named "bucket", on a moto server that listens on loopback."""
    s3fs, moto_server = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with mock.patch.dict(os.environ, s3_environment(endpoint, os.environ), clear=True):
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(use_listings_cache=False)
        if system.exists("bucket"):  # moto keeps its buckets from one server to the next.
            system.rm("bucket", recursive=True)
        system.mkdir("bucket")
        yield system
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture(scope="session")
def distances():
    """The table of distances from points to centres, by formulas that owe nothing to the package."""
    from scipy.spatial.distance import cdist

    def table(points, centers, metric="l2"):
        points, centers = np.asarray(points, dtype=float), np.asarray(centers, dtype=float)
        if metric != "great_circle":
            return cdist(points, centers, {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}[metric])
        (a, x), (b, y) = np.radians(points).T[:, :, None], np.radians(centers).T
        east = np.cos(b) * np.sin(y - x)
        north = np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(y - x)
        up = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(y - x)
        return 6371.0088 * np.arctan2(np.hypot(east, north), up)

    return table


@pytest.fixture(scope="session")
def blobs():
    """Round Gaussians about the given centres, in equal shares and in no order."""

    def draw(centers, n, spread=1.0, seed=0):
        rng, centers = np.random.default_rng(seed), np.asarray(centers, dtype=float)
        owners = rng.permutation(n) % len(centers)
        return centers[owners] + rng.normal(0, spread, (n, centers.shape[1]))

    return draw


@pytest.fixture(scope="session")
def cities(repository):
    """The places and populations of US cities."""
    path = repository / "workflows" / "data" / "us_cities.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3, 4), quotechar='"', encoding="utf-8")
    return np.ascontiguousarray(table[:, :2]), table[:, 2].copy()


@pytest.fixture(scope="session")
def make_assignment():
    def make(centers, metric="l2", outlier_distance=None, scale=None):
        centers = np.array(centers, dtype=float)
        return Assignment(resolve_metric(metric, centers.shape[1], scale), centers, outlier_distance)

    return make


@pytest.fixture(scope="session")
def measure():
    """A summary's answer for points that are cut into blocks of so many `rows`, or else at the `cuts`."""

    def ask(summary, points, weights=None, rows=65_536, cuts=None):
        points = np.array(points, dtype=float)
        weights = None if weights is None else np.array(weights, dtype=float)
        edges = pairwise(
            [0, *(range(rows, len(points), rows) if cuts is None else sorted(cuts)), len(points)]
        )
        blocks = (Block(a, points[a:b], None if weights is None else weights[a:b]) for a, b in edges)
        return fold([summary], blocks)[0]

    return ask


@pytest.fixture(scope="session")
def density(measure):
    return lambda points, *more, **cutting: Density(
        measure(draw_density(np.shape(points)[1]), points, *more, **cutting)
    )


@pytest.fixture(scope="session")
def start_cluster():
    def start(n_workers, **settings):
        from distributed import LocalCluster

        # A cluster sets variables for its workers in our environment, where other tests would inherit them.
        with mock.patch.dict(os.environ):
            return LocalCluster(
                n_workers=n_workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
                **{"protocol": "tcp", **settings},
            )

    return start


class Output:
    """A result folder, read with none of the package's own code."""

    def __init__(self, folder, ran=None):
        self.folder = Path(folder)
        self.stdout, self.stderr = (ran.stdout, ran.stderr) if ran else ("", "")

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_bytes())

    @property
    def labels(self):
        return zarr.open_array(self.folder / "labels.zarr", mode="r")[:]

    def rows(self, name="centers.csv", **dialect):
        with (self.folder / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file, **dialect))

    def numbers(self, column, name="centers.csv"):
        return [float(row[column]) if row[column] else None for row in self.rows(name)]

    def contents(self):
        files = (path for path in self.folder.rglob("*") if path.is_file())
        return {path.relative_to(self.folder).as_posix(): path.read_bytes() for path in files}


class Weber:
    """The command, run in this process. The first argument is split at spaces, and the rest are not."""

    output = Output

    def ends(self, status, line, *words):
        ran = CliRunner().invoke(main, [*line.split(), *map(str, words)], catch_exceptions=False)
        assert ran.exit_code == status, ran.output
        return ran

    def __call__(self, line, *words):
        words = [*line.split(), *words]
        words += [] if "--out" in words else ["--out", "out"]
        return Output(words[words.index("--out") + 1], self.ends(0, "", *words))

    def refuses(self, line, *words):
        """The message of a refusal, which must be plain and leave stdout and every file alone."""
        before = Output(".").contents(), sorted(Path().rglob("*"))
        ran = self.ends(2, line, *words)
        assert ran.stdout == ""
        assert "Traceback" not in ran.stderr
        assert (Output(".").contents(), sorted(Path().rglob("*"))) == before
        return ran.stderr


@pytest.fixture
def weber(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Weber()


@pytest.fixture
def write_rows(weber):
    def write_rows(name, header, rows):
        with Path(name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows])

    return write_rows


@pytest.fixture
def line(write_rows):
    """line.csv: three groups on a line, whose best centres are 1, 11 and 31 at a cost of 6."""
    write_rows("line.csv", "x,y", [(x, 0) for x in (0, 1, 2, 10, 11, 12, 30, 31, 32)])


@pytest.fixture
def towns(write_rows):
    """towns.csv, longitude first. Returns latitude, longitude and people."""
    random = np.random.default_rng(0)
    places = np.array([[48.0, 2.0], [52.0, 13.0], [41.0, 12.0]]).repeat(40, axis=0) + random.normal(
        size=(120, 2)
    )
    people = random.integers(1, 100, 120)
    rows = [(f"Town {i}", places[i, 1], places[i, 0], people[i]) for i in range(120)]
    write_rows("towns.csv", "name,lon,lat,people", rows)
    return np.column_stack([places, people])
