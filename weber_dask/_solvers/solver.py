"""What a solver is given, what it must do, and the one loop that steps its starts.

A `State` says where one start stands. It is a value: a step makes a new one, and a checkpoint stores it.
Starts advance side by side, and share each pass.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices
from .._blocks import Data, Passes, complete, together
from .._errors import InfeasibleError, InputError, NotSolvedError
from .._model.formulation import Formulation
from .._summaries.statistics import Statistics
from .._summaries.survey import Totals
from .options import Options
from .sampling.sample import Sample

_REFUSALS = {"infeasible": InfeasibleError, "not_solved": NotSolvedError}


class History(NamedTuple):
    """A linked list, so that a state shares its past with the one before it."""

    last: dict[str, float]
    earlier: "History | None"


def unrolled(history: History | None) -> list[dict[str, float]]:
    entries = []
    while history is not None:
        entries.append(history.last)
        history = history.earlier
    return entries[::-1]


@dataclass(frozen=True, eq=False)
class State:
    stage: str
    """What the solver does next, in its own terms."""
    centers: Floats
    """The answer so far."""
    statistics: Statistics | None = None
    """The sums at `centers`, once they are known."""
    n_iter: int = 0
    history: History | None = None
    memory: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Whatever else the solver must remember."""
    stop_reason: str | None = None
    """Set when there is nothing more to do."""
    ids: Indices | None = None
    """For each centre its row in the problem's `sites`, or −1; None if their places tell."""

    @property
    def known(self) -> Statistics:
        assert self.statistics is not None
        return self.statistics

    def but(self, **changes: Any) -> "State":
        return State(**(vars(self) | changes))

    def remembering(self, **arrays: Any) -> "State":
        return self.but(memory={**self.memory, **arrays})

    def iterated(self, mu: float, **more: float) -> "State":
        """Count an iteration that ended here."""
        return self.recorded(self.known.objective, mu, **more)

    def recorded(self, objective: float, mu: float = 0.0, **more: float) -> "State":
        """Count an iteration whose sums are not kept. Before the last, its objective may be a sample's."""
        entry = {"objective": float(objective), "n_clusters": len(self.centers), "mu": mu, **more}
        return self.but(n_iter=self.n_iter + 1, history=History(entry, self.history))

    def refused(self, error: InputError) -> "State":
        """Stopped without a plan. The error is kept as a value, so that the rest of a sweep can go on."""
        reason = "infeasible" if isinstance(error, InfeasibleError) else "not_solved"
        return self.but(stop_reason=reason, memory={"refusal": np.array([str(error), error.parameter or ""])})

    @property
    def refusal(self) -> InputError | None:
        if self.stop_reason not in _REFUSALS:
            return None
        message, parameter = self.memory["refusal"].tolist()
        return _REFUSALS[self.stop_reason](message, parameter=parameter or None)

    def final(self, *, on_rows: bool) -> "State":
        """Without its memory, and without its sums unless they are over the rows and not a sample of them."""
        return self.but(memory={}, statistics=self.statistics if on_rows else None)


def ids_of(state: State) -> Indices:
    assert state.ids is not None
    return state.ids


def penalized(problem: Formulation, state: State) -> float:
    """The total distance, plus the penalty for each new centre."""
    return state.known.objective + (problem.penalty or 0.0) * (len(state.centers) - problem.n_fixed)


class Stepper(Protocol):
    """One start of a solver."""

    def step(self, state: State) -> Passes[State]:
        """The next state. It depends on `state` and the data alone, so a run can resume from any."""


def step_all(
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
    """`step_all` on data that is at hand, such as a sample."""
    return complete(data, step_all(steppers, states))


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
        work = step_all(steppers, states, self.note)
        return (yield from work) if sample is None else complete(sample, work)

    def best(self, states: Sequence[State], value: Callable[[Formulation, State], Any]) -> list[State]:
        """For each problem the best of its starts. `states` has every first start, then every second."""
        return [
            min(states[place :: len(self.problems)], key=lambda state: value(problem, state))
            for place, problem in enumerate(self.problems)
        ]


class Solver(ABC):
    """A method. A new one is a subclass, and an entry in `solver_for`."""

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
