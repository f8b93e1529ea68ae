"""The `weber-dask` command, and `python -m weber_dask`."""

import os
import signal


def run() -> None:
    """Run the command so that Ctrl-C never shows a traceback, even while Python loads it or shuts down."""
    # A shell has its background jobs ignore Ctrl-C, and that is to be respected.
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda number, frame: os._exit(128 + number))
    try:
        from ._cli import main

        main(prog_name="weber-dask")
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The status is settled.


if __name__ == "__main__":
    run()
