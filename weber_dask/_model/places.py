"""The rows that the user asked to have named, by which a solution's centres and its extremes are called."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._arrays import Floats, Labels


@dataclass(frozen=True, eq=False)
class Places:
    """The heaviest named rows, those close to a centre and the worst-served one, from the heaviest down."""

    names: Sequence[str]
    points: Floats
    weights: Floats
    labels: Labels
    """Each one's centre; −1 for an outlier."""
    distances: Floats
    n_named: int | None
    """How many rows of the input have a name. None if it is large, and they were not all read."""
    by_row: Mapping[int, str]
    """The names of these and of the exemplars, by their rows in the input."""
