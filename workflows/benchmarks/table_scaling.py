"""Whole commands on large tables: how they gain from a second worker, and what is left to the driver."""

import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from processes import cost_of_python
from slow_store import slow_store

from weber_dask._engine import tasks as side_tasks
from weber_dask._engine.row_files import chunk_rows
from weber_dask._engine.sources import regular_rows
from weber_dask._engine.store import usual_chunk_rows
from weber_dask._output.folder import Folder
from weber_dask._readers.pieces import RUN_ROWS
from weber_dask._readers.shared_reading import FILES_IN_A_LOOK, LEAST_BYTES

Workers = Callable[..., AbstractContextManager[Any]]
Figures = Iterator[tuple[str, str]]

FILE_ROWS = 2_000_000
_WEBER = "from weber_dask._cli import main; main()"
_DASK = """import sys, dask.dataframe as dd, distributed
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

    @property
    def driver_share(self) -> float:
        return self.driver_seconds / (self.driver_seconds + self.worker_seconds + self.scheduler_seconds)


class TableCosts(NamedTuple):
    n_rows: int
    n_passes: int
    usage: Usage
    input_bytes: int
    output_bytes: int


class FileCosts(NamedTuple):
    """The driver's processor time, in seconds."""

    per_file: float
    """To plan the reading and writing of an input file, and to join what the workers found in it."""
    per_object: float
    """To list one object of a store."""


def random_rows(random: np.random.Generator, start: int, stop: int) -> pa.Table:
    """Rows of an id, x, y and a weight, around 100 centres."""
    centers, n = np.random.default_rng(0).uniform(0, 1000, (100, 2)), stop - start
    x, y = (centers[random.integers(100, size=n)] + random.normal(0, 5, (n, 2))).T
    return pa.table({"id": np.arange(start, stop), "x": x, "y": y, "orders": random.integers(1, 20, n)})


def generate(folder: Path, n_rows: int, file_rows: int = FILE_ROWS) -> Path:
    """Parquet files, in hive folders of five each."""
    table = folder / f"demand-{n_rows}"
    if not (table / "_SUCCESS").exists():
        random = np.random.default_rng(1)
        for number, start in enumerate(range(0, n_rows, file_rows)):
            (month := table / f"month={number // 5}").mkdir(parents=True, exist_ok=True)
            rows = random_rows(random, start, min(start + file_rows, n_rows))
            pq.write_table(rows, month / f"part-{number}.parquet")
        (table / "_SUCCESS").touch()
    return table


