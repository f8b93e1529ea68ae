import numpy as np
import pytest
from scipy.spatial.distance import cdist

from weber_dask._blocks import Block, fold
from weber_dask._metrics.names import resolve_metric
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.notable_rows import MeasureProfile
from weber_dask._summaries.service import MeasureBreakdown

RANDOM = np.random.default_rng(0)
POINTS, WEIGHTS = RANDOM.normal(5, (1, 10, 0), (300, 3)), RANDOM.integers(0, 4, 300).astype(float)
WEIGHTS[:7] = 0
CODES, CENTERS = RANDOM.integers(0, 6, 300) * 2**49, POINTS[20:24] + 0.1
TABLE = cdist(POINTS, CENTERS)


def measured(summary, rows):
    spans = [slice(start, start + rows) for start in range(0, 300, rows)]
    blocks = (Block(own.start, POINTS[own], WEIGHTS[own], keys={"breakdown": CODES[own]}) for own in spans)
    return fold([summary], blocks)[0]


@pytest.mark.parametrize("rows", [7, 300])
def test_standard_scores_and_exemplars(rows):
    assignment = Assignment(resolve_metric("l2", 3, None), CENTERS)
    profile = measured(MeasureProfile(assignment), rows)
    repeated = np.repeat(POINTS, WEIGHTS.astype(int), axis=0)[:, :2]
    expected = np.column_stack([(CENTERS[:, :2] - repeated.mean(axis=0)) / repeated.std(axis=0), np.zeros(4)])
    np.testing.assert_allclose(profile.standard_scores(assignment), expected)
    own = (TABLE.argmin(axis=1)[:, None] == np.arange(4)) & (WEIGHTS[:, None] > 0)
    assert profile.exemplars.tolist() == np.where(own, TABLE, np.inf).argmin(axis=0).tolist()


@pytest.mark.parametrize("rows", [7, 300])
def test_a_breakdown_has_the_figures_of_each_value(rows):
    assignment, nearest = Assignment(resolve_metric("l2", 3, None), CENTERS, 6.0), TABLE.min(axis=1)
    found = measured(MeasureBreakdown(assignment, [2.0, 5.0]), rows)
    assert found.codes.tolist() == np.unique(CODES).tolist()
    for code, n_points, weight, _, cost, unserved, within, farthest in zip(*found, strict=True):
        weights = WEIGHTS * (code == CODES)
        assert (n_points, weight, unserved) == (
            np.count_nonzero(weights),
            weights.sum(),
            weights @ (nearest > 6),
        )
        assert (cost, farthest) == pytest.approx((weights @ nearest, nearest[weights > 0].max()))
        assert within.tolist() == [weights @ (nearest <= limit) for limit in (2, 5)]
