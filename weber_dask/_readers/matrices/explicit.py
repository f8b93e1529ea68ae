"""TSPLIB's explicit matrices: whole, or one triangle of a symmetric one, by rows or by columns."""

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..formats.tsplib import Tsplib
from ..remarks import shown
from .pair_store import PairStore

# Whether the numbers fill the upper triangle row by row, and whether with its diagonal. The upper triangle by
# columns is the same run of numbers as the lower by rows.
_TRIANGLES = {
    "UPPER_ROW": (True, False),
    "LOWER_COL": (True, False),
    "UPPER_DIAG_ROW": (True, True),
    "LOWER_DIAG_COL": (True, True),
    "LOWER_ROW": (False, False),
    "UPPER_COL": (False, False),
    "LOWER_DIAG_ROW": (False, True),
    "UPPER_DIAG_COL": (False, True),
}


def read_explicit(table: Tsplib) -> PairStore:
    """The ids are the nodes' numbers, from 1. The diagonal is 0, whatever the file says."""
    if not table.is_explicit:
        raise InputError(f"{table.name} has no EDGE_WEIGHT_SECTION.", parameter="distances")
    form, n = table.facts.get("EDGE_WEIGHT_FORMAT", "FULL_MATRIX").upper(), table.dimension
    if form != "FULL_MATRIX" and form not in _TRIANGLES:
        raise InputError(
            f"{table.name} has the EDGE_WEIGHT_FORMAT {shown(form)}, which TSPLIB does not define."
        )
    numbers = _numbers(table)
    upper, diagonal = _TRIANGLES.get(form, (None, True))
    wanted = n * n if upper is None else n * (n - 1) // 2 + n * diagonal
    if len(numbers) != wanted:
        raise InputError(
            f"{table.name} has {len(numbers):,} distances, but a {form} of {n:,} nodes has {wanted:,}."
        )
    if upper is None:
        matrix = numbers.reshape(n, n)
    else:
        matrix, triangle = np.zeros((n, n)), np.tri(n, k=diagonal - 1, dtype=bool)
        matrix[triangle.T if upper else triangle] = numbers
        matrix += matrix.T
    np.fill_diagonal(matrix, 0)
    if not (matrix >= 0).all():
        one, other = np.argwhere(~(matrix >= 0))[0]
        raise InputError(
            f"{table.name} has the distance {matrix[one, other]:g} from node {one + 1} to {other + 1}."
        )
    store = PairStore(table.name)
    store.points = store.sites = {str(number + 1): number for number in range(n)}
    for first in range(0, n, 256):
        store.add_rows(first, matrix[first : first + 256])
    return store


def _numbers(table: Tsplib) -> Floats:
    rows = [np.empty(0)]
    for number, line in table.section_lines("EDGE_WEIGHT_SECTION"):
        try:
            rows.append(np.array(line.split(), dtype=np.float64))
        except ValueError:
            raise InputError(f"{table.place(number)}: expected distances, not {shown(line)}.") from None
    return np.concatenate(rows)
