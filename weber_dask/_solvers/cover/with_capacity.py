"""Coverage where sites have limits on their load: demand counts only if its site has room.

The solver for capacities prices each point by the objective. This one asks it for more centres, or values the
demand more highly, until a required share holds.
"""

from dataclasses import replace

from ..._blocks import Passes
from ..._model.formulation import Formulation
from ..._summaries.service import MeasureService
from ..capacity.solver import CapacitySolver
from ..options import Options
from ..solver import Task
from ..state import State
from .refusals import share_missed
from .surcharge import least_total_for_share

_RATES = 2.0, 4.0, 16.0, 256.0, 1e5, 1e10


class CoverWithCapacity(CapacitySolver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        objective = problem.objective
        return problem.capacity is not None and objective.name != "worst" and objective.has_goal

    def solve(self, task: Task) -> Passes[list[State]]:
        objective = task.problems[0].objective
        if objective.cover is None or (objective.name == "total" and objective.cover == 1):
            return (yield from super().solve(task))
        states = []
        for problem in task.problems:
            if objective.name == "total":
                states.append((yield from least_total_for_share(task, problem)))
                continue
            state, share = yield from (self._fewest if problem.seeks_fewest else self._cheapest)(
                task, problem
            )
            if not problem.objective.is_met_by(share):
                raise share_missed(problem, len(state.centers), share)
            states.append(state)
        return states

    def _tried(self, task: Task, problem: Formulation) -> Passes[tuple[State, float]]:
        """The answer when no share is required, and the share that it covers."""
        objective = problem.objective
        unbound = replace(problem, objective=replace(objective, cover=None))
        [state] = yield from super().solve(task.aside([unbound]))
        [levels] = yield [
            MeasureService(problem.assignment(state.centers, state.memory), [objective.radius or 0.0])
        ]
        return state, levels.shares_within[0][1]

    def _fewest(self, task: Task, problem: Formulation) -> Passes[tuple[State, float]]:
        """Bisect on the number of centres, below the number that covers all that can be covered."""
        best, best_share = yield from self._tried(task, problem)
        too_few = problem.n_fixed + problem.fewest_new - 1
        while problem.objective.is_met_by(best_share) and len(best.centers) - too_few > 1:
            k = (too_few + len(best.centers)) // 2
            state, share = yield from self._tried(task, problem.with_k(k))
            if problem.objective.is_met_by(share):
                best, best_share = state, share
            else:
                too_few = k
        return best, best_share

    def _cheapest(self, task: Task, problem: Formulation) -> Passes[tuple[State, float]]:
        state, share = yield from self._tried(task, problem)
        for factor in _RATES if problem.seeks_cheapest_k or problem.has_site_costs else ():
            if not problem.objective.is_met_by(share):
                state, share = yield from self._tried(
                    task, replace(problem, objective=replace(problem.objective, rate=factor * problem.rate))
                )
        return state, share
