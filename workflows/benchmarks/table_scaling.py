"""Whole commands on large tables: how they gain from a second worker, and what is left to the driver."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from distributed import Client, LocalCluster
from measuring import Lines, Options, cost_of_python, heading, row
from slow_store import slow_store

from weber_dask._engine import tasks
from weber_dask._engine.sources import regular_rows
from weber_dask._engine.store import result_chunk_rows, usual_chunk_rows
from weber_dask._output.folder import Folder
from weber_dask._readers.pieces import RUN_ROWS
from weber_dask._readers.shared_reading import LEAST_BYTES

LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
FIGURES = heading("figure", "measured")
PROJECTED_ROWS, PROJECTED_WORKERS = 10**11, 1000
FILE_ROWS = 2_000_000
_DASK_COPY = """import sys, dask.dataframe as dd, distributed
with distributed.Client(sys.argv[3]):
    dd.read_parquet(sys.argv[1]).to_parquet(sys.argv[2], write_index=False)"""


class Usage(NamedTuple):
    seconds: float
    driver_seconds: float
    """Processor time, as is that of the workers and of the scheduler."""
    worker_seconds: float
    scheduler_seconds: float
    driver_megabytes: float
    worker_megabytes: float


class TableCosts(NamedTuple):
    n_rows: int
    n_passes: int
    usage: Usage
    input_bytes: int
    output_bytes: int


class FileCosts(NamedTuple):
    """The driver's processor time, in seconds."""

    per_input: float
    """To list an input file, to plan its reading and writing, and to join what the workers found in it."""
    per_listed: float
    per_deleted: float


class TaskCosts(NamedTuple):
    """Processor time for each task, in seconds."""

    scheduler: float
    driver: float
    tasks_in_a_pass: int


def tables(options: Options) -> Lines:
    """100 million rows of Parquet to partitioned assignments, beside Dask's own copy."""
    n_rows, out = max(20_000, round(1e8 * options.scale)), options.folder / "out"
    small, table = (generate_parquet(options.folder, n) for n in (min(n_rows, 1_000_000), n_rows))
    flags = ["-k", "100", "--weight", "orders", "--assignments", "partitioned"]
    centers = set()

    def check() -> None:
        centers.add((out / "centers.csv").read_bytes())
        assert len(centers) == 1, "The number of workers changed the result."
        assert sum(pq.read_metadata(file).num_rows for file in out.rglob("*.parquet")) == n_rows

    one, two = on_one_and_two(["fit", *flags], small, table, out, memory="800MB", check=check)
    n_passes = json.loads((out / "summary.json").read_bytes())["n_passes"]
    options.table_costs = TableCosts(n_rows, n_passes, two, parquet_bytes(table), parquet_bytes(out))
    label = f"{n_rows:,} rows of Parquet ({parquet_bytes(table) / 1e9:.2g} GB), in {n_passes} passes"
    yield from command_figures(label, one, two)
    shutil.rmtree(out)
    with workers(2, "4GB") as pair:
        copy = usage(pair, "-c", _DASK_COPY, table, out)
    ratio = two.seconds / copy.seconds
    yield row("… against Dask reading and rewriting the table", f"{ratio:.2f}× its {copy.seconds:.1f} s")
    shutil.rmtree(table)


def files(options: Options) -> Lines:
    """2,000 Parquet files on a slow S3, and the driver's cost for each file."""
    # The same rows come in few small files and in many, so that what shows is the cost of their number.
    n_files, bucket = max(400, round(2000 * options.scale)), options.folder / "bucket"
    few, many = (generate_parquet(bucket, 1000 * n_files, n) for n in (10_000, 1000))
    with slow_store(bucket, 0.02) as reads, workers(2) as client:

        def driver_seconds(table: Path) -> float:
            words = ["fit", "-k", "10", "--assignments", "partitioned"]
            return command(client, words, f"s3://bucket/{table.name}", options.folder / "out").driver_seconds

        driver_seconds(few)  # The workers load their code.
        less = driver_seconds(few)
        os.sync()
        began, more = time.time(), driver_seconds(many)
        first_reads: dict[str, float] = {}
        while len(first_reads) < n_files:
            moment, name = reads.get(timeout=60)
            if name.startswith(f"{many.name}/"):
                first_reads.setdefault(name, moment - began)
        per_object = np.median([object_costs(many.name) for _ in range(5)], axis=0)
        options.file_costs = FileCosts(max(more - less, 0) / (0.9 * n_files), *per_object)
    # The driver reads the first file itself, for its columns.
    _, second, *_, last = sorted(first_reads.values())
    label = f"{n_files:,} Parquet files on S3, at 20 ms a request"
    yield FIGURES
    yield row(f"{label}: from the command's start until two workers begin to read", f"{second:.1f} s")
    yield row("… until they have fetched all, and the passes over the points can begin", f"{last:.1f} s")
    each_input = "Driver's processor time for each input file, with partitioned assignments"
    labels = each_input, "… for each object that it lists", "… for each object that it deletes"
    for label, seconds in zip(labels, options.file_costs, strict=True):
        yield row(label, f"{1e3 * seconds:.2f} ms")


