"""Rows that sum up the others, which must not pass as points.

A label alone proves nothing, as Total is also a chain of filling stations; nor does a sum alone, as (1, 1)
is the sum of the other corners of a square.
"""

import re
from copy import copy
from itertools import takewhile

import numpy as np
import pyarrow as pa

from ..._arrays import Floats, Mask
from ..arrow_arrays import as_text, contents, is_text_type, matches, whole
from ..numbers import read_numbers
from ..table import Batch

_WORDS = (
    "total(?:s|e|es|i|t)?|totaal|eindtotaal|sum|summ[ae]|som(?:me)?|suma|soma|gesamt(?:summe|ergebnis)?"
    "|insgesamt|zwischensumme|ergebnis|razem|ogółem|celkem|spolu|yhteensä|összesen|toplam|ukupno|i alt"
    "|итого|всего|σύνολο|合计|合計|总计|average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|all"
)
_WORD = rf"(?:(?:grand|sub|sous|overall)[ -]?)?(?:{_WORDS})(?: (?:g[ée]n[ée]rale?|geral|complessivo))?"
LABEL = rf"(?i)^[^\pL\pN]*{_WORD}[^\pL\pN]*$"
_MENTION = rf"(?i)(?:^|\PL){_WORD}(?:\PL|$)"
_WORD_END = re.compile(rf"(?:{_WORDS})(?![^\W\d_])")


class TotalsFinder:
    """Follows the rows of one table. In `values`, a row is a field: the coordinates, then any weight."""

    def __init__(self, n_coordinates: int, n_fields: int) -> None:
        self._d = n_coordinates
        self._sums = np.zeros((2, n_fields))  # Of all rows, and of those since the last subtotal.
        self._low, self._high = np.full(n_fields, np.inf), np.full(n_fields, -np.inf)
        self._count, self._last = 0, np.zeros(n_fields)
        self._label_is_name = False  # True once an ordinary point was labelled "Total".
        self.found = False

    def add(self, values: Floats) -> None:
        """Take in rows that are points."""
        if values.shape[1]:
            self._sums += values.sum(axis=1)
            self._low = np.minimum(self._low, values.min(axis=1))
            self._high = np.maximum(self._high, values.max(axis=1))
            self._count += values.shape[1]
            self._last = values[:, -1].copy()

    def followed_by(self, later: "TotalsFinder") -> "TotalsFinder":
        """A finder that has taken in the rows of both. This one has found no total."""
        both = copy(later if later._count or later.found else self)
        both._sums, both._count = self._sums + later._sums, self._count + later._count
        both._low, both._high = np.minimum(self._low, later._low), np.maximum(self._high, later._high)
        return both

    @property
    def may_end_in_a_sum(self) -> bool:
        """Whether the last row taken in is near the sum of the others, in any field."""
        return bool(_close(self._last, self._sums[0] - self._last, 1e-3).any())

    def find(self, batch: Batch, values: Floats, usable: Mask, *, last: bool) -> tuple[Mask, Mask]:
        """The totals among a batch's rows, and the rows that only may be. All other usable rows are added."""
        labelled, mentioned = _labels(batch)
        entire = last and self._count == 0
        ending = _ending(usable, labelled) if last else []
        totals, doubtful, done = np.zeros(len(batch), bool), np.zeros(len(batch), bool), 0
        for row in sorted({*np.flatnonzero(mentioned).tolist(), *ending}):
            self.add(values[:, done:row][:, usable[done:row]])
            done, own = row, values[:, row]
            is_sum = self._count > self._label_is_name and self._is_sum(own, 1e-4)[: self._d].all()
            if mentioned[row] and is_sum:
                totals[row] = True
            elif labelled[row] and not self._label_is_name:
                if not usable[row] or not own[: self._d].any():
                    totals[row] = True
                elif not self._count:  # Statistical offices put the total first.
                    below = values[:, row + 1 :][:, usable[row + 1 :]]
                    totals[row] = below.shape[1] > 1 and _close(own, below.sum(axis=1), 1e-4).any()
                elif row in ending:
                    totals[row] = self._stands_out(own) or (entire and _sums_a_column(batch, row, totals))
                self._label_is_name = not totals[row]
                doubtful[row] = not totals[row] and (row in ending or np.count_nonzero(labelled) == 1)
            elif row in ending[:1] and self._count > 2:
                totals[row], doubtful[row] = self._judge_unlabelled(own)
            if totals[row]:
                self._sums[1], self.found, done = 0, True, row + 1
        self.add(values[:, done:] if usable.all() else values[:, done:][:, usable[done:]])
        return totals, doubtful

    def _is_sum(self, own: Floats, tolerance: float) -> Mask:
        """For each field, whether a row holds the sum of the rows above, or of those since a subtotal."""
        return _close(own, self._sums[0], tolerance) | _close(own, self._sums[1], tolerance)

    def _judge_unlabelled(self, own: Floats) -> tuple[bool, bool]:
        """Whether a last row is a total, and whether it only may be."""
        sums = self._is_sum(own, 1e-6)
        # A coincidence is likely only among a few small whole numbers.
        unlikely = self._count >= 20 or (len(own) > 1 and (self._count > 4 or (own % 1 != 0).any()))
        if sums[: self._d].all() and unlikely:
            return True, False
        return False, bool(self._count > 4 and sums[self._d :].any())

    def _stands_out(self, own: Floats) -> bool:
        """Whether a row holds any sum, or is the mean of the rows above, or lies far from them all."""
        if self._count < 3:
            return False
        span = (self._high - self._low)[: self._d]
        away = np.abs(own - self._sums[0] / self._count)[: self._d]
        far = self._count > 4 and (away > 2 * span).any()
        return bool(far or self._is_sum(own, 1e-3).any() or (away <= span / 100).all())


