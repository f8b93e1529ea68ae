import json
import shlex
from html import unescape
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from pytest import approx
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from weber_dask import WeberClustering, load
from weber_dask._engine.zarr_source import ZarrSource


def kilometres(points, centers):
    return 6371.0088 * haversine_distances(np.radians(points), np.radians(centers))


def test_every_file_agrees_with_distances_worked_out_from_the_centres(weber, towns):
    out = weber("fit towns.csv -k 3 --weight people --within 100,50")
    summary, people = out.summary, towns[:, 2]
    table = kilometres(towns[:, :2], summary["centers"])
    labels, distances = table.argmin(axis=1), table.min(axis=1)
    assert sorted(path.name for path in out.folder.iterdir()) == sorted([*summary["files"], "summary.json"])
    assert set(summary["files"]) == {
        "centers.csv",
        "centers.geojson",
        "labels.zarr",
        "assignments.csv",
        "report.html",
    }
    expected = {
        "format_version": 3,
        "kind": "fit",
        "n_clusters": 3,
        "n_points": 120,
        "n_skipped": 0,
        "total_weight": people.sum(),
        "metric": "great_circle",
        "columns": ["lat", "lon"],
        "stop_reason": "converged",
        "objective": approx(people @ distances),
        "penalized_objective": approx(people @ distances),
    }
    assert {key: summary[key] for key in expected} == expected
    assert out.labels.tolist() == labels.tolist() == out.numbers("center", "assignments.csv")
    assert out.numbers("distance", "assignments.csv") == approx(distances, abs=1e-3)
    assert ",".join(out.rows()[0]) == "center,lat,lon,points,weight,cost,mean_distance,max_distance,place"
    features = json.loads((out.folder / "centers.geojson").read_bytes())["features"]
    for site, (row, feature) in enumerate(zip(out.rows(), features, strict=True)):
        w, r = people[labels == site], distances[labels == site]
        figures = [site, *summary["centers"][site], len(w), w.sum(), w @ r, w @ r / w.sum(), r.max()]
        assert [float(cell) for cell in list(row.values())[:-1]] == approx(figures)
        assert feature["geometry"]["coordinates"] == summary["centers"][site][::-1]
    service = summary["service"]
    assert service["mean_distance"] == approx(np.average(distances, weights=people))
    assert service["within"] == [
        {"distance": limit, "share": approx(people[distances <= limit].sum() / people.sum())}
        for limit in (50, 100)
    ]
    for words in ("lat, lon", "people", "great_circle", f"{service['mean_distance']:.4g} km", "Within 50 km"):
        assert words in out.stdout


def test_the_command_gives_the_estimators_answer_and_repeats_it(weber, towns):
    first = weber("fit towns.csv -k 7 --weight people --seed 5 --starts 2 --effort 0.5")
    before = first.contents()
    model = WeberClustering(7, metric="great_circle", random_state=5, n_init=2, effort=0.5)
    assert (
        first.summary["centers"]
        == model.fit(towns[:, :2], sample_weight=towns[:, 2]).cluster_centers_.tolist()
    )
    assert weber("", *first.summary["command"][1:], "--overwrite").contents() == before


def test_a_table_and_its_store_give_the_same_fit(weber, write_rows, towns):
    with Path("towns.csv").open("a") as file:
        file.write("Nowhere,,,5\nParis,2.35,48.85,9\n")
    table = weber("fit towns.csv -k 4 --weight people")
    made = weber("ingest towns.csv --weight people --chunk-rows 50 --out towns.zarr")
    store = weber("fit towns.zarr -k 4 --out from-store")
    assert zarr.open_group("towns.zarr", mode="r")["points"].nchunks == 3
    assert "121 points, 1 row skipped" in made.stdout
    assert "Warning" in table.stderr and "Warning" not in table.stdout
    for key in ("centers", "objective", "n_points", "n_skipped", "columns", "metric", "weight_column"):
        assert table.summary[key] == store.summary[key]
    assert table.labels.tolist() == store.labels.tolist()
    assert (table.summary["n_skipped"], np.flatnonzero(table.labels < 0).tolist()) == (1, [120])
    assert not list(store.folder.glob("assignments*"))


