"""The best known costs of p654, a standard instance with free centres."""

import csv

import pytest

from weber_dask import WeberClustering, read


@pytest.mark.parametrize("k", [5, 15, 30, 50])
def test_the_default_fit_matches_the_record(shared_data, k):
    with (shared_data / "best_known.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if "p654" in row["data"] and row["kind"] == "record"]
    record = {int(row["k"]): float(row["value"]) for row in rows}[k]
    model = WeberClustering(k, random_state=0).fit(read(shared_data / "tsplib" / "p654.tsp"))
    assert model.objective_ == pytest.approx(record, rel=1e-6)
