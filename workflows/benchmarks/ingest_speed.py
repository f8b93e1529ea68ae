#!/usr/bin/env python3
"""Time `weber-dask ingest` on a large CSV, beside Arrow's streaming reader plus the writing of the store.

Each side is a process of its own, and is timed whole. Arrow is told the columns and their types, and checks
nothing. Run it on a quiet machine. The data is generated, and deleted afterwards.
"""

import argparse
import random
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from processes import Cost, cost_of_python

REPEATS = 3
BLOCK_ROWS = 200_000

PEER = """
import sys
import numpy as np
import pyarrow as pa
import pyarrow.csv
from weber_dask._engine.store import StoreWriter

types = dict.fromkeys(["latitude", "longitude", "orders"], pa.float64())
reader = pa.csv.open_csv(
    sys.argv[1],
    pa.csv.ReadOptions(block_size=1 << 20),
    convert_options=pa.csv.ConvertOptions(column_types=types, include_columns=list(types)),
)
n_rows = sum(len(batch) for batch in reader)
points, weights = np.ones((1 << 16, 2)), np.ones(1 << 16)
with StoreWriter(sys.argv[2], ["latitude", "longitude"], "orders") as writer:
    for start in range(0, n_rows, len(points)):
        writer.append(points[: n_rows - start], weights[: n_rows - start])
"""


def write_table(path: Path, gigabytes: float, quoted: bool) -> None:
    """Customers with an id, a town, a position and a weight. One block of random rows is repeated."""
    numbers = random.Random(0)
    size = max(100, min(BLOCK_ROWS, int(gigabytes * 1e9 / 50)))
    towns = ["Köln", "Lyon", "San Sebastián", "Leeds"]
    towns = [f'"{town}, Europe"' for town in towns] if quoted else towns
    block = "".join(
        f"C{row:08d},{towns[row % 4]},{numbers.uniform(36, 60):.6f},{numbers.uniform(-10, 25):.6f},"
        f"{numbers.randint(1, 500)}\n"
        for row in range(size)
    ).encode()
    with path.open("wb") as file:
        file.write(b"customer,town,latitude,longitude,orders\n")
        while file.tell() < gigabytes * 1e9:
            file.write(block)


def run(command: Sequence[str], store: Path) -> Cost:
    shutil.rmtree(store, ignore_errors=True)
    return cost_of_python(*command)


def compare(gigabytes: float, folder: Path, quoted: bool) -> str:
    table, store = folder / "customers.csv", folder / "customers.zarr"
    write_table(table, gigabytes, quoted)
    ingest = ["-m", "weber_dask", "ingest", str(table), "--out", str(store)]
    commands = (["-c", PEER, str(table), str(store)], [*ingest, "--weight=orders", "--quiet"])
    rounds = [[run(command, store) for command in commands] for _ in range(REPEATS)]
    peer, ours = (min(costs) for costs in zip(*rounds, strict=True))
    ratio, megabytes = ours.seconds / peer.seconds, max(costs[1].megabytes for costs in rounds)
    cells = (
        f"{table.stat().st_size / 1e9:.2g} GB, {'a quoted cell in every row' if quoted else 'no quotes'}",
        f"{peer.seconds:.1f} s ({peer.cpu_seconds:.1f})",
        f"{ours.seconds:.1f} s ({ours.cpu_seconds:.1f})",
        f"{ratio:.2f}×",
        f"{megabytes:.0f} MB",
    )
    return f"| {' | '.join(cells)} |"


def measure(gigabytes: float, scratch: Path) -> list[str]:
    """Lines of Markdown, from the best of three alternating runs on CSV files of this size."""
    if shutil.disk_usage(scratch).free < 2 * gigabytes * 1e9:
        raise OSError(f"{scratch} has less than the {2 * gigabytes:g} GB of free disk that this needs.")
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        rows = [compare(gigabytes, Path(folder), quoted) for quoted in (False, True)]
    return [
        "| CSV | Arrow + writing (CPU s) | `ingest` (CPU s) | ratio | peak memory |",
        "|---|---|---|---|---|",
        *rows,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0, help="the size of the CSV (default: 2)")
    parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir()), help="where it is put")
    arguments = parser.parse_args()
    print("\n".join(measure(arguments.gigabytes, arguments.scratch)))


if __name__ == "__main__":
    main()
