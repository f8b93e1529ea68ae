import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from weber_dask._blocks import Block, fold
from weber_dask._summaries.draws import Draw, by_weight

N = 2000
POINTS = np.arange(float(N))[:, None]
WEIGHTS = np.random.default_rng(0).lognormal(0, 2, N) * (np.arange(N) % 5 > 0)


@given(
    cuts=st.sets(st.integers(1, N - 1), max_size=30),
    size=st.sampled_from([1, 50, 1599, 1600, N]),
    seed=st.integers(0, 2**32 - 1),
)
def test_the_draw_does_not_depend_on_the_blocks(measure, cuts, size, seed):
    whole, cut = (measure(Draw(by_weight, size, seed), POINTS, WEIGHTS, cuts=at) for at in ((), cuts))
    assert cut.threshold == whole.threshold
    assert all(map(np.array_equal, cut.joined()[:-1], whole.joined()[:-1]))
    _, rows, points, weights, *_ = cut.joined()
    assert len(rows) == min(size, np.count_nonzero(WEIGHTS))
    assert np.array_equal(points, POINTS[rows])
    assert np.array_equal(weights, WEIGHTS[rows])
    assert weights.all()


def test_reweighted_rows_estimate_any_sum_without_bias(measure):
    estimates = []
    for seed in range(1000):
        drawn = measure(Draw(by_weight, 40, seed), POINTS, WEIGHTS, cuts=[700])
        _, rows, _, weights, *_ = drawn.joined()
        estimates.append(np.bincount(rows % 4, np.maximum(weights, drawn.threshold), 4))
    errors = np.mean(estimates, axis=0) - np.bincount(np.arange(N) % 4, WEIGHTS)
    assert (np.abs(errors) < 4 * stats.sem(estimates)).all()


@pytest.mark.parametrize("period", [2, 7, 64, 1000])
def test_rows_in_a_regular_pattern_have_equal_chances(measure, period):
    rows = measure(Draw(by_weight, 20_000, 0), np.zeros((448_000, 1))).joined()[1]
    assert stats.chisquare(np.bincount(rows % period, minlength=period)).pvalue > 1e-4


def test_neighbouring_seeds_draw_unrelated_rows(measure):
    first, second = (measure(Draw(by_weight, 100, seed), POINTS).joined()[1] for seed in (0, 1))
    assert all(len(np.intersect1d(first, second + shift)) < 20 for shift in (-1, 0, 1))


def test_keys_stay_with_their_rows():
    codes = np.arange(N) * 2**41 + 1
    spans = [slice(start, start + 10) for start in range(0, N, 10)]
    blocks = [Block(own.start, POINTS[own], WEIGHTS[own], keys={"must": codes[own]}) for own in spans]
    rows = fold([Draw(by_weight, 50, 0)], blocks)[0].thinned(20).joined()
    assert len(rows.numbers) == 20
    assert np.array_equal(rows.keys["must"], codes[rows.numbers])
