"""Telling the user of points that a matrix or a road network cannot serve."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from .._arrays import Floats
from .._blocks import Passes
from .._errors import InputError, option
from .._metrics.roads import RoadDistance
from .._summaries.assignment import Assignment
from .._summaries.reach import FindOffRoad, FindStranded, Stranded
from .formulation import Formulation


class StrandedError(InputError):
    """Some points have no way to a site."""

    def __init__(self, template: str, rows: tuple[int, ...] = (), names: str | None = None) -> None:
        names = names or f"{'row' if len(rows) == 1 else 'rows'} {', '.join(map(str, rows))}, counting from 0"
        super().__init__(template.replace("{names}", names), parameter="outlier_distance")
        self.template, self.rows = template, rows


@contextmanager
def naming_stranded(describe: Callable[[Sequence[int]], str | None]) -> Iterator[None]:
    """Let `describe` give the ids of the rows in a `StrandedError`, if they have any."""
    try:
        yield
    except StrandedError as error:
        raise StrandedError(error.template, error.rows, describe(error.rows)) from None


def checking_reach(problem: Formulation, sites: Floats) -> Passes[None]:
    """Refuse points that reach no site, unless they may be outliers, and warn of those far from any road."""
    metric = problem.metric
    if not metric.is_discrete:
        return
    every_site = problem.assignment(sites)
    if isinstance(metric, RoadDistance) and metric.road_map.is_located:
        [far] = yield [FindOffRoad(metric)]
        if far.n_rows:
            limit = f"{metric.road_map.far:.3g}{' km' * metric.road_map.is_geographic}"
            warnings.warn(
                f"{_counted(far)} more than {limit} from the nearest node of the connected roads, first row "
                f"{far.rows[0]} (counting from 0). The way there is taken as a straight line. Do the roads "
                "cover all the points?",
                stacklevel=2,
            )
    elif every_site.max_cost == float("inf"):
        yield from _refusing(every_site, "every site", "")


def refusing_stranded(assignment: Assignment) -> Passes[None]:
    """Raise the error for centres that leave some points with no way to any."""
    k = len(assignment.centers)
    sites = "the one site" if k == 1 else f"all {k:,} sites"
    yield from _refusing(assignment, sites, "Allow more sites or other ones. ")


def _refusing(assignment: Assignment, sites: str, advice: str) -> Passes[None]:
    [stranded] = yield [FindStranded(assignment)]
    if stranded.n_rows:
        first = "first " * (stranded.n_rows > len(stranded.rows))
        raise StrandedError(
            f"{_counted(stranded)} out of reach of {sites}: {first}{{names}}. {advice}With "
            f"{option('outlier_distance')} such points are outliers.",
            tuple(stranded.rows.tolist()),
        )


def _counted(stranded: Stranded) -> str:
    weight = f"with a weight of {stranded.weight:,.10g}"
    return f"1 point, {weight}, is" if stranded.n_rows == 1 else f"{stranded.n_rows:,} points, {weight}, are"
