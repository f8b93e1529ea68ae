"""The estimator's arguments, checked alone and against each other."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Floats
from .._metrics.metric import Metric
from .._metrics.names import describe_metric, resolve_metric
from .._solvers.paper.steps import FIRST_K, PaperSolver
from .._solvers.problem import Problem
from .arguments import number, outlier_cap, sites, whole

MOST_NATURAL_CLUSTERS = 200


@dataclass(frozen=True, eq=False)
class Settings:
    n_clusters: int | None
    """None if it is to be chosen."""
    penalty: float | None
    max_clusters: int | None
    metric: Any
    standardize: bool
    solver: PaperSolver | None
    """None for the default solver."""
    init: Floats | None
    n_init: int
    effort: float
    tol: float | None
    max_iter: int | None
    fixed_centers: Floats
    candidates: Floats | None
    outlier_distance: float | None

    @property
    def cap(self) -> int | None:
        """The most centres that may be chosen."""
        if self.n_clusters is not None or self.max_clusters is not None:
            return self.max_clusters
        return None if self.penalty is not None else max(MOST_NATURAL_CLUSTERS, len(self.fixed_centers))

    @property
    def n_starting(self) -> int | None:
        """How many new centres a start has, if the arguments say."""
        n_fixed = len(self.fixed_centers)
        if self.n_clusters is not None:
            return self.n_clusters - n_fixed
        if self.init is not None:
            return len(self.init)
        if self.solver is None:
            return None
        if self.max_clusters is not None:
            return self.max_clusters - n_fixed
        return FIRST_K - n_fixed if n_fixed < FIRST_K else FIRST_K

    def problem(self, metric: Metric) -> Problem:
        n_fixed = len(self.fixed_centers)
        return Problem(
            metric,
            self.fixed_centers,
            n_new=None if self.n_clusters is None else self.n_clusters - n_fixed,
            most_new=None if self.cap is None else self.cap - n_fixed,
            penalty=self.penalty,
            candidates=self.candidates,
            outlier_distance=self.outlier_distance,
        )

    def fingerprint(self) -> dict[str, Any]:
        """JSON values that differ if the answer may."""
        described = {
            "metric": describe_metric(self.metric, self.fixed_centers.shape[1]),
            "solver": "auto"
            if self.solver is None
            else {name: np.asarray(value, float).tolist() for name, value in asdict(self.solver).items()},
        }
        return {name: _digest(value) for name, value in (vars(self) | described).items()}


def _digest(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return (
        f"{len(value)} rows with the digest {hashlib.sha256(value.astype('<f8').tobytes()).hexdigest()[:16]}"
    )


def checked_settings(
    arguments: Mapping[str, Any], n_columns: int, columns: Sequence[str] | None = None
) -> Settings:
    def optional(name: str, check: Any, *more: Any) -> Any:
        return None if arguments[name] is None else check(name, arguments[name], *more)

    if not isinstance(arguments["standardize"], bool | np.bool_):
        raise TypeError(f"standardize must be True or False, not {arguments['standardize']!r}.")
    standardize = bool(arguments["standardize"])
    metric = resolve_metric(arguments["metric"], n_columns, np.ones(n_columns) if standardize else None)
    fixed = [] if arguments["fixed_centers"] is None else arguments["fixed_centers"]
    candidates = optional("candidates", sites, metric, columns)
    settings = Settings(
        n_clusters=_n_clusters(arguments["n_clusters"]),
        penalty=optional("penalty", number),
        max_clusters=optional("max_clusters", whole, 1),
        metric=arguments["metric"],
        standardize=standardize,
        solver=_solver(arguments["solver"]),
        init=optional("init", sites, metric, columns),
        n_init=whole("n_init", arguments["n_init"], 1),
        effort=number("effort", arguments["effort"]),
        tol=optional("tol", number),
        max_iter=optional("max_iter", whole, 1),
        fixed_centers=sites("fixed_centers", fixed, metric, columns, may_be_empty=True),
        candidates=None if candidates is None else np.unique(candidates, axis=0),
        outlier_distance=outlier_cap(arguments["outlier_distance"]),
    )
    check_together(settings)
    return settings


def check_together(settings: Settings) -> None:
    k, n_fixed = settings.n_clusters, len(settings.fixed_centers)
    for name in ("penalty", "max_clusters"):
        if k is not None and getattr(settings, name) is not None:
            raise ValueError(
                f"{name} is for choosing the number of centres, so it cannot go with n_clusters={k}."
            )
    for name in ("n_clusters", "max_clusters"):
        if (count := getattr(settings, name)) is not None and count < n_fixed:
            raise ValueError(
                f"{name}={count} is fewer than the {n_fixed} fixed_centers. "
                f"It counts them too: for one new centre, give {n_fixed + 1}."
            )
    if settings.init is not None:
        total = n_fixed + len(settings.init)
        has = f"init has {len(settings.init)} rows" + f", beside {n_fixed} fixed_centers" * bool(n_fixed)
        if k is not None and total != k:
            raise ValueError(f"{has}, but n_clusters={k}. It must have one row for each new centre.")
        if settings.cap is not None and total > settings.cap:
            raise ValueError(f"{has}, which is more than max_clusters={settings.cap}.")
    if settings.solver is not None and settings.candidates is not None:
        raise ValueError("The paper's solver cannot keep to candidates. Use the default solver.")
    if settings.solver is not None and k is None and settings.penalty is None:
        raise ValueError("The paper's solver needs n_clusters, or a penalty by which to choose it.")
    if settings.candidates is not None and k is not None and k - n_fixed > len(settings.candidates):
        raise ValueError(
            f"n_clusters={k} needs {k - n_fixed} new centres, "
            f"but there are only {len(settings.candidates)} distinct candidates."
        )


def _n_clusters(value: Any) -> int | None:
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f'n_clusters must be a whole number or "auto", not {value!r}.')
        return None
    return whole("n_clusters", value, 1)


def _solver(value: Any) -> PaperSolver | None:
    if isinstance(value, PaperSolver):
        return value
    if isinstance(value, str) and value in ("auto", "paper"):
        return PaperSolver() if value == "paper" else None
    kind = ValueError if isinstance(value, str) else TypeError
    raise kind(f'solver must be "auto", "paper" or a PaperSolver, not {value!r}.')


def checked_seed(random_state: Any) -> tuple[int, bool]:
    """A seed, and whether the user chose that very one."""
    if isinstance(random_state, Integral):
        return whole("random_state", random_state, 0), True
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31)), False
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int((random_state or np.random).randint(2**31 - 1)), False
    raise TypeError(f"random_state must be None, a whole number or a NumPy generator, not {random_state!r}.")
