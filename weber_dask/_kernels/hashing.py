"""Numbers that depend on a row's global position, and so not on how the rows are chunked."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .compiler import compiled, inlined
from .golden_ratio import GOLDEN_BITS


@inlined
def _mix(value: Any) -> Any:
    """The finaliser of SplitMix64: every bit of the result depends on every bit of `value`."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@compiled
def fill_with_uniforms(seed: int, start: int, uniforms: Floats) -> None:
    """For each row from `start` on, a uniform number in (0, 1]."""
    origin = _mix(np.uint64(seed) + GOLDEN_BITS)
    for i in range(len(uniforms)):
        bits = _mix(origin + np.uint64(start + i) * GOLDEN_BITS) >> np.uint64(11)
        uniforms[i] = (np.int64(bits) + 1) * 2.0**-53


@compiled
def checksum(bits: Any, start: int) -> int:
    """A sum modulo 2⁶⁴ over 64-bit words, each mixed with its position."""
    total = np.uint64(0)
    for i in range(len(bits)):
        total += _mix(bits[i] ^ _mix(np.uint64(start + i + 1) * GOLDEN_BITS))
    return total  # type: ignore[return-value]
