"""The input's named rows, by which a solution's centres and its worst-served point are called."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._arrays import Floats, Labels


@dataclass(frozen=True, eq=False)
class Places:
    """The heaviest named rows and those that give a centre its name, from the heaviest down."""

    names: Sequence[str]
    points: Floats
    weights: Floats
    labels: Labels
    """Each one's centre; −1 for an outlier."""
    distances: Floats
    n_named: int | None
    """How many rows of the input have a name. None if it is large, and they were not all read."""
    near: Sequence[str]
    """For each centre, a large place close by that it serves; "" if there is none."""
    farthest_name: str
    """Of the worst-served row; "" if it has none."""
