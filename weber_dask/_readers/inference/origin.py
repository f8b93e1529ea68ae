"""Rows at (0, 0), which is where geocoders put the addresses that they cannot find."""

import numpy as np

from ..._arrays import Floats, Mask
from ..layout import ColumnLayout
from ..remarks import Finding, Remarks
from ..table import Batch, TableFile

_ADVICE = "they count as points unless you empty their coordinates or set {option}."
ON_THE_GLOBE = Finding(
    "There are {rows} at latitude 0, longitude 0 ({places}). Geocoders put failed addresses there, in the "
    f"Atlantic; {_ADVICE}",
    option=("outlier_distance", None),
)
ON_A_PLANE = Finding(
    "There are {rows} at (0, 0), far from the others ({places}). Geocoders put failed addresses there; "
    + _ADVICE,
    option=("outlier_distance", None),
)


class OriginWatch:
    """Reports one table's rows at (0, 0) once there are two of them: a single one may be a real place.

    In `values`, a row is a field, and the first two are the coordinates.
    """

    def __init__(self, table: TableFile, layout: ColumnLayout, remarks: Remarks) -> None:
        self._table, self._layout, self._remarks = table, layout, remarks
        self._finding = ON_THE_GLOBE if layout.geographic else ON_A_PLANE
        self._places: list[int] = []
        self.reports_all = False
        """Whether a single row is reported too: after two others, or if other readers have the other rows."""

    def needs_places(self, values: Floats) -> bool:
        return self._remarks.wants_places(self._finding) and bool(self._suspects(values).any())

    def watch(self, batch: Batch, values: Floats, usable: Mask) -> None:
        self._places += batch.places[self._suspects(values) & usable].tolist()
        if len(self._places) > 1 or self.reports_all:
            self._table.report(self._remarks, self._finding, self._places)
            self._places, self.reports_all = [], True

    def _suspects(self, values: Floats) -> Mask:
        if len(self._layout.coordinates) != 2:
            return np.zeros(values.shape[1], bool)
        rows: Mask = (values[0] == 0) & (values[1] == 0)
        if rows.any() and not self._layout.geographic:
            rows &= _leave_out_origin(values[:2, ~rows][:, :2000].T)
        return rows


def forget_single_origin(remarks: Remarks) -> None:
    """For the remarks on one table that was read in runs."""
    remarks.forget_if_single(ON_THE_GLOBE)
    remarks.forget_if_single(ON_A_PLANE)


def _leave_out_origin(points: Floats) -> bool:
    """Whether points are varied, and all twice as far from the origin as half are from their middle."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3 or 4 * len(np.unique(points, axis=0)) < len(points):
        return False
    spread = np.median(np.hypot(*(points - np.median(points, axis=0)).T))
    return bool(np.hypot(*points.T).min() > 2 * spread)
