"""How often some points have been read, and whether chunks of them were absent."""

import threading
import warnings
from collections.abc import Sequence

from .._phrases import counted
from .scan import Scan

_COUNTING = threading.Lock()


class Ledger:
    """Counts passes, and warns of absent chunks once. Tasks in other processes write to a copy."""

    def __init__(self, scan: Scan, n_passes: int = 0) -> None:
        self._n_rows = scan.points.shape[0]
        self._names = [source.name for source in scan.sources]
        self._n_read = n_passes * self._n_rows
        self._warned = False

    @property
    def n_passes(self) -> int:
        return self._n_read // self._n_rows

    def record(self, n_rows: int, n_absent: Sequence[int]) -> None:
        """Note that some rows were read, and how many absent chunks they had in each source."""
        with _COUNTING:
            self._n_read += n_rows
            if self._warned or not any(n_absent):
                return
            self._warned = True
        for name, count in zip(self._names, n_absent, strict=True):
            if count:
                warnings.warn(absence_notice(name, count, at_least=n_rows < self._n_rows), stacklevel=2)


def absence_notice(name: str, count: int, *, at_least: bool = False) -> str:
    return (
        f"{name} has {'at least ' * at_least}{counted(count, 'absent chunk')}, read as its fill "
        "value. Zarr leaves out a chunk that holds nothing else, but a copy or a write that was cut short "
        "looks the same."
    )
