"""The command as a whole process: warm, on first use, and from a read-only install."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measuring import Lines, Options, heading, interleaved, row
from point_sets import uniform

import weber_dask

FIT = "fit", "points.csv", "-k", "10", "--out", "result", "--overwrite"


@contextmanager
def workplace(options: Options) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        np.savetxt(Path(name, "points.csv"), uniform(1000, 2), "%.6f", ",", header="x,y", comments="")
        yield Path(name)


def command(folder: Path, *arguments: str, **variables: str) -> Callable[[int], str]:
    """A function that runs the command in `folder`, and gives what it said on standard error."""

    def run(_: int) -> str:
        line = [sys.executable, "-m", "weber_dask", *arguments]
        ended = subprocess.run(line, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
        if ended.returncode:
            raise RuntimeError(f"weber-dask {' '.join(arguments)} failed:\n{ended.stderr}")
        return ended.stderr

    return run


def import_libraries(_: int) -> None:
    subprocess.run([sys.executable, "-c", "import numba, zarr, pyarrow, dask"], check=True)


def warm(options: Options) -> Lines:
    """Start-up"""
    yield f"Whole processes. Medians of {options.repeats} interleaved runs."
    yield heading("command", "time")
    with workplace(options) as folder:
        fit = command(folder, *FIT)
        if not options.quick:
            fit(0)
        runners = command(folder, "--help"), import_libraries, fit
        usage, imports, fits = interleaved(*((runner, options.repeats) for runner in runners))
    yield row("`weber-dask --help`", f"{usage.seconds:.2f} s")
    yield row("Importing Numba, Zarr, Arrow and Dask", f"{imports.seconds:.2f} s")
    yield row("`weber-dask fit` of a 1,000-row CSV, k = 10", f"{fits.seconds:.2f} s")
    yield row("… over the imports", f"{fits.seconds / imports.seconds:.2f}×")


def cold(options: Options) -> Lines:
    """First use"""
    yield "A fit of a 1,000-row CSV, k = 10, as a whole process with no kernel compiled yet. One run each."
    yield heading("case", "measured")
    with workplace(options) as folder:
        cache = folder / "cache"
        [first] = interleaved((command(folder, *FIT, NUMBA_CACHE_DIR=str(cache)), 1))
        yield row("The first fit", f"{first.seconds:.1f} s")
        told = "compiling" in first.results[0].lower()
        yield row("… says that it is compiling", "yes" if told else "no")
        kernels = [path.name for path in cache.rglob("*.nbi")]
        # Under ℓ2 in the plane, one search and one summation are all that is used.
        variants = sum(name.startswith(("traversal._nearest", "traversal._accumulate")) for name in kernels)
        label = "… kernels compiled; variants of the traversal among them"
        yield row(label, f"{len(kernels)}; {variants}")

        expected = centers_in(folder)
        # `python -m` finds the copy first. No folder can be made below a file, so there is no cache at all.
        nowhere = str(folder / "points.csv" / "nowhere")
        with read_only_copy(folder):
            fit = command(folder, *FIT, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere)
            [sealed] = interleaved((fit, 1))
        works = "compiling" in sealed.results[0].lower() and centers_in(folder) == expected
        label = "From a read-only install, with no writable cache folder"
        yield row(label, f"{sealed.seconds:.1f} s, with {'the same' if works else '**other**'} centres")


def centers_in(folder: Path) -> list[list[float]]:
    return json.loads((folder / "result" / "summary.json").read_bytes())["centers"]


@contextmanager
def read_only_copy(folder: Path) -> Iterator[None]:
    copy = folder / "weber_dask"
    shutil.copytree(Path(weber_dask.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    folders = [copy, *(path for path in copy.rglob("*") if path.is_dir())]
    for path in folders:
        (path / "__pycache__").touch()  # Permissions do not bind root, but a file in the cache's place does.
        path.chmod(0o555)
    try:
        yield
    finally:
        for path in folders:
            path.chmod(0o755)
