"""The search among listed sites, against enumeration and published optima."""

import csv
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from weber_dask import InputError, Sites, WeberClustering, sweep
from weber_dask._blocks import Block
from weber_dask._metrics.matrix import Matrix
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.swaps import PriceSwaps

pytestmark = pytest.mark.filterwarnings("ignore:Placed", "ignore:The number of centres is at its cap")


def model(k="auto", **arguments):
    return WeberClustering(k, metric="precomputed", **{"random_state": 0} | arguments)


def cost_of(table, columns, weights=1.0):
    return float(np.sum(weights * table[:, list(columns)].min(axis=1, initial=np.inf)))


@pytest.fixture(scope="module")
def tall():
    """More rows than a sample has."""
    rng = np.random.default_rng(0)
    return cdist(rng.random((90_000, 2)), rng.random((24, 2))).astype(np.float32)


@pytest.mark.parametrize("seed", range(24))
def test_every_mix_of_options_gives_the_optimum(seed):
    rng = np.random.default_rng(seed)
    table = np.where(rng.random((25, 10)) < 0.3 * (seed % 2), np.inf, rng.uniform(0, 10, (25, 10)))
    table[np.arange(25), rng.integers(10, size=25)] = rng.uniform(0, 10, 25)
    weights, costs, rate = rng.uniform(0.1, 3, 25), rng.uniform(0, 30, 10), rng.choice([1, 2.5])
    n_fixed, n_existing = seed % 3, seed % 3 + 3 * (seed % 4 > 1)
    k = rng.choice([0, n_fixed + 4])
    max_new, limit = rng.choice([None, 2]) if n_existing > n_fixed else None, rng.choice([None, 6.0])
    most = n_fixed + 5 if not k and seed % 5 == 0 else None
    groups = np.split(np.arange(10), [n_fixed, n_existing])
    sites = [Sites(group, cost=costs[group]) if len(group) else None for group in groups]
    best = min(
        rate * cost_of(np.minimum(table, limit or np.inf), chosen, weights) + costs[list(chosen)].sum()
        for size in range(11 - n_fixed)
        for chosen in ((*range(n_fixed), *more) for more in combinations(range(n_fixed, 10), size))
        if chosen and len(chosen) == (k or len(chosen)) <= (most or 10)
        if sum(site >= n_existing for site in chosen) <= (max_new or 10)
    )
    arguments = dict(zip(["fixed_centers", "closable_centers", "candidates"], sites, strict=True))
    found = model(
        k or "auto", max_new=max_new, max_clusters=most, outlier_distance=limit, rate=rate, **arguments
    ).fit(table, sample_weight=weights)
    assert found.penalized_objective_ == pytest.approx(best, rel=1e-12)
    assert found.center_indices_[:n_fixed].tolist() == list(range(n_fixed))


def test_a_pass_prices_every_swap_exactly():
    rng = np.random.default_rng(0)
    table, weights, open_ = rng.random((200, 12)), rng.random(200), [0, 3, 7]
    closed = [site for site in range(12) if site not in open_]
    assignment = Assignment(Matrix(12), np.array(open_, float)[:, None], 0.6)
    prices = PriceSwaps(assignment, np.array(closed, float)[:, None], 1e6).measure(Block(0, table, weights))
    capped = np.minimum(table, 0.6)
    savings = [
        [cost_of(capped, open_, weights) - cost_of(capped, {*open_, new} - {old}, weights) for new in closed]
        for old in open_
    ]
    assert np.allclose(prices.savings - prices.losses[:, None] + prices.extras, savings)


def test_no_swap_improves_an_answer_from_a_sample(tall):
    found = model(5, effort=0).fit(tall)
    chosen, table = set(found.center_indices_.tolist()), np.asfortranarray(tall, float)
    assert found.objective_ == pytest.approx(cost_of(table, chosen), rel=1e-12)
    swapped = (cost_of(table, chosen - {old} | {new}) for old in chosen for new in range(24))
    assert min(swapped) >= found.objective_ * (1 - 1e-10)
    assert found.n_passes_ <= 8


def test_a_light_row_that_the_sample_misses_is_still_reached(tall):
    table, weights = np.column_stack([tall, np.full(len(tall), np.inf)]), np.ones(len(tall))
    table[777], weights[777] = [np.inf] * 24 + [1], 1e-9
    found = model(4, effort=0).fit(table, sample_weight=weights)
    assert 24 in found.center_indices_ and found.labels_.min() == 0


def test_too_few_sites_to_reach_all_is_an_error():
    with pytest.raises(InputError, match=r"1 point, .* all 2 sites: row \d"):
        model(2).fit(np.where(np.eye(3), 1, np.inf))


def test_a_good_start_is_kept(tall):
    best = model(3).fit(tall)
    assert (
        model(3, init=best.center_indices_, effort=0, random_state=5).fit(tall).objective_ <= best.objective_
    )


def test_a_sweep_finds_each_optimum():
    table = np.random.default_rng(0).random((40, 9))
    for k, found in sweep(table, [1, 2, 4], metric="precomputed", fixed_centers=[3], n_init=2).items():
        best = min(cost_of(table, (3, *more)) for more in combinations(range(9), k - 1))
        assert found.objective_ == pytest.approx(best)


def test_an_interrupted_fit_resumes_to_the_same_bits(tall, tmp_path, monkeypatch):
    whole = model(6, effort=0).fit(tall)
    with monkeypatch.context() as patch:
        patch.setattr(PriceSwaps, "measure", lambda self, block: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            model(6, effort=0, checkpoint=tmp_path).fit(tall)
    resumed = model(6, effort=0, checkpoint=tmp_path).fit(tall)
    assert (resumed.objective_, resumed.center_indices_.tolist()) == (
        whole.objective_,
        whole.center_indices_.tolist(),
    )


def test_the_natural_k_is_found_with_candidates():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 2)) + 30 * rng.integers(3, size=(300, 1))
    found = WeberClustering(candidates=points[::3], random_state=0).fit(points)
    assert found.n_clusters_ == 3
    assert np.array_equal(points[::3][found.center_indices_], found.cluster_centers_)


def test_the_natural_k_needs_coordinates():
    with pytest.raises(InputError, match=r"cannot go with metric='precomputed'\. Give n_clusters, penalty"):
        model().fit(np.ones((4, 3)))


def test_warehouses_without_capacities_are_optimal(shared_data):
    folder = shared_data / "siting"
    with (folder / "published.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["problem"] == "opening costs"]
    for row in rows:
        table = np.loadtxt(folder / row["data"], delimiter=",", skiprows=1)[:, 1:]
        sites = folder / row["data"].replace(".csv.gz", "-sites.csv")
        costs = np.loadtxt(sites, delimiter=",", skiprows=1, usecols=2)
        found = model(candidates=Sites(np.arange(len(costs)), cost=costs)).fit(table)
        assert found.penalized_objective_ == pytest.approx(float(row["value"]), abs=0.01), row["data"]
    assert len(rows) == 4
