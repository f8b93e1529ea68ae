"""The library does all that the command does."""

import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import weber_dask
from weber_dask import InputError, Sites, WeberClustering, load, read
from weber_dask._cli import main


@pytest.fixture(autouse=True)
def towns(tmp_path, monkeypatch):
    """towns.csv, in a continental dialect, with longitude first and one empty row."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    places = np.array([[48.0, 2.0], [52.0, 13.0], [41.0, 12.0]]).repeat(30, axis=0) + rng.normal(size=(90, 2))
    frame = pd.DataFrame(
        {"name": [f"Köping {i}" for i in range(90)], "lon": places[:, 1], "lat": places[:, 0]}
    )
    frame["people"] = rng.integers(1, 100, 90)
    frame.loc[7, "lat"] = np.nan
    frame.to_csv("towns.csv", sep=";", decimal=",", index=False)
    frame.iloc[[0, 40, 80, 85]].to_csv("sites.csv", index=False)
    return frame.dropna()


def command(line):
    ran = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert ran.exit_code == 0, ran.output
    return json.loads(Path(line.split()[-1], "summary.json").read_bytes())


def fitted(**arguments):
    with pytest.warns(UserWarning, match="Skipped"):
        data = read("towns.csv", weight="people")
    return WeberClustering(3, metric="auto", random_state=0, **arguments).fit(data), data


@pytest.mark.parametrize("sites", [None, "candidates"])
def test_read_fit_and_save_write_the_commands_files(sites):
    where = f"--{sites} sites.csv" if sites else "--region anywhere"
    summary = command(f"fit towns.csv --weight people -k 3 --within 90 {where} --out a")
    model, data = fitted(**({sites: "sites.csv"} if sites else {}))
    model.save("b", data, within=[90])
    assert {path.name for path in Path("a").iterdir()} == {path.name for path in Path("b").iterdir()}
    for name in ("centers.csv", "assignments.csv", "centers.geojson"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()
    assert dataclasses.asdict(model.service_levels(data, within=[90])) == summary["service"]
    np.testing.assert_array_equal(load("a").labels_, model.labels_)


def test_a_dataset_says_what_it_holds():
    data = fitted()[1]
    assert (data.columns, data.crs, data.n_rows, data.n_skipped) == (("lat", "lon"), "EPSG:4326", 90, 1)
    assert any("name" in note for note in data.notes)


@pytest.mark.filterwarnings("ignore:Skipped")
def test_a_path_and_a_frame_give_the_fit_of_the_dataset(towns):
    model = fitted()[0]
    for X in ("towns.csv", Path("towns.csv"), towns[["lon", "lat", "people"]]):
        other = WeberClustering(3, metric="auto", random_state=0).fit(X, sample_weight="people")
        np.testing.assert_allclose(other.cluster_centers_, model.cluster_centers_)
        np.testing.assert_array_equal(other.predict(X), other.labels_)


def test_by_default_degrees_are_measured_on_the_earth(towns, distances):
    model = WeberClustering(2).fit(towns[["lon", "lat"]])
    assert model.objective_ == pytest.approx(
        distances(towns[["lat", "lon"]], model.cluster_centers_, "great_circle").min(axis=1).sum()
    )


def test_a_score_is_weighted_by_the_column_of_the_fit(towns):
    frame = towns[["lat", "lon", "people"]]
    model = WeberClustering(2).fit(frame, sample_weight="people")
    assert -model.score(frame) == pytest.approx(model.objective_)
    assert model.service_levels(frame).mean_distance == pytest.approx(
        model.objective_ / frame["people"].sum()
    )


def test_candidates_keep_their_identity():
    candidates = Sites([[40], [12], [5], [0]], names=["d", "c", "b", "a"])
    line = np.array([0, 1, 2, 10, 11, 12, 30, 31, 32.0])[:, None]
    model = WeberClustering(3, candidates=candidates, fixed_centers=[[11]]).fit(line)
    assert model.center_indices_[0] == -1
    assert sorted(model.center_indices_[1:]) == [0, 3]
    assert model.sites_["name"].to_pylist() == ["", *("dcba"[row] for row in model.center_indices_[1:])]


def test_the_sites_table_is_the_csv_file():
    model = fitted(fixed_centers=Sites([[50, 5]], names=["Depot"]))[0]
    model.save("result")
    written, table = pd.read_csv("result/centers.csv"), model.sites_.to_pandas()
    pd.testing.assert_frame_equal(table.replace("", np.nan), written, check_dtype=False)


def test_the_report_shows_in_a_notebook_and_saves():
    model, data = fitted()
    report = model.report(data, within=[90])
    report.save("page.html")
    assert Path("page.html").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert report._repr_html_().startswith("<iframe") and "<script" not in report._repr_html_()


def test_saving_other_points_describes_those(towns):
    model, some = fitted()[0], towns[["lat", "lon"]][:20]
    with pytest.warns(UserWarning, match="weighted by 'people'"):
        model.save("result", some)
    assert load("result").objective_ == pytest.approx(-model.score(some))
    assert len(load("result").labels_) == 20


def test_an_input_error_names_its_parameter_and_survives_pickling():
    with pytest.raises(InputError, match="peple") as caught:
        read("towns.csv", weight="peple")
    assert pickle.loads(pickle.dumps(caught.value)).parameter == "weight"
    assert isinstance(caught.value, ValueError) and "--" not in str(caught.value)


def test_the_command_never_loads_scikit_learn():
    Path("same.csv").write_text("x,y\n" + "1,1\n" * 5)
    code = (
        "import sys; from weber_dask._cli import main;"
        "main('fit same.csv -k 3 --out out'.split(), standalone_mode=False); assert 'sklearn' not in "
        "sys.modules"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Placed 1 of the 3" in ran.stderr
    assert "read" in dir(weber_dask)
