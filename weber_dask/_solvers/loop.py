"""The one loop that steps every solver. Starts advance side by side, and share each pass."""

from collections.abc import Callable, Sequence
from typing import Protocol

from .._blocks import Data, Passes, complete, together
from .state import State


class Stepper(Protocol):
    """One start of a solver."""

    def step(self, state: State) -> Passes[State]:
        """The next state. It depends on `state` and the data alone, so a run can resume from any."""


def stepping(
    steppers: Sequence[Stepper],
    states: Sequence[State],
    watch: Callable[[Sequence[State]], None] | None = None,
) -> Passes[list[State]]:
    """Step each state until all have stopped. `watch` sees the states after every step."""
    latest = list(states)

    def finish(place: int) -> Passes[None]:
        while latest[place].stop_reason is None:
            latest[place] = yield from steppers[place].step(latest[place])
            if watch is not None:
                watch(latest)

    yield from together([finish(place) for place in range(len(latest))])
    return latest


def run(data: Data, steppers: Sequence[Stepper], states: Sequence[State]) -> list[State]:
    """`stepping` on data that is at hand, such as a sample."""
    return complete(data, stepping(steppers, states))
