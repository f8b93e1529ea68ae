"""Progress, notes and warnings. Any layer may send them, and whoever shows or keeps them listens."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ._blocks import Passes

T = TypeVar("T")

logger = logging.getLogger("weber_dask.progress")

_listener: ContextVar[Callable[[str], object]] = ContextVar("listener", default=logger.info)
_silent = ContextVar("silent", default=False)


def announce(text: str) -> None:
    """Say what the run is doing now, such as "Searching the sample"."""
    if not _silent.get():
        logger.info(text)


def notify(text: str) -> None:
    """Say something that deserves a line of its own, on a terminal or not."""
    logger.info(text, extra={"notice": True})


def advance(done: int, total: int) -> None:
    """Say how far the current pass has come."""
    if not _silent.get():
        logger.debug("%d of %d", done, total, extra={"fraction": done / max(total, 1)})


def note(text: str) -> None:
    """Say what was decided or left out. Unlike progress, a note is kept with the result."""
    _listener.get()(text)


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the user's own line that led to it."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("weber_dask."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)


@contextmanager
def redirecting_notes(listener: Callable[[str], object]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def copying_notes(listener: Callable[[str], object]) -> Iterator[None]:
    """Like `hearing_notes`, but the notes still reach whoever heard them before."""
    earlier = _listener.get()
    with redirecting_notes(lambda text: (listener(text), earlier(text))):
        yield


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's stages and progress, as its work is one of many parts that are counted elsewhere."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@dataclass
class Transcript:
    """What was noted and warned of, in order. It is kept for the result, and also passed on at once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def extend(self, other: "Transcript") -> None:
        self.notes += other.notes
        self.warnings += other.warnings

    @contextmanager
    def recording(self) -> Iterator[None]:
        with copying_notes(self.notes.append), warnings.catch_warnings():
            show = warnings.showwarning

            def keep(message: Warning | str, category: type[Warning], *where: Any) -> None:
                if issubclass(category, UserWarning):
                    self.warnings.append(" ".join(str(message).split("\n")))
                show(message, category, *where)

            warnings.showwarning = keep  # type: ignore[assignment]
            yield

    def of(self, work: Passes[T]) -> Passes[T]:
        """The work, recorded here alone, though other work runs between its passes."""
        answers: Any = None
        with closing(work):
            while True:
                try:
                    with self.recording():
                        summaries = work.send(answers)
                except StopIteration as stop:
                    result: T = stop.value
                    return result
                answers = yield summaries
