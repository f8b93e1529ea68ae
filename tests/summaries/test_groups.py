"""Questions about a few clusters, against reassigning every point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from weber_dask import evaluate
from weber_dask._metrics.names import resolve_metric
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.statistics import Change, PriceChanges, Probe

pytestmark = [
    pytest.mark.parametrize("name", ["l1", "l2", "linf", "great_circle"]),
    pytest.mark.parametrize("capped", [False, True]),
]


def scene(seed, name, capped, k):
    rng = np.random.default_rng(seed)
    points, centers = rng.uniform(-60, 60, (400, 2)), rng.uniform(-90, 90, (k, 2))
    cap = (2000 if name == "great_circle" else 20) if capped else None
    return rng, points, rng.integers(0, 4, 400) / 2, Assignment(resolve_metric(name, 2), centers, cap)


@given(seed=st.integers(0, 2**32), k=st.sampled_from([3, 8, 40]))
def test_a_change_is_priced_as_by_brute_force(name, capped, measure, distances, seed, k):
    rng, points, weights, assignment = scene(seed, name, capped, k)

    def cost(centers):
        return weights @ np.minimum(distances(points, centers, name).min(axis=1), assignment.max_cost)

    changes = [
        Change(tuple(rng.choice(k, closed, replace=False)), rng.uniform(-60, 60, (opened, 2)))
        for closed, opened in [(1, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 1), (k, 1)]
    ]
    after = [np.vstack([np.delete(assignment.centers, list(c.removed), 0), c.inserted]) for c in changes]
    before = cost(assignment.centers)
    prices = measure(PriceChanges(assignment, changes), points, weights, cuts=[1, 150])
    np.testing.assert_allclose(prices, [cost(centers) - before for centers in after], atol=1e-11 * before)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_probe_is_a_pass_over_its_groups_points(name, capped, measure, distances, size):
    rng, points, weights, assignment = scene(size, name, capped, 12)
    table = distances(points, assignment.centers, name)
    labels = np.where(table.min(axis=1) > assignment.max_cost, -1, table.argmin(axis=1))
    groups = np.array([rng.choice(12, size, replace=False) for _ in range(8)])
    sites, mus = rng.uniform(-60, 60, (8, 2)), rng.choice([0.0, 1, 5000], 8)
    found = measure(Probe(assignment, groups, sites, mus), points, weights, cuts=[7, 300])
    gradients = assignment.metric.components(sites, found.gradient)
    for place, (group, site, mu) in enumerate(zip(groups, sites, mus, strict=True)):
        own = weights * np.isin(labels, group)
        assert found.counts[place] == np.count_nonzero(own)
        assert found.costs[place] == pytest.approx(own @ distances(points, [site], name)[:, 0])
        if own.any():
            alone = evaluate(points, [site], metric=name, mu=mu, sample_weight=own)
            np.testing.assert_allclose(gradients[place], alone.gradient[0], atol=1e-9)
