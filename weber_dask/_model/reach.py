"""Telling the user of points that a matrix or a road network cannot serve."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._arrays import Floats
from .._blocks import Passes
from .._errors import InputError, option
from .._metrics.roads import RoadDistance
from .._progress import warn
from .._summaries.assignment import Assignment
from .._summaries.notable_rows import FindIslanders, FindOffRoad, FindStranded, Stranded
from .formulation import Formulation

_OFF_ROAD = (
    "{points} more than {limit} from the nearest usable road, first row {row} (counting from 0). The way "
    "there is taken as a straight line. Do the roads cover all the points?"
)
_ON_ISLANDS = (
    "{points} on roads that are cut off from the main network, first row {row} (counting from 0). Only a "
    "site on the same roads can serve such a point."
)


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
    every_site, is_connected = problem.assignment(sites), False
    questions: dict[str, Any] = {}
    if isinstance(metric, RoadDistance) and (roads := metric.road_map).is_located:
        limit, is_connected = f"{roads.far:.3g}{' km' * roads.is_geographic}", roads.parts.max() == 0
        questions[_OFF_ROAD.replace("{limit}", limit)] = FindOffRoad(metric)
        if not is_connected:
            questions[_ON_ISLANDS] = FindIslanders(metric)
    # A plan that covers or wins demand may leave points with no way to it, and can be scored again.
    is_harmless = problem.objective.quantity == "demand" and problem.n_new == 0
    may_strand = every_site.max_cost == float("inf") and not (is_connected or is_harmless)
    if not (questions or may_strand):
        return
    answers = yield [*questions.values(), *[FindStranded(every_site)] * may_strand]
    if may_strand:
        _refuse(answers[-1], "every site", "")
    for text, found in zip(questions, answers, strict=False):
        if found.n_rows:
            warn(text.format(points=_counted(found), row=found.rows[0]))


def refusing_stranded(assignment: Assignment) -> Passes[None]:
    """Raise the error for centres that leave some points with no way to any."""
    k = len(assignment.centers)
    sites = "the one site" if k == 1 else f"all {k:,} sites"
    [stranded] = yield [FindStranded(assignment)]
    _refuse(stranded, sites, "Allow more sites or other ones. ")


def _refuse(stranded: Stranded, sites: str, advice: str) -> None:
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
