"""Stored results and checkpoints open, and say what the points say."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from weber_dask import InputError, Roads, WeberClustering, load
from weber_dask._cli import main
from weber_dask._solvers.siting.run import Run

from .samples.format_2 import PLANS, POINTS, TABLE, WEIGHTS, fitted, points_of


@pytest.mark.parametrize("name", PLANS)
def test_a_result_loads_whole(repository, name):
    folder = repository / "tests" / "samples" / "result-v2" / name
    record, model = json.loads((folder / "summary.json").read_bytes()), load(folder)
    assert record["format_version"] == 2
    assert all(model.get_params()[setting] is not None for setting in PLANS[name])
    assert model.objective_ == record["objective"]
    if name == "matrix":
        distances = TABLE[:, model.center_indices_]
    else:
        distances = np.linalg.norm(POINTS[:, None] - model.cluster_centers_, axis=2)
    nearest = distances.min(axis=1)
    if name == "capacities":
        assert WEIGHTS @ nearest <= model.objective_ * (1 + 1e-12) < 1.1 * (WEIGHTS @ nearest)
        return
    assert model.predict(points_of(name)).tolist() == distances.argmin(axis=1).tolist()
    expected = {"worst": nearest.max(), "coverage": WEIGHTS @ (nearest > 2.5)}.get(name, WEIGHTS @ nearest)
    assert model.objective_ == pytest.approx(expected)


@pytest.mark.parametrize("name", PLANS)
@pytest.mark.parametrize("version", [2, 3])
def test_an_unfinished_checkpoint_carries_on_from_its_centres(
    repository, tmp_path, monkeypatch, name, version
):
    samples = repository / "tests" / "samples"
    folder = shutil.copytree(samples / f"checkpoint-v{version}" / name, tmp_path / name)
    with np.load(folder / "checkpoint.npz") as archive:
        header, stored = json.loads(archive["header"].tobytes()), archive["0.centers"]
    assert (header["format_version"], len(header["states"])) == (version, 1)
    assert header["states"][0]["stage"] != "done"
    step, starts = Run.step, []

    def watched(run, state):
        starts.append(state.centers if run.init is None else np.vstack([state.centers, run.init]))
        return step(run, state)

    monkeypatch.setattr(Run, "step", watched)
    model = fitted(name, checkpoint=folder)
    np.testing.assert_array_equal(starts[0], stored)
    assert model.penalized_objective_ <= 1.01 * load(samples / "result-v2" / name).penalized_objective_


ON_ROADS = "fit homes.csv --roads town.osm -k 2 --resume --out osm"
NODES = np.array([[0.0, 0], [4, 0], [8, 0], [12, 0]])
ROAD_CHECKPOINT = Path("osm/.weber-dask/checkpoint/checkpoint.npz")


def edit_header(path, old, new):
    with np.load(path) as archive:
        arrays = dict(archive)
    text = arrays["header"].tobytes().decode()
    assert old in text
    np.savez(path, **arrays | {"header": np.frombuffer(text.replace(old, new).encode(), np.uint8)})


@pytest.fixture
def road_starts(repository, tmp_path, monkeypatch):
    """Works in a copy of the runs on roads of release 0.2.0. Gives the sites that searches start from."""
    monkeypatch.chdir(shutil.copytree(repository / "tests/samples/checkpoint-v2-roads", tmp_path / "roads"))
    edit_header(ROAD_CHECKPOINT, '"town.osm"', json.dumps(str(Path("town.osm").absolute())))
    step, starts = Run.step, []
    monkeypatch.setattr(Run, "step", lambda run, state: starts.append(run.init) or step(run, state))
    return starts


def test_an_earlier_run_on_a_map_carries_on_from_its_centres_with_todays_times(road_starts):
    ran = CliRunner().invoke(main, ON_ROADS.split())
    assert ran.exit_code == 0, ran.output
    assert road_starts[0].tolist() == [[60.01, 25.0], [60.01, 25.06]]
    record = json.loads(Path("osm/summary.json").read_bytes())
    assert "earlier release" in ran.stderr and any("earlier release" in text for text in record["notes"])
    times = load("osm").transform(np.loadtxt("homes.csv", delimiter=",", skiprows=1))
    assert record["objective"] == pytest.approx(times.min(axis=1).sum())


@pytest.mark.parametrize("is_done", [False, True])
def test_an_earlier_run_on_located_edges_carries_on_but_not_for_other_points(road_starts, is_done):
    if is_done:
        edit_header("edges/checkpoint.npz", '"stage": "search"', '"stage": "done"')
    roads = Roads.from_edges([0, 1, 2], [1, 2, 3], [4, 4, 4], nodes=NODES)
    model = WeberClustering(2, metric=roads, random_state=7, checkpoint="edges")
    with pytest.raises(InputError, match="other data"):
        model.fit(NODES)
    model.fit(NODES + 0.25)
    assert road_starts[0].tolist() == [[4, 0], [8, 0]]
    assert model.objective_ == pytest.approx(model.transform(NODES + 0.25).min(axis=1).sum())
    longer = Roads.from_edges([0, 1, 2], [1, 2, 3], [4, 4, 5], nodes=NODES)
    with pytest.raises(InputError, match="other settings"):  # The checkpoint now has today's format.
        model.set_params(metric=longer).fit(NODES + 0.25)


@pytest.mark.parametrize("flags", ["--mode walk", "--direction from-site", "--effort 2", "--seed 1"])
def test_an_earlier_run_on_a_map_is_still_refused_for_other_settings(road_starts, flags):
    before = ROAD_CHECKPOINT.read_bytes()
    ran = CliRunner().invoke(main, f"{ON_ROADS} {flags}".split())
    assert ran.exit_code == 2 and "The checkpoint in" in ran.stderr
    assert ROAD_CHECKPOINT.read_bytes() == before


def test_an_earlier_fit_on_a_map_opens_and_says_that_its_times_would_differ(road_starts):
    with pytest.warns(UserWarning, match="by an earlier release.*may differ"):
        model = load("finished")
    times = model.transform(np.loadtxt("homes.csv", delimiter=",", skiprows=1))
    assert model.objective_ == pytest.approx(54.63865) != times.min(axis=1).sum()
