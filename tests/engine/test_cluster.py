import json
import os
import platform
import signal
import socket
import sys
import threading
import warnings
from types import ModuleType

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, Security

import weber_dask
from weber_dask._engine import store
from weber_dask._engine.cluster import Cluster, connect
from weber_dask._engine.inputs import as_points


@pytest.fixture(scope="module")
def cluster(start_cluster):
    """Two worker processes."""
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "5m"}), start_cluster(2) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected


@pytest.fixture
def stored(X, tmp_path):
    return zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(20_000, 2))


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(Cluster, "least_values", 1)


def on_threads(function, *arguments):
    with dask.config.set(scheduler="threads"):
        return function(*arguments)


@pytest.mark.parametrize("kind", ["zarr", "zarr with weights in memory", "dask", "persisted", "mapped"])
def test_workers_give_the_bits_of_threads(client, X, stored, kind, total, gather, tmp_path, small_tasks):
    weights = np.arange(len(X), dtype=np.float32) if "weights" in kind else None
    source = stored
    if kind in ("dask", "persisted"):
        source = da.from_zarr(stored).rechunk((45_000, 1))
    elif kind == "mapped":
        np.save(tmp_path / "x.npy", X)
        source = np.load(tmp_path / "x.npy", mmap_mode="r")
    expected = on_threads(as_points(source, weights).reduce, [total])
    points = as_points(source.persist() if kind == "persisted" else source, weights)
    answer, processes = points.reduce([total, gather(lambda block: os.getpid())])
    assert [answer] == expected
    assert set(processes) <= set(client.run(os.getpid).values())
    np.testing.assert_array_equal(points.map_rows(lambda block: block.points[:, 1], float), X[:, 1])
    np.testing.assert_array_equal(np.concatenate([block.points for block in points.blocks()]), X)


@pytest.mark.parametrize("settings", [{"n_clusters": 4}, {"penalty": 3e6, "metric": "l1"}])
def test_a_whole_fit_has_the_bits_of_threads(client, stored, settings, small_tasks):
    model = weber_dask.WeberClustering(effort=0, random_state=0, **settings)
    expected = on_threads(model.fit, stored)
    centers, objective, labels = (
        expected.cluster_centers_,
        expected.objective_,
        on_threads(expected.labels_.compute),
    )
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    model.fit(stored)
    assert (
        client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before + 5 * model.n_passes_
    )
    assert (model.cluster_centers_.tobytes(), model.objective_) == (centers.tobytes(), objective)
    np.testing.assert_array_equal(model.labels_.compute(), labels)


def test_a_gauge_of_the_users_own_reaches_the_workers(client, X, stored):
    class Stretched(weber_dask.gauges.Gauge):
        def value(self, z):
            return np.abs(z) @ [1.0, 3.0]

        def project_polar(self, u):
            return np.clip(u, [-1, -3], [1, 3])

    found = weber_dask.evaluate(stored, [[1, 2]], metric=Stretched())
    assert found.objective == pytest.approx((np.abs(X - [1, 2]) @ [1, 3]).sum(), rel=1e-12)


def test_a_warning_in_a_pass_reaches_the_user_once(client, stored, gather, small_tasks):
    with pytest.warns(UserWarning, match="from a block") as warned:
        as_points(stored).reduce([gather(lambda block: warnings.warn("from a block", stacklevel=1))])
    assert [str(own.message) for own in warned].count("from a block") == 1


def test_points_in_memory_stay_in_this_process(client, X, gather):
    assert set(as_points(X).reduce([gather(lambda block: os.getpid())])[0]) == {os.getpid()}


def test_dasks_pool_of_processes_gives_the_bits_of_threads(stored, total, gather):
    with dask.config.set(scheduler="processes", num_workers=2):
        answer, processes = as_points(stored).reduce([total, gather(lambda block: os.getpid())])
    assert [answer] == as_points(stored).reduce([total])
    assert os.getpid() not in processes


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the allocator is glibc's")
def test_a_worker_does_not_take_fresh_pages_for_every_block(client, stored, gather):
    def faults(block=None):
        import resource

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(50):
            np.ones(1 << 18)  # 512 pages
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    assert max(as_points(stored).reduce([gather(faults)])[0]) < 5 * 512


def test_workers_write_the_rows(client, X, stored, tmp_path, monkeypatch, small_tasks, progress):
    monkeypatch.setattr(store, "_LEAST_ROWS", 70_001)
    as_points(stored).write_rows(lambda block: block.points[:, 0], tmp_path / "out", float)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "out", mode="r")[:], X[:, 0])
    assert progress()[-1].fraction == 1


def test_errors_come_back_from_workers(client, stored, small_tasks):
    (stored.store.root / "c/9/0").unlink()
    with pytest.raises(ValueError, match="are absent from the chunk c/9/0"):
        as_points(stored).reduce([])
    for row in (300_000, 123_456, 250_000):
        stored[row, 0] = np.inf
    with pytest.raises(ValueError, match="infinity in row 123456,"):
        as_points(stored).reduce([])