@pytest.mark.parametrize("line", ["fit -k 3", "sweep -k 2..4", "assign --centers sites.csv --standardize"])
def test_n_passes_is_the_number_of_times_that_a_chunk_was_read(weber, write_rows, monkeypatch, line):
    zarr.create_array("points.zarr", data=np.random.default_rng(0).normal(size=(500, 2)))
    write_rows("sites.csv", "x,y", [(0, 0), (1, 1)])
    rows_read, original = [], ZarrSource.open

    def counting(self, rows, *rest):
        rows_read.append(rows.size)
        return original(self, rows, *rest)

    monkeypatch.setattr(ZarrSource, "open", counting)
    assert weber(f"{line} points.zarr").summary["n_passes"] * 500 == sum(rows_read)


@pytest.mark.parametrize(("penalty", "k", "total"), [(5, 3, 21), (40, 2, 112)])
def test_a_penalty_chooses_k(weber, line, penalty, k, total):
    summary = weber(f"fit line.csv --penalty {penalty}").summary
    assert (summary["n_clusters"], summary["penalized_objective"]) == (k, approx(total))


def test_k_is_chosen_when_not_given_and_the_criterion_is_named(weber, towns):
    out = weber("fit towns.csv")
    assert out.summary["n_clusters"] == 3
    assert out.summary["criterion"] in out.stdout


def test_advice_is_a_warning_in_the_terms_of_the_command(weber, line):
    out = weber("fit line.csv --penalty 0.5 --max-clusters 2 --quiet")
    assert out.summary["n_clusters"] == 2
    assert "--max-clusters" in out.stderr and "max_clusters" not in out.stderr
    assert out.stderr == "".join(f"Warning: {text}\n" for text in out.summary["warnings"])


def test_outliers_are_counted_and_labelled(weber, write_rows):
    write_rows("far.csv", "x,y,w", [(x, 0, 1) for x in (0, 1, 2, 10, 11, 12, 30, 31, 32)] + [(1e6, 0, 0.5)])
    out = weber("fit far.csv -k 3 --weight w --outlier-distance 20")
    service = out.summary["service"]
    assert (out.summary["objective"], service["n_outliers"], service["outlier_weight"]) == (
        approx(16),
        1,
        0.5,
    )
    assert service["max_distance"] == approx(1e6 - 31)
    assert out.labels[-1] == -1
    assert "1 point beyond 20, of weight 0.5" in out.stdout


def test_names_carry_through_and_existing_sites_are_told_from_new(weber, write_rows):
    write_rows("equator.csv", "lat,lon", [(0, 190 + x / 10) for x in (0, 1, 2, 10, 11, 12, 30, 31, 32)])
    write_rows("today.csv", "name,lat,lon", [("Zürich", 0, 190)])
    write_rows("plots.csv", "Name,lon,lat", [("Far", 195, 0), ("East", 193.1, 0), ("Middle", 191.1, 0)])
    out = weber("fit equator.csv -k 3 --fixed today.csv --candidates plots.csv")
    expected = {("Zürich", "true", -170), ("East", "false", -166.9), ("Middle", "false", -168.9)}
    assert {(row["name"], row["existing"], round(float(row["lon"]), 6)) for row in out.rows()} == expected
    features = json.loads((out.folder / "centers.geojson").read_bytes())["features"]
    assert [feature["properties"]["name"] for feature in features] == [row["name"] for row in out.rows()]
    report = (out.folder / "report.html").read_text(encoding="utf-8")
    assert all(name in report and name in out.stdout for name, _, _ in expected)
    assert out.summary["existing_service"]["mean_distance"] == approx(129 / 9 / 10 * 111.19508)
    assert "1 existing, 2 new" in out.stdout


