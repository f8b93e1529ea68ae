"""How a run ends: a plain message, and an exit status that tells a script what happened."""

import contextlib
import errno
import signal
import traceback
from collections.abc import Iterator

from .._errors import is_bad_input, spelling_options
from .signals import unwinding_on_signals
from .wording import as_flag, show

FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 128 + signal.SIGINT, 128 + signal.SIGTERM


@contextlib.contextmanager
def ending_plainly() -> Iterator[None]:
    """Turn whatever stops the run into a message and a status. Notes on the exception follow the message."""
    signals: list[int] = []
    try:
        with unwinding_on_signals(signals), spelling_options(as_flag):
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
