"""The arguments that steer a solver, as against those that state the problem."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats
from .._deadline import Deadline
from .._digest import digest


@dataclass(frozen=True, eq=False)
class Options:
    solver: Any = "auto"
    """A solver's name, or the dataclass of its settings."""
    init: Floats | None = None
    """The new centres from which the first start begins."""
    n_init: int = 1
    effort: float = 1.0
    tol: float | None = None
    max_iter: int | None = None
    certify: bool | float = False
    """Whether to prove a lower bound, or the relative gap at which to stop proving."""
    deadline: Deadline = field(default_factory=Deadline)

    def to_json(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if name != "certify" or value is not False}
        del given["deadline"]
        return given | {"solver": self.solver if isinstance(self.solver, str) else asdict(self.solver)}

    def fingerprint(self, settings: Any) -> dict[str, Any]:
        """JSON values that differ if the answer may. `settings` are the solver's own, if it has any."""
        own = {} if settings is None else asdict(settings)
        solver = {name: np.asarray(value, float).tolist() for name, value in own.items()} or "auto"
        fingerprint: dict[str, Any] = digest(self.to_json() | {"solver": solver})
        fingerprint.pop("certify", None)  # The proof comes after the last checkpoint.
        return fingerprint
