"""Problems on which a heuristic alone falls short, and what the integer program proves."""

import json
import signal
import threading
from itertools import combinations

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist

from weber_dask import (
    Budget,
    Capacity,
    InfeasibleError,
    NotSolvedError,
    Problem,
    Sites,
    WeberClustering,
    solve,
)
from weber_dask._cli import main
from weber_dask._deadline import Deadline
from weber_dask._solvers.siting import exact, mip

COLUMNS = "--metric precomputed --weight weight --load load --site-cost cost"


@pytest.fixture
def summary_of(repository, tmp_path, monkeypatch):
    monkeypatch.chdir(repository / "tests" / "samples" / "siting")

    def run(words):
        ran = CliRunner().invoke(
            main, ["fit", *words.split(), "--out", str(tmp_path / "out")], catch_exceptions=False
        )
        assert ran.exit_code == 0, ran.output
        return json.loads((tmp_path / "out" / "summary.json").read_bytes())

    return run


@pytest.mark.parametrize(
    ("name", "flags", "optimum"),
    [
        ("sparse", "-k 5", 136_728.66),
        ("share", "--cover 88.5% --radius 24.698", 86_670.32),
        ("min-load", "-k 9", 77_987.59),
    ],
)
def test_tight_problems_reach_their_optimum(summary_of, name, flags, optimum):
    summary = summary_of(f"{name}.csv --candidates {name}-sites.csv {COLUMNS} {flags}")
    assert summary["penalized_objective"] == pytest.approx(optimum, abs=0.01)


def test_a_sparse_table_with_unserved_demand_is_proven(summary_of):
    files = "cust.csv --distances lanes.csv --closable dcs.csv --candidates plots.csv"
    words = " ".join(f"sparse-certify/{word}" if "." in word else word for word in files.split())
    summary = summary_of(
        f"{words} --weight pallets --capacity capacity --site-cost rent --outlier-distance 50 --certify"
    )
    assert (summary["penalized_objective"], summary["gap"]) == (pytest.approx(514), 0)


def test_coverage_adds_the_new_sites_that_are_allowed(summary_of):
    summary = summary_of(
        "four.csv --weight w --fixed one.csv --max-new 2 --objective coverage --radius 5 --effort 0"
    )
    assert (summary["n_clusters"], round(summary["covered"], 3)) == (3, 0.752)


@pytest.mark.parametrize("candidates", [None, np.arange(40.0)[:, None]])
def test_max_new_beside_existing_sites_says_how_many_to_add(candidates):
    model = WeberClustering(fixed_centers=[[0.0]], max_new=2, candidates=candidates, random_state=0)
    assert model.fit(np.arange(40.0)[:, None]).n_clusters_ == 3


@pytest.mark.parametrize(
    "asked", [{}, {"objective": "worst"}, {"objective": "coverage", "radius": 0.3}], ids=str
)
@pytest.mark.parametrize("seed", range(3))
def test_a_small_problem_is_proven_at_no_effort(seed, asked):
    points = np.random.default_rng(seed).random((14, 2))
    model = WeberClustering(3, candidates=points, effort=0, certify=True, random_state=seed, **asked).fit(
        points
    )
    nearest = np.array([cdist(points, points[list(own)]).min(axis=1) for own in combinations(range(14), 3)])
    values = {"worst": nearest.max(axis=1), "coverage": (nearest > 0.3).sum(axis=1)}
    assert model.objective_ == pytest.approx(values.get(asked.get("objective"), nearest.sum(axis=1)).min())
    assert model.gap_ == 0


def test_an_impossible_problem_names_only_the_rules_that_conflict():
    line = np.arange(12.0)[:, None]
    asked = {"candidates": line, "radius": 1, "cover": 0.9, "capacity": 10, "random_state": 0}
    with pytest.raises(
        InfeasibleError, match=r"No plan keeps cover=0\.9, radius=1(\.0)? and n_clusters=3 together"
    ):
        WeberClustering(3, **asked).fit(line)
    # Four sites can cover all, but not with room for two points at three of them.
    asked["candidates"] = Sites(line[1::3], capacity=[2, 2, 2, 10])
    with pytest.raises(
        InfeasibleError, match=r"No plan keeps capacity, cover=0\.9 and radius=1(\.0)? together"
    ):
        WeberClustering(4, **asked).fit(line)


