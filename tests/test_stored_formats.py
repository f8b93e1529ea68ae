"""Results and checkpoints of format 2 open, and say what the points say."""

import json
import shutil

import numpy as np
import pytest

from weber_dask import load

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
def test_a_checkpoint_resumes(repository, tmp_path, name):
    samples = repository / "tests" / "samples"
    folder = shutil.copytree(samples / "checkpoint-v2" / name, tmp_path / name)
    with np.load(folder / "checkpoint.npz") as archive:
        header = json.loads(archive["header"].tobytes())
    assert (header["format_version"], len(header["states"])) == (2, 1)
    finished = load(samples / "result-v2" / name)
    assert fitted(name, checkpoint=folder).penalized_objective_ <= 1.05 * finished.penalized_objective_
