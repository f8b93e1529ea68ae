"""What the user asked for: the value of every flag."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Request:
    """A flag that a subcommand lacks has its default here."""

    command: tuple[str, ...]
    """The words that reproduce the run, without credentials."""
    inputs: tuple[str, ...]
    out: str

    columns: tuple[str, ...] | None = None
    weight: str | None = None
    strict: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    metric: str | None = None
    gauge: str | None = None
    standardize: bool = False
    outlier_distance: float | None = None
    within: tuple[float, ...] = ()

    k: int | None = None
    ks: tuple[int, ...] = ()
    penalty: float | None = None
    max_clusters: int | None = None
    solver: str = "auto"
    effort: float = 1.0
    starts: int = 1
    seed: int = 0
    fixed: str | None = None
    candidates: str | None = None
    centers: str | None = None

    assignments: str | None = None
    chunk_rows: int | None = None
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = False
    quiet: bool = False

    @property
    def side_files(self) -> list[str]:
        """What the run reads besides its inputs."""
        return [path for path in (self.gauge, self.fixed, self.candidates, self.centers) if path is not None]

    def arguments(self) -> dict[str, Any]:
        """The flags as the estimator's arguments, but for the metric."""
        same = (
            "penalty",
            "max_clusters",
            "standardize",
            "solver",
            "effort",
            "candidates",
            "outlier_distance",
        )
        return {name: getattr(self, name) for name in same} | {
            "n_clusters": self.k or "auto",
            "n_init": self.starts,
            "fixed_centers": self.fixed,
        }
