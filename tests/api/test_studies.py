import json
from pathlib import Path

import pytest
from pytest import approx

import weber_dask
from weber_dask._api.job import Job

STUDY = """
input = "shops.csv"
weight = "orders"
closable = "depots.csv"
candidates = "plots.csv"
capacity = 70
rate = 2

[scenario.today]
sites = "today"

[scenario.three]
k = 3

[scenario.growth]
sites = "three"
scale = { region = { East = 1.5 } }

[scenario.sizes]
k = "1..3"

[scenario.one]
k = 1
"""


@pytest.fixture
def study(weber, write_rows):
    """Nine shops of 10 orders on a line. The file lies in a folder of its own, beside its tables."""
    Path("work").mkdir()
    shops = [(x, 0, 10, "East" if x > 20 else "West") for x in (0, 1, 2, 10, 11, 12, 30, 31, 32)]
    write_rows("work/shops.csv", "x,y,orders,region", shops)
    write_rows("work/depots.csv", "name,x,y", [("A", 1, 0), ("B", 11, 0)])
    write_rows("work/plots.csv", "name,x,y", [("P", 31, 0), ("Q", 20, 0)])

    def run(text=STUDY, status=0):
        Path("work/study.toml").write_text(text)
        return weber.ends(status, "run work/study.toml --out out")

    return run


@pytest.fixture
def written(monkeypatch):
    """The scenarios whose results have been written."""
    names, write_rows = [], Job.write

    def counting(job, draft, plans):
        names.append(Path(draft.folder.root).name)
        return write_rows(job, draft, plans)

    monkeypatch.setattr(Job, "write", counting)
    return names


def costs(weber):
    rows = weber.output("out").rows("comparison.csv")
    return {row["scenario"]: float(row["total_cost"]) if row["total_cost"] else None for row in rows}


def test_each_scenario_is_solved_and_those_with_no_plan_are_marked(weber, study):
    study()
    assert costs(weber) == approx(
        {
            "today": 1280,
            "three": 120,
            "growth": 140,
            "sizes/k=1": None,
            "sizes/k=2": 680,
            "sizes/k=3": 120,
            "one": None,
        }
    )
    flags = (
        "--weight orders --closable work/depots.csv --candidates work/plots.csv --capacity 70 --rate 2 -k 3"
    )
    alone = weber(f"fit work/shops.csv {flags} --out alone").contents()
    for name in ("centers.csv", "assignments.csv"):
        assert weber.output("out/three").contents()[name] == alone[name]


def test_a_second_run_solves_only_what_changed(weber, study, written):
    study()
    written.clear()
    study()
    assert written == []
    study(STUDY.replace("East = 1.5", "East = 2"))
    assert (written, costs(weber)["growth"]) == (["growth"], approx(160))
    written.clear()
    study(STUDY.replace("East = 1.5", "East = 2").replace("k = 3", "k = 4"))
    assert written == ["three", "growth"]


def test_a_changed_file_or_a_lost_result_is_solved_again(weber, study, write_rows, written):
    study()
    written.clear()
    Path("out/three/centers.csv").unlink()
    study()
    assert written == ["three"]
    write_rows("work/plots.csv", "name,x,y", [("Plot", 30, 0), ("Q", 20, 0)])
    study()
    assert costs(weber)["three"] == approx(140)


def test_a_result_does_not_outlive_the_plan_of_its_scenario(weber, study):
    study()
    study(STUDY.replace("k = 3", "k = 1"))
    assert (costs(weber)["three"], costs(weber)["growth"]) == (None, None)
    assert not Path("out/three/summary.json").exists()


def test_an_interrupted_study_carries_on(weber, study, written, monkeypatch):
    write_rows = Job.write

    def interrupted(job, draft, plans):
        if len(written) == 2:
            raise KeyboardInterrupt
        return write_rows(job, draft, plans)

    with monkeypatch.context() as patched:
        patched.setattr(Job, "write", interrupted)
        study(status=130)
    assert "Carrying on" in study().stderr
    assert sorted(written) == ["growth", "sizes", "three", "today"]


def test_large_demand_is_read_in_passes_that_scenarios_share(weber, study, monkeypatch):
    text = 'input = "shops.csv"\n' + "".join(f"[scenario.k{k}]\nk = {k}\n" for k in (1, 2, 3))
    reduce, passes = weber_dask._engine.points.Points.reduce, []
    monkeypatch.setattr(
        "weber_dask._engine.points.Points.reduce", lambda *given: passes.append(1) or reduce(*given)
    )
    study(text)
    alone, separately = costs(weber), len(passes)
    monkeypatch.setattr("weber_dask._api.study._ROWS_WORTH_SHARING", 1)
    passes.clear()
    weber.ends(0, "run work/study.toml --out out --overwrite")
    assert costs(weber) == alone
    assert len(passes) < separately


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity = 70", "capasity = 70", ["no key 'capasity'", "Did you mean 'capacity'"]),
        ("k = 1\n", 'k = 1\nfixed = "gone.csv"\n', ["scenario 'one'", "gone.csv"]),
        ("k = 1\n", "k = 1\ncover = 0.9\n", ["scenario 'one'", "needs radius"]),
        ("k = 1\n", "k = 1.5\n", ["scenario 'one'", "whole number"]),
        ("k = 1\n", "k = 1\nsplit = 'yes'\n", ["scenario 'one'", "split"]),
        ('sites = "three"', 'sites = "tree"', ["Did you mean 'three'"]),
        ('sites = "three"', 'sites = "sizes"', ["sizes/k=1"]),
        ("k = 3", 'sites = "growth"', ["circle"]),
        ("region = {", "area = {", ["scenario 'growth'", "area"]),
        ("rate = 2", 'out = "elsewhere"', ["--out"]),
        ("rate = 2", "radius = 5km", ["not valid TOML", "line 7"]),
        *(
            (".one]", f'."{name}"]', ["folder"])
            for name in ("..", "../up", "/tmp/up", "a\\\\b", "report.html", "THREE", "")
        ),
    ],
)
def test_a_faulty_study_is_refused_before_anything_is_written(weber, study, old, new, words):
    Path("work/study.toml").write_text(STUDY.replace(old, new))
    message = weber.refuses("run work/study.toml --out out")
    assert all(own in message for own in words), message


