"""What a pass needs of an array, whatever its kind."""

import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..rows import Rows


class Strip(NamedTuple):
    """Consecutive rows of an array, in its own type and order."""

    first: int
    values: NDArray[Any]
    n_absent: int = 0
    """How many of the chunks that begin in these rows were never written."""


class Reader:
    """Serves one task any run of rows from strips that are loaded whole, and keeps only the last of them.

    `load(start, stop)` returns a strip that holds row `start`. `decode` is applied to the rows served.
    """

    def __init__(
        self, load: Callable[[int, int], Strip], decode: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray
    ) -> None:
        self._load, self._decode = load, decode
        self._strip: Strip | None = None
        self.n_absent = 0

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        parts = []
        while start < stop:
            if self._strip is None or not 0 <= start - self._strip.first < len(self._strip.values):
                self._strip = None  # Let go of one strip before the next is loaded.
                self._strip = self._load(start, stop)
                self.n_absent += self._strip.n_absent
            parts.append(self._strip.values[start - self._strip.first : stop - self._strip.first])
            start += len(parts[-1])
        return self._decode(parts[0] if len(parts) == 1 else np.concatenate(parts))


class Source(ABC):
    """An array with a row for each point. It is pickled to reach workers, so it holds no open file."""

    shape: tuple[int, ...]

    name = "The array"
    """What messages call it, at the start of a sentence."""

    grain: int = 1
    """How many rows are read at once, however few are wanted. A task should take no fewer."""

    span: int = sys.maxsize
    """The most rows for one task. It is limited if a task is handed all its rows at once."""

    in_memory = False
    """Whether the values are in this process, so that a cluster would have to be sent them."""

    computed = False
    """Whether the inputs are the results of other tasks."""

    writable = False
    """Whether the user holds the values as an array, and may change them."""

    partitions: Sequence[int] | None = None
    """The sizes of the user's own chunks, empty ones included, if results should be chunked alike."""

    def for_tasks(self) -> "Source":
        """What is sent to workers: enough for `open`, without the data that reaches them as `inputs`."""
        return self

    @abstractmethod
    def rows(self, block_rows: int) -> Rows:
        """The tree that suits this array's chunks."""

    @abstractmethod
    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        """Start reading `rows`, inside a task that was handed `inputs(rows)`, computed."""

    def inputs(self, rows: Rows) -> list[Any]:
        """What a task must be handed to read `rows`: arrays, or references to tasks of `graph`."""
        return []

    def graph(self) -> Mapping[Any, Any]:
        """The Dask graph that computes the inputs."""
        return {}

    def explain(self, row: int, column: int) -> str:
        """Anything that the array knows about a bad value, as a sentence to follow the error."""
        return ""


def warn_of_large_chunks(name: str, n_bytes: int) -> None:
    warnings.warn(
        f"{name} has chunks of {n_bytes / 1e6:,.0f} MB that cannot be read in parts, so each thread needs "
        "several times that much memory. Chunks of whole rows and 8 to 16 MB are best.",
        stacklevel=2,
    )
