"""The order of rows along the leaves of a k-d tree."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from weber_dask._solvers.sampling.sample import spatial_order

RNG = np.random.default_rng(0)
LAYOUTS = {
    "even": RNG.random((3000, 2)),
    "many columns": RNG.normal(size=(900, 20)),
    "repeats": RNG.integers(0, 4, (2000, 3)) * 1.0,
    "every scale": 2.0 ** -RNG.uniform(0, 300, (2000, 2)),
    "one place": np.ones((100, 2)),
    "few": RNG.random((5, 2)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_leaves_are_those_of_scipys_tree(layout):
    points = LAYOUTS[layout]
    order, nodes = (
        spatial_order(points, 8),
        [cKDTree(points, 8, compact_nodes=False, balanced_tree=False).tree],
    )
    for node in nodes:
        if node.lesser is None:
            assert sorted(order[node.start_idx : node.end_idx]) == sorted(node.indices)
        else:
            nodes += [node.lesser, node.greater]
