"""The report's line charts: the service-level curve, cost against k, and convergence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._model.solution import Solution
from ..._summaries.service import ServiceLevels
from . import drawing
from .drawing import Axis, Frame
from .numbers import percent, ticks
from .wording import NEGLIGIBLE, Wording

_MOST_VERTICES = 300


@dataclass(frozen=True)
class Line:
    xy: Floats
    label: str = ""
    color: str = drawing.NEW_SITE


@dataclass(frozen=True)
class Point:
    x: float
    y: float
    label: str
    key: str | None = None
    """The plan that the point stands for."""


@dataclass(frozen=True)
class Chart:
    description: str
    frame: Frame
    x_axis: Axis
    y_axis: Axis
    lines: Sequence[Line]
    points: Sequence[Point] = ()

    def outline(self, line: Line) -> str:
        """The vertices of an SVG polyline in a box of 1000 by 1000."""
        xy = self.frame.fractions(line.xy) * (1000, -1000) + (0, 1000)
        return " ".join(f"{x:.0f},{y:.0f}" for x, y in xy.tolist())


def evenly(count: int, most: int) -> list[int]:
    """At most `most` indices below `count`, with the first and the last."""
    return np.unique(np.rint(np.linspace(0, count - 1, min(count, most))).astype(int)).tolist()


def service_chart(plan: Solution, words: Wording) -> Chart:
    service, baseline = plan.levels, plan.baseline
    ruler, radius = words.ruler, plan.problem.radius
    widest = baseline or service
    # A few far points must not squeeze the rest of the curve against the axis.
    reach = (
        min(widest.max_distance, 1.25 * widest.quantile(0.99), 1.6 * widest.quantile(0.95))
        or widest.max_distance
        or 1.0
    )
    if not np.isfinite(reach):
        reach = float(service.max_distances.max()) or 1.0
    goal = [] if radius is None or plan.score.covered is None else [(radius, plan.score.covered)]
    reach = 1.03 * max([reach, *(limit for limit, _ in service.shares_within + goal if limit < 2 * reach)])
    lines = [Line(_staircase(service, reach), "This plan" if baseline else "")]
    if baseline:
        label = "Existing sites only" if plan.today is None else "Today"
        lines.insert(0, Line(_staircase(baseline, reach), label, drawing.EXISTING_SITE))
    # The curve is of the nearest site, and shares under backup do not lie on it.
    on_curve = (service.shares_within[:12] + goal) * (ruler.backup == 1)
    marked = on_curve or [(service.quantile(share), share) for share in (0.5, 0.9)]
    return Chart(
        description=f"The share of the {words.demand} within each distance of its {words.center}",
        frame=Frame(0, reach, 0, 1, 1.7),
        x_axis=Axis(ruler.titled("{} to the " + words.center), ticks(0, reach)),
        y_axis=Axis(f"Share of the {words.demand}", [(step / 4, f"{25 * step}%") for step in range(5)]),
        lines=lines,
        points=[
            Point(distance, share, f"{percent(share)} within {ruler.distance(distance)}")
            for distance, share in marked
            if distance <= reach
        ],
    )


def _staircase(service: ServiceLevels, reach: float) -> Floats:
    distances, shares = service.curve()
    if len(distances) <= _MOST_VERTICES // 2:
        x = np.append(distances[distances < reach], reach)
        return np.column_stack([np.repeat(x, 2)[1:-1], np.repeat(shares[: len(x) - 1], 2)])
    x = np.linspace(0, reach, _MOST_VERTICES)
    return np.column_stack([x, shares[np.searchsorted(distances, x, side="right") - 1]])


def sweep_chart(plans: Sequence[Solution], marked: Sequence[Solution], words: Wording) -> Chart:
    """The trade-off: the goal against the option that is varied."""
    goal, title = words.goal, words.varied_title
    xy = np.array([[words.value_of(plan), goal.value(plan)] for plan in plans], dtype=float)
    xy = xy[np.isfinite(xy).all(axis=1)]
    chart = _from_zero(
        f"{goal.title} against the {title.lower()}", xy if len(xy) else np.zeros((1, 2)), title, goal.title
    )
    if words.varied != "k" and len(xy) > 1:
        marks = [(value, words.value_text(round(value, 12))) for value, _ in ticks(xy[0, 0], xy[-1, 0], 4)]
        chart = replace(chart, x_axis=Axis(title, marks))
    today = words.featured().today
    if today is not None and len(xy) and words.varied == "k" and np.isfinite(before := goal.value(today)):
        top, line = max(chart.frame.top, 1.06 * before), np.array([[xy[0, 0], before], [xy[-1, 0], before]])
        lines = [Line(line, "Today", drawing.EXISTING_SITE), Line(xy, "Best plan")]
        y_axis = Axis(goal.title, ticks(chart.frame.bottom, top, 6))
        chart = replace(chart, frame=replace(chart.frame, top=top), y_axis=y_axis, lines=lines)
    points = [
        Point(x, value, f"{words.step_text(plan)}: {goal.name} is {goal.text(value)}", words.key_of(plan))
        for plan in marked
        if np.isfinite(value := goal.value(plan)) and np.isfinite(x := words.value_of(plan))
    ]
    return replace(chart, points=points)


def convergence_chart(plan: Solution) -> Chart | None:
    """None if there is little to see, as when a search on small data has done the work already."""
    penalty, history = plan.problem.penalty or 0, plan.diagnostics.history
    costs = np.array([step["objective"] + penalty * (step["n_clusters"] - plan.n_fixed) for step in history])
    costs = costs[np.isfinite(costs)]
    if len(costs) < 4 or np.ptp(costs) <= NEGLIGIBLE * costs.max():
        return None
    least = costs.min()
    excess = 100 * (costs / least - 1) if least else costs
    xy = np.column_stack([np.arange(1, len(costs) + 1), excess])
    # The cost falls fastest at the start, so the first iterations are all drawn.
    rows = sorted({*range(min(len(xy), 50)), *evenly(len(xy), _MOST_VERTICES)})
    title = "Cost above the lowest (%)" if least else "Cost"
    return _from_zero("The cost at each iteration", xy[rows], "Iteration", title)


def _from_zero(description: str, xy: Floats, x_title: str, y_title: str) -> Chart:
    """A line over whole numbers, on a vertical axis that reaches 0."""
    first, last = xy[0, 0], xy[-1, 0]
    if first == last:  # Every plan of a sweep has one size if there are no more places to serve.
        first, last = first - 1, last + 1
    bottom, top = 1.06 * min(xy[:, 1].min(), 0), 1.06 * max(xy[:, 1].max(), 0) or 1.0
    margin = 0.025 * (last - first)
    return Chart(
        description=description,
        frame=Frame(first - margin, last + margin, bottom, top, 1.7),
        x_axis=Axis(x_title, ticks(first, last, 10 if last < 1000 else 6, least_step=1)),
        y_axis=Axis(y_title, ticks(bottom, top, 6)),
        lines=[Line(xy)],
    )
