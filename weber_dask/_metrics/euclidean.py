"""The ℓ2 norm. Its polar set is the unit ball."""

from typing import Any

from .._kernels.compiler import inlined
from .._kernels.lanes import fma, offset, root, spread
from .._kernels.traversal import nearest_routine, round_accumulate_routine
from .metric import Metric


@inlined
def squared_length(z: Any, d: int, parameters: Any) -> Any:
    # Two sums halve the chain of dependent additions, and in the plane they keep x² + y² symmetric.
    even, odd = offset(z, 0) * offset(z, 0), spread(0.0)
    if d == 1:
        return even
    odd = offset(z, 1) * offset(z, 1)
    for pair in range(1, d // 2):
        a, b = offset(z, 2 * pair), offset(z, 2 * pair + 1)
        even, odd = fma(a, a, even), fma(b, b, odd)
    if d % 2:
        even = fma(offset(z, d - 1), offset(z, d - 1), even)
    return even + odd


@inlined
def length(squared: Any, parameters: Any) -> Any:
    return root(squared)


class Euclidean(Metric):
    name = "l2"
    is_round = True

    def _addresses(self) -> tuple[int, int, int, int]:
        nearest = nearest_routine(self.n_columns, squared_length, length, is_round=True)
        return nearest, nearest, round_accumulate_routine(self.n_columns), 0