def test_a_pass_may_be_started_by_a_task_on_every_thread(client, stored, total):
    passes = client.map(lambda _: as_points(stored).reduce([total]), range(2))
    assert [future.result(timeout=60) for future in passes] == [as_points(stored).reduce([total])] * 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [("version", "has weber-dask 0.0.1"), ("package", "does not have weber-dask installed")],
)
def test_a_worker_with_another_installation_says_so(client, stored, fault, message):
    def swap(fault):
        import importlib

        if fault is None:
            sys.modules["weber_dask"] = sys.modules.pop("weber_dask_kept")
            return
        sys.modules["weber_dask_kept"] = importlib.import_module("weber_dask")
        sys.modules["weber_dask"] = ModuleType("weber_dask") if fault == "version" else None
        if fault == "version":
            sys.modules["weber_dask"].__version__ = "0.0.1"

    workers = client.run(os.getpid)
    client.run(swap, fault)
    try:
        with pytest.raises(
            RuntimeError, match=f"worker tcp://127.0.0.1.* {message}.*{weber_dask.__version__}"
        ):
            as_points(stored).reduce([])
        client.gather(client.map(lambda _: None, range(4), pure=False))
    finally:
        client.run(swap, None)
    assert client.run(os.getpid) == workers


def test_a_worker_that_lacks_the_users_module_says_so(client, stored, gather, monkeypatch):
    module = ModuleType("my_gauges")
    exec("def value(block): return 0", vars(module))
    monkeypatch.setitem(sys.modules, "my_gauges", module)
    with pytest.raises(RuntimeError, match="cannot load its task: No module named 'my_gauges'"):
        as_points(stored).reduce([gather(module.value)])


def test_work_that_cannot_be_pickled_is_named(client, stored, gather):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to workers"):
        as_points(stored).reduce([gather(lambda block: lock.locked())])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs from process to process")
def test_a_worker_that_cannot_see_a_folder_says_so(client, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"worker tcp://127.0.0.1.* cannot see the store.*x\.zarr"):
        as_points("/proc/self/cwd/x.zarr").reduce([])
    with pytest.raises(FileNotFoundError, match=r"cannot see the store.*made for the output"):
        as_points(stored).write_rows(lambda block: 0, "/proc/self/cwd/unseen.zarr", np.int32)


def test_a_worker_killed_in_mid_pass_changes_no_bit(client, X, stored, total, tmp_path, small_tasks):
    def first_column(block):
        if block.start > 150_000 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block.points[:, 0]

    points = as_points(stored)
    answers = points.write_rows(first_column, tmp_path / "out", float, [total])
    assert (tmp_path / "killed").exists()
    assert answers == on_threads(points.reduce, [total])
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "out", mode="r")[:], X[:, 0])


def test_workers_that_keep_dying_end_the_pass(client, cluster, stored, gather, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    with pytest.raises(RuntimeError, match=r"tcp://127\.0\.0\.1.*lack of memory"):
        as_points(stored).reduce([gather(lambda block: block.start or os.kill(os.getpid(), signal.SIGKILL))])


def test_with_no_workers_a_pass_gives_up_and_with_a_late_one_it_ends(start_cluster, stored, total, progress):
    points = as_points(stored)
    expected = points.reduce([total])
    with start_cluster(0, processes=False) as empty, Client(empty):
        with (
            dask.config.set({"weber.no_workers_timeout": "200ms"}),
            pytest.raises(RuntimeError, match=r"no workers for 0\.2 s"),
        ):
            points.reduce([total])
        assert "Waiting up to 0.2 s" in progress()[-1].getMessage()
        threading.Timer(0.3, empty.scale, [1]).start()
        assert points.reduce([total]) == expected


def test_a_scheduler_that_goes_away_ends_the_pass(start_cluster, stored):
    with start_cluster(0, processes=False) as empty, connect(empty.scheduler_address):
        threading.Timer(0.3, empty.close).start()
        with pytest.raises(ConnectionError, match="scheduler"):
            as_points(stored).reduce([])


def test_connecting_by_address_or_file(cluster, stored, gather, tmp_path):
    def where():
        return as_points(stored).reduce([gather(lambda block: os.getpid())])[0]

    (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    address = cluster.scheduler_address
    for scheduler in (address, address.removeprefix("tcp://"), tmp_path / "scheduler.json"):
        with connect(scheduler):
            assert os.getpid() not in where()
    assert set(where()) == {os.getpid()}


def test_a_scheduler_that_cannot_be_reached_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="neither a scheduler file nor an address"):
        connect(tmp_path / "scheduler.json").__enter__()
    (tmp_path / "scheduler.json").write_text("[]")
    with pytest.raises(ValueError, match="not a scheduler file"):
        connect(tmp_path / "scheduler.json").__enter__()
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        ours.bind(("127.0.0.1", 0))  # The port is ours, and nothing listens on it.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"Cannot connect to the Dask scheduler at {address}"):
            connect(address).__enter__()


def test_tls_settings_come_from_the_configuration(start_cluster, stored, total, tmp_path):
    pytest.importorskip("cryptography")
    security, settings = Security.temporary(), {}
    for setting, text in {
        "ca-file": security.tls_ca_file,
        "client.cert": security.tls_client_cert,
        "client.key": security.tls_client_key,
    }.items():
        (tmp_path / setting).write_text(text)
        settings[f"distributed.comm.tls.{setting}"] = str(tmp_path / setting)
    expected = as_points(stored).reduce([total])
    with start_cluster(1, processes=False, protocol="tls", security=security) as secure:
        with pytest.raises(ConnectionError, match=r"distributed\.comm\.tls"):
            connect(secure.scheduler_address).__enter__()
        with dask.config.set(settings), connect(secure.scheduler_address):
            assert as_points(stored).reduce([total]) == expected
