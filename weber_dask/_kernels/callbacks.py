"""Routines that hand their work to Python, for gauges that are written in NumPy.

A callback gets the routine's arguments after two of its own: a flag to set when it has finished, and how
often it has been tried. Ctrl-C can strike as Python enters a callback, before any `try`, and ctypes then
returns with nothing written. The callback is then tried again, which lets it record the interrupt.
"""

import ctypes
import math
from typing import Any

import numpy as np
from numba import types

from .compiler import inlined, routine
from .pointers import at, invoke, on_stack
from .traversal import ACCUMULATE_SIGNATURE, NEAREST_SIGNATURE, OWN, accumulate_routine

# The parameters of `relay_routines` hold the addresses of the two callbacks.
_ON_NEAREST, _ON_ACCUMULATE = OWN, OWN + 1

# The parameters of `taped_routine` are a count of the points so far, and then a record for each.
CURSOR, TAPE = OWN, OWN + 1


def _prototype(signature: Any) -> Any:
    plain: dict[Any, Any] = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double}
    arguments = (plain.get(kind, ctypes.c_void_p) for kind in signature.args)
    return ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double), ctypes.c_int64, *arguments)


NearestCallback = _prototype(NEAREST_SIGNATURE)
AccumulateCallback = _prototype(ACCUMULATE_SIGNATURE)
_Accumulate = ctypes.CFUNCTYPE(None, *AccumulateCallback._argtypes_[2:])


@inlined
def _relay(address: float, arguments: Any) -> None:
    finished, attempt = on_stack(), 0
    finished[0] = 0.0
    while not finished[0] and attempt < 16:
        invoke(np.int64(address), (finished, attempt) + arguments)  # noqa: RUF005
        attempt += 1


def _relay_nearest(
    parameters: Any, points: Any, n: int, d: int, centers: Any, k: int, labels: Any, out: Any, depth: int
) -> None:
    # If the callback fails, the caller goes on until it returns to Python, and needs valid labels for that.
    for i in range(n):
        labels[i] = 0
    for i in range(depth * n):
        out[i] = 0.0
    _relay(parameters[_ON_NEAREST], (parameters, points, n, d, centers, k, labels, out, depth))


def _relay_accumulate(
    parameters: Any,
    points: Any,
    n: int,
    d: int,
    centers: Any,
    k: int,
    labels: Any,
    distances: Any,
    weights: Any,
    n_weights: int,
    mus: Any,
    cap: float,
    table: Any,
) -> None:
    arguments = (parameters, points, n, d, centers, k, labels, distances, weights, n_weights, mus, cap, table)
    _relay(parameters[_ON_ACCUMULATE], arguments)


def relay_routines() -> tuple[int, int]:
    """The addresses of the search and the summation that call back."""
    return routine(_relay_nearest, NEAREST_SIGNATURE), routine(_relay_accumulate, ACCUMULATE_SIGNATURE)


@inlined
def _from_tape(z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any) -> None:
    record = at(parameters, TAPE + int(parameters[CURSOR]) * (2 * d + 1))
    parameters[CURSOR] += 1
    for j in range(d):
        v[j], record[d + j] = record[j], z[j]
    record[2 * d] = mu


def taped_routine(d: int) -> Any:
    """The ordinary summation as a Python function, with a tape of records (v, z, μ) in place of a slope.

    It reads v and writes z and μ. So one run collects the questions, NumPy answers them all at once, and
    another run adds the answers up.
    """
    return _Accumulate(accumulate_routine(d, _from_tape))


def view(address: int, *shape: int, dtype: Any = np.float64) -> Any:
    """The array at an address that a callback was given."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, (ctypes.c_char * size).from_address(address))
