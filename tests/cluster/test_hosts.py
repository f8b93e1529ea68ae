"""A scheduler, three workers and an object store on hosts of their own, with no folder in common."""

import io
import json
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

FIT = (
    "fit s3://bucket/orders --weight items -k 4 --effort 0 --assignments partitioned --out s3://bucket/sites"
)


@pytest.fixture(scope="module")
def cluster(new_host, orders, repository, until):
    head, workers = new_host("head"), [new_host(f"worker{number}") for number in range(3)]
    address, dask = f"tcp://{head.address}:8786", [sys.executable, "-m", "dask"]
    flags = ["--interface=eth0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    # The scheduler soon gives up a silent worker, which itself carries on as if nothing had happened.
    scheduler = head.start(*dask, "scheduler", *flags, DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="11s")
    for host in workers:
        host.start(
            *("sh", "-c", 'while :; do "$@"; done', "restarting"),
            *(*dask, "worker", address, "--nthreads=1", "--no-nanny", "--memory-limit=0", *flags),
            DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="1h",
        )
    until(lambda: all(f"tcp://{host.address}:" in scheduler.output() for host in workers), scheduler)

    def start(words):
        script = repository / "workflows/clusters/existing_scheduler"
        return head.start(sys.executable, script, address, *words.split())

    return SimpleNamespace(head=head, workers=workers, start=start)


@pytest.fixture(scope="module")
def undisturbed(cluster, storage):
    cluster.start(FIT).ends()
    return storage.take("sites")


def test_the_workers_read_and_write_through_the_store(undisturbed, orders):
    parts = [
        pq.read_table(io.BytesIO(undisturbed[f"assignments/part-{number}.parquet"])) for number in range(6)
    ]
    assert sum(map(len, parts)) == orders.n_rows
    for part in parts:
        x, y, center = (part[name].to_numpy() for name in ("x", "y", "center"))
        assert len(set(zip(x > 50, y > 50, center, strict=True))) == len(set(center)) == 4
    assert not [name for name in undisturbed if name.startswith(".") or "/." in name]


def test_an_output_that_the_workers_cannot_see_is_refused(cluster):
    assert "cannot see" in cluster.start("fit s3://bucket/orders -k 4 --out sites").ends(2)


def test_the_other_commands_run_there_too(cluster, storage):
    cluster.start("ingest s3://bucket/orders --weight items --out s3://bucket/store").ends()
    cluster.start("sweep s3://bucket/store -k 3..4 --effort 0 --out s3://bucket/sweep").ends()
    cluster.start("assign s3://bucket/store --centers s3://bucket/sweep/k=4 --out s3://bucket/again").ends()
    expected, found = (
        json.loads(files["summary.json"]) for files in map(storage.files, ["sweep/k=4", "again"])
    )
    assert found["objective"] == pytest.approx(expected["objective"])


def test_a_study_of_groups_runs_there_too(cluster, storage, state):
    keys = ['input = "s3://bucket/orders"', "k = 4", "effort = 0", 'assignments = "none"']
    (state / "study.toml").write_text(
        "\n".join([*keys, "[scenario.all]", "[scenario.groups]", 'by = "items"'])
    )
    cluster.start(f"run {state / 'study.toml'} --out s3://bucket/study").ends()
    summary = json.loads(storage.files("study/groups")["summary.json"])
    assert [group["n_clusters"] for group in summary["groups"]] == [4] * 8
    assert summary["max_distance"] < 25
    assert not [name for name in storage.files("study") if "scratch" in name or "staged" in name]


def test_workers_that_are_cut_off_and_write_late_change_no_byte(cluster, storage, undisturbed, until):
    def cut_off_the_sender(hold, stack):
        until(lambda: hold.sender, command)
        [host] = [host for host in cluster.workers if host.address == hold.sender]
        stack.enter_context(host.cut_off())
        return host

    with ExitStack() as held:
        labels = held.enter_context(storage.holding(r"PUT .*/labels\.zarr/c/", cluster.workers))
        partition = held.enter_context(storage.holding(r"POST .*/assignments/.*uploadId", cluster.workers))
        with ExitStack() as while_writing:
            with (
                storage.holding(r"GET .*/scratch.*/points/", cluster.workers) as read,
                ExitStack() as in_a_pass,
            ):
                command = cluster.start(FIT)
                cut_off_the_sender(read, in_a_pass)
                late = [cut_off_the_sender(labels, while_writing)]
            late.append(cut_off_the_sender(partition, while_writing))
            command.ends()
            assert storage.files("sites") == undisturbed
            # They come back to the store first, since news from the scheduler would stop them.
            for host in late:
                cluster.head.run("ip", "route", "add", "blackhole", host.address)
    until(lambda: labels.served.is_set() and partition.served.is_set())
    until(lambda: storage.files("sites").keys() == undisturbed.keys())
    assert storage.files("sites") == undisturbed
