"""`certify` as users meet it."""

import logging
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
from pytest import approx

from weber_dask import InputError, Sites, WeberClustering, load, sweep
from weber_dask._blocks import complete
from weber_dask._model.solution import percent_at_most, proof_sentence
from weber_dask._solvers.bound import demand
from weber_dask._solvers.bound.certify import certify
from weber_dask._solvers.options import Options
from weber_dask._solvers.sampling.sample import Sample
from weber_dask.gauges import Gauge


@pytest.fixture
def few_cells(monkeypatch):
    """Makes some thousands of points count as too many to keep."""
    monkeypatch.setattr(demand, "_FEWEST_CELLS", 1500)
    monkeypatch.setattr(demand, "_CELLS_PER_CENTER", 1)


def test_without_it_nothing_is_claimed(fit, nine):
    model = fit(nine, 3)
    assert model.lower_bound_ is model.gap_ is None


@pytest.mark.parametrize(
    ("k", "settings", "best"),
    [
        (3, {}, 6),
        (2, {"outlier_distance": 5}, 19),
        ("auto", {"penalty": 10, "rate": 2}, 42),
        (2, {"fixed_centers": Sites([[33.0]], cost=4)}, 40),
        (3, {"candidates": [[0.0], [11.0], [20.0], [33.0]]}, 11),
        (2, {"objective": "coverage", "radius": 1.5}, 3),
        (2, {"objective": "worst"}, 6),
        ("auto", {"objective": "worst", "penalty": 2}, 7),
        (2, {"capacity": 5, "split": True}, 41),
    ],
)
def test_known_optima_are_proven(fit, nine, k, settings, best):
    model = fit(nine, k, certify=True, **settings)
    assert best * 0.999 <= model.lower_bound_ <= best
    assert model.gap_ == approx(1 - model.lower_bound_ / model.penalized_objective_)


def test_for_the_fewest_sites_the_bound_is_of_k(fit, nine):
    model = fit(nine, radius=1.5, cover=0.6, certify=True)
    assert (model.n_clusters_, model.lower_bound_, model.gap_) == (2, 2, 0)
    assert proof_sentence(model._current()) == "No plan does this with fewer sites."


def test_an_answer_that_costs_nothing_has_no_gap(fit):
    model = fit(np.ones((5, 2)), 1, certify=True)
    assert (model.lower_bound_, model.gap_) == (0, 0)


def test_a_gauge_of_ones_own_is_bounded_by_its_values(fit):
    class Streets(Gauge):
        def value(self, z):
            return np.abs(z) @ [1.0, 3.0]

        def project_polar(self, u):
            return np.clip(u, [-1, -3], [1, 3])

    assert 9 * 0.95 <= fit([[0, 0], [1, 2], [3, 1]], 1, metric=Streets(), certify=0.05).lower_bound_ <= 9


def test_it_shows_progress_and_stops_at_the_gap(fit, planted, blobs, caplog):
    points, lines = blobs(planted, 300, spread=3), {}
    for gap in (0.05, 1e-4):
        caplog.clear()
        with caplog.at_level(logging.INFO, "weber_dask.progress"):
            assert fit(points, 6, certify=gap).gap_ <= gap
        lines[gap] = sum("so far" in message for message in caplog.messages)
    assert 0 < lines[0.05] < lines[1e-4] / 2


def test_better_sites_improve_a_poor_fit(fit, planted, blobs):
    points, poor = blobs(planted, 300), {"solver": "paper", "init": planted[0] + np.eye(6, 2), "max_iter": 1}
    with pytest.warns(match="without converging"):
        before = fit(points, 6, **poor).objective_
    model = fit(points, 6, certify=True, **poor)
    assert model.objective_ == approx(fit(points, 6).objective_, rel=1e-6)
    assert model.objective_ < before / 2
    assert model.gap_ <= 1e-4
    assert -model.score(points) == approx(model.objective_)


def test_a_bound_above_an_answer_raises(fit, nine):
    solution = fit(nine, 3)._current()
    impossible = replace(solution, score=replace(solution.score, objective=1.0))
    with pytest.raises(RuntimeError, match=r"above 1\.0"):
        complete(Sample(nine, np.ones(9), complete=True), certify(impossible, Options(certify=True)))


