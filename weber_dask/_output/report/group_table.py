"""The overview of a fit by groups: a row for each, which opens to its sites."""

from dataclasses import dataclass

import numpy as np

from ..._model.groups import Group, GroupedSolution
from ..._model.solution import Solution
from ..._phrases import counted
from .numbers import percent
from .wording import Wording, printable

_MOST_GROUPS, _MOST_SITES = 2000, 30


@dataclass(frozen=True)
class GroupRow:
    name: str
    figures: str
    sites: list[tuple[int, str]]
    """Each one's number, and a line about it."""
    n_more: int


def group_rows(plan: Solution, words: Wording, detail: float) -> tuple[list[GroupRow], int]:
    """The heaviest groups in their own order, and how many are left out."""
    if not isinstance(plan, GroupedSolution):
        return [], 0
    weights = [group.solution.totals.weight for group in plan.groups]
    shown = np.sort(np.argsort(weights, kind="stable")[::-1][: int(_MOST_GROUPS * detail) + 1])
    return [_row(plan.groups[place], plan, words) for place in shown], len(weights) - len(shown)


def _row(group: Group, plan: Solution, words: Wording) -> GroupRow:
    own, length = group.solution, words.ruler.distance
    figures = [
        counted(own.k, "site"),
        counted(own.totals.n_points, "point"),
        f"{percent(own.totals.weight / plan.totals.weight)} of the demand",
        f"average distance {length(own.levels.mean)}",
        f"greatest {length(own.levels.max_distance)}",
        *([] if own.score.covered is None else [f"{percent(own.score.covered)} covered"]),
    ]
    sites = []
    for center, number in enumerate(group.numbers[:_MOST_SITES].tolist()):
        share, mean = own.score.weights[center] / own.totals.weight, own.score.mean_distances[center]
        title = printable(plan.titles[number])
        sites.append(
            (
                number,
                f"{title}{': ' * bool(title)}{percent(share)} of the group, at {length(mean)} on average",
            )
        )
    return GroupRow(printable(group.name) or "(empty)", ", ".join(figures), sites, own.k - len(sites))
