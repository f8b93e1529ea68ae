"""The stage "price": from prices that suit a sample to a plan that holds on all the rows, in a few passes."""

import numpy as np

from ..._blocks import Passes
from ..._progress import announce
from ..._summaries.capacity.borders import MeasureBorders
from ..._summaries.capacity.priced import PricedAssignment, PriceRule
from ..state import State, ids_of
from .border_sample import BorderSample
from .instance import Instance
from .plan import Plan
from .refusals import no_plan
from .states import holding, recorded, ruled

_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_CENTER = 3000, 150
_TILT = 1e-6  # At most, as a share of the mean cost of a unit of load.
_UNSURE_SHARE = 1e-4
# After so many passes any plan that holds will do, and the samples grow until one is found.
_PASSES_FOR_PRICES, _MOST_PASSES, _GROWTH = 6, 14, 4


def unpriced(instance: Instance, state: State, plan: Plan, slight: float) -> State:
    """The state before the first pass, from the plan for a sample."""
    load, (_, prices, breach, cost) = instance.points.loads.sum(), plan.allocation
    # The cost of a plan that breaks a limit may be mostly fines, which are far above any true cost.
    scale = (1e-6 * np.abs(prices).max() if breach else cost / (load or 1.0)) or 1.0
    rule = PriceRule(prices, _TILT * scale / len(prices), slight)
    state = ruled(instance.problem, holding(state, plan), prices, rule)
    return state.but(stage="price").remembering(scale=np.array(scale), passes=np.array(0))


def priced_once(instance: Instance, state: State, seed: int) -> Passes[State]:
    """One pass, after which the state has better prices, or else the final plan."""
    problem, terms, memory, ids = instance.problem, instance.terms, state.memory, ids_of(state)
    passes = int(memory["passes"]) + 1
    announce(f"Pricing the sites on all points: pass {passes}")
    assignment = PricedAssignment.restored(problem.metric, state.centers, problem.objective, memory)
    size = max(_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_CENTER * len(ids))
    size *= 1 if passes <= _PASSES_FOR_PRICES else _GROWTH
    [borders] = yield [MeasureBorders(assignment, float(memory["scale"]), size, seed + passes)]
    sample = BorderSample(assignment, borders, terms.limits(ids), terms.whole)
    prices, rule = sample.estimate.prices, sample.next_rule()
    is_near = sample.unsure_load <= _UNSURE_SHARE * borders.loads.sum()
    if (is_near and rule.listed is assignment.rule.listed) or passes >= _PASSES_FOR_PRICES:
        if not sample.breach:
            rule, cost = sample.finished()
            state = recorded(ruled(problem, state, prices, rule), cost).but(stop_reason=str(memory["reason"]))
            return state.remembering(value=np.array(cost + terms.opening[ids].sum()))
        if passes >= _MOST_PASSES or (sample.estimate.breach and passes >= _PASSES_FOR_PRICES):
            raise no_plan(problem, terms, sample.breach, proved=False)
    state = recorded(ruled(problem, state, prices, rule), borders.cost)
    return state.remembering(passes=np.array(passes), scale=memory["scale"], reason=memory["reason"])