def test_free_sites_that_miss_a_share_are_not_called_impossible():
    with pytest.raises(NotSolvedError, match="one may exist"):
        WeberClustering(1, cover=1.0, radius=1, random_state=0).fit([[0.0], [5.0]])


@pytest.mark.filterwarnings("ignore:The search stopped")
@pytest.mark.parametrize(
    "asked", [{"capacity": 40}, {"objective": "worst"}, {"cover": 0.3, "radius": 0.2}, {}], ids=str
)
def test_a_time_limit_that_has_passed_gives_a_plan_that_holds(asked, monkeypatch):
    monkeypatch.setattr(Deadline, "has_passed", True)
    points = np.random.default_rng(0).random((150, 2))
    model = WeberClustering(4, candidates=points, time_limit=1000, certify=True, random_state=0, **asked).fit(
        points
    )
    assert model.stop_reason_ == "time_limit"
    assert np.bincount(model.labels_).max() <= asked.get("capacity", 150)
    assert 0 <= model.lower_bound_ <= model.objective_


def test_ctrl_c_does_not_wait_for_highs():
    released, answers = threading.Event(), []

    class Stuck(mip.highspy.Highs):
        def run(self):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            answers.append(released.wait(20))

    with pytest.raises(KeyboardInterrupt):
        mip._run(Stuck(), 10)
    assert not answers
    released.set()


@pytest.mark.filterwarnings("ignore:The search stopped")
def test_the_search_outlasts_a_time_limit_until_a_plan_keeps_the_budget():
    rng = np.random.default_rng(0)
    # The dear sites are the ones amid the demand.
    sites = Sites(np.vstack([rng.random((6, 2)), rng.random((4, 2)) + 5]), investment=[9] * 6 + [1] * 4)
    problem = Problem(rng.random((60, 2)), k=3, candidates=sites, rules=[Budget(11), Capacity(21)])
    plan = solve(problem, time_limit=1e-9)
    assert plan.stop_reason == "time_limit"
    assert sum(plan.sites["investment"].to_pylist()) <= 11


def test_a_conflict_between_the_budget_and_the_room_names_both():
    line = np.arange(6.0)[:, None]
    sites = Sites(line, capacity=4, investment=4)
    with pytest.raises(InfeasibleError, match=r"No plan keeps capacity and budget=5"):
        solve(Problem(line, candidates=sites, rules=[Budget(5)]))


def test_leaving_demand_unserved_is_not_offered_as_the_cure_for_a_share():
    line = np.arange(12.0)[:, None]
    with pytest.raises(InfeasibleError) as raised:
        WeberClustering(3, candidates=line, radius=1, cover=0.9, capacity=10).fit(line)
    assert "outlier_distance" not in str(raised.value)


def test_a_poor_plan_is_improved_part_by_part(summary_of, monkeypatch):
    costs, improve = [], exact.ExactSearch._improve_parts

    def from_the_dearest_leaf(search, work):
        leaf = max(
            (own for own in search._leaves.values() if not own.plan.violation), key=lambda own: own.plan.cost
        )
        search.plan, search._values = leaf.plan, search.mip.values_of(leaf.plan, leaf.rows)
        costs.append(search.plan.cost)
        improve(search, 1.0)
        costs.append(search.plan.cost)
        monkeypatch.setattr(Deadline, "has_passed", True)

    monkeypatch.setattr(exact.ExactSearch, "_improve_parts", from_the_dearest_leaf)
    for name in ("_SHARE_FOR_THE_TREE", "_SMALL", "_MANY_SITES"):
        monkeypatch.setattr(exact, name, 0)
    summary_of(f"min-load.csv --candidates min-load-sites.csv {COLUMNS} -k 9")
    before, after = costs
    assert 77_987.58 < after < (before + 77_987.59) / 2
