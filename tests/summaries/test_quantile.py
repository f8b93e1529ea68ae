import numpy as np
import pytest

from weber_dask._blocks import complete
from weber_dask._metrics.norms import Euclidean
from weber_dask._solvers.sampling.sample import Sample
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.service import exact_reach


@pytest.mark.parametrize("estimate", [0.0, 1e-9, 1.0, 1e9, np.inf])
@pytest.mark.parametrize("n_beyond", [0, 1, 12_000, 29_999])
def test_the_reach_is_exact_from_any_estimate(estimate, n_beyond):
    distances = np.append(1 + np.random.default_rng(0).random(29_998) * 1e-9, [0.0, 50.0])
    sample = Sample(distances[:, None], np.ones(30_000), complete=True)
    assignment = Assignment(Euclidean(1), np.zeros((1, 1)))
    assert complete(sample, exact_reach(assignment, n_beyond, estimate)) == np.sort(distances)[-1 - n_beyond]