@pytest.mark.parametrize("earlier", ["first", "first/centers.csv"])
def test_an_earlier_result_serves_as_the_existing_sites(weber, line, earlier):
    first = weber("fit line.csv -k 2 --out first")
    more = weber(f"fit line.csv -k 3 --fixed {earlier}")
    assert more.summary["centers"][:2] == first.summary["centers"]
    assert list(more.rows()[0]) == [*first.rows()[0], "existing"]


def test_users_text_stays_text(weber, write_rows):
    name = "my $(data); 'x'.csv"
    write_rows(name, "=east,weight", [(x, 0) for x in range(5)])
    write_rows("sites.csv", "name,=east,weight", [("=1+1", 0, 0), ("<b>\x1b[2J[red]", 1, 0)])
    out = weber("fit -k 3 --fixed sites.csv --columns =east,weight", name)
    assert list(out.rows()[0])[:5] == ["center", "'=east", "weight", "points", "weber_weight"]
    assert [row["name"] for row in out.rows()] == ["'=1+1", "<b>\x1b[2J[red]", ""]
    assert "<b>\\x1b[2J[red]" in out.stdout and "\x1b" not in out.stdout + out.stderr
    assert shlex.quote(name) in unescape((out.folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("flags", "peer"),
    [
        ("--metric Manhattan", {"metric": "cityblock"}),
        ("--metric l1.5", {"metric": "minkowski", "p": 1.5}),
        ("--metric l2 --standardize", {"metric": "seuclidean"}),
    ],
)
def test_the_metric_flags_measure_as_scipy_does(weber, towns, flags, peer):
    summary = weber(f"fit towns.csv -k 2 {flags}").summary
    variances = {"V": towns[:, :2].var(axis=0, ddof=1)} if "standardize" in flags else {}
    table = cdist(towns[:, :2], summary["centers"], **peer, **variances)
    assert summary["objective"] == approx(table.min(axis=1).sum())
    assert "centers.geojson" not in summary["files"]


def test_haversine_is_another_name_for_great_circle(weber, write_rows):
    write_rows("seam.csv", "a,b", [(0, 179), (0, 180), (0, -179)])
    summary = weber("fit seam.csv -k 1 --columns a,b --metric haversine").summary
    assert (summary["metric"], summary["objective"]) == ("great_circle", approx(222.39016))


def test_a_gauge_file_is_used_and_recorded(weber, write_rows):
    write_rows("row.csv", "x,y", [(x, 0) for x in range(5)])
    box = {"format_version": 1, "type": "polytope", "vertices": [[-1, -1], [-1, 1], [3, 1], [3, -1]]}
    Path("box.json").write_text(json.dumps(box))
    assert weber("fit row.csv -k 1 --gauge box.json").summary["objective"] == approx(3)
    Path("box.json").unlink()
    assert load("out").transform([[0, 0], [4, 0]])[:, 0] == approx([1, 1], abs=1e-5)


def test_the_papers_solver_can_be_asked_for(weber, line):
    summary = weber("fit line.csv -k 1 --solver paper").summary
    assert summary["objective"] == approx(92, rel=1e-3)
    assert {step["mu"] for step in summary["history"]} <= {1, 0.5, 0.2, 0.1, 0.01}


@pytest.mark.parametrize(
    ("flags", "files"), [("", ["assignments.parquet"]), ("csv", ["assignments.csv"]), ("none", [])]
)
def test_assignments_follow_the_input_unless_told_otherwise(weber, flags, files):
    pq.write_table(pa.table({"x": [0.0, 1.0, 9.0], "y": [0.0, 0.0, 0.0]}), "in.parquet")
    out = weber(f"fit in.parquet -k 2 {flags and '--assignments'} {flags}")
    assert [path.name for path in out.folder.glob("assignments*")] == files
