"""The one way to run and print a benchmark.

A benchmark is a script with *sections*. A section is a function that takes the options and yields lines of
Markdown, and the first line of its docstring is its title. Generated files go to the temporary folder, which
TMPDIR chooses, and are deleted afterwards.
"""

import argparse
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

import psutil
from dask.system import CPU_COUNT

Options = argparse.Namespace
Lines = Iterator[str]
Section = Callable[[Options], Lines]
T = TypeVar("T")

# OpenMP and BLAS threads spin for a while after their work, and would take a core from the next runner.
PAUSE = 0.1


@dataclass
class Runs:
    times: list[float] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)


def interleaved(*runners: tuple[Callable[[int], Any], int]) -> list[Runs]:
    """Time (function, count) pairs in turn. A function gets the number of the round, to use as a seed."""
    runs = [Runs() for _ in runners]
    for number in range(max(count for _, count in runners)):
        for (function, count), own in zip(runners, runs, strict=True):
            if number < count:
                started = time.perf_counter()
                own.results.append(function(number))
                own.times.append(time.perf_counter() - started)
                time.sleep(min(PAUSE, own.times[-1]) * (len(runners) > 1))
    return runs


def processor_timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    """The result, and the processor seconds of all threads, which other work on the machine disturbs less."""
    started = time.process_time()
    return work(*arguments, **keywords), time.process_time() - started


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.{2 if seconds < 10 else 1}f} s"


def heading(*names: str) -> str:
    return f"\n{row(*names)}\n{'|---' * len(names)}|"


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def machine(libraries: Iterable[str]) -> str:
    described = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    versions = ", ".join(f"{library} {version(library)}" for library in libraries)
    forced = os.environ.get("OPENBLAS_CORETYPE")
    return (
        f"{CPU_COUNT} cores of {name[1] if name else platform.processor()} ({platform.machine()}), "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB of memory, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
        + (f" **OPENBLAS_CORETYPE={forced} may slow the peers down.**" if forced else "")
    )


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parser_for(description: str | None, sections: Mapping[str, Section]) -> argparse.ArgumentParser:
    listed = (f"  {name:11}{(section.__doc__ or '').splitlines()[0]}" for name, section in sections.items())
    parser = argparse.ArgumentParser(
        description=description,
        epilog="\n".join(["sections:", *listed]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="what to measure (default: all)")
    add("--data", type=Path, default=Path("data"), metavar="FOLDER", help="of public files (default: data)")
    add(
        "--only",
        nargs="+",
        metavar="NAME",
        help="the rows to measure, by their names or patterns as in 'cap*'",
    )
    add("--seeds", type=count, default=5, help="runs of a fit, with seeds from 0 (default: 5)")
    add("--slow-runs", type=count, default=1, help="runs of whatever is very slow (default: 1)")
    add("--quick", action="store_true", help="tiny data and single runs: a trial of the script, no more")
    return parser


def parsed(parser: argparse.ArgumentParser, sections: Mapping[str, Section]) -> Options:
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in sections]:
        parser.error(f"unknown section: {', '.join(unknown)}. Choose from {', '.join(sections)}.")
    options.sections = options.sections or list(sections)
    if options.quick:
        options.seeds = options.slow_runs = options.repeats = 1
    return options


def is_wanted(options: Options, name: str) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in options.only or ["*"])


def report(options: Options, sections: Mapping[str, Section], peers: Sequence[str]) -> None:
    """Print each line as soon as it is known, so that an interrupted run loses nothing."""
    try:
        print(machine(["weber-dask", "numpy", "scipy", "numba", "dask", "zarr", *peers]))
    except PackageNotFoundError as error:
        sys.exit(f"{error.name} is not installed. Install the peers with: pip install '.[bench]'")
    if options.quick:
        print("\n**A quick trial on tiny data: its figures mean nothing.**")
    for name in options.sections:
        started = time.perf_counter()
        print(f"\n## {(sections[name].__doc__ or name).splitlines()[0].rstrip('.')}\n", flush=True)
        try:
            for line in sections[name](options):
                print(line, flush=True)
        except FileNotFoundError as error:
            print(f"{error}\n--help says which files belong in the folder of --data.", file=sys.stderr)
            sys.exit(2)
        print(f"({name} took {time.perf_counter() - started:.0f} s)", file=sys.stderr)
