"""Every question on a few candidates, against a search of all their subsets."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from weber_dask import InputError, Sites, WeberClustering

QUESTIONS = {
    "most": {"n_clusters": 4, "objective": "coverage", "radius": 5},
    "all that can be": {"objective": "coverage", "radius": 6},
    "fewest": {"cover": 0.8, "radius": 7},
    "fewest for all": {"cover": 1.0, "radius": 11},
    "fewest, then most": {"objective": "coverage", "cover": 0.7, "radius": 7},
    "total for a share": {"n_clusters": 4, "cover": 0.7, "radius": 6},
    "worst": {"n_clusters": 4, "objective": "worst"},
    "worst of a share": {"n_clusters": 4, "objective": "worst", "cover": 0.75},
    "coverage that pays": {"objective": "coverage", "radius": 5, "penalty": 9.5},
    "cheapest cover": {"objective": "coverage", "cover": 1.0, "radius": 11, "penalty": 9.5},
    "total that pays": {"cover": 0.8, "radius": 7, "penalty": 90.5},
    "worst that pays": {"objective": "worst", "penalty": 1.3},
}


def ranked(asked, distances, weights, cost):
    """What is to be least, in order of precedence; None if the share does not hold."""
    name, cover, k = asked.get("objective", "total"), asked.get("cover"), distances.shape[1]
    nearest = distances.min(axis=1)
    total = weights @ nearest
    if name == "worst":
        value = min(r for r in nearest if weights[nearest <= r].sum() / weights.sum() >= (cover or 1))
    elif weights[nearest <= asked["radius"]].sum() / weights.sum() < (cover or 0):
        return None
    else:
        value = total if name == "total" else weights[nearest > asked["radius"]].sum()
    count = k if "n_clusters" not in asked and "penalty" not in asked else 0
    return count if cover else 0, round(value + cost, 9), count, total


def check(asked, seed, n_fixed=0, n_closable=0, max_new=None, costs=False):
    rng = np.random.default_rng(seed)
    # Whole numbers under ℓ1 make many ties, and many distances that equal the radius.
    points, weights = rng.integers(16, size=(25, 2)), rng.integers(1, 9, size=25)
    sites = rng.permutation(np.indices((16, 16)).reshape(2, -1).T)[:10]
    n_existing, table = n_fixed + n_closable, cdist(points, sites, "cityblock")
    prices = np.where(np.arange(10) < n_existing, 0.0, asked.get("penalty", 0.0))
    if costs:
        prices = rng.random(10) * 2 * asked.get("penalty", 1.0) * (np.arange(10) >= n_fixed)

    def given(rows):
        return Sites(sites[rows], cost=prices[rows] if costs else None) if len(sites[rows]) else None

    subsets = (
        [*range(n_fixed), *chosen]
        for size in range(11)
        for chosen in combinations(range(n_fixed, 10), size)
        if 0 < n_fixed + size == asked.get("n_clusters", n_fixed + size)
        and (max_new is None or sum(site >= n_existing for site in chosen) <= max_new)
    )
    ranks = [ranked(asked, table[:, subset], weights, prices[subset].sum()) for subset in subsets]
    model = WeberClustering(
        metric="l1",
        fixed_centers=given(slice(n_fixed)),
        closable_centers=given(slice(n_fixed, n_existing)),
        candidates=given(slice(n_existing, None)),
        max_new=max_new,
        random_state=seed,
        **asked,
    )
    if not any(ranks):
        with pytest.raises(InputError, match="the best found has"):
            model.fit(points, sample_weight=weights)
        return
    model.fit(points, sample_weight=weights)
    chosen = cdist(model.cluster_centers_, sites).argmin(axis=1)
    found = ranked(asked, table[:, chosen], weights, prices[chosen].sum())
    assert found == pytest.approx(min(filter(None, ranks)))
    assert model.penalized_objective_ == pytest.approx(found[1])
    assert model.total_distance_ == found[3]
    kinds = np.digitize(chosen, [n_fixed, n_existing])
    assert list(kinds) == sorted(kinds)


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_answer_is_the_best_subset(question):
    check(QUESTIONS[question], seed=0)


@pytest.mark.parametrize("question", QUESTIONS)
def test_existing_sites_and_a_limit_on_new_ones(question):
    check(QUESTIONS[question], seed=1, n_fixed=1, n_closable=3, max_new=2)


@pytest.mark.parametrize(
    "question", [q for q, asked in QUESTIONS.items() if {"penalty", "n_clusters"} & {*asked}]
)
def test_sites_with_costs_of_their_own(question):
    check(QUESTIONS[question], seed=2, n_closable=2, costs=True)


def test_a_matrix_with_sites_that_cannot_be_reached():
    far = np.inf
    matrix = np.array([[1, far, 9], [2, far, far], [far, 3, 4], [far, 8, 1], [far, far, 20]])

    def fit(k, **asked):
        return WeberClustering(k, metric="precomputed", random_state=0, **asked).fit(matrix)

    worst = fit(2, objective="worst")
    assert (worst.center_indices_.tolist(), worst.objective_) == ([0, 2], 20)
    assert fit(1, objective="worst", cover=0.6).objective_ == 9
    assert fit(1, objective="coverage", radius=2).center_indices_.tolist() == [0]
    assert fit("auto", cover=0.8, radius=4).center_indices_.tolist() == [0, 2]
    # One site would cover the share, but the total needs a way for every point.
    assert fit("auto", cover=0.4, radius=4).center_indices_.tolist() == [0, 2]
