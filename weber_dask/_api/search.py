"""One search of the solvers, from a seed, with its checkpoint if it has one."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from .._blocks import Passes
from .._model.formulation import Formulation
from .._model.solution import NoPlan, Solution
from .._output.checkpoint import Checkpoint, holding
from .._solvers.choice import solver_for
from .._solvers.options import Options
from .._solvers.solve import solving
from .._solvers.solver import Journal


class Seed(NamedTuple):
    value: int
    is_given: bool
    """Whether the user chose this very one. If not, a checkpoint's own seed takes its place."""

    @classmethod
    def of(cls, source: Any) -> Self:
        """From a whole number, or drawn from one of NumPy's generators."""
        if isinstance(source, Integral):
            return cls(int(source), True)
        is_new = isinstance(source, np.random.Generator)
        return cls(int(source.integers(2**31) if is_new else source.randint(2**31 - 1)), False)


def searching(
    problems: Sequence[Formulation], options: Options, n_rows: int, seed: Seed, checkpoint: Any
) -> Passes[list[Solution | NoPlan]]:
    """An outcome for each of the problems, which differ in a rising number of centres alone."""
    if checkpoint is None:
        return [*(yield from solving(problems, options, n_rows, Journal(seed.value)))]
    with holding(checkpoint):
        journal = Checkpoint(
            checkpoint, _fingerprint(problems, options), seed.value, seed_is_given=seed.is_given
        )
        return [*(yield from solving(problems, options, n_rows, journal))]


def _fingerprint(problems: Sequence[Formulation], options: Options) -> dict[str, Any]:
    largest = problems[-1]
    fingerprint = largest.fingerprint() | options.fingerprint(solver_for(largest, options).settings(options))
    if len(problems) > 1:
        fingerprint["n_clusters"] = [problem.count.n_clusters for problem in problems]
    return fingerprint
