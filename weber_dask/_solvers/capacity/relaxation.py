"""What the other solvers make of the points when no site has a limit."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import complete
from ..._model.formulation import Formulation
from ..sampling.sample import Sample, distinct
from ..solver import Task
from .instance import Instance


def unlimited_centers(
    task: Task, problem: Formulation, sample: Sample, effort: float
) -> tuple[Floats, Indices]:
    """The centres and ids for a sample. Closable sites and `max_new` are left out too."""
    nothing, count = problem.closable.take(np.empty(0, np.int64)), replace(problem.count, max_new=None)
    relaxed = replace(problem, capacity=None, closable=nothing, count=count)
    rough = distinct(sample.points, sample.weights, complete=True)
    aside = replace(
        task.aside([relaxed], effort=effort, init=None, n_init=1, tol=None, max_iter=None), rough=rough
    )
    [state] = complete(rough, aside.solver().solve(aside))
    return state.centers, relaxed.identify(state.centers) if state.ids is None else state.ids


def as_sample(instance: Instance) -> Sample:
    return Sample(instance.places, instance.points.weights, complete=True)