def test_free_sites_in_four_dimensions_are_refused_before_any_point_is_read(fit):
    points = np.random.default_rng(0).normal(size=(40, 4))
    unreadable = da.from_array(points).map_blocks(lambda block: 1 / 0, meta=points[:0])
    with pytest.raises(InputError, match=r"certify .* 4 dimensions.*candidates") as refusal:
        fit(unreadable, 2, certify=True)
    assert refusal.value.parameter == "certify"
    assert fit(points, 2, candidates=points[:5], certify=True).gap_ < 0.01


def test_large_data_takes_two_more_passes_and_gives_the_same_bits_on_any_threads(few_cells, fit):
    points = np.random.default_rng(0).normal(size=(140_000, 2))
    models = []
    for n_threads in (1, 3):
        with dask.config.set(num_workers=n_threads):
            models.append(fit(da.from_array(points, chunks=(50_000, 2)), 1, certify=0.02))
    assert models[0].lower_bound_ == models[1].lower_bound_
    assert 0 < models[0].gap_ <= 0.02
    assert models[0].n_passes_ == fit(da.from_array(points, chunks=(50_000, 2)), 1).n_passes_ + 2


@pytest.mark.parametrize("goal", [{}, {"objective": "coverage", "radius": 2.5}], ids=["total", "coverage"])
def test_a_matrix_too_large_to_keep_is_bounded_in_passes(few_cells, fit, distances, goal):
    random = np.random.default_rng(0)
    table = distances(random.uniform(0, 10, (12_000, 2)), random.uniform(0, 10, (12, 2)))
    costs = table > 2.5 if goal else table
    best = min(np.minimum(costs[:, a], costs[:, b]).sum() for a in range(12) for b in range(a))
    assert 0.97 * best <= fit(table, 2, metric="precomputed", certify=0.02, **goal).lower_bound_ <= best


def test_the_worst_distance_of_many_points_is_bounded_by_some_of_them(few_cells, fit):
    points = np.append(np.random.default_rng(0).random(20_000), [7.0, 11.0])[:, None]
    assert 1.99 <= fit(points, 2, objective="worst", certify=True).lower_bound_ <= 2


def test_each_k_of_a_sweep_has_its_own_bound(nine):
    models = sweep(nine, [1, 2, 3], certify=True)
    assert [model.lower_bound_ for model in models.values()] == approx([92, 32, 6], rel=1e-3)


def test_the_bound_survives_a_save_and_a_resumed_fit(fit, nine, tmp_path):
    fit(nine, 2, checkpoint=tmp_path / "checkpoint")
    model = fit(nine, 2, checkpoint=tmp_path / "checkpoint", certify=True)
    assert model.lower_bound_ == fit(nine, 2, certify=True).lower_bound_
    model.save(tmp_path / "result", nine)
    assert (load(tmp_path / "result").lower_bound_, load(tmp_path / "result").gap_) == (
        model.lower_bound_,
        model.gap_,
    )


def test_a_limit_that_the_bound_ignores_is_named(nine):
    model = WeberClustering(2, min_load=4, certify=True).fit(nine)
    assert model.lower_bound_ == approx(32, rel=0.01)
    assert (
        "The lower bound ignores min_load. It holds, but may be loose." in model._current().provenance.notes
    )


@pytest.mark.parametrize(
    ("gap", "text"),
    [(0.006, "0.6%"), (0.00601, "0.61%"), (1e-4, "0.01%"), (0.995, "100%"), (1e-12, "0.0001%")],
)
def test_a_gap_is_rounded_up(gap, text):
    assert percent_at_most(gap) == text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_fewest_sites_for_a_tiny_share_are_bounded_without_overflow():
    model = WeberClustering(cover=1e-9, radius=0, fixed_centers=[[2, 1], [0, 0]], metric="l1", certify=True)
    model.fit([[1, 2], [3, 1], [2, 1]], sample_weight=[1e-9, 1e-9, 0])
    assert 2 <= model.lower_bound_ <= model.n_clusters_ == 3
