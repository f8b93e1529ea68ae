"""A lower bound among listed sites for any number of points, where the objective is stated by cuts.

A pass adds up each zone's cuts at one fractional choice of sites, and a linear program over all the cuts so
far gives the bound and the next choice (Kelley's method). Passes over a sample find the first choice cheaply.
"""

from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes, complete
from ..._model.formulation import Formulation
from ..._model.objectives import Coverage
from ..._model.solution import Solution
from ..._progress import announce
from ..._summaries.assignment import embedded_points, tiles
from ..._summaries.sums import AddUp
from ..solver import Task
from .cuts import by_zone, cuts_for, heights
from .instance import Demand, Instance, SiteSet
from .iterated_swaps import site_program
from .relaxation import Relaxation

_MOST_ZONES, _MOST_SLOPES = 100, 100_000
_PAIRS_OF_THE_SAMPLE, _PAIRS_IN_ALL = 5e5, 5e8
_FEWEST_PASSES, _MOST_PASSES, _MOST_ROUNDS = 3, 12, 50
_STRIDE = 0.3  # The program's solutions jump about, so cuts are taken only this far toward them.
_GAP, _ROUNDING = 1e-4, 1e-9


def has_cuts(problem: Formulation) -> bool:
    objective = problem.objective
    is_summed = objective.quantity == "demand" and problem.is_nearest and not problem.seeks_fewest
    return is_summed and (
        not objective.is_separable or (isinstance(objective, Coverage) and objective.is_gradual)
    )


def cut_bound(task: Task, solution: Solution) -> Passes[float]:
    """In money. It holds for the rules on sites, and leaves out any required shares."""
    announce("Proving a lower bound by cuts")
    problem, rough, options = solution.problem, task.rough, task.options
    demand = Demand(problem, rough.points, rough.weights, rough.loads, rough.complete)
    instance = Instance.of(problem, demand, options.deadline)
    chosen = SiteSet(solution.centers, solution.ids)
    sites = chosen.followed_by(instance.fixed, instance.closable, instance.candidates)
    gap = (_GAP if options.certify is True else options.certify) * solution.gap_scale
    ascend = partial(_ascending, instance, sites, gap * solution.penalized_objective / problem.rate)
    rng, x = np.random.default_rng(task.seed()), (np.arange(len(sites)) < len(chosen)).astype(np.float64)
    thin = demand.take(
        *demand.evenly_drawn(demand.weights, int(_PAIRS_OF_THE_SAMPLE / len(sites)) + 100, rng)
    )
    if len(thin) < task.totals.n_points / 4:
        _, x = complete(thin.sample, ascend(x, thin.weight, _MOST_ROUNDS))
    affordable = _PAIRS_IN_ALL * options.effort / (task.totals.n_points * len(sites))
    n_passes = int(np.clip(affordable, _FEWEST_PASSES, _MOST_ROUNDS if rough.complete else _MOST_PASSES))
    work = ascend(x, task.totals.weight, n_passes)
    bound, _ = complete(rough, work) if rough.complete else (yield from work)
    return problem.rate * (bound - _ROUNDING * task.totals.weight)


def _ascending(
    instance: Instance, sites: SiteSet, enough: float, x: Floats, weight: float, n_passes: int
) -> Passes[tuple[float, Floats]]:
    """The bound, and the best fractional choice of sites, from `x` on. `weight` is that of all the rows."""
    mip, centers = site_program(instance, sites), instance.embed(sites)
    n_zones = int(np.clip(_MOST_SLOPES // len(sites), 1, min(_MOST_ZONES, len(sites))))
    columns = mip.add_columns(np.full(n_zones, weight / n_zones), upper=n_zones)
    attractions = instance.problem.attribute("attraction", sites.ids)
    relaxation, bound, best, least = Relaxation(mip, np.zeros(len(mip.costs))), 0.0, x, np.inf
    pending: list[Floats] = []

    def add_pending(_: Floats) -> None:
        while pending:
            cuts = pending.pop()
            mip.add_cut_rows(columns, cuts[:, 0], cuts[:, 1:])

    mip.separators[:] = [add_pending]
    for _ in range(n_passes):
        [sums] = yield [AddUp(partial(_zone_cuts, instance.problem, centers, attractions, n_zones, x))]
        value = heights((sums[:, 0], sums[:, 1:]), x).sum() + (mip.costs[mip.open] * x).sum() + mip.offset
        best, least = (x, value) if value < least else (best, least)
        pending.append(sums / (weight / n_zones))
        relaxed = relaxation.solve(mip.lower, mip.upper, np.inf, np.inf)
        bound = max(bound, relaxed.bound)
        if relaxed.values is None or least - bound <= enough / 2 or instance.deadline.has_passed:
            break
        x = best + _STRIDE * (relaxed.values[mip.open].clip(0, 1) - best)
    return bound, best


def _zone_cuts(
    problem: Formulation, centers: Floats, attractions: Floats, n_zones: int, x: Floats, block: Block
) -> Floats:
    """A zone has the points that are nearest to one of the first sites."""
    metric, sums = problem.metric, np.zeros((n_zones, len(centers) + 1))
    points = embedded_points(metric, block)
    weights = np.ones(len(points)) if block.weights is None else block.weights
    zones = metric.assign(points, centers[:n_zones])[0].astype(np.int64)
    for rows in tiles(metric, len(points), len(centers) // 4):
        cuts = cuts_for(problem, points[rows], centers, attractions)(x)
        sums += by_zone(cuts, weights[rows], zones[rows], n_zones)
    return sums
