"""What the user asked for: the value of every flag."""

from dataclasses import dataclass
from typing import Any

_SAME_NAMES = (
    *(
        "penalty",
        "max_clusters",
        "max_new",
        "region",
        "avoid",
        "standardize",
        "outlier_distance",
        "solver",
        "effort",
    ),
    *("objective", "radius", "cover", "certify", "split", "rate", "units", "detour"),
)
"""The flags that the estimator takes under the same name."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """A flag that a subcommand lacks has its default here."""

    command: tuple[str, ...]
    """The words that reproduce the run, without credentials."""
    inputs: tuple[str, ...]
    out: str

    columns: tuple[str, ...] | None = None
    weight: str | None = None
    load: str | None = None
    name: str | None = None
    by: str | None = None
    strict: bool = False
    skip_bad: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    crs: str | None = None

    metric: str | None = None
    gauge: str | None = None
    standardize: bool = False
    distances: str | None = None
    id: str | None = None
    site_id: str | None = None
    distance_column: str | None = None
    roads: str | None = None
    mode: str | None = None
    measure: str | None = None
    directed: bool = False
    units: str | None = None
    detour: float | None = None
    outlier_distance: float | str | None = None
    """A distance is text if it carries its own unit."""
    within: tuple[float | str, ...] = ()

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
    closable: str | None = None
    max_new: int | None = None
    region: str | None = None
    avoid: str | None = None
    centers: str | None = None

    objective: str | None = None
    radius: float | str | None = None
    cover: float | None = None
    certify: bool | float = False

    capacity: tuple[str | None, float | None] = (None, None)
    """A column of the site files, and a number for the other sites."""
    min_load: tuple[str | None, float | None] = (None, None)
    split: bool = False
    site_cost: str | None = None
    rate: float | None = None

    assignments: str | None = None
    export: tuple[str, ...] = ()
    confidential: bool = False
    chunk_rows: int | None = None
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = False
    quiet: bool = False

    @property
    def side_files(self) -> list[str]:
        """What the run reads besides its inputs."""
        areas = [path for path in (self.region, self.avoid) if path != "land"]
        return [
            path
            for path in (self.gauge, self.distances, self.roads, *areas, *self.site_files)
            if path is not None
        ]

    @property
    def site_files(self) -> list[str]:
        return [
            path for path in (self.fixed, self.closable, self.candidates, self.centers) if path is not None
        ]

    def sites(self, location: str | None) -> Any:
        """A file of sites, with the columns that the flags name in it."""
        from .._model.sites import Sites

        return location and Sites(
            location, capacity=self.capacity[0], min_load=self.min_load[0], cost=self.site_cost
        )

    def arguments(self) -> dict[str, Any]:
        """The flags as the estimator's arguments, but for the metric. Those not given may be left out."""
        arguments = {name: getattr(self, name) for name in _SAME_NAMES} | {
            "n_clusters": self.k or "auto",
            "n_init": self.starts,
            "fixed_centers": self.sites(self.fixed),
            "closable_centers": self.sites(self.closable),
            "candidates": self.sites(self.candidates),
            "capacity": self.capacity[1],
            "min_load": self.min_load[1],
        }
        return {name: value for name, value in arguments.items() if value is not None}
