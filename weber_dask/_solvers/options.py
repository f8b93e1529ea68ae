"""The options that steer a solver, as against those that state the problem."""

from dataclasses import asdict, dataclass, field, is_dataclass
from typing import Annotated, Any

import numpy as np

from .._arrays import Floats, digest
from .._deadline import Deadline
from .._errors import InputError, option
from .._options import AMOUNT, COUNT, DURATION, Declared, Kind, Option, Section, number, parse_share, whole


def _check_solver(name: str, value: Any) -> Any:
    if is_dataclass(value) or (isinstance(value, str) and value in ("auto", "paper")):
        return value
    message = f'{option(name)} must be "auto", "paper" or a PaperSolver, not {value!r}.'
    raise InputError(message, parameter=name) if isinstance(value, str) else TypeError(message)


def _check_gap(name: str, value: Any) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if (gap := number(name, value)) >= 1:
        raise InputError(
            f"{option(name)} takes a gap below 1, such as 0.01 for 1%, not {gap:g}.", parameter=name
        )
    return gap


_SOLVER = Option(
    "solver",
    Kind("auto|paper", _check_solver, str.lower),
    Section.SEARCH,
    "paper is the published method. It is slower, needs -k or --penalty, and places free sites for the "
    "total distance only.",
)
_STARTS = Option(
    "n_init", COUNT, Section.SEARCH, "Independent starts, of which the best is kept. Default 1.", key="starts"
)
_EFFORT = Option(
    "effort", AMOUNT, Section.SEARCH, "How hard to search: 0 is local, 10 is thorough. Default 1."
)
_CERTIFY = Option(
    "certify",
    Kind("[GAP]", _check_gap, lambda text: parse_share(text) if text else True),
    Section.SEARCH,
    "Prove how far from the best the answer can be, and stop at a gap such as 1%.",
)
_TIME_LIMIT = Option(
    "time_limit",
    DURATION,
    Section.SEARCH,
    "Stop searching and proving after this time, and write the best plan so far. Without it no clock "
    "affects a result.",
)


@dataclass(frozen=True, eq=False)
class Options(Declared):
    solver: Annotated[Any, _SOLVER] = "auto"
    """A solver's name, or the dataclass of its settings."""
    init: Floats | None = None
    """The new centres from which the first start begins."""
    n_init: Annotated[int, _STARTS] = 1
    effort: Annotated[float, _EFFORT] = 1.0
    tol: float | None = None
    max_iter: int | None = None
    certify: Annotated[bool | float, _CERTIFY] = False
    """Whether to prove a lower bound, or the relative gap at which to stop proving."""
    time_limit: Annotated[float | None, _TIME_LIMIT] = None
    deadline: Deadline = field(default_factory=Deadline)
    """The end of the `time_limit`, once the clock has started. Solvers look at this alone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, check in (("tol", number), ("max_iter", whole)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))

    def to_json(self) -> dict[str, Any]:
        always = {name: getattr(self, name) for name in ("init", "n_init", "effort", "tol", "max_iter")}
        solver = self.solver if isinstance(self.solver, str) else asdict(self.solver)
        return always | self.settings() | {"solver": solver}

    def fingerprint(self, settings: Any) -> dict[str, Any]:
        """JSON values that differ if the answer may. `settings` are the solver's own, if it has any."""
        own = {} if settings is None else asdict(settings)
        solver = {name: np.asarray(value, float).tolist() for name, value in own.items()} or "auto"
        fingerprint: dict[str, Any] = digest(self.to_json() | {"solver": solver})
        # The proof comes after the last checkpoint, and a run that resumes has its own time.
        return {name: value for name, value in fingerprint.items() if name not in ("certify", "time_limit")}
