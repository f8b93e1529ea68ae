"""The running sums of the interchange heuristic, against working each one out anew."""

import numpy as np
import pytest

from weber_dask._kernels.interchange import Reaches, Tally, update_tally


@pytest.mark.parametrize(("depth", "backup"), [(0, 1), (1, 2), (2, 2), (3, 3)])
def test_each_sites_changes_stay_right_as_sites_are_switched(depth, backup):
    rng, n, m = np.random.default_rng(depth), 30, 8
    values, is_pair = rng.random((n, m)).round(1), rng.random((n, m)) < 0.7
    is_within, weights, groups = is_pair & (values < 0.6), rng.random(n), rng.integers(3, size=n)
    lists = np.append(0, is_pair.sum(axis=1).cumsum()), is_pair.nonzero()[1].astype(np.int32)
    pairs = Reaches(
        *lists, values[is_pair], is_within[is_pair], weights, np.ones(n), depth, groups, weights, backup
    )
    tally = Tally(np.zeros(m), np.zeros((m, 3)), np.zeros(n), np.zeros(n, np.int32), np.zeros(m, bool))

    def figures(is_open):
        ranked = np.sort(np.where(is_pair & is_open, values, 1.0))
        costs = ranked[:, depth - 1] if depth else 1 / (1 + (values * is_pair) @ is_open)
        return np.append(
            weights @ costs, np.bincount(groups, weights * ((is_within & is_open).sum(axis=1) < backup))
        )

    is_open = rng.random(m) < 0.4
    update_tally(-1, np.arange(n, dtype=np.int32), pairs, is_open, tally)
    for site in rng.integers(m, size=25):
        own = -tally.changes[site], -tally.shifts[site]
        is_open[site] ^= True
        update_tally(site, np.flatnonzero(is_pair[:, site]).astype(np.int32), pairs, is_open, tally)
        tally.changes[site], tally.shifts[site] = own
        expected = [figures(is_open ^ flip) - figures(is_open) for flip in np.eye(m, dtype=bool)]
        np.testing.assert_allclose(np.column_stack([tally.changes, tally.shifts]), expected, atol=1e-12)
