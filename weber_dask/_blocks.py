"""What a pass is made of: blocks of rows, and bounded summaries of them that merge."""

import hashlib
from collections.abc import Generator, Hashable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Protocol, TypeAlias, TypeVar

from ._arrays import Floats, Indices, Mask
from ._threads import on_threads

T = TypeVar("T")


def block_rows(n_columns: int) -> int:
    """The most rows in one block: few enough to stay in cache, and enough to hide Python's overhead."""
    return max(256, (1 << 19) // max(n_columns, 8))


@dataclass(eq=False)
class Block:
    """Consecutive rows, at least one, in the form that the kernels take.

    The arrays are C-contiguous float64, finite, and must not be written to: they may be the user's own.
    """

    start: int
    """The global number of the first row."""
    points: Floats
    """Shape (n, d), in the user's coordinates."""
    weights: Floats | None = None
    """Not negative. None means that every row weighs 1."""
    skipped: Mask | None = None
    """Rows that the input left empty. They lie at the origin with weight 0."""
    loads: Floats | None = None
    """What each row uses of a capacity: not negative, and 0 if skipped. None means that it is the weight."""
    shared: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    """Work that the summaries of one pass do once for this block, such as finding nearest centres."""
    keys: Mapping[str, Indices] = field(default_factory=dict)
    """The `key_code` of each row's text in the columns "current", "must" and "breakdown", where given."""


def key_code(text: str) -> int:
    """A number for a text, which every worker can find alone and a float64 holds exactly. It is 0 for ""."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return (int.from_bytes(digest) >> 12) + 1 if text else 0


class Summary(Protocol[T]):
    """A question about all the points whose answer has a bounded size. It is pickled to reach workers."""

    def measure(self, block: Block) -> T:
        """The answer for one block."""

    def merge(self, left: T, right: T) -> T:
        """The answer for two runs of rows, `left` being the earlier. Neither argument is changed."""


class Data(Protocol):
    """All that a solver knows of the points."""

    def reduce(self, summaries: Sequence[Summary[Any]]) -> list[Any]:
        """Read every row once, and return the answer to each summary."""


Passes: TypeAlias = Generator[Sequence[Summary[Any]], list[Any], T]
"""Work that needs passes. It yields the summaries that it wants, and is sent their answers."""


def complete(data: Data, work: Passes[T]) -> T:
    """Make the passes that `work` asks for, and give its result."""
    answers: Any = None
    with closing(work):  # If a pass fails, the work gets to save what it has.
        while True:
            try:
                summaries = work.send(answers)
            except StopIteration as stop:
                result: T = stop.value
                return result
            answers = data.reduce(summaries)


def together(works: Sequence[Passes[T]]) -> Passes[list[T]]:
    """Do several pieces of work side by side, so that they share each pass. Gives their results."""
    results: list[Any] = [None] * len(works)
    replies: dict[int, Any] = dict.fromkeys(range(len(works)))
    with ExitStack() as stack:
        for work in works:
            stack.enter_context(closing(work))
        while True:
            asked: dict[int, Sequence[Summary[Any]]] = {}
            for place, reply in replies.items():
                try:
                    asked[place] = works[place].send(reply)
                except StopIteration as stop:
                    results[place] = stop.value
            if not asked:
                return results
            answers = iter((yield [summary for summaries in asked.values() for summary in summaries]))
            replies = {place: [next(answers) for _ in summaries] for place, summaries in asked.items()}


def fold(summaries: Sequence[Summary[Any]], blocks: Iterable[Block]) -> list[Any]:
    """Measure one or more blocks that are in memory, on threads, and merge the answers from left to right."""
    answers = on_threads(lambda block: [summary.measure(block) for summary in summaries], list(blocks))
    return reduce(lambda left, right: merge(summaries, left, right), answers)


def merge(summaries: Sequence[Summary[Any]], left: list[Any], right: list[Any]) -> list[Any]:
    """Merge two lists of answers, one summary at a time."""
    return [summary.merge(a, b) for summary, a, b in zip(summaries, left, right, strict=True)]
