import numpy as np
import pytest


def least_total(values, penalty):
    """The optimum on a line, where clusters are runs of sorted values: by dynamic programming."""
    values, totals = np.sort(values), [0.0]
    for stop in range(1, len(values) + 1):
        runs = (values[start:stop] for start in range(stop))
        costs = [np.abs(run - run[len(run) // 2]).sum() for run in runs]
        totals.append(penalty + min(np.add(totals, costs)))
    return totals[-1]


@pytest.mark.parametrize("penalty", [0, 0.05, 1, 8, 1e6])
def test_the_optimum_on_a_line(fit, penalty):
    for seed in range(3):
        values = np.random.default_rng(seed).lognormal(size=40)
        model = fit(values[:, None], penalty=penalty, seed=seed)
        assert model.penalized_objective_ == pytest.approx(least_total(values, penalty), rel=1e-6)
        assert model.penalized_objective_ == pytest.approx(model.objective_ + penalty * model.n_clusters_)


@pytest.mark.parametrize("start", ["none", "one centre", "two in each"])
def test_large_data_gets_the_k_that_is_best(fit, large, planted, distances, start):
    settings = {
        "none": {},
        "one centre": {"init": planted[:1]},
        "two in each": {"init": np.vstack([planted - 0.5, planted + 0.5]), "effort": 0, "tol": 1e-5},
    }[start]
    model = fit(large, penalty=100_000, **settings)
    assert model.n_clusters_ == 6
    assert model.objective_ <= 1.0001 * distances(large, planted).min(axis=1).sum()
    assert 3 < model.n_passes_ <= 25


@pytest.mark.parametrize(("share", "k"), [(0.999, 7), (1.001, 6)])
def test_all_the_points_decide_a_close_call(fit, large, planted, distances, share, k):
    # The group is far too light to move a centre, and saves its whole cost if it gets one.
    group = np.tile((300.0, -300.0), (200, 1)) + large[:200] * 1e-6
    saving = distances(group, planted).min(axis=1).sum()
    assert fit(np.vstack([large, group]), penalty=share * saving).n_clusters_ == k


def test_no_effort_opens_no_centre(fit, nine):
    assert fit(nine, penalty=1, effort=0, init=[[5]]).n_clusters_ == 1


def test_a_result_at_the_cap_says_so(fit, nine):
    with pytest.warns(UserWarning, match="max_clusters"):
        model = fit(nine, penalty=0.1, max_clusters=3)
    assert (model.n_clusters_, model.objective_) == (3, pytest.approx(6))


def test_a_penalty_has_no_cap_of_its_own(fit):
    assert fit(np.arange(250.0)[:, None], penalty=0.5, effort=0.01).n_clusters_ == 250


def test_fixed_centres_are_free_and_stay_open(fit, nine):
    model = fit(nine, penalty=5, fixed_centers=[[1], [1000]])
    assert model.cluster_centers_[:2].tolist() == [[1], [1000]]
    assert (model.n_clusters_, model.penalized_objective_) == (4, pytest.approx(6 + 2 * 5))
    assert fit(nine, penalty=1e4, fixed_centers=[[1]]).cluster_centers_.tolist() == [[1]]
