"""Results behind URLs, and passes on a cluster. Every server here listens on loopback."""

import logging
import warnings
from pathlib import Path

import fsspec
import numpy as np
import pytest
from distributed import Client, LocalCluster

from weber_dask import load
from weber_dask._engine import sorted_rows
from weber_dask._engine.tasks import map_tasks
from weber_dask._output import publication
from weber_dask._output.folder import Folder
from weber_dask._readers import pieces, shared_reading, table_dataset
from weber_dask._readers import table_dataset as kept_points
from weber_dask._readers.formats import delimited


def objects(s3, folder):
    return {name.removeprefix(f"{folder}/"): s3.cat_file(name) for name in s3.find(folder)}


def test_points_come_from_and_results_go_to_an_object_store(weber, towns, s3, monkeypatch):
    local = weber("fit towns.csv -k 3")
    weber("ingest towns.csv --out s3://bucket/towns.zarr")
    weber("ingest towns.csv --out s3://bucket/towns.zarr --overwrite")
    weber("sweep s3://bucket/towns.zarr -k 2 --out s3://bucket/out")
    s3.pipe_file("bucket/out/notes.txt", b"mine")
    earlier = objects(s3, "bucket/out")
    assert "--overwrite" in weber.refuses("fit towns.csv -k 3 --out s3://bucket/out")
    assert objects(s3, "bucket/out") == earlier

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(publication, "_commit", interrupt)
        weber.ends(130, "fit towns.csv -k 3 --out s3://bucket/out --overwrite")
    assert objects(s3, "bucket/out").items() > earlier.items()
    assert "Carrying on" in weber("fit towns.csv -k 3 --out s3://bucket/out --overwrite --resume").stderr
    remote, expected = objects(s3, "bucket/out"), local.contents() | {"notes.txt": b"mine"}
    assert remote.keys() == expected.keys()
    assert {name for name in remote if remote[name] != expected[name]} == {"summary.json", "report.html"}
    assert "finished result" in weber("fit towns.csv -k 3 --out s3://bucket/out --resume").stderr
    assert load("s3://bucket/out").labels_.compute().tolist() == local.labels.tolist()
    assert (
        weber("assign towns.csv --centers s3://bucket/out --out o").labels.tolist() == local.labels.tolist()
    )


def test_a_mistyped_bucket_is_refused_and_not_made(weber, line, s3):
    assert "Cannot write to s3://bukcet/out" in weber.refuses("fit line.csv -k 2 --out s3://bukcet/out")
    assert not s3.exists("bukcet")


def test_credentials_in_a_url_are_neither_printed_nor_saved(weber, line):
    out = weber("fit line.csv -k 2 --out memory://me:hunter2@host/out")
    files = fsspec.filesystem("memory").cat("/me:hunter2@host/out", recursive=True, on_error="omit")
    fsspec.filesystem("memory").rm("/me:hunter2@host", recursive=True)
    assert b"memory://host/out" in files["/me:hunter2@host/out/report.html"]
    assert not any(b"hunter2" in data for data in files.values())
    failed = weber.refuses("fit memory://me:hunter2@host/absent.csv --out out")
    assert "hunter2" not in out.stdout + out.stderr + failed


@pytest.fixture(scope="module")
def scheduler():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster


@pytest.mark.parametrize("large", [False, True])
def test_a_table_gives_the_same_bits_on_a_cluster(weber, towns, scheduler, monkeypatch, large):
    local = weber("fit towns.csv -k 3 --out local").contents()
    stores, writer = [], table_dataset.StoreWriter
    monkeypatch.setattr(
        table_dataset, "StoreWriter", lambda url, *a, **k: stores.append(url) or writer(url, *a, **k)
    )
    monkeypatch.setattr(kept_points, "_MEMORY_VALUES", 10 if large else 10**6)
    before = scheduler.scheduler.n_tasks
    remote = weber(f"fit towns.csv -k 3 --scheduler {scheduler.scheduler_address}").contents()
    assert remote.keys() == local.keys()
    assert {name for name in remote if remote[name] != local[name]} == {"summary.json", "report.html"}
    if large:
        assert scheduler.scheduler.n_tasks > before
        assert Path(stores[0]).is_relative_to(Path("out").resolve())


def test_workers_that_cannot_see_the_output_are_found_at_the_start(weber, line, scheduler, monkeypatch):
    run = Client.run
    monkeypatch.setattr(Client, "run", lambda self, f, path, **k: run(self, f, f"{path}-unmounted", **k))
    message = weber.refuses(f"fit line.csv -k 2 --out out --scheduler {scheduler.scheduler_address}")
    assert "cannot see" in message


@pytest.fixture
def zones(weber, write_rows, monkeypatch):
    """A table that is cut into spans and runs, with one group too large for memory and one skipped row."""
    rng = np.random.default_rng(0)
    names = rng.choice(["a", "b", "c", "large"], 400, p=[0.1, 0.1, 0.1, 0.7])
    rows = [(name, *rng.uniform(0, 20, 2).round(4)) for name in names]
    write_rows("zones.csv", "zone,x,y", [*rows[:200], ("a", "", 1), *rows[200:]])

    def cut_small():
        monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1)
        monkeypatch.setattr(pieces, "RUN_ROWS", 50)
        monkeypatch.setattr(delimited, "SPAN_BYTES", 2000)
        monkeypatch.setattr(delimited, "LAST_SPAN_BYTES", 500)
        monkeypatch.setattr(sorted_rows, "HELD_VALUES", 500)

    return cut_small


@pytest.mark.parametrize(("out", "flags"), [("out", "--capacity 150 --split"), ("memory://zones", "")])
def test_groups_give_the_same_bits_on_a_cluster(weber, zones, scheduler, out, flags):
    command = f"fit zones.csv --by zone -k 2 --effort 0 {flags}"
    local = weber(f"{command} --out local").contents()
    zones()
    weber(f"{command} --out {out} --scheduler {scheduler.scheduler_address}")
    remote = {name: Folder(out).read(name) for name in Folder(out).files()}
    Folder(out).remove("")
    assert remote.keys() == local.keys()
    assert {name for name in remote if remote[name] != local[name]} == {"summary.json", "report.html"}


def test_groups_that_workers_solved_are_not_solved_again_on_resume(weber, zones, scheduler, monkeypatch):
    command = f"fit zones.csv --by zone -k 2 --effort 0 --out out --scheduler {scheduler.scheduler_address}"
    with monkeypatch.context() as patch:
        patch.setattr(publication, "_commit", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        weber.ends(130, command)
    assert len(list(Path("out").rglob("checkpoint.npz"))) == 4
    assert "In the group 'a': The checkpoint" in weber.ends(2, f"{command} --resume --seed 1").stderr
    assert "Carrying on" in weber(f"{command} --resume").stderr


def test_a_warning_on_a_worker_reaches_the_user(scheduler):
    with Client(scheduler), pytest.warns(UserWarning, match="from a task"):
        assert list(map_tasks(warnings.warn, ["from a task"], 1)) == [None]
