"""On first use, compiling the largest kernel in a second process while this one compiles the others.

Numba compiles on one thread at a time, and the search is over a third of all that a fit needs.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba import types

from .._threads import thread_count
from .hashing import checksum
from .relocation import relocate

_ROWS, _COLUMN = (types.Array(types.float64, ndim, "C", readonly=True) for ndim in (2, 1))
_TABLE, _DEMAND = types.float64[:, ::1], types.Tuple([_ROWS, _COLUMN, _COLUMN, _COLUMN])
SEARCH_SIGNATURE = (types.int64[::1], _DEMAND, _TABLE, _TABLE, *[types.float64] * 3)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """If no fit has run here yet, start the second process. It ends with the block, if not before."""
    cache, process = relocate._cache, None
    # Every fit takes a checksum, so one that needs no search does not start a process time after time.
    if checksum._cache.is_empty and cache.is_empty and thread_count() > 1:
        with suppress(OSError):
            process = _start()
    if process is None:
        yield
        return
    cache.before_loading = process.wait
    try:
        yield
    finally:
        process.kill()
        process.wait()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    relocate.compile(SEARCH_SIGNATURE)
    os._exit(0)  # The other process is waiting, and there is nothing to tidy up.
