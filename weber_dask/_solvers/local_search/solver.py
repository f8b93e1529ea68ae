"""The default solver for the total distance: a sample, a search on it, and a polish on all the points."""

from dataclasses import replace

from ..._blocks import Passes, complete
from ..._model.formulation import Formulation
from ..loop import stepping
from ..options import Options
from ..sampling.importance import samples_for, sensitive_sample
from ..solver import Solver, Task
from ..state import State, penalized
from .coded_start import coded_states, n_cells, suits_coding, takes_coded
from .first_states import first_states, ladder
from .start import Start


class LocalSearch(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return not problem.extras

    def n_starting(self, problem: Formulation, options: Options) -> int | None:
        return n_cells(problem) if suits_coding(problem, options) else super().n_starting(problem, options)

    def solve(self, task: Task) -> Passes[list[State]]:
        if takes_coded(task):
            return (yield from coded_states(task))
        options, metric = task.options, task.problems[-1].metric.rounded()
        problems = [replace(problem, metric=metric) for problem in task.problems]
        sample = yield from sensitive_sample(
            problems[-1],
            task.totals.n_points,
            task.rough,
            task.seed(),
            quick=not options.effort,
            deadline=options.deadline,
        )
        limits = options.effort, options.tol, options.max_iter
        pairs = list(zip(problems, samples_for(problems, sample, task.seed(), options.deadline), strict=True))
        rows = [
            [
                Start(problem, own, task.seed(n), *limits, None if n else options.init, options.deadline)
                for problem, own in pairs
            ]
            for n in range(options.n_init)
        ]
        starts = [start for row in rows for start in row]

        def begin() -> list[State]:
            return first_states(starts) if len(problems) == 1 else [s for row in rows for s in ladder(row)]

        best = task.best((yield from task.run(starts, begin, sample if sample.complete else None)), penalized)
        for place in range(1, len(best)):
            if best[place].known.objective > best[place - 1].known.objective:
                again = stepping([starts[place]], [starts[place].grown(best[place - 1])])
                [best[place]] = complete(sample, again) if sample.complete else (yield from again)
        return [state.final(on_rows=not sample.complete) for state in best]
