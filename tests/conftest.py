import os
import runpy
import signal
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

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
    text = "run N sets of cases that each cover every pair of options, in place of a few cases"
    parser.addoption("--combinations", type=int, default=0, metavar="N", help=text)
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
