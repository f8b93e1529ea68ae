"""How a run ends: a plain message, and an exit status that tells a script what happened."""

import _thread
import contextlib
import errno
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

from .._errors import is_bad_input, spelling_options
from .messages import as_flag, show

FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 128 + signal.SIGINT, 128 + signal.SIGTERM


@contextlib.contextmanager
def ending_plainly() -> Iterator[None]:
    """Turn whatever stops the run into a message and a status. Notes on the exception follow the message."""
    signals: list[int] = []
    try:
        with _unwinding_on_signals(signals), spelling_options(as_flag):
            yield
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error, signals)
        show([*message.split("\n"), *getattr(error, "__notes__", [])], stderr=True)
        raise SystemExit(status) from None


def _explain(error: BaseException, signals: list[int]) -> tuple[int, str]:
    # The signal decides, since compiled code may have wrapped its exception in another.
    if signal.SIGTERM in signals:
        return TERMINATED, "Stopped by SIGTERM."
    if signals or isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted."
    if is_bad_input(error):
        return BAD_INPUT, f"Error: {_cause(error)}"
    if isinstance(error, MemoryError):
        return FAILED, "Error: The machine ran out of memory."
    if isinstance(error, OSError | RuntimeError):
        return FAILED, f"Error: {_cause(error)}"
    if type(error).__module__.partition(".")[0] in ("distributed", "botocore", "aiohttp"):
        return FAILED, f"Error: {error}"  # A cluster or a server failed, and has said how.
    details = "".join(traceback.format_exception(error))
    return FAILED, f"{details}Error: The run failed in a way that weber-dask does not expect; see above."


def _cause(error: BaseException) -> str:
    if not isinstance(error, OSError) or not error.strerror:
        return str(error) or type(error).__name__
    cause = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return f"The output does not fit ({cause})." if full else cause


@contextlib.contextmanager
def _unwinding_on_signals(received: list[int]) -> Iterator[None]:
    """Raise KeyboardInterrupt on Ctrl-C, and on the SIGTERM with which batch queues end a job.

    The run then saves its state. Each signal's number is appended to `received`.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    report_unraisable, retried = sys.unraisablehook, list[bool]()

    def unwind(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGTERM and number in received and not retried:
            return  # A queue signals every process of a job, and a second one would cut the saving short.
        retried.clear()
        received.append(number)
        raise KeyboardInterrupt

    def try_again(lost: Any) -> None:
        # An exception cannot leave a destructor or a callback from C, and the compiler is full of both.
        if lost.exc_type is not KeyboardInterrupt or not received:
            report_unraisable(lost)
            return
        retried.append(True)
        timer = threading.Timer(0.05, _thread.interrupt_main, [received[-1]])
        restore.callback(timer.cancel)
        timer.start()

    with contextlib.ExitStack() as restore:
        for number in (signal.SIGINT, signal.SIGTERM):
            # A shell has its background jobs ignore Ctrl-C, and that is to be respected.
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                restore.callback(signal.signal, number, signal.signal(number, unwind))
        restore.callback(setattr, sys, "unraisablehook", report_unraisable)
        sys.unraisablehook = try_again
        yield
