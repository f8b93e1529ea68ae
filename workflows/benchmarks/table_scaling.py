"""From partitioned Parquet to partitioned assignments, beside Dask reading and rewriting the same table."""

import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from processes import cost_of_python

Workers = Callable[..., AbstractContextManager[Any]]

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
    table_bytes: int
    """Of the input and the output together."""


def generate(folder: Path, n_rows: int) -> Path:
    """Rows of an id, x, y and a weight, around 100 centres, in hive folders of five files each."""
    table = folder / f"demand-{n_rows}"
    if not (table / "_SUCCESS").exists():
        random = np.random.default_rng(0)
        centers = random.uniform(0, 1000, (100, 2))
        for number, start in enumerate(range(0, n_rows, FILE_ROWS)):
            ids = np.arange(start, min(start + FILE_ROWS, n_rows))
            x, y = (centers[random.integers(100, size=len(ids))] + random.normal(0, 5, (len(ids), 2))).T
            rows = pa.table({"id": ids, "x": x, "y": y, "orders": random.integers(1, 20, len(ids))})
            (table / f"month={number // 5}").mkdir(parents=True, exist_ok=True)
            pq.write_table(rows, table / f"month={number // 5}" / f"part-{number}.parquet")
        (table / "_SUCCESS").touch()
    return table


def table_figures(
    folder: Path, n_rows: int, workers: Workers, keep: Callable[[TableCosts], None]
) -> Iterator[tuple[str, str]]:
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
        keep(TableCosts(n_rows, n_passes, two, _bytes(table) + _bytes(out)))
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


def table_projection(costs: TableCosts, task_seconds: float, storage: float) -> list[str]:
    n_rows, n_workers = 10**11, 1000
    growth, n_files = n_rows / costs.n_rows, n_rows // FILE_ROWS
    # The copy of the points has 24 bytes a row. It is written, and read by each pass and for the assignments.
    gigabytes = (growth * costs.table_bytes + 24 * n_rows * (costs.n_passes + 2)) / 1e9
    n_tasks = 2 * n_files + 3000 * costs.n_passes
    rate = costs.n_rows / costs.usage.worker_seconds
    limits = {
        "the workers": (f"{rate / 1e6:.1f} million rows a second each, all told", n_rows / rate / n_workers),
        "the scheduler": (f"up to {n_tasks:,} tasks of {1e3 * task_seconds:.2f} ms", n_tasks * task_seconds),
        "the storage": (f"{gigabytes:,.0f} GB at an assumed {storage:g} GB/s", gigabytes / storage),
    }
    return [
        f"**A projection, not a measurement:** 10¹¹ rows in {n_files:,} Parquet files, through "
        f"{costs.n_passes} passes to partitioned assignments, on 1,000 workers of one thread.",
        "",
        "| limit | basis | seconds in all |",
        "|---|---|---|",
        *(f"| {name} | {basis} | {seconds:.0f} |" for name, (basis, seconds) in limits.items()),
    ]


def worker_peaks(client: Any) -> list[float]:
    """The most megabytes that each worker has held."""
    statuses = client.run(Path("/proc/self/status").read_text).values()
    return [int(status.split("VmHWM:")[1].split()[0]) * 1024e-6 for status in statuses]


def _bytes(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*.parquet"))
