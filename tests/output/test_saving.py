import json
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from weber_dask import PaperSolver, WeberClustering, gauges, load
from weber_dask._cli import main

X = np.random.default_rng(0).normal(size=(60, 2)) * [3, 20]


class Stretched(gauges.Gauge):
    def value(self, z):
        return 2 * np.linalg.norm(z, axis=1)

    def project_polar(self, u):
        return u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True) / 2, 1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_clusters": np.int64(3), "metric": "great_circle", "outlier_distance": 2000},
        {"penalty": 4.0, "standardize": True, "metric": "manhattan", "fixed_centers": [[0, 0]]},
        {"n_clusters": 2, "metric": gauges.Ellipsoid([[2, 1], [1, 3]], [0.1, 0]), "candidates": X[:9]},
        {"n_clusters": 2, "solver": PaperSolver(mu=(1, 0.3)), "init": X[:2], "tol": 0.01},
    ],
)
def test_a_loaded_model_is_the_saved_one(tmp_path, arguments):
    model = WeberClustering(**arguments, random_state=np.random.RandomState(0)).fit(X)
    model.save(tmp_path)
    loaded = load(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["centers.csv", "summary.json"]
    fitted = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    assert {"cluster_centers_", "objective_", "history_", "scale_"} <= set(fitted)
    for name in set(fitted) - {"labels_", "distances_", "exemplars_"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    assert not hasattr(loaded, "labels_") and not hasattr(loaded, "feature_names_in_")
    np.testing.assert_array_equal(loaded.predict(X), model.labels_)
    np.testing.assert_array_equal(loaded.transform(X), model.transform(X))
    np.testing.assert_array_equal(clone(loaded).fit(X).cluster_centers_, model.cluster_centers_)


def test_what_is_saved_is_the_fit_and_not_arguments_changed_since(tmp_path):
    model = WeberClustering(2, metric="l1", random_state=0).fit(X)
    expected = model.transform(X)
    model.set_params(metric="l2", outlier_distance=0.1).save(tmp_path)
    assert (load(tmp_path).metric, load(tmp_path).outlier_distance) == ("l1", None)
    np.testing.assert_array_equal(load(tmp_path).transform(X), expected)


def test_column_names_are_kept(tmp_path):
    WeberClustering(2).fit(pd.DataFrame(X, columns=["é", "cost"])).save(tmp_path)
    assert load(tmp_path).feature_names_in_.tolist() == ["é", "cost"]
    assert pd.read_csv(tmp_path / "centers.csv").columns[:3].tolist() == ["center", "é", "cost"]


def test_a_users_gauge_is_passed_again(tmp_path):
    model = WeberClustering(2, metric=Stretched(), effort=0, random_state=0).fit(X)
    model.save(tmp_path)
    with pytest.raises(ValueError, match="metric="):
        load(tmp_path)
    assert load(tmp_path, metric=Stretched()).score(X) == pytest.approx(-model.objective_)


def test_saving_needs_a_fit_and_leave_to_overwrite(tmp_path):
    with pytest.raises(NotFittedError):
        WeberClustering(2).save(tmp_path)
    WeberClustering(2).fit(X).save(tmp_path)
    model = WeberClustering(3).fit(X)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        model.save(tmp_path)
    model.save(tmp_path, overwrite=True)
    assert load(tmp_path).n_clusters_ == 3


@pytest.fixture
def sample(repository, tmp_path):
    return shutil.copytree(repository / "tests" / "samples" / "result-v1", tmp_path / "result")


def test_version_1_still_loads(sample):
    model = load(sample)
    assert model.cluster_centers_.tolist() == [[0, 0], [31, 0], [11, 0]]
    assert (model.objective_, model.metric, model.feature_names_in_.tolist()) == (7, "l1", ["x", "y"])
    assert model.labels_.compute().tolist() == [0, 0, 0, 2, 2, 2, -1, 1, 1, 1]


def test_labels_that_have_gone_or_been_replaced_are_never_made_up(sample, tmp_path):
    labels = load(sample).labels_
    (tmp_path / "other.csv").write_text("x,y\n" + "1,2\n" * 10)
    other = str(tmp_path / "other.csv")
    CliRunner().invoke(main, ["assign", other, "--centers", other, "--out", str(sample), "--overwrite"])
    with pytest.raises(ValueError, match="has changed"):
        labels.compute()
    (sample / "labels.zarr" / "c" / "0").unlink()
    with pytest.raises(FileNotFoundError, match="c/0"):
        load(sample).labels_.compute()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 4}, "Upgrade"),
        ({"generator": "another tool"}, "not written by weber-dask"),
        ({"centers": [[0, 0]]}, "centers"),
        ({"centers": [[0, 0], [1, None], [2, 0]]}, "centers"),
        ({"objective": float("nan")}, "objective"),
        ({"scale": [0, 1]}, "scale"),
        ({"settings": None}, "damaged"),
        ({"metric": 3}, "gauge"),
        ({"metric": "os.system"}, "Unknown metric"),
    ],
)
def test_a_newer_or_damaged_record_is_refused(sample, change, words):
    path = sample / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        load(sample)


def test_what_is_no_complete_result_is_refused(sample):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        load(sample / "absent")
    with pytest.raises(ValueError, match="is a file"):
        load(sample / "centers.csv")
    path = sample / "summary.json"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="damaged"):
        load(sample)
    path.unlink()
    with pytest.raises(FileNotFoundError, match="did not finish"):
        load(sample)
