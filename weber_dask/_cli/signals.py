"""Ctrl-C, and the SIGTERM with which batch queues end a job. Both unwind the run, which saves its state."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any


@contextlib.contextmanager
def unwinding_on_signals(received: list[int]) -> Iterator[None]:
    """Raise KeyboardInterrupt on either signal, and append its number to `received`."""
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
