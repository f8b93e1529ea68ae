import dataclasses
import doctest
import json
import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.spatial.distance import cdist

import weber_dask as wd
from weber_dask._cli import main

LINE = [[0], [1], [2], [10], [11], [12], [30], [31], [32]]


@pytest.fixture
def network(tmp_path, monkeypatch):
    """Customers, two depots and six plots, as frames and as files."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(3)

    def table(prefix, n, **columns):
        x, y = rng.integers(1000, 2000, (2, n))
        return pd.DataFrame({"name": [f"{prefix} {i}" for i in range(n)], "x": x, "y": y, **columns})

    frames = {
        "customers": table("Shop", 40, pallets=rng.integers(1, 9, 40)),
        "depots": table("Depot", 2, capacity=[150, 120], cost=[900, 4000]),
        "plots": table("Plot", 6, capacity=[80] * 6, cost=rng.integers(500, 900, 6)),
    }
    for name, frame in frames.items():
        frame.to_csv(f"{name}.csv", index=False)
    return frames


def siting(customers, depots, plots):
    return wd.Problem(
        wd.read(customers, weight="pallets"),
        k=4,
        closable=depots,
        candidates=plots,
        objective=wd.TotalCost(rate=0.1),
        rules=[wd.RequiredShare(0.7, radius=400)],
    )


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.mark.parametrize("from_frames", [False, True])
def test_a_saved_plan_has_the_commands_files(network, from_frames):
    line = "fit customers.csv --weight pallets -k 4 --closable depots.csv --candidates plots.csv --rate 0.1"
    ran = CliRunner().invoke(main, f"{line} --cover 70% --radius 400 --within 200 --out a".split())
    assert ran.exit_code == 0, ran.output
    sources = network.values() if from_frames else [f"{name}.csv" for name in network]
    wd.solve(siting(*sources)).save("b", within=[200])
    theirs, ours = contents("a"), contents("b")
    summaries = [json.loads(files.pop("summary.json")) for files in (theirs, ours)]
    for files, summary in zip((theirs, ours), summaries, strict=True):
        del files["report.html"]  # It quotes the command, as these keys do.
        for key in ("command", "inputs", "file_sizes", "notes"):
            del summary[key]
    assert ours == theirs
    assert summaries[0] == summaries[1]


def test_a_plan_adds_up_and_knows_its_rows(network):
    plan = wd.solve(siting(*network.values()))
    rows, sites = plan.assignments.to_pandas(), plan.sites.to_pandas()
    assert rows["name"].tolist() == network["customers"]["name"].tolist()
    ways = cdist(rows[["x", "y"]], sites[["x", "y"]])[np.arange(40), rows["center"]]
    rents = pd.concat([network["depots"], network["plots"]]).set_index("name")["cost"][sites["name"]]
    assert plan.costs["transport"] == approx(0.1 * ways @ rows["pallets"])
    assert plan.costs["sites"] == rents.sum()
    assert plan.value == approx(sum(plan.costs.values()))
    assert plan.covered == approx(rows["pallets"][ways <= 400].sum() / rows["pallets"].sum())
    assert "Plot" in plan._repr_html_() and "<html" in plan.report().html.lower()


def test_a_plan_pickles_and_loads(network):
    plan = wd.solve(siting(*network.values()), certify=True)
    plan.save("result")
    for copy in (pickle.loads(pickle.dumps(plan)), wd.load("result")):
        assert isinstance(copy, wd.Plan)
        assert (copy.value, copy.gap, copy.costs) == (
            approx(plan.value),
            approx(plan.gap),
            approx(plan.costs),
        )
        assert copy.sites["name"] == plan.sites["name"]
        assert pa.table(copy.assignments)["center"].to_pylist() == plan.assignments["center"].to_pylist()
    assert wd.solve(pickle.loads(pickle.dumps(plan)).problem.replace(k=5)).sites.num_rows == 5


def test_today_is_the_existing_sites_under_their_capacities_alone(network):
    problem = siting(*network.values())
    today = wd.solve(problem.today())
    assert today.sites["name"].to_pylist() == ["Depot 0", "Depot 1"]
    assert (today.sites["load"].to_numpy() <= [150, 120]).all()
    assert today.costs["sites"] == 4900
    plan = wd.solve(problem)
    plan.save("result")
    assert json.loads(Path("result/summary.json").read_bytes())["baseline"]["costs"] == approx(today.costs)
    assert wd.compare({"today": today, "four": plan}).table["total_cost"].to_pylist() == approx(
        [today.value, plan.value]
    )


def test_another_problem_reads_no_file_again(network):
    problem = siting("customers.csv", "depots.csv", "plots.csv")
    Path("depots.csv").unlink()
    Path("plots.csv").unlink()
    assert wd.solve(problem.replace(k=3, rules=[])).sites.num_rows == 3
    assert problem.k == 4
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.k = 3


@pytest.mark.parametrize("from_frames", [False, True])
def test_an_argument_that_is_given_again_is_read_again(network, from_frames):
    depots = network["depots"] if from_frames else "depots.csv"
    problem = siting("customers.csv", depots, "plots.csv")
    network["depots"]["cost"] = [1, 2]
    network["depots"].to_csv("depots.csv", index=False)
    assert wd.solve(problem.replace(closable=depots).today()).costs["sites"] == 3
    assert wd.solve(problem.today()).costs["sites"] == 4900


def test_a_free_site_can_be_kept_twice():
    problem = wd.Problem(LINE, k=2, fixed=[[1]])
    kept = wd.solve(problem.keeping(wd.solve(problem)))
    assert wd.solve(problem.keeping(kept)).value == approx(kept.value)


def test_the_sites_of_a_plan_can_be_kept_for_other_demand():
    plan = wd.solve(wd.Problem(LINE, k=wd.Count(penalty=5)))
    kept = wd.solve(plan.problem.replace(demand=[[3], [29]]).keeping(plan))
    assert kept.costs["transport"] == approx(4)
    assert kept.costs["sites"] == 15


def test_a_plan_among_listed_sites_is_the_best_of_all_choices():
    rng = np.random.default_rng(0)
    points, plots = rng.uniform(0, 100, (30, 2)), rng.uniform(0, 100, (9, 2))
    ways = np.array([cdist(points, plots[list(own)]).min(axis=1) for own in combinations(range(9), 3)])
    problem = wd.Problem(points, k=3, candidates=plots)
    assert wd.solve(problem).value == approx(ways.sum(axis=1).min())
    assert wd.solve(problem.replace(objective=wd.WorstDistance())).value == approx(ways.max(axis=1).min())
    assert wd.solve(problem.replace(objective=wd.Coverage(25))).value == (ways > 25).sum(axis=1).min()


def test_groups_are_solved_saved_and_loaded(tmp_path):
    frame = pd.DataFrame({"x": [0, 1, 5, 40, 44, 45], "y": 0, "area": list("aaabbb")})
    plan = wd.solve(wd.Problem(wd.read(frame, by="area"), k=1))
    plan.save(tmp_path / "result")
    for own in (plan, wd.load(tmp_path / "result")):
        assert own.value == approx(10)
        assert own.sites["area"].to_pylist() == ["a", "b"]


def test_a_saved_sweep_loads_as_its_plans(network):
    CliRunner().invoke(main, ["sweep", "customers.csv", "-k", "9..10", "--out", "sweep"])
    assert {k: own.sites.num_rows for k, own in wd.load("sweep").items()} == {9: 9, 10: 10}


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda: wd.RequiredShare(95, radius=5), wd.InputError, "share is a share from 0 to 1"),
        (lambda: wd.RequiredShare(0.9, radius="far"), TypeError, "radius"),
        (lambda: wd.Coverage(), TypeError, "radius"),
        (lambda: wd.TotalCost(rate=-1), wd.InputError, "rate must be positive"),
        (lambda: wd.Capacity(5, min_load=6), wd.InputError, "min_load"),
        (lambda: wd.Count(3, penalty=1), wd.InputError, "penalty"),
        (lambda: wd.Problem(LINE, k=0), wd.InputError, "^k must be at least 1"),
        (
            lambda: wd.Problem(LINE, k=1, fixed=[[0], [1]]),
            wd.InputError,
            "k=1 is fewer than the 2 fixed sites",
        ),
        (lambda: wd.Problem(LINE, objective="coverage"), TypeError, r"Coverage\(radius\)"),
        (lambda: wd.Problem(LINE, rules=[wd.Coverage(1)]), TypeError, "rules must be"),
        (
            lambda: wd.Problem(LINE, rules=[wd.Capacity(5), wd.Capacity(6)]),
            wd.InputError,
            "one rule of each kind",
        ),
        (lambda: wd.Problem(LINE, k=2, objective=wd.Coverage("5km")), wd.InputError, "unit"),
        (lambda: wd.Problem(LINE, k=2).today(), wd.InputError, "no site is fixed or closable"),
        (lambda: wd.solve(wd.Problem(LINE, k=2), time_limit="soon"), wd.InputError, "90s"),
        (lambda: wd.solve(wd.Problem(LINE, k=2), seed=-1), wd.InputError, "^seed"),
        (lambda: wd.solve(LINE), TypeError, "takes a Problem"),
    ],
)
def test_a_mistake_fails_where_it_is_made(mistake, error, words):
    with pytest.raises(error, match=words):
        mistake()


def test_a_time_limit_that_has_passed_still_gives_a_valid_plan():
    points = np.random.default_rng(0).uniform(size=(3000, 2))
    with pytest.warns(UserWarning, match="time limit"):
        plan = wd.solve(wd.Problem(points, k=20), time_limit=1e-6)
    assert (plan.stop_reason, plan.sites.num_rows) == ("time_limit", 20)
    centers = np.column_stack([plan.sites["column_1"], plan.sites["column_2"]])
    assert plan.value == approx(cdist(points, centers).min(axis=1).sum())


def test_the_examples_under_spopts_names_give_the_published_optima(repository, shared_data, monkeypatch):
    monkeypatch.chdir(shared_data / "siting" / "san_francisco")
    text = (repository / "docs" / "problems.md").read_text(encoding="utf-8").replace("\n```", "\n\n```")
    ran = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "problems", None, 0))
    assert ran.attempted >= 12
    assert not ran.failed


@pytest.mark.parametrize("share", [0.6, 1.0])
def test_the_group_that_falls_short_is_named(share):
    homes = {"x": [0, 1, 2, 3, 50, 90], "y": [0] * 6, "district": ["town"] * 4 + ["hills"] * 2}
    problem = wd.Problem(
        wd.read(homes, breakdown="district"), k=2, candidates=[[1, 0], [50, 0]], rules=wd.CoverEach(share, 5)
    )
    with pytest.raises(wd.InfeasibleError, match="has 50% of its worst served group, 'hills', within 5"):
        wd.solve(problem)


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(UserWarning, match="Placed 1 of the 2") as caught:
        wd.solve(wd.Problem([[1.0]] * 3, k=2))
    assert [own.filename for own in caught] == [__file__]


@pytest.mark.filterwarnings("ignore:candidates has no column")
def test_under_backup_the_shares_of_groups_go_by_the_last_backup(tmp_path):
    """Each area has sites at 0 and 4. Points 1 and 3 have both within 3.5, and points 0 and 4 only one."""
    homes = {"x": [0, 1, 3, 4] * 2, "y": [0] * 8, "area": list("aaaabbbb"), "side": list("wmme") * 2}
    problem = wd.Problem(
        wd.read(homes, by="area", breakdown="side"),
        k=2,
        candidates=[[0, 0], [4, 0]],
        objective=wd.Coverage(3.5, backup=2),
    )
    wd.solve(problem).save(tmp_path / "result", within=[3.5])
    summary = json.loads((tmp_path / "result" / "summary.json").read_bytes())
    assert summary["covered"] == summary["service"]["within"][0]["share"] == 0.5
    assert {row["value"]: row["within"][0]["share"] for row in summary["breakdown"]} == {
        "w": 0,
        "m": 1,
        "e": 0,
    }


@pytest.mark.filterwarnings("ignore:.*has no column")
def test_groups_add_up_the_demand_that_they_win():
    """Each area's site stands beside the competitor, and so wins half of its area."""
    homes = {"x": [0, 1, 3, 4] * 2, "y": [0] * 8, "area": list("aaaabbbb"), "side": list("wmme") * 2}
    share = wd.MarketShare([[0, 0]], "exp:5")
    problem = wd.Problem(wd.read(homes, by="area"), k=1, candidates=[[0, 0]], objective=share)
    plan = wd.solve(problem)
    assert (plan.captured, plan.sites["captured"].to_pylist()) == (approx(4), approx([2, 2]))
    with pytest.raises(wd.InputError, match="breakdown cannot go with by"):
        problem.replace(demand=wd.read(homes, by="area", breakdown="side"))


def test_the_assignments_of_a_text_file_have_numbers_as_numbers(tmp_path):
    (tmp_path / "shops.csv").write_text("zip;x;y;orders\n01234;0,5;0;2\n04321;3;0;9\n")
    demand = wd.read(tmp_path / "shops.csv", columns="x,y", weight="orders")
    rows = pa.table(wd.solve(wd.Problem(demand, k=1)).assignments).to_pydict()
    assert (rows["zip"], rows["x"], rows["orders"]) == (["01234", "04321"], [0.5, 3], [2, 9])


def test_a_plan_serves_as_sites_and_numbers_as_names():
    one = wd.solve(wd.Problem([[0], [1], [2]], k=1, rules=None))
    two = wd.solve(wd.Problem([[0], [1], [2], [9]], k=2, fixed=one))
    assert two.value == pytest.approx(2)
    assert "“2” has the lowest" in wd.compare({1: one, 2: two}).report().html