def _close(own: Floats, sums: Floats, tolerance: float) -> Mask:
    return np.asarray((np.abs(sums - own) <= tolerance * np.abs(own)) & (own != 0) & np.isfinite(own))


def _ending(usable: Mask, labelled: Mask) -> list[int]:
    """The last usable row; and if it is labelled, the labelled ones just before it, going up."""
    rows = np.flatnonzero(usable)[:-4:-1].tolist()
    return list(takewhile(labelled.__getitem__, rows)) or rows[:1]


def _labels(batch: Batch) -> tuple[Mask, Mask]:
    """The rows with a cell that is a word for a total, and those with a cell that holds one."""
    labelled, mentioned = np.zeros(len(batch), bool), np.zeros(len(batch), bool)
    for cells in list(batch.cells.values())[:50]:
        if _may_mention(cells := whole(cells)) and (hits := matches(as_text(cells), _MENTION)).any():
            mentioned |= hits
            labelled[hits] |= matches(as_text(cells).filter(hits), LABEL)
    return labelled, mentioned


def _may_mention(cells: pa.Array) -> bool:
    """A quick test, because Arrow takes milliseconds to compile the full pattern at every call."""
    if not is_text_type(cells.type) or contents(texts := as_text(cells))[0].max(initial=0) < ord("A"):
        return False
    return len(texts) > 1000 or _WORD_END.search("\n".join(texts.to_pylist()).lower()) is not None


def _sums_a_column(batch: Batch, row: int, totals: Mask) -> bool:
    """Whether any cell of a row, in use or not, is the sum of those above it."""
    for cells in list(batch.cells.values())[:50]:
        texts = as_text(cells.slice(0, row + 1))
        if matches(texts.slice(row), r"^\D{0,4}\d[\d\PL]*$")[0]:
            for values in read_numbers(texts)[:2]:
                total = np.nansum(values[:row][~totals[:row]])
                if row > 2 and values[row] > values[row - 1] + 1 and abs(total - values[row]) < 1e-6 * total:
                    return True
    return False