def csv(options: Options) -> Lines:
    """A fit of one CSV file of 4 GB, with labels and no assignments."""
    return text_figures(options, ["fit", "-k", "100", "--assignments", "none"])


def ingest(options: Options) -> Lines:
    """One CSV file of 4 GB into a point store."""
    return text_figures(options, ["ingest"])


def groups(options: Options) -> Lines:
    """1,000 groups in 10 million rows, to partitioned assignments."""
    n_groups = max(2, round(1000 * options.scale))
    small = generate_groups(options.folder, 1000 * min(n_groups, 8), min(n_groups, 8))
    large = generate_groups(options.folder, 10_000 * n_groups, n_groups)
    words = ["fit", "--by", "zone", "-k", "5", "--assignments", "partitioned"]
    label = f"`fit --by` of {n_groups:,} groups in {10_000 * n_groups:,} rows"
    return command_figures(label, *on_one_and_two(words, small, large, options.folder / "out"))


def text_figures(options: Options, words: list[str]) -> Lines:
    n_bytes = 4e9 * options.scale
    small, large = (generate_text(options.folder, size) for size in (min(n_bytes, 7e7), n_bytes))
    found = on_one_and_two([*words, "--weight", "orders"], small, large, options.folder / "out")
    return command_figures(f"`{words[0]}` of one CSV file of {large.stat().st_size / 1e9:.2g} GB", *found)


def command_figures(label: str, one: Usage, two: Usage) -> Lines:
    share = two.driver_seconds / (two.driver_seconds + two.worker_seconds + two.scheduler_seconds)
    others = f"workers {two.worker_seconds:.1f} s; scheduler {two.scheduler_seconds:.1f} s"
    yield FIGURES
    yield row(f"{label}, two workers", f"{two.seconds:.1f} s")
    yield row("… against one worker", f"{one.seconds / two.seconds:.2f}× as fast")
    yield row("… processor time", f"{others}; driver {two.driver_seconds:.1f} s, {share:.1%} of the whole")
    yield row("… peak memory", f"driver {two.driver_megabytes:.0f} MB, worker {two.worker_megabytes:.0f} MB")


