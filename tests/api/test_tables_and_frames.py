import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from weber_dask import InputError, WeberClustering, read

ROWS = {"x": [0.0, 1.0, 9.0], "y": [0.0, 0.0, 0.0], "orders": [1, 5, 1]}


@pytest.fixture
def path(tmp_path):
    pd.DataFrame(ROWS).to_csv(tmp_path / "a.csv", index=False)
    return tmp_path / "a.csv"


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_a_frame_is_saved_with_its_own_columns(tmp_path, library):
    frame = pa.table(ROWS) if library == "arrow" else pytest.importorskip(library).DataFrame(ROWS)
    expected = ROWS | {"center": [0, 0, 0], "distance": [1.0, 0.0, 8.0]}
    if library == "pandas":
        frame.index = pd.Index(["a", "b", "c"], name="shop")
        expected["shop"] = ["a", "b", "c"]
    model = WeberClustering(1).fit(frame, sample_weight="orders")
    model.save(tmp_path / "out", frame, sample_weight="orders")
    assert pd.read_csv(tmp_path / "out/assignments.csv").to_dict("list") == expected
    with pytest.raises(InputError, match="is a frame"):
        model.save(tmp_path / "other", frame, sample_weight="orders", assignments="partitioned")


def test_weights_may_be_given_as_values_beside_a_table(tmp_path, path):
    weights = np.array([1.0, 1.0, 7.0])
    for table in (read(path), path):
        model = WeberClustering(1).fit(table, sample_weight=weights)
        assert (model.cluster_centers_.tolist(), model.objective_) == ([[9.0, 0.0]], 17.0)
    model.save(tmp_path / "out", path, sample_weight=weights, assignments="partitioned")
    assert pd.read_csv(tmp_path / "out/assignments/a.csv")["distance"].tolist() == [9, 8, 0]
    with pytest.raises(InputError, match="has 2 entries"):
        model.fit(path, sample_weight=weights[:2])
    with pytest.raises(InputError, match="its own, from the column 'orders'"):
        model.fit(read(path, weight="orders"), sample_weight=weights)
