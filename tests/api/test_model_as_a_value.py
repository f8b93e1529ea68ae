"""What a fitted model saves, copies and predicts agree."""

import copy
import json
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

from weber_dask import InputError, WeberClustering, load, sweep
from weber_dask._output.checkpoint import Checkpoint

LINE = np.array([0, 1, 2, 10, 11, 12, 30, 31, 32.0])[:, None]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return WeberClustering(3, random_state=0).fit(LINE)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_loaded_result_saved_over_itself_loses_nothing(model):
    model.save("result", LINE)
    before = contents("result")
    load("result").save("result", overwrite=True)
    assert contents("result") == before


def test_a_loaded_result_saved_elsewhere_keeps_its_record(model):
    model.save("result", LINE, within=[1])
    load("result").save("copy")
    first, second = (json.loads(Path(name, "summary.json").read_bytes()) for name in ("result", "copy"))
    assert first | {"files": None} == second | {"files": None}
    assert Path("copy/centers.csv").read_bytes() == Path("result/centers.csv").read_bytes()


def test_the_saved_settings_are_those_of_the_fit(model):
    before = model.get_params()
    model.set_params(n_clusters=7, metric="l1", effort=5, outlier_distance=0.5, candidates=[[3]]).save(
        "result"
    )
    assert load("result").get_params() == before | {"metric": "l2"}


@pytest.mark.parametrize("centers", [[[0.0], [1.5], [20.0]], [[5.0], [7.0]]])
def test_edited_centres_predict_the_same_after_loading(model, centers):
    model.cluster_centers_ = np.array(centers)
    with pytest.warns(UserWarning, match="edited"):
        model.save("bare")
    model.save("full", LINE)
    expected = np.abs(LINE - np.ravel(centers))
    for other in (model, load("bare"), load("full")):
        np.testing.assert_array_equal(other.predict(LINE), expected.argmin(axis=1))
    assert np.isnan(load("bare").objective_)
    assert load("full").objective_ == expected.min(axis=1).sum()


def test_edited_centres_do_not_replace_a_result_with_labels(model):
    model.save("result", LINE)
    loaded, before = load("result"), contents("result")
    loaded.cluster_centers_[0] += 1
    with pytest.raises(InputError, match="labels"):
        loaded.save("result", overwrite=True)
    assert contents("result") == before


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize("used", [False, True])
def test_a_copy_has_the_same_lazy_labels(duplicate, used):
    for model in (WeberClustering(3).fit(da.from_array(LINE, chunks=4)), sweep(LINE, [2, 3])[3]):
        if used:
            np.asarray(model.labels_)
        np.testing.assert_array_equal(duplicate(model).labels_, model.predict(LINE))


def test_a_second_fit_with_one_checkpoint_is_refused(tmp_path, monkeypatch):
    refusals, note = [], Checkpoint.note

    def start_another(checkpoint, states):
        with pytest.raises(FileExistsError, match="Another run") as caught:
            WeberClustering(3, checkpoint=tmp_path).fit(LINE)
        refusals.append(caught)
        note(checkpoint, states)

    monkeypatch.setattr(Checkpoint, "note", start_another)
    assert WeberClustering(3, checkpoint=tmp_path).fit(LINE).objective_ == 6
    assert refusals
