"""Where one start of a solver stands. It is a value: a step makes a new one, and a checkpoint stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices
from .._errors import InfeasibleError, InputError, NotSolvedError
from .._model.formulation import Formulation
from .._summaries.statistics import Statistics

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
