"""The time limit. Nothing else looks at a clock, so that without one a seed gives one answer."""

import math
import time
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Deadline:
    """A moment by the wall clock, which means the same on a cluster's workers."""

    moment: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Self:
        return cls() if seconds is None else cls(time.time() + seconds)

    @property
    def remaining(self) -> float:
        return max(self.moment - time.time(), 0.0)

    @property
    def has_passed(self) -> bool:
        return time.time() >= self.moment

    def part(self, share: float) -> Self:
        """The deadline of a stage that may take this share of the remaining time."""
        return self if self.moment == math.inf else self.after(share * self.remaining)
