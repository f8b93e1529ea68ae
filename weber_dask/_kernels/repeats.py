"""Finding equal rows with a hash table."""

from typing import Any

import numpy as np

from .._arrays import Indices
from .compiler import compiled
from .golden_ratio import GOLDEN_BITS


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
