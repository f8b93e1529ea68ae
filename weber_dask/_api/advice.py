"""What to tell the user about a solution that is not all that was asked for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._crs import WGS84, convert
from .._errors import option
from .._model.domains import Anywhere
from .._model.solution import Solution


class Advice(NamedTuple):
    text: str
    fell_short: bool
    """Whether the solver did less than it was asked to, as against the question being doubtful."""


def advice_on(solution: Solution) -> Iterator[Advice]:
    problem, k, asked = solution.problem, solution.k, solution.problem.count.n_clusters
    if solution.diagnostics.stop_reason == "max_iter":
        limit = "" if solution.diagnostics.options["max_iter"] is None else " Raise max_iter or tol."
        yield Advice(
            f"Stopped after {solution.diagnostics.n_iter:,} iterations without converging.{limit}", True
        )
    if solution.diagnostics.options["solver"] != "auto":
        return
    if asked is not None and k < asked:
        why = "no other candidate helps" if problem.domain.candidates else "there are too few distinct points"
        yield Advice(f"Placed {k} of the {asked} centres asked for: {why}.", True)
    elif k - problem.n_existing == problem.count.max_new:
        return  # Every site that the user allows is open, so `max_clusters` would change nothing.
    elif asked is None and k - problem.n_fixed == problem.most_new and not _has_enough(solution):
        cap = option(
            "max_new"
            if problem.count.max_new is not None and k != problem.count.max_clusters
            else "max_clusters"
        )
        yield Advice(f"The number of centres is at its cap, {k}. Raise {cap} to allow more.", False)
    elif problem.seeks_natural_k and k == 1 and solution.score.objective > 0:
        yield Advice(
            "The points show no separate clusters, so they get one centre. To split them all the same, "
            f"give {option('n_clusters')}, or {option('penalty')}: the cost of one centre.",
            False,
        )


def _has_enough(solution: Solution) -> bool:
    """Whether the fewest centres were sought, and these cover what they must."""
    problem = solution.problem
    return problem.seeks_fewest and (problem.objective.cover is not None or solution.score.covered == 1)


def note_on_water(solutions: Sequence[Solution]) -> str | None:
    """An offer of the built-in land, if a freely placed centre lies in the sea or a lake."""
    last = solutions[-1]
    crs = last.problem.metric.crs or last.provenance.crs
    if crs is None or not isinstance(last.problem.domain, Anywhere) or last.centers.shape[1] != 2:
        return None
    from .._geo.polygons import is_in_water

    for solution in reversed(solutions):
        latitudes, longitudes = convert(solution.centers, crs, WGS84).T
        xy = np.nan_to_num(np.column_stack([(longitudes + 180) % 360 - 180, latitudes]))
        if wet := np.flatnonzero(is_in_water(xy) & (solution.ids < 0)).tolist():
            which = f"Site {wet[0]} lies" if len(wet) == 1 else f"{len(wet):,} sites lie"
            plan = f" with {solution.k} sites" * (len(solutions) > 1)
            offer = f"To keep new sites on land, give {option('region', 'land')}."
            return f"{which} in the sea or a lake{plan}. {offer}"
    return None
