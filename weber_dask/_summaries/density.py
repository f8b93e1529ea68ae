"""Where the demand lies, as a bounded weighted sample from which a map can be drawn.

A grid would need its extent and, beyond two dimensions, its projection before the pass, and one far point
would stretch it. A sample needs neither. Heavy rows are always kept, and small data is kept whole.
"""

from .._arrays import Floats
from .draws import Draw, Drawn, DrawnRows, by_weight


def draw_density(n_columns: int) -> Draw:
    """The summary whose answer makes a `Density`."""
    return Draw(by_weight, max(500, min(50_000, (1 << 18) // n_columns)), seed=0)


class Density:
    def __init__(self, drawn: Drawn) -> None:
        self._drawn = drawn

    def sample(self, size: int = 2**62) -> tuple[Floats, Floats]:
        """Points, at most `size` of them, and the weight that each stands for. Chunking does not matter."""
        rows = self.rows(size)
        return rows.points, rows.weights

    def rows(self, size: int = 2**62) -> DrawnRows:
        """The same sample, with each point's row in the input and the load that it stands for."""
        kept = self._drawn.thinned(size)
        rows = kept.joined()
        weights = rows.weights.clip(min=kept.threshold)
        return rows._replace(weights=weights, loads=rows.loads * (weights / rows.weights))

    def is_whole(self, size: int = 2**62) -> bool:
        """Whether `sample(size)` has every row of positive weight."""
        return self._drawn.thinned(size).threshold == 0
