"""Compute the cells that are missing, and write the tables and figures."""

import argparse
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import product
from multiprocessing import get_context
from pathlib import Path

from . import figures, tables
from .cells import METHODS, NORMS, TABLES, Cell, Shelf, best, read, write
from .corrections import EXPERIMENTS, Datasets
from .datasets import NAMES, load

N_STARTS, N_QUICK_STARTS = 50, 2
_CHOICES = ([table.name for table in TABLES], NAMES, list(NORMS), METHODS)
_EVIDENCE = "corrections"


def reproduce(options: argparse.Namespace) -> None:
    n_starts = options.starts or (N_QUICK_STARTS if options.quick else N_STARTS)
    wanted, stale = _selected(options.only), _selected(options.redo) if options.redo else []
    datasets = _datasets(options.data)
    cells = [cell for cell in wanted if cell.dataset in datasets]
    shelf = Shelf(options.out / "cells")
    shelf.folder.mkdir(parents=True, exist_ok=True)
    for cell in set(cells) & set(stale):
        shelf.path(cell, datasets[cell.dataset], n_starts).unlink(missing_ok=True)
    results = _results(shelf, cells, datasets, n_starts, options.jobs)

    sections = {"standing": ("Beside the print", tables.standing(results))}
    for number, table in enumerate(TABLES, 1):
        sections[table.name] = f"Table {number}: {table.name}", tables.comparison(table, results)
    sections["effort"] = "Effort", tables.effort(results) if results else ""
    if not options.only or _EVIDENCE in options.only:
        sections |= _evidence(shelf, datasets, again=_EVIDENCE in options.redo)
    pictures = {}
    for table in TABLES:
        path = options.out / f"paper-{table.name}.png"
        if figures.draw(table, results, datasets["synthetic"].points, path):
            pictures[table.name] = path
    page = options.out / "tables.md"
    page.write_text(_page(sections, pictures, datasets, n_starts), encoding="utf-8")
    print(f"{sections['standing'][1]}\n\nThe tables and figures are in {page}".lstrip())


def _selected(words: list[str]) -> list[Cell]:
    """The cells that match a word of each kind that is named: table, data set, norm and method."""
    known = [word for kind in _CHOICES for word in kind] + [_EVIDENCE]
    if unknown := [word for word in words if word not in known]:
        raise ValueError(f"{unknown[0]!r} names no part of the run. Choose from: {', '.join(known)}.")
    if set(words) == {_EVIDENCE}:
        return []
    names, datasets, norms, methods = ([word for word in kind if word in words] or kind for kind in _CHOICES)
    chosen = [table for table in TABLES if table.name in names]
    return [Cell(*parts) for parts in product(chosen, datasets, norms, methods)]


def _datasets(folder: Path | None) -> Datasets:
    if folder is not None and not folder.is_dir():
        raise FileNotFoundError(f"--data must be a folder, and {folder} is not one.")
    datasets = {name: dataset for name in NAMES if (dataset := load(name, folder)) is not None}
    if "glass" not in datasets:
        print(
            "Going on without Glass. To include it, put glass.data from the UCI Machine Learning Repository "
            "in a folder, and name that with --data.",
            file=sys.stderr,
        )
    return datasets


def _results(shelf: Shelf, cells: list[Cell], datasets: Datasets, n_starts: int, jobs: int) -> tables.Results:
    results = {cell: runs for cell in cells if (runs := shelf.runs(cell, datasets[cell.dataset], n_starts))}
    missing = [cell for cell in cells if cell not in results]
    if not missing:
        return results
    print(f"Computing {len(missing)} of {len(cells)} cells.", file=sys.stderr)
    # Idle BLAS threads spin, and that would count as the methods' CPU time.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    # On Ctrl-C a worker must end, and not go on to the next cell.
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL))
    try:
        futures = {pool.submit(shelf.fill, cell, datasets[cell.dataset], n_starts): cell for cell in missing}
        for future in as_completed(futures):
            cell = futures[future]
            results[cell] = future.result()
            run = best(results[cell])
            print(
                f"[{len(results)}/{len(cells)}] {cell.name}: f = {run.objective:.1f}, k = {run.k}",
                file=sys.stderr,
            )
    finally:
        pool.shutdown(cancel_futures=True)
    return {cell: results[cell] for cell in cells}


def _evidence(shelf: Shelf, datasets: Datasets, *, again: bool) -> dict[str, tuple[str, str]]:
    digests, sections = "-".join(dataset.digest for dataset in datasets.values()), {}
    for name, (title, experiment) in EXPERIMENTS.items():
        path = shelf.folder / f"{_EVIDENCE}-{name}-{digests}.json"
        if again or (text := read(path)) is None:
            write(path, text := experiment(datasets))
        sections[name] = title, text
    return sections


def _page(
    sections: dict[str, tuple[str, str]], pictures: dict[str, Path], datasets: Datasets, n_starts: int
) -> str:
    origins = ", ".join(f"{name.title()} ({dataset.origin})" for name, dataset in datasets.items())
    parts = [
        "# The paper's experiments",
        f"Starts for each cell: {n_starts}, and one for the default solver. Data: {origins}.",
        "A cell gives **f** (f + λk) · k · purity · mean CPU time of a run, above *the printed figures*.",
    ]
    for name, (title, text) in sections.items():
        if text:
            parts += [f"## {title}", text]
        if name in pictures:
            parts.append(f"![The synthetic set, {name}]({pictures[name].name})")
    return "\n\n".join(parts) + "\n"
