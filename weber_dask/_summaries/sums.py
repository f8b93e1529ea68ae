"""The summary for any figures that simply add up over the rows."""

from collections.abc import Callable
from dataclasses import dataclass

from .._arrays import Floats
from .._blocks import Block


@dataclass(frozen=True, eq=False)
class AddUp:
    function: Callable[[Block], Floats]
    """It is pickled to reach workers."""

    def measure(self, block: Block) -> Floats:
        return self.function(block)

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
