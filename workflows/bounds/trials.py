"""Ways to get a bound for a case: as users do, and from the worst that a fit or a search could hand over."""

import math
import warnings
from dataclasses import replace

import numpy as np

from weber_dask import InputError, WeberClustering
from weber_dask._api.demand import open_demand
from weber_dask._api.settings import problem_of
from weber_dask._blocks import Data, complete
from weber_dask._deadline import Deadline
from weber_dask._model.score import Score
from weber_dask._model.solution import Solution
from weber_dask._solvers.bound.certify import ProofRequest, bound_count, bound_sum, bound_worst, summed_demand
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.survey import Totals

from .cases import Case, Random

TOLERANCE = 1e-7
"""HiGHS and the formulas round too."""


def holds(bound: float, optimum: float) -> bool:
    return bound <= optimum * (1 + TOLERANCE) + 1e-12


def fitted_bound(case: Case, effort: float) -> float | None:
    """None if the options cannot go together, or if no answer is found."""
    model = WeberClustering(**case.arguments, certify=True, effort=effort, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return model.fit(case.points, sample_weight=case.weights, load=case.loads).lower_bound_
        except InputError:
            return None


def strained_bounds(case: Case, optimum: float, random: Random, effort: float) -> dict[str, float]:
    """From random centres that are said to cost far too much, so the search cannot stop at the optimum."""
    data, solution = _poor_answer(case, optimum, random)
    bounds = {}
    for name, n_cells in (("a poor fit", 1000), ("coarse cells", int(random.integers(1, 7)))):
        request = ProofRequest(solution, 1e-6, effort, n_cells, lambda _: None, Deadline())
        if case.goal in ("fewest", "worst"):
            bounds[name] = complete(data, (bound_count if case.goal == "fewest" else bound_worst)(request))
            continue
        bounds[name], ascent = complete(data, bound_sum(request, complete(data, summed_demand(request))))
        if n_cells > len(case.points) or ascent.costs.space is not None:
            # Noise from slight to overwhelming, and a search of boxes that may be cut off at once.
            noise = random.normal(size=len(ascent.multipliers)) * 10 ** random.uniform(-4, 0.5)
            level, slack = optimum * random.random() ** 4, optimum * 10 ** random.uniform(-7, 0)
            proof = ascent.costs.prove(
                ascent.multipliers * (1 + noise), 0.0, level, slack, 10 ** random.uniform(2, 7)
            )
            bounds["any multipliers"] = max(
                proof.bound * solution.problem.rate, bounds.get("any multipliers", -math.inf)
            )
    return bounds


def _poor_answer(case: Case, optimum: float, random: Random) -> tuple[Data, Solution]:
    data = open_demand(case.points, case.arguments["metric"], sample_weight=case.weights, load=case.loads)
    problem = problem_of(data, case.arguments | {"region": "anywhere"})._formulation
    k = problem.count.n_clusters or problem.n_fixed + int(random.integers(1, 4))
    k = int(optimum) + 2 if case.goal == "fewest" else k
    places = case.points if problem.domain.candidates is None else problem.sites.places
    centers = places[random.integers(len(places), size=k)]
    claimed, weight = optimum * random.uniform(1.01, 3) / problem.rate + 1e-9, case.weights.sum()
    farthest = case.arguments["radius"] if case.goal == "fewest" else claimed
    score = replace(Score.unknown(k), objective=claimed, total_distance=claimed, max_distance=farthest)
    totals, ids = Totals(len(case.points), 0, weight), np.arange(0)
    return data.points, Solution(problem, Assignment(problem.metric, centers), ids, score, totals)
