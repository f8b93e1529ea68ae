"""Solving stated problems on an input: the one way to a fit, for the estimator, `sweep` and the command."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._blocks import complete
from .._model.formulation import Formulation
from .._model.reach import naming_stranded
from .._model.solution import Provenance, Solution
from .._options import whole
from .._output.checkpoint import Checkpoint, holding
from .._readers.input import Input
from .._solvers.choice import solver_for
from .._solvers.options import Options
from .._solvers.solve import solving
from .._solvers.solver import Journal


def solve(
    problems: Sequence[Formulation], options: Options, data: Input, random_state: Any, checkpoint: Any = None
) -> list[Solution]:
    """A solution for each of the problems, which differ in a rising number of centres alone."""
    seed, is_given = checked_seed(random_state)
    with contextlib.nullcontext() if checkpoint is None else holding(checkpoint):
        journal = Journal(seed)
        if checkpoint is not None:
            journal = Checkpoint(checkpoint, _fingerprint(problems, options), seed, seed_is_given=is_given)
        with naming_stranded(data.describe_rows):
            solutions = complete(data.points, solving(problems, options, data.points.n_rows, journal))
    provenance = Provenance(
        data.columns or (),
        data.crs,
        cell_order=data.dataset.cell_order if data.dataset else None,
        source_crs=data.source_crs,
    )
    return [replace(solution, provenance=provenance).after_passes(data.n_passes) for solution in solutions]


def checked_seed(random_state: Any) -> tuple[int, bool]:
    """A seed, and whether the user chose that very one."""
    if isinstance(random_state, Integral):
        return whole("random_state", random_state, 0), True
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31)), False
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int((random_state or np.random).randint(2**31 - 1)), False
    raise TypeError(f"random_state must be None, a whole number or a NumPy generator, not {random_state!r}.")


def _fingerprint(problems: Sequence[Formulation], options: Options) -> dict[str, Any]:
    largest = problems[-1]
    fingerprint = largest.fingerprint() | options.fingerprint(solver_for(largest, options).settings(options))
    if len(problems) > 1:
        fingerprint["n_clusters"] = [problem.count.n_clusters for problem in problems]
    return fingerprint
