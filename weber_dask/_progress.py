"""Progress events. Any layer may send them; whoever wants to show them listens to the logger."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
