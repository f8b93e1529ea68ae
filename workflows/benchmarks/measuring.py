"""The one way to run and print a benchmark.

A benchmark is a script with *sections*. A section is a function that takes the options and yields lines of
Markdown, and the first line of its docstring is its title. It may write to `options.folder`, which lies under
TMPDIR and is deleted when the section ends.
"""

import argparse
import json
import os
import pickle
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import psutil
from dask.system import CPU_COUNT

Options = argparse.Namespace
Lines = Iterator[str]
Section = Callable[[Options], Lines]
T = TypeVar("T")

# OpenMP and BLAS threads spin for a while after their work, and would take a core from the next runner.
PAUSE = 0.1

LIBRARIES = "weber-dask", "numpy", "scipy", "numba", "dask", "zarr", "pyarrow", "highspy", "rasterio"
PEERS = "scikit-learn", "faiss-cpu", "dask-ml", "kmedoids", "superkmeans"

# A process's peak memory starts from its parent's, so the parent is a bare interpreter.
_STOPWATCH = """
import json, resource, subprocess, sys, time

start, limit = time.perf_counter(), json.loads(sys.argv[1])
try:
    ended = subprocess.run(sys.argv[2:], capture_output=True, text=True, timeout=limit)
except subprocess.TimeoutExpired:
    ended = None
if ended and ended.returncode:
    sys.exit(ended.stderr)
seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(json.dumps([seconds, usage.ru_utime + usage.ru_stime, megabytes, ended is None]))
"""
_CALL = """
import pathlib, pickle, sys

file, sys.path = pathlib.Path(sys.argv[1]), sys.argv[2:]
function, arguments = pickle.loads(file.read_bytes())
file.write_bytes(pickle.dumps(function(*arguments)))
"""


class Flag(NamedTuple):
    """A flag has the type of its default, and one with no default takes a path."""

    name: str
    default: Any
    help: str
    quick: Any = None
    """The default under --quick, if that differs."""


SHARED_FLAGS = (
    Flag("--data", Path("data"), "the folder of public files"),
    Flag("--seeds", 5, "runs of a fit, with seeds from 0", quick=1),
    Flag("--slow-runs", 1, "runs of whatever is very slow"),
    Flag("--quick", False, "tiny data and single runs: a trial of the script, no more"),
)


class Cost(NamedTuple):
    """Of a whole process."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    """Its peak resident size."""
    was_stopped: bool

    @property
    def memory(self) -> str:
        return f"{self.megabytes:,.0f} MB"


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
                result, seconds = timed(function, number)
                own.results.append(result)
                own.times.append(seconds)
                time.sleep(min(PAUSE, seconds) * (len(runners) > 1))
    return runs


def timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    """The result, and the seconds on the clock."""
    started = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - started


def processor_timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    """The result, and the processor seconds of all threads, which other work on the machine disturbs less."""
    started = time.process_time()
    return work(*arguments, **keywords), time.process_time() - started


def cost_of_python(*arguments: object, folder: Path | None = None, limit: float | None = None) -> Cost:
    """Run this interpreter with these arguments, and stop it after `limit` seconds on the clock."""
    command = [sys.executable, "-c", _STOPWATCH, json.dumps(limit), sys.executable, *map(str, arguments)]
    return Cost(*json.loads(subprocess.check_output(command, cwd=folder)))


def cost_of_fit(points: Path, out: Path, *flags: object) -> tuple[dict[str, Any], Cost]:
    """Run `weber-dask fit`, and give its summary too."""
    cost = cost_of_python("-m", "weber_dask", "fit", points, "--out", out, "--overwrite", *flags)
    return json.loads((out / "summary.json").read_bytes()), cost


def cost_of_call(function: Callable[..., T], *arguments: Any) -> tuple[T, Cost]:
    """Call a function in a process of its own, so that the memory is its alone."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "call.pickle")
        file.write_bytes(cloudpickle.dumps((function, arguments)))
        cost = cost_of_python("-c", _CALL, file, *sys.path)
        return pickle.loads(file.read_bytes()), cost


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.{2 if seconds < 10 else 1}f} s"


