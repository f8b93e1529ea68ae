"""The `weber-dask` command, and `python -m weber_dask`."""

import gc
import io
import os
import signal
import sys


def run() -> None:
    """Run the command so that Ctrl-C never shows a traceback, even while Python loads it or shuts down."""
    # A shell has its background jobs ignore Ctrl-C, and that is to be respected.
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda number, frame: os._exit(128 + number))
    _keep_output_to_python()
    # Imports and compiling make many objects and few cycles, so Python's searches for those are wasted.
    gc.set_threshold(50_000)
    try:
        from ._cli import main

        main(prog_name="weber-dask")
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The status is settled.
        gc.freeze()  # Or else Python searches all its objects once more as it exits.


def _keep_output_to_python() -> None:
    """Drop what compiled libraries write to the standard output: HiGHS prints lines that no option stops."""
    old = sys.stdout
    if not isinstance(old, io.TextIOWrapper) or old is not sys.__stdout__:
        return
    own = os.fdopen(os.dup(old.fileno()), "wb")
    sys.stdout = io.TextIOWrapper(own, old.encoding, old.errors, line_buffering=True)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, old.fileno())
    os.close(nowhere)


if __name__ == "__main__":
    run()
