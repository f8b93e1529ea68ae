"""One saved result as a comparison reads it. It needs no roads or gauge."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._credentials import without_credentials
from ..._errors import InputError, option
from ..._model.sites import own_names
from ..._model.solution import Provenance
from ..._summaries.assignment import Assignment
from ..draft import open_result
from ..folder import Folder
from ..layouts import LABELS
from ..restore import restored, saved_sites
from ..summary import Record

_LABELS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    folder: Folder
    record: Record
    centers: Floats
    provenance: Provenance
    own_names: list[str]

    @classmethod
    def opened(cls, location: str, name: str) -> Self:
        folder, record = open_result(location)
        if "groups" in record:
            raise InputError(
                f"compare takes results of one plan each, and {folder.shown} was made with {option('by')}. "
                "Its summary.json has the figures of each group."
            )
        sites, provenance = saved_sites(folder, record)
        if record.get("edited"):
            raise InputError(
                f"{folder.shown} has centres that were edited and never measured, so it has no figures to "
                f"compare. Save it with {option('X')}."
            )
        return cls(name, folder, record, sites.places, provenance, own_names(sites.names, len(sites)))

    @property
    def n_rows(self) -> int:
        return int(self.record["n_points"] + self.record["n_skipped"])

    @property
    def is_matrix(self) -> bool:
        """Whether its centres are columns of a table of distances."""
        return bool(self.record["metric"] == "precomputed")

    @property
    def unit(self) -> str:
        """Of its distances; "" if it is that of the coordinates or the matrix, and not known."""
        if self.record["scale"] is not None:
            return "SD"
        return str(self.record.get("unit") or "km" * (self.record["metric"] == "great_circle"))

    @property
    def has_free_sites(self) -> bool:
        """Whether its new sites could go anywhere, so that another run may find them slightly elsewhere."""
        metric = self.record["metric"]
        is_discrete = self.is_matrix or (isinstance(metric, dict) and metric.get("type") == "roads")
        return not (is_discrete or self.record["settings"].get("candidates"))

    @property
    def n_existing(self) -> int:
        return int(self.record["n_fixed"] + self.record.get("n_kept", 0))

    def titles(self, *, confidential: bool) -> list[str]:
        titles = self.record.get("titles")
        is_usable = isinstance(titles, list) and len(titles) == len(self.centers) and not confidential
        return list(map(str, titles or ())) if is_usable else self.own_names

    @cached_property
    def assignment(self) -> Assignment | None:
        """None if it needs a matrix, roads or the user's own gauge."""
        try:
            return None if self.is_matrix else restored(self.folder, self.record).assignment
        except InputError:
            return None

    @property
    def has_labels(self) -> bool:
        return LABELS in self.record["files"]

    @property
    def can_label(self) -> bool:
        """Whether places and weights are enough to work its labels out. Prices apply to loads."""
        sites = self.record["sites"]
        return self.assignment is not None and ("price" not in sites or sites["load"] == sites["weight"])

    def labels_at(self, rows: Indices) -> Labels:
        """The saved labels of rows in rising order. The slab that was read last is kept for the next call."""
        slabs, labels = rows // _LABELS_AT_ONCE, np.empty(len(rows), np.int32)
        for slab in np.unique(slabs).tolist():
            if slab not in self._latest:
                self._latest.clear()
                self._latest[slab] = self._labels[slab * _LABELS_AT_ONCE :][:_LABELS_AT_ONCE].compute()
            labels[slabs == slab] = self._latest[slab][rows[slabs == slab] % _LABELS_AT_ONCE]
        return labels

    @cached_property
    def _latest(self) -> dict[int, Labels]:
        return {}

    @cached_property
    def _labels(self) -> Any:
        from ..labels import lazy_labels

        return lazy_labels(self.folder, self.n_rows)


def open_scenarios(locations: Sequence[str]) -> list[Scenario]:
    """Each is named by as many of the last parts of its path as tell them all apart."""
    paths = [PurePosixPath(without_credentials(Folder(location).url())).parts for location in locations]
    for index, path in enumerate(paths):
        if path in paths[:index]:
            raise InputError(f"{locations[index]} is given twice.")
    for depth in range(1, max(map(len, paths)) + 1):
        # A sweep's folder "k=5" means little without the sweep's own name.
        names = [str(PurePosixPath(*path[-depth - path[-1].startswith("k=") :])) for path in paths]
        if len(set(names)) == len(names):
            break
    return [Scenario.opened(location, name) for location, name in zip(locations, names, strict=True)]
