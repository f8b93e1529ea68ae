"""Stored results and checkpoints open, and say what the points say."""

import json
import shutil

import numpy as np
import pytest

from weber_dask import load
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
