"""Our results beside the printed ones, in Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from .cells import METHODS, NORMS, Cell, Run, Table, best
from .datasets import NAMES
from .printed import printed

Results = Mapping[Cell, list[Run]]

NORM_TITLES = {"l1": "ℓ1", "l2": "ℓ2", "linf": "ℓ∞"}
METHOD_TITLES = {"paper": "Moreau", "dca": "DCA", "bdca": "aBDCA", "default": "default"}


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def total(cell: Cell, run: Run) -> float:
    return run.objective + (cell.penalty or 0) * run.k


def comparison(table: Table, results: Results) -> str:
    """One of the paper's four tables, with the rows for which there is a result."""
    rows = []
    for dataset in NAMES:
        for method in METHODS:
            cells = [Cell(table, dataset, norm, method) for norm in NORMS]
            if any(cell in results for cell in cells):
                entries = [_entry(cell, results[cell]) if cell in results else "not run" for cell in cells]
                rows.append([dataset.title(), METHOD_TITLES[method], *entries])
    return markdown(["data", "method", *NORM_TITLES.values()], rows) if rows else ""


def _entry(cell: Cell, runs: list[Run]) -> str:
    ours, theirs = best(runs), printed(cell)
    f, printed_f = f"**{ours.objective:.1f}**", theirs.objective
    if cell.table.adaptive:
        f += f" ({total(cell, ours):.1f})"
        printed_f += f" ({theirs.total(cell.penalty):g})"
    seconds = fmean(run.seconds for run in runs)
    return (
        f"{f} · {ours.k} · {ours.purity:.3f} · {seconds:.2g} s<br>"
        f"*{printed_f} · {theirs.k} · {float(theirs.purity):.3f} · {theirs.seconds} s*"
    )


def standing(results: Results) -> str:
    """The two claims on the real sets, and every cell that misses one."""
    real = {cell: best(runs) for cell, runs in results.items() if cell.dataset != "synthetic"}
    claims = {
        "Our Moreau run is at most 5% above the printed Moreau f (fixed k)": {
            cell: 1.05 * printed(cell).total(None)
            for cell in real
            if cell.method == "paper" and not cell.table.adaptive
        },
        "The default solver is no worse than the best printed method, within its rounding (f, or f + λk)": {
            cell: printed(cell).total(cell.penalty) + printed(cell).rounding
            for cell in real
            if cell.method == "default"
        },
    }
    rows = []
    for claim, limits in claims.items():
        if limits:
            changes = [total(cell, real[cell]) / printed(cell).total(cell.penalty) - 1 for cell in limits]
            misses = [cell.name for cell, limit in limits.items() if total(cell, real[cell]) > limit]
            held = f"{len(limits) - len(misses)} of {len(limits)}"
            rows.append(
                [claim, held, f"{min(changes):+.1%} to {max(changes):+.1%}", ", ".join(misses) or "none"]
            )
    return markdown(["on Iris, Wine and Glass", "cells", "against the print", "misses"], rows) if rows else ""


def effort(results: Results) -> str:
    """What a run costs each method, and how its answers compare with the default solver's."""
    rows = []
    for method in METHODS:
        own = {cell: runs for cell, runs in results.items() if cell.method == method}
        every = [run for runs in own.values() for run in runs]
        if not every:
            continue
        gaps = [
            min(total(cell, run) for run in runs) / total(cell, results[default][0]) - 1
            for cell, runs in own.items()
            if method != "default" and (default := cell._replace(method="default")) in results
        ]
        rows.append(
            [
                METHOD_TITLES[method],
                f"{len(every):,}",
                f"{fmean(run.iterations for run in every):,.0f}",
                f"{fmean(not run.converged for run in every):.0%}",
                f"{sum(run.seconds for run in every):,.0f} s",
                f"{fmean(gaps):+z.1%} ({min(gaps):+z.1%} to {max(gaps):+z.1%})" if gaps else "",
            ]
        )
    header = ["method", "runs", "mean iterations", "out of iterations", "CPU time in all"]
    return markdown([*header, "least f or f + λk against the default solver: mean (range)"], rows)
