"""The kinds of site, as the numbers that compiled code and arrays hold."""

import numpy as np

from .._arrays import Indices

FIXED, CLOSABLE, NEW = range(3)


def kinds_of(ids: Indices, n_fixed: int, n_existing: int) -> Indices:
    """Ids count the fixed sites, then the closable ones, then candidates. A free centre has −1."""
    return np.select([ids < 0, ids < n_fixed, ids < n_existing], [NEW, FIXED, CLOSABLE], NEW)
