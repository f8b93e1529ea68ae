"""Keeping glibc from handing memory back after every block.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, which makes every array of 128 KiB or more come from
fresh pages. That doubles the time of a pass. So while our tasks run, the allocator gets the limits that it
would reach by itself, and afterwards the worker's own are put back.
"""

import ctypes
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

_TRIM, _MMAP = -1, -3  # The parameters of mallopt.
_ROOMY = {_TRIM: 64 << 20, _MMAP: 32 << 20}

_lock = threading.Lock()
_n_inside = 0


@cache
def raise_default_limits() -> None:
    """In a process with no fixed limits, glibc raises them to the size of the largest array that is freed."""
    np.empty(_ROOMY[_MMAP] // 2, np.uint8)


@cache
def _own_limits() -> dict[int, int]:
    """The limits that this process was started with, or none if they are to be left alone."""
    try:
        # Unlike os.environ, this is what the allocator saw.
        started_with = b"\0" + Path("/proc/self/environ").read_bytes()
    except OSError:
        return {}
    trim = re.search(rb"\0MALLOC_TRIM_THRESHOLD_=(\d{1,7})\0", started_with)
    if not trim or b"\0MALLOC_MMAP_THRESHOLD_=" in started_with or not hasattr(ctypes.CDLL(None), "mallopt"):
        return {}
    return {_TRIM: int(trim[1]), _MMAP: 128 << 10}


def _enter_or_leave(change: int) -> None:
    global _n_inside
    with _lock:
        _n_inside += change
        for parameter, own in _own_limits().items():
            ctypes.CDLL(None).mallopt(parameter, _ROOMY[parameter] if _n_inside else own)


@contextmanager
def reusing_memory() -> Iterator[None]:
    _enter_or_leave(1)
    try:
        yield
    finally:
        _enter_or_leave(-1)
