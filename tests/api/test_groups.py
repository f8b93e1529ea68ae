"""--by gives each group what a fit of its own would, in one result."""

from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from weber_dask import InputError, Problem, WeberClustering, fit_groups, load, read
from weber_dask._api import group_tasks
from weber_dask._output import publication

KEYS = ["north", "../x", "=2+2"]


@pytest.fixture
def stores(weber):
    """Three groups that share one map, so that the nearest site is often another group's."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"zone": rng.choice(KEYS, 150), "x": rng.random(150) * 20, "y": rng.random(150) * 20}
    )
    frame["w"] = rng.integers(1, 6, 150)
    frame.to_csv("stores.csv", index=False)
    return frame


def alone(frame, key, **arguments):
    own = frame[frame.zone == key]
    return WeberClustering(random_state=0, **arguments).fit(own[["x", "y"]], sample_weight=own.w)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("-k 3", {"n_clusters": 3}),
        (
            "--penalty 90 --outlier-distance 6 --effort 0.1",
            {"penalty": 90, "outlier_distance": 6, "effort": 0.1},
        ),
        ("-k 3 --capacity 60 --split", {"n_clusters": 3, "capacity": 60, "split": True}),
        ("-k 2 --objective worst", {"n_clusters": 2, "objective": "worst"}),
        ("--cover 90% --radius 6 --effort 0.1", {"cover": 0.9, "radius": 6, "effort": 0.1}),
    ],
)
def test_each_group_gets_its_own_fit(weber, stores, flags, arguments):
    out = weber(f"fit stores.csv --weight w --by zone {flags}")
    summary, centers, labels = out.summary, np.array(out.summary["centers"]), out.labels
    expected = {key: alone(stores, key, **arguments) for key in KEYS}
    assert {group["group"]: group["objective"] for group in summary["groups"]} == approx(
        {key: own.objective_ for key, own in expected.items()}
    )
    total = max if "worst" in flags else sum
    assert summary["objective"] == approx(total(own.objective_ for own in expected.values()))
    for group in summary["groups"]:
        own, numbers = expected[group["group"]], np.array(group["centers"])
        assert centers[numbers] == approx(own.cluster_centers_)
        assert np.array(summary["sites"]["weight"])[numbers] == approx(own.loads_)
        assert labels[stores.zone == group["group"]].tolist() == np.append(numbers, -1)[own.labels_].tolist()
    zones = [row["zone"].removeprefix("'") for row in out.rows()]
    assert all(zones[label] == key for label, key in zip(labels, stores.zone, strict=True) if label >= 0)
    assert out.numbers("center", "assignments.csv") == labels.tolist()
    assert "=2+2" in (out.folder / "report.html").read_text(encoding="utf-8")
    assert sorted(path.name for path in Path().iterdir()) == ["out", "stores.csv"]


def test_site_files_are_split_and_the_centres_serve_assign(weber, stores, write_rows):
    write_rows("own.csv", "name,zone,x,y", [("A", "north", 0, 0), ("B", "=2+2", 20, 20), ("C", "east", 1, 1)])
    out = weber("fit stores.csv --weight w --by zone -k 2 --fixed own.csv")
    assert [(row["name"], row["existing"]) for row in out.rows()][:3] == [
        ("B", "true"),
        ("A", "true"),
        ("", "false"),
    ]
    assert "'east'" in out.stderr
    again = weber("assign stores.csv --weight w --by zone --centers out/centers.csv --out again")
    assert again.summary["objective"] == approx(out.summary["objective"])
    with pytest.raises(InputError, match="each group"):
        load("out").predict([[0, 0]])


def test_tiny_weightless_and_unnamed_groups_stop_nothing(weber, write_rows):
    rows = [
        (1, 0, 0, 1),
        (1, 1, 0, 1),
        (1, 9, 0, 1),
        (2, 5, 5, 1),
        (3, 7, 7, 0),
        ("", 8, 8, 2),
        (1, "", 0, 1),
    ]
    write_rows("odd.csv", "zone,x,y,w", rows)
    out = weber("fit odd.csv --weight w --by zone -k 2")
    assert [(group["group"], group["n_clusters"]) for group in out.summary["groups"]] == [
        ("1", 2),
        ("2", 1),
        ("", 1),
    ]
    assert out.labels[3:].tolist() == [2, -1, 3, -1] and out.summary["objective"] == approx(1)
    assert all(words in out.stderr for words in ("too few points", "no demand", "no value of 'zone'"))


def test_a_sweep_by_group_resumes(weber, stores, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(publication, "_commit", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        weber.ends(130, "sweep stores.csv --weight w --by zone -k 1,2 --out out")
    out = weber("sweep stores.csv --weight w --by zone -k 1,2 --resume --export xlsx")
    assert "Carrying on" in out.stderr and len(out.rows("k=2/centers.csv")) == 6
    totals = [sum(alone(stores, key, n_clusters=k).objective_ for key in KEYS) for k in (1, 2)]
    assert out.numbers("objective", "cost_by_k.csv") == approx(totals, rel=1e-3)


def test_too_many_groups_and_impossible_ones_are_named(weber, stores, write_rows):
    write_rows("ids.csv", "id,x,y", [(row, row, 0) for row in range(10_001)])
    assert "10,000" in weber.refuses("fit ids.csv --by id -k 1 --out out")
    assert "In the group" in weber.refuses("fit stores.csv --by zone -k 1 --capacity 3 --out out")


def test_fit_groups_takes_frames_paths_and_arrays(stores):
    import dask.dataframe as dd
    import polars as pl

    sites = pd.DataFrame({"zone": KEYS, "x": [0.0, 5, 9], "y": [0.0, 5, 9]})
    for X in (stores, "stores.csv", pl.from_pandas(stores), dd.from_pandas(stores, 3)):
        models = fit_groups(X, "zone", sample_weight="w", n_clusters=2, fixed_centers=sites, random_state=0)
        for key, place in zip(KEYS, (0, 5, 9), strict=True):
            own = alone(stores, key, n_clusters=2, fixed_centers=[[place, place]])
            assert models[key].cluster_centers_ == approx(own.cluster_centers_)
            assert models[key].labels_.tolist() == own.labels_.tolist()
    models = fit_groups(stores[["x", "y"]].to_numpy(), np.arange(150) % 2 * 10, n_clusters=1)
    assert list(models) == [0, 10]


def test_sites_keep_their_names_and_are_named_after_places_of_their_own_group(weber):
    towns = "zone,name,x,y,w\nA,Aston,0,0,9\nA,Acton,50,0,9\nB,Bolton,50,1,9\nB,Bacup,50,2,1\n"
    Path("towns.csv").write_text(towns)
    Path("depots.csv").write_text("zone,depot,x,y\nA,Old mill,0,1\nB,Quay,0,90\n")
    weber("fit towns.csv --weight w --by zone --name name --fixed depots.csv -k 2 --out named")
    centers = pd.read_csv("named/centers.csv")
    assert centers.groupby("zone").place.apply(list).to_dict() == {
        "A": ["Old mill", "near Acton"],
        "B": ["Quay", "near Bolton"],
    }


def test_every_group_gets_a_share_of_the_time_and_a_plan(weber, stores, monkeypatch):
    shares, search = [], group_tasks.searching

    def searching(problems, request, *others):
        shares.append(request.options.deadline.remaining)
        return search(problems, request, *others)

    monkeypatch.setattr(group_tasks, "searching", searching)
    with dask.config.set(num_workers=1):
        weber("fit stores.csv --by zone -k 2 --effort 0 --time-limit 60000s --out ample")
    assert shares == approx([20_000, 30_000, 60_000], rel=0.02)
    out = weber("fit stores.csv --by zone -k 3 --time-limit 0.001s")
    assert (out.summary["stop_reason"], out.summary["n_clusters"]) == ("time_limit", 9)
    assert out.labels.min() == 0


def test_groups_with_capacities_are_compared_with_today(weber, write_rows):
    write_rows("cust.csv", "zone,x,y", [(zone, x, 0) for zone in "ab" for x in (1, 2, 20)])
    write_rows("old.csv", "x,y,capacity", [(0, 0, 1), (10, 0, 2)])
    out = weber("fit cust.csv --by zone --fixed old.csv -k 3 --effort 0")
    assert out.summary["baseline"]["objective"] == approx(2 * (1 + 8 + 10))


def test_a_result_of_groups_is_assigned_by_group_and_is_not_kept_by_place(weber, stores, write_rows):
    write_rows("old.csv", "x,y,closing_cost", [(0, 0, 1), (90, 90, 1)])
    first = weber(
        "fit stores.csv --weight w --by zone --closable old.csv --rate 2 -k 2 --effort 0 --out first"
    )
    again = weber("assign stores.csv --centers first --by zone")
    assert again.summary["costs"] == approx(first.summary["costs"]) and first.summary["costs"]["closing"]
    problem = Problem(read("stores.csv", by="zone", weight="w"), k=1, candidates="old.csv")
    with pytest.raises(InputError, match="keeping cannot go with by"):
        problem.keeping(load("first"))


def test_a_group_of_one_point_still_gets_its_backup(weber, write_rows):
    write_rows("few.csv", "zone,x,y", [("a", 0, 0), ("b", 10, 0), ("b", 11, 0)])
    write_rows("sites.csv", "x,y", [(1, 0), (3, 0), (9, 0), (13, 0)])
    out = weber("fit few.csv --by zone -k 2 --candidates sites.csv --objective worst --backup 2")
    assert [group["objective"] for group in out.summary["groups"]] == [3, 3]


def test_a_key_that_was_kept_from_being_a_formula_finds_its_sites_again(weber, stores):
    out = weber("fit stores.csv --by zone -k 1 --effort 0")
    assert "'=2+2" in [row["zone"] for row in out.rows()]
    again = weber("assign stores.csv --by zone --centers out/centers.csv --out again")
    assert again.summary["objective"] == approx(out.summary["objective"])
