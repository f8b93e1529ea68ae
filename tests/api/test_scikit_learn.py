import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from weber_dask import PaperSolver, WeberClustering, gauges


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [WeberClustering(3), WeberClustering()], ids=repr)
def test_every_check_passes(model):
    results = check_estimator(model, on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(result["status"] == "passed" for result in results) > 40


def test_a_pipeline_gives_a_named_frame(villages):
    pipeline = make_pipeline(StandardScaler(), WeberClustering(3, effort=0)).set_output(transform="pandas")
    table = pipeline.fit_transform(pd.DataFrame(villages, columns=["x", "y"]))
    assert list(table.columns) == [f"weberclustering{label}" for label in range(3)]


def test_gauges_and_solvers_can_be_cloned_and_pickled(villages):
    model = WeberClustering(3, metric=gauges.Lp(1), solver=PaperSolver(mu=(1,)), random_state=0)
    copy = pickle.loads(pickle.dumps(clone(model).fit(villages)))
    assert np.array_equal(copy.predict(villages), model.fit(villages).labels_)