def test_a_result_that_the_study_did_not_write_is_left_alone(weber, study):
    before = weber("fit work/shops.csv --weight orders -k 2 --out out/three").contents()
    assert "--overwrite" in study(status=2).stderr
    assert weber.output("out/three").contents() == before


def test_a_file_with_no_scenarios_is_one(weber, study):
    study('input = "shops.csv"\nk = 3')
    assert costs(weber) == approx({"plan": 6})


def test_kept_sites_get_the_costs_of_their_own_scenario(weber, study, write_rows):
    write_rows("work/dearer.csv", "name,x,y,cost", [("R", 5, 0, 1), ("P", 31, 0, 100)])
    study(STUDY.replace("scale = { region = { East = 1.5 } }", 'candidates = "dearer.csv"'))
    assert costs(weber)["growth"] == approx(220)
    write_rows("work/dearer.csv", "name,x,y,cost", [("R", 5, 0, 1)])
    assert (
        "site 'P' is none of"
        in study(STUDY.replace("scale =", 'candidates = "dearer.csv"\nscale ='), 2).stderr
    )


def test_the_demand_for_the_sites_of_a_result_is_scaled(weber, study):
    weber("fit work/shops.csv --weight orders -k 3 --out work/earlier")
    study('input = "shops.csv"\ncenters = "earlier"\n[scenario.same]\n[scenario.twice]\nscale = 2')
    assert costs(weber) == approx({"same": 60, "twice": 120})


def test_a_study_runs_in_python(study):
    Path("work/study.toml").write_text(STUDY)
    assert weber_dask.run("work/study.toml", "out").table["total_cost"].to_pylist()[:2] == approx([1280, 120])


def test_a_sweep_varies_another_number_and_marks_a_value_with_no_plan(weber, line):
    out = weber("sweep line.csv -k 3 --vary capacity=2,3,4")
    assert [float(row["capacity"]) for row in out.rows("cost_by_capacity.csv")] == [2, 3, 4]
    assert out.numbers("objective", "cost_by_capacity.csv") == [None, approx(6), approx(6)]
    out = weber("sweep line.csv --vary penalty=0.5,5,40 --out by-penalty")
    found = [json.loads(out.contents()[f"penalty={own}/summary.json"]) for own in (0.5, 5, 40)]
    assert [(own["n_clusters"], own["penalized_objective"]) for own in found] == [
        (9, 4.5),
        (3, approx(21)),
        (2, approx(112)),
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-k 1..3 --vary rate=1,2", "one option"),
        ("--vary colour=1", "radius"),
        ("", "--vary"),
        ("--rate 1 --vary rate=2", "leave"),
    ],
)
def test_a_sweep_needs_one_thing_to_vary(weber, line, flags, words):
    assert words in weber.refuses(f"sweep line.csv {flags} --out out")


@pytest.mark.parametrize(
    ("varied", "flag"),
    [
        ("handling=0,9", "--handling"),
        ("capacity=5,9", "--capacity"),
        ("penalty=0,9", "--site-cost"),
        ("investment=1,9", "--investment"),
    ],
)
def test_a_sweep_of_a_value_that_no_site_would_take_is_refused(weber, line, write_rows, varied, flag):
    plots = [(f"P{x}", x, 0, 1, 9, 1, 1) for x in (1, 11, 31)]
    write_rows("plots.csv", "name,x,y,handling,capacity,cost,investment", plots)
    sweep = f"sweep line.csv --candidates plots.csv --rate 1 --budget 20 --vary {varied}"
    assert f"add {flag} none" in weber.refuses(f"{sweep} --out out")
    out = weber(f"{sweep} {flag} none --out out")
    results = [json.loads(text) for name, text in out.contents().items() if name.endswith("/summary.json")]
    assert len(results) == 2
    assert varied.startswith("capacity") or len({own["penalized_objective"] for own in results}) == 2


def test_the_command_names_keys_as_the_file_has_them_and_a_study_is_no_result(weber, line):
    for mistake, named in {"k = 0": ": k must be", "fixed = true": "fixed takes a text"}.items():
        Path("s.toml").write_text(f'input = "line.csv"\n{mistake}')
        assert named in weber.refuses("run s.toml --out out")
    Path("s.toml").write_text('input = "line.csv"\nk = 1')
    weber("run s.toml")
    assert "such as out/plan" in weber.refuses("compare out out/plan --out both")
