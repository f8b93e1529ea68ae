"""What a solver is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._blocks import Passes, complete
from .._model.formulation import Formulation
from .._summaries.survey import Totals
from .loop import Stepper, stepping
from .options import Options
from .sampling.sample import Sample
from .state import State


class Journal:
    """Where a run keeps its latest states. This one only holds them; a checkpoint also stores them."""

    is_kept = False
    """Whether the states outlive the process, so that they must be tied to their data."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.states: list[State] = []

    def seed_of(self, start: int) -> int:
        return int(np.random.SeedSequence((self.seed, start)).generate_state(1)[0])

    def bind(self, data: Mapping[str, Any]) -> None:
        """Record the data's fingerprint, or refuse the data if the states belong to other data."""

    def note(self, states: Sequence[State]) -> None:
        self.states = list(states)

    def save(self) -> None:
        """Store the latest states now."""


@dataclass(frozen=True, eq=False)
class Task:
    """The problems to solve, and what the first pass learnt of the points."""

    problems: Sequence[Formulation]
    """One, or for a sweep several that differ in a rising number of centres alone."""
    options: Options
    totals: Totals
    rough: Sample
    """All the points if they are few, and else some thousands drawn by weight."""
    journal: Journal
    checksums: tuple[int, int] | None = None
    """Of the points, if a checkpoint or a plan must be tied to them."""
    relaxed: Sequence[State] = ()
    """For each problem the answer to its solver's `relaxation`, if it has one."""

    def seed(self, start: int = 0) -> int:
        """An independent seed for each start."""
        return self.journal.seed_of(start)

    def aside(self, problems: Sequence[Formulation], **options: Any) -> Self:
        """A task for other problems on the same points, such as easier ones. It leaves no checkpoint."""
        journal = Journal(self.journal.seed)
        return replace(self, problems=problems, options=replace(self.options, **options), journal=journal)

    def note(self, states: Sequence[State]) -> None:
        """States that the time limit may have cut short are not kept, so that a later run can do better."""
        if not (self.options.deadline.has_passed or any(own.stop_reason == "time_limit" for own in states)):
            self.journal.note(states)

    def run(
        self,
        steppers: Sequence[Stepper],
        first_states: Callable[[], Sequence[State] | Passes[Sequence[State]]],
        sample: Sample | None = None,
    ) -> Passes[list[State]]:
        """Step to the end, from the checkpoint if there is one. Passes read `sample`, or else all points."""
        states = self.journal.states or first_states()
        if isinstance(states, Generator):
            states = yield from states
        work = stepping(steppers, states, self.note)
        return (yield from work) if sample is None else complete(sample, work)

    def best(self, states: Sequence[State], value: Callable[[Formulation, State], Any]) -> list[State]:
        """For each problem the best of its starts. `states` has every first start, then every second."""
        return [
            min(states[place :: len(self.problems)], key=lambda state: value(problem, state))
            for place, problem in enumerate(self.problems)
        ]


class Solver(ABC):
    """A method. A new one is a folder with a subclass, and an entry in `SOLVERS`."""

    @abstractmethod
    def takes(self, problem: Formulation, options: Options) -> bool:
        """Whether this is the method for the problem, if no earlier one in the list is."""

    def check(self, problem: Formulation, options: Options) -> None:  # noqa: B027
        """Refuse what it takes but cannot solve, naming both options. No point has been read yet."""

    def relaxation(self, problem: Formulation, options: Options) -> Formulation | None:
        """An easier problem to solve first, whose answer stands if its centres are allowed."""
        return None

    def settings(self, options: Options) -> Any:
        """The dataclass of its own settings, if it has any."""
        return None

    def n_starting(self, problem: Formulation, options: Options) -> int | None:
        """How many centres a start has besides the fixed ones, if that is known. It sizes the sample."""
        if problem.n_new is not None:
            return problem.n_new
        return None if options.init is None else len(options.init)

    @abstractmethod
    def solve(self, task: Task) -> Passes[list[State]]:
        """The final state for each problem.

        Its `statistics` are over the rows themselves, or None. Its `memory` is empty, or the `allocation`
        that `Formulation.assignment` takes. Its `ids` may be None if the centres' places tell them.
        """