def generate_text(folder: Path, n_bytes: float) -> Path:
    """One CSV file. It repeats a million rows, since spelling them all would take longer than the fit."""
    path = folder / f"demand-{n_bytes:.0f}.csv"
    if not path.exists():
        rows = random_rows(np.random.default_rng(1), 0, min(1_000_000, int(n_bytes) // 40))
        pa.csv.write_csv(rows, text := pa.BufferOutputStream())
        heading, _, lines = text.getvalue().to_pybytes().partition(b"\n")
        with path.open("wb") as file:
            file.write(heading + b"\n")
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


def on_one_and_two(
    workers: Workers, label: str, trial: list[object], words: list[object], out: Path
) -> Figures:
    """A command on one worker and on two. The `trial` first has the workers load their code."""
    found = []
    for count in (1, 2):
        with workers(count, "2GB") as client:
            for own in (trial, words):
                shutil.rmtree(out, ignore_errors=True)
                spent = usage(client, _WEBER, *own, "--quiet", "--out", out, "--scheduler")
            found.append(spent)
    shutil.rmtree(out)
    one, two = found
    yield f"{label}, two workers", f"{two.seconds:.1f} s"
    yield "… against one worker", f"{one.seconds / two.seconds:.2f}× as fast"
    driver = f"driver {two.driver_seconds:.1f} s, {two.driver_share:.1%} of the whole"
    yield "… processor time", f"workers {two.worker_seconds:.1f} s; {driver}"


def text_figures(folder: Path, n_bytes: float, workers: Workers, command: str) -> Figures:
    flags = ["--weight", "orders", *(["-k", "100", "--assignments", "none"] if command == "fit" else [])]
    small, large = generate_text(folder, min(n_bytes, 7e7)), generate_text(folder, n_bytes)
    label = f"`{command}` of one CSV file of {large.stat().st_size / 1e9:.2g} GB"
    yield from on_one_and_two(
        workers, label, [command, small, *flags], [command, large, *flags], folder / "out"
    )


def group_figures(folder: Path, n_rows: int, n_groups: int, workers: Workers) -> Figures:
    flags = ["--by", "zone", "-k", "5", "--assignments", "partitioned"]
    small, large = generate_groups(folder, 8000, 8), generate_groups(folder, n_rows, n_groups)
    label = f"`fit --by` of {n_groups:,} groups in {n_rows:,} rows"
    yield from on_one_and_two(workers, label, ["fit", small, *flags], ["fit", large, *flags], folder / "out")


def file_figures(folder: Path, n_files: int, workers: Workers, keep: Callable[[FileCosts], None]) -> Figures:
    """The files are small, so that what shows is the cost of their number."""
    (bucket := folder / "bucket").mkdir(exist_ok=True)
    n_few, out = max(2, n_files // 5), folder / "out"
    few, many = generate(bucket, 1000 * n_few, 1000), generate(bucket, 1000 * n_files, 1000)
    with slow_store(bucket, 0.02) as reads, workers(2) as client:

        def fit(table: object, form: str) -> Usage:
            flags = ["-k", "10", "--assignments", form, "--quiet", "--overwrite", "--out", out]
            return usage(client, _WEBER, "fit", table, *flags, "--scheduler")

        fit(f"s3://bucket/{few.name}", "none")
        os.sync()
        began = time.time()
        fit(f"s3://bucket/{many.name}", "none")
        times: dict[str, float] = {}
        while len(times) < n_files:
            moment, name = reads.get(timeout=60)
            if name.startswith(f"{many.name}/"):
                times.setdefault(name, moment - began)
        Folder(f"s3://bucket/{few.name}").files()
        own = time.process_time()
        Folder(f"s3://bucket/{many.name}").files()
        per_object = (time.process_time() - own) / n_files
        less, more = (fit(table, "partitioned").driver_seconds for table in (few, many))
    shutil.rmtree(out)
    keep(costs := FileCosts(max(more - less, 0) / (n_files - n_few), per_object))
    # The driver reads the first file itself, for its columns.
    _, second, *_, last = sorted(times.values())
    label = f"{n_files:,} Parquet files on S3, at 20 ms a request"
    yield f"{label}: from the command's start until two workers begin to read", f"{second:.1f} s"
    yield "… until they have fetched all", f"{last:.1f} s"
    yield (
        "Driver's processor time for each input file, with partitioned assignments",
        f"{1e3 * costs.per_file:.2f} ms",
    )
    yield "… for each object that it lists", f"{1e3 * per_object:.2f} ms"


def table_figures(folder: Path, n_rows: int, workers: Workers, keep: Callable[[TableCosts], None]) -> Figures:
    table = generate(folder, n_rows)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        out = Path(name) / "out"

        def fit(client: Any) -> Usage:
            shutil.rmtree(out, ignore_errors=True)
            flags = ["-k", "100", "--weight", "orders", "--assignments", "partitioned", "--quiet"]
            return usage(client, _WEBER, "fit", table, *flags, "--out", out, "--scheduler")

        with workers(1) as single:
            one, centers = fit(single), (out / "centers.csv").read_bytes()
        with workers(2) as pair:
            two = fit(pair)
        assert (out / "centers.csv").read_bytes() == centers
        assert sum(pq.read_metadata(file).num_rows for file in out.rglob("*.parquet")) == n_rows
        n_passes = json.loads((out / "summary.json").read_bytes())["n_passes"]
        keep(TableCosts(n_rows, n_passes, two, _bytes(table), _bytes(out)))
        shutil.rmtree(out)
        size = f"{n_rows:,} rows of Parquet ({_bytes(table) / 1e9:.2g} GB)"
        yield f"{size} to partitioned assignments, two workers", f"{two.seconds:.1f} s, {n_passes} passes"
        yield "… against one worker", f"{one.seconds / two.seconds:.2f}× as fast"
        yield "… processor time of the workers", f"{two.worker_seconds:.1f} s"
        yield "… of the driver", f"{two.driver_seconds:.1f} s, {two.driver_share:.1%} of the whole"
        worker = max(one.worker_megabytes, two.worker_megabytes)
        yield "… peak memory", f"driver {two.driver_megabytes:.0f} MB, worker {worker:.0f} MB"
        with workers(2, "4GB") as pair:
            copy = usage(pair, _DASK, table, out)
    ratio = two.seconds / copy.seconds
    yield "… against Dask reading and rewriting the table", f"{ratio:.2f}× its {copy.seconds:.1f} s"


def usage(client: Any, code: str, *arguments: object) -> Usage:
    """Run a whole process, whose last argument is the scheduler's address."""
    os.sync()  # Or the kernel would still be writing while we measure.
    own, before = time.process_time(), client.run(time.process_time)
    driver = cost_of_python("-c", code, *arguments, client.scheduler.address)
    after = client.run(time.process_time)
    assert after.keys() == before.keys(), "A worker was restarted."
    spent = sum(after.values()) - sum(before.values()), time.process_time() - own
    return Usage(driver.seconds, driver.cpu_seconds, *spent, driver.megabytes, max(worker_peaks(client)))


def table_projection(
    costs: TableCosts, files: FileCosts, task_seconds: Sequence[float], pass_tasks: int, storage: float
) -> list[str]:
    """`task_seconds` are those of the scheduler and of the driver, and `pass_tasks` the tasks of one pass."""
    n_rows, n_workers = 10**11, 1000
    growth, n_files = n_rows / costs.n_rows, n_rows // FILE_ROWS
    # The copy of the points has 24 bytes a row. It is written, and read by each pass and for the assignments.
    table_bytes = growth * (costs.input_bytes + costs.output_bytes)
    gigabytes = (table_bytes + 24 * n_rows * (costs.n_passes + 2)) / 1e9
    with patch.object(side_tasks, "count_threads", return_value=n_workers):
        n_reading, n_writing = (
            len(side_tasks.bundled(range(n_files), [size] * n_files, least))
            for size, least in (
                (int(growth * costs.input_bytes / n_files), LEAST_BYTES),
                (FILE_ROWS, RUN_ROWS // 4),
            )
        )
    n_tasks = n_files // FILES_IN_A_LOOK + n_reading + n_writing + costs.n_passes * pass_tasks
    # The input is listed. The scratch files, labels and assignments are listed, and later deleted in bulk.
    n_labels = n_rows // chunk_rows(regular_rows(n_rows, usual_chunk_rows(2), 1))
    n_objects = n_files + 2 * (3 * n_reading + n_labels + n_files)
    rate = costs.n_rows / costs.usage.worker_seconds
    driver = n_files * files.per_file + n_objects * files.per_object + n_tasks * task_seconds[1]
    limits = {
        "the workers": (f"{rate / 1e6:.1f} million rows a second each, all told", n_rows / rate / n_workers),
        "the scheduler": (f"{n_tasks:,} tasks of {1e3 * task_seconds[0]:.2f} ms", n_tasks * task_seconds[0]),
        "the driver": (
            f"those tasks, {n_files:,} files, and {n_objects:,} objects to list or delete",
            driver,
        ),
        "the storage": (f"{gigabytes:,.0f} GB at an assumed {storage:g} GB/s", gigabytes / storage),
    }
    factors = (limits["the storage"][1] / limits[name][1] for name in ("the scheduler", "the driver"))
    return [
        f"**A projection, not a measurement:** 10¹¹ rows in {n_files:,} Parquet files in object "
        f"storage, through {costs.n_passes} passes to partitioned assignments, on 1,000 workers.",
        "",
        "| limit | basis | seconds in all |",
        "|---|---|---|",
        *(f"| {name} | {basis} | {seconds:.0f} |" for name, (basis, seconds) in limits.items()),
        "",
        "The storage takes {:.1f} times as long as the scheduler, and {:.1f} as the driver.".format(*factors),
    ]


def worker_peaks(client: Any) -> list[float]:
    """The most megabytes that each worker has held."""
    statuses = client.run(Path("/proc/self/status").read_text).values()
    return [int(status.split("VmHWM:")[1].split()[0]) * 1024e-6 for status in statuses]


def _bytes(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*.parquet"))
