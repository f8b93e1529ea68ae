"""Hashes: random numbers and checksums that do not depend on how rows are chunked, and finding equal rows."""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .compiler import compiled, inlined

GOLDEN_FRACTION = 0.6180339887498949
"""The golden ratio's fractional part. Its multiples, modulo 1, lie more evenly than any other number's."""
GOLDEN_BITS = np.uint64(0x9E3779B97F4A7C15)
"""The same times 2⁶⁴. It is odd, so multiplying by it modulo 2⁶⁴ mixes bits and loses none."""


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


@compiled
def first_occurrences(bits: Any) -> Indices:
    """For each row of 64-bit words, the first row that has the same words."""
    n, d = bits.shape
    size = 2
    while size < 2 * n:
        size *= 2
    table, firsts = np.zeros(size, np.int32), np.empty(n, np.int64)  # A slot holds 1 + a row, or 0.
    for i in range(n):
        code = np.uint64(0)
        for j in range(d):
            code = (code ^ bits[i, j]) * GOLDEN_BITS
            code ^= code >> np.uint64(32)
        slot = np.int64((code * GOLDEN_BITS) >> np.uint64(32))
        equal = False
        while not equal:
            slot = (slot + 1) & (size - 1)
            if table[slot] == 0:
                table[slot] = i + 1
            firsts[i], equal = table[slot] - 1, True
            for j in range(d):
                equal &= bits[firsts[i], j] == bits[i, j]
    return firsts