def table_projection(costs: TableCosts, per_file: FileCosts, per_task: TaskCosts, storage: float) -> Lines:
    n_rows, n_files, growth = PROJECTED_ROWS, PROJECTED_ROWS // FILE_ROWS, PROJECTED_ROWS / costs.n_rows
    # The copy of the points has 24 bytes a row. It is written, and read by each pass and for the assignments.
    table_bytes = growth * (costs.input_bytes + costs.output_bytes)
    gigabytes = (table_bytes + 24 * n_rows * (costs.n_passes + 2)) / 1e9
    with patch.object(tasks, "count_threads", return_value=PROJECTED_WORKERS):
        file_bytes = int(growth * costs.input_bytes / n_files)
        n_reading = len(tasks.bundle_items(range(n_files), [file_bytes] * n_files, LEAST_BYTES))
        n_writing = len(tasks.bundle_items(range(n_files), [FILE_ROWS] * n_files, RUN_ROWS // 4))
    n_tasks = n_reading + n_writing + costs.n_passes * per_task.tasks_in_a_pass
    # The scratch files of points and weights, and the staged labels and assignments, are listed and deleted.
    n_labels = n_rows // result_chunk_rows(regular_rows(n_rows, usual_chunk_rows(2), 1))
    n_deleted = 2 * n_reading + n_labels + n_files
    rate = costs.n_rows / costs.usage.worker_seconds
    driver = np.dot([n_files, n_deleted, n_deleted], per_file) + n_tasks * per_task.driver
    limits = {
        "the workers": (
            f"{rate / 1e6:.1f} million rows a second each, all told",
            n_rows / rate / PROJECTED_WORKERS,
        ),
        "the scheduler": (
            f"{n_tasks:,} tasks of {1e3 * per_task.scheduler:.2f} ms",
            n_tasks * per_task.scheduler,
        ),
        "the driver": (
            f"those tasks, {n_files:,} input files, and {n_deleted:,} objects to list and delete",
            driver,
        ),
        "the storage": (f"{gigabytes:,.0f} GB at an assumed {storage:g} GB/s", gigabytes / storage),
    }
    factors = (limits["the storage"][1] / limits[name][1] for name in ("the scheduler", "the driver"))
    yield (
        f"\n**A projection, not a measurement:** 10¹¹ rows in {n_files:,} Parquet files in object "
        f"storage, through {costs.n_passes} passes to partitioned assignments, on 1,000 workers."
    )
    yield heading("limit", "basis", "seconds in all")
    yield from (row(name, basis, f"{seconds:.0f}") for name, (basis, seconds) in limits.items())
    yield "\nThe storage takes {:.1f} times as long as the scheduler, and {:.1f} as the driver.".format(
        *factors
    )


@contextmanager
def workers(count: int, memory: str = "800MB") -> Iterator[Any]:
    # A cluster sets variables for its workers in our environment, where later commands would inherit them.
    with patch.dict(os.environ):
        cluster = LocalCluster(n_workers=count, threads_per_worker=1, memory_limit=memory, **LOOPBACK)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def on_one_and_two(
    words: list[str],
    small: Path,
    large: Path,
    out: Path,
    memory: str = "2GB",
    check: Callable[[], None] = lambda: None,
) -> tuple[Usage, Usage]:
    """A command on one worker and on two. The workers first load their code, on the `small` input."""
    with workers(2, memory) as client:
        command(client, words, small, out)
        two = command(client, words, large, out)
        check()
        client.cluster.scale(1)
        while len(client.nthreads()) > 1:
            time.sleep(0.1)
        one = command(client, words, large, out)
        check()
    return one, two


def command(client: Client, words: list[str], table: object, out: Path) -> Usage:
    shutil.rmtree(out, ignore_errors=True)
    return usage(client, "-m", "weber_dask", *words, table, "--quiet", "--out", out, "--scheduler")


def usage(client: Any, *arguments: object) -> Usage:
    """Run a whole Python process, whose last argument is the scheduler's address."""
    os.sync()  # Or the kernel would still be writing while we measure.
    own, before = time.process_time(), client.run(time.process_time)
    driver = cost_of_python(*arguments, client.scheduler.address)
    after = client.run(time.process_time)
    assert after.keys() == before.keys(), "A worker was restarted."
    spent = sum(after.values()) - sum(before.values()), time.process_time() - own
    return Usage(driver.seconds, driver.cpu_seconds, *spent, driver.megabytes, max(worker_peaks(client)))


def object_costs(name: str) -> tuple[float, float]:
    """The processor time to list an object in a folder of the slow store, and to ask for its deletion."""
    folder, began = Folder(f"s3://bucket/{name}"), time.process_time()
    names, listed = folder.files(), time.process_time()
    folder.remove_files(names)
    return (listed - began) / len(names), (time.process_time() - listed) / len(names)


def worker_peaks(client: Client) -> list[float]:
    """The most megabytes that each worker has held."""
    statuses = client.run(Path("/proc/self/status").read_text).values()
    return [int(status.split("VmHWM:")[1].split()[0]) * 1024e-6 for status in statuses]


def parquet_bytes(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*.parquet"))


def random_rows(random: np.random.Generator, start: int, stop: int) -> pa.Table:
    """Rows of an id, x, y and a weight, around 100 centres."""
    centers, n = np.random.default_rng(0).uniform(0, 1000, (100, 2)), stop - start
    x, y = (centers[random.integers(100, size=n)] + random.normal(0, 5, (n, 2))).T
    return pa.table({"id": np.arange(start, stop), "x": x, "y": y, "orders": random.integers(1, 20, n)})


def generate_parquet(folder: Path, n_rows: int, file_rows: int = FILE_ROWS) -> Path:
    """At least two Parquet files, in hive folders of five each."""
    table, random = folder / f"demand-{n_rows}-{file_rows}", np.random.default_rng(1)
    file_rows = min(file_rows, n_rows // 2)
    for number, start in enumerate(range(0, n_rows, file_rows)):
        (month := table / f"month={number // 5}").mkdir(parents=True, exist_ok=True)
        rows = random_rows(random, start, min(start + file_rows, n_rows))
        pq.write_table(rows, month / f"part-{number}.parquet")
    return table


def generate_text(folder: Path, n_bytes: float) -> Path:
    """One CSV file. It repeats a million rows, since spelling them all would take longer than the fit."""
    path = folder / f"demand-{n_bytes:.0f}.csv"
    if not path.exists():
        rows = random_rows(np.random.default_rng(1), 0, min(1_000_000, int(n_bytes) // 40))
        pa.csv.write_csv(rows, text := pa.BufferOutputStream())
        header, _, lines = text.getvalue().to_pybytes().partition(b"\n")
        with path.open("wb") as file:
            file.write(header + b"\n")
            while file.tell() < n_bytes:
                file.write(lines)
    return path


def generate_groups(folder: Path, n_rows: int, n_groups: int) -> Path:
    """Ten Parquet files, through which the groups are mixed. Each group lies around twelve towns."""
    random, table = np.random.default_rng(0), folder / f"groups-{n_rows}"
    table.mkdir(exist_ok=True)
    towns, n = random.uniform(0, 100, (n_groups, 12, 2)), n_rows // 10
    for number in range(10):
        keys = random.integers(n_groups, size=n)
        x, y = (towns[keys, random.integers(12, size=n)] + random.normal(0, 6, (n, 2))).T
        pq.write_table(pa.table({"zone": keys, "x": x, "y": y}), table / f"part-{number}.parquet")
    return table
