"""How the rows that were read from a table of distances are laid out."""

from dataclasses import dataclass, field

from .._arrays import Floats
from .matrix import Matrix, SparseMatrix
from .metric import Metric
from .names import MetricSource

SITE_ID = "site_id"
"""The heading of the sites' ids in results."""


@dataclass(frozen=True)
class MatrixTable(MetricSource):
    """A row has `width` values for its distances, and then the coordinates, which serve only for a map."""

    site_ids: tuple[str, ...] = field(repr=False)
    width: int
    """Less than the number of sites if the rows are sparse."""
    map_columns: tuple[str, ...] = ()
    map_crs: str | None = None
    unit_name: str | None = None
    doubtful: tuple[str, ...] = ()
    """The ids that head columns which may be no sites."""

    @property
    def n_columns(self) -> int:
        return self.width + len(self.map_columns)

    def _bind(self, n_columns: int, scale: Floats | None) -> Metric:
        kind = Matrix if self.width == len(self.site_ids) else SparseMatrix
        metric = kind(n_columns, scale, len(self.site_ids), self.map_columns)
        metric.site_names = {SITE_ID: self.site_ids}
        metric.map_crs = self.map_crs
        metric.unit_name = self.unit_name
        metric.doubtful = self.doubtful
        return metric

    def _describe(self, n_columns: int | None) -> str:
        return Matrix.name

    def _label(self) -> str:
        return Matrix.name