def heading(*names: str) -> str:
    return f"\n{row(*names)}\n{'|---' * len(names)}|"


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def machine() -> str:
    described = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    installed = (own for library in (*LIBRARIES, *PEERS) for own in distributions(name=library))
    versions = ", ".join(dict.fromkeys(f"{own.name} {own.version}" for own in installed))
    forced = os.environ.get("OPENBLAS_CORETYPE")
    return (
        f"{CPU_COUNT} cores of {name[1] if name else platform.processor()} ({platform.machine()}), "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB of memory, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
        + (f" **OPENBLAS_CORETYPE={forced} may slow the peers down.**" if forced else "")
    )


def is_wanted(options: Options, name: object) -> bool:
    return any(fnmatchcase(str(name), pattern) for pattern in options.only or ["*"])


def run(
    description: str | None,
    sections: Mapping[str, Section],
    *flags: Flag,
    warm_up: Callable[[], object] = lambda: None,
    on_request: tuple[str, ...] = (),
) -> None:
    """Run the sections that the command line names, or else all but those `on_request`.

    `warm_up` loads the compiled kernels, so that no figure includes that. Each line is printed as soon as it
    is known, so that an interrupted run loses nothing.
    """
    options = _parsed(description, sections, (*SHARED_FLAGS, *flags))
    print(machine())
    if options.quick:
        print("\n**A quick trial on tiny data: its figures mean nothing.**")
    else:
        warm_up()
    for name in options.sections or [name for name in sections if name not in on_request]:
        print(f"\n## {_title(sections[name]).rstrip('.')}\n", flush=True)
        _, seconds = timed(_print_section, sections[name], options)
        print(f"({name} took {seconds:.0f} s)", file=sys.stderr)


def _print_section(section: Section, options: Options) -> None:
    try:
        with tempfile.TemporaryDirectory(prefix="weber-benchmark-") as folder:
            options.folder = Path(folder)
            for line in section(options):
                print(line, flush=True)
    except ModuleNotFoundError as error:
        sys.exit(f"{error.name} is not installed. Install the peers with: pip install '.[bench]'")
    except FileNotFoundError as error:
        print(f"{error}\n--help says which files belong in the folder of --data.", file=sys.stderr)
        sys.exit(2)


def _title(section: Section) -> str:
    return (section.__doc__ or "").partition("\n")[0]


def _parsed(description: str | None, sections: Mapping[str, Section], flags: tuple[Flag, ...]) -> Options:
    listed = (f"  {name:11}{_title(section)}" for name, section in sections.items())
    parser = argparse.ArgumentParser(
        description=description,
        epilog="\n".join(["sections:", *listed]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="what to measure (default: all)")
    add("--only", nargs="+", metavar="NAME", help="the rows to measure, by name or as in 'cap*'")
    for flag in flags:
        shown = "" if flag.default is None or flag.default is False else f" (default: {flag.default})"
        add(flag.name, default=flag.default, help=flag.help + shown, **_reading(flag.default))
    if parser.parse_args().quick:
        parser.set_defaults(**{own.name[2:].replace("-", "_"): own.quick for own in flags if own.quick})
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in sections]:
        parser.error(f"unknown section: {', '.join(unknown)}. Choose from {', '.join(sections)}.")
    return options


def _reading(default: Any) -> dict[str, Any]:
    """What argparse needs to read a value like this one."""
    match default:
        case bool():
            return {"action": "store_true"}
        case int():
            return {"type": count, "metavar": "N"}
        case list():
            return {"type": count, "metavar": "N", "nargs": "+"}
        case float():
            return {"type": float, "metavar": "N"}
    return {"type": Path, "metavar": "PATH"}


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)
