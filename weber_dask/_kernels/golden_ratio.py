"""The golden ratio's fractional part. Its multiples, modulo 1, lie more evenly than any other number's."""

import numpy as np

GOLDEN_FRACTION = 0.6180339887498949
GOLDEN_BITS = np.uint64(0x9E3779B97F4A7C15)
"""The same times 2⁶⁴. It is odd, so multiplying by it modulo 2⁶⁴ mixes bits and loses none."""
