import numpy as np
import pytest

from weber_dask._summaries.survey import MeasureChecksums, MeasureMoments

POINTS = np.random.default_rng(0).normal(size=(500, 3))


@pytest.mark.parametrize("cuts", [(), (1, 2, 499), range(7, 500, 7)])
def test_the_scale_is_exact_far_from_the_origin_and_1_for_a_constant(measure, cuts):
    points = POINTS * (1, 1e-9, 0) + (1e9, 0, 0.1)
    expected = [(points[:, 0] - 1e9).std(ddof=1), points[:, 1].std(ddof=1), 1]
    np.testing.assert_allclose(measure(MeasureMoments(), points, cuts=cuts).scale, expected, rtol=1e-7)


def test_checksums_ignore_the_blocks_and_notice_all_else(measure):
    nudged = POINTS.copy()
    nudged[77, 1] = np.nextafter(nudged[77, 1], 9)
    others = nudged, POINTS[::-1].copy(), POINTS[:, ::-1].copy(), -POINTS, POINTS[:-1]
    sums = measure(MeasureChecksums(), POINTS)
    assert measure(MeasureChecksums(), POINTS, np.ones(500), cuts=[3, 200]) == sums
    assert measure(MeasureChecksums(), POINTS, np.full(500, 2.0))[1] != sums[1]
    assert sums[0] not in [measure(MeasureChecksums(), other)[0] for other in others]
