"""Matching the rows of an input to the points of a matrix, each once."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._arrays import Indices, Mask
from ..._errors import InputError
from ..remarks import shown
from .ids import some_ids
from .pair_store import PairStore


class IdLedger:
    """`ids` are those of the input's rows, in order. Without them, rows go by position."""

    def __init__(self, pairs: PairStore, name: str, ids: Iterator[str] | None) -> None:
        self._pairs, self._name, self._ids = pairs, name, ids
        self._n_rows, self._seen, self._unknown = 0, set[str](), list[str]()

    def numbers(self, skipped: Mask) -> Indices:
        """The matrix's number for each of the next rows, or −1 if it has none."""
        first, self._n_rows = self._n_rows, self._n_rows + len(skipped)
        if self._ids is None:
            rows = np.arange(first, self._n_rows)
            return np.where(rows < self._pairs.n_points, rows, -1)
        texts = list(islice(self._ids, len(skipped)))
        for text, is_skipped in zip(texts, skipped.tolist(), strict=True):
            if not is_skipped and (text in self._seen or not text):
                fault = f"more than one row with the id {shown(text)}" if text else "a row with no id"
                raise InputError(
                    f"{self._name} has {fault}. It needs one row for each point.", parameter="id"
                )
            self._seen.add(text)
        numbers = np.array([self._pairs.points.get(text, -1) for text in texts], dtype=np.int64)
        if not self._pairs.is_long:  # A long table has no row for a point that reaches no site.
            self._unknown += [texts[row] for row in np.flatnonzero((numbers < 0) & ~skipped)]
        return numbers

    def close(self) -> None:
        """Refuse the ids that only one of the two tables has."""
        extra = [] if self._ids is None else [text for text in self._pairs.points if text not in self._seen]
        for ids, one, other in (
            (extra, self._pairs.name, self._name),
            (self._unknown, self._name, self._pairs.name),
        ):
            if ids:
                raise InputError(f"{one} has {some_ids(ids)}, which {other} lacks.", parameter="id")
