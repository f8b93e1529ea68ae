"""A folder or a glob stands for the user's data in it, and for nothing else."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from pytest import approx


@pytest.fixture
def data(line):
    Path("data").mkdir()
    shutil.copy("line.csv", "data")


@pytest.mark.parametrize("result", ["data", "data/result"])
@pytest.mark.parametrize("source", ["data", "data/**/*.csv"])
def test_earlier_results_are_not_taken_for_demand(weber, data, source, result):
    weber("fit data/line.csv -k 2 --out", result)
    weber("sweep data/line.csv -k 1,2 --out data/sweep")
    out = weber("fit -k 3 --overwrite", source, "--out", result)
    assert (out.summary["n_points"], out.summary["objective"]) == (9, approx(6))
    assert "earlier results: 'assignments.csv', 'centers.csv'" in out.stderr


def test_a_users_file_with_the_name_of_one_of_ours_is_read(weber, data):
    shutil.copy("line.csv", "data/assignments.csv")
    Path("data/summary.json").write_text('["notes"]')
    assert weber("fit data -k 1").summary["n_points"] == 18


def test_results_are_read_only_if_they_are_asked_for(weber, line):
    weber("fit line.csv -k 3 --out first")
    assert "Name the file" in weber.refuses("fit first -k 1 --out o")
    assert weber("fit */centers.csv -k 1").summary["n_points"] == 3


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_folder_of_zarr_arrays_is_joined_in_order(weber, zarr_format):
    for name, x in (("part10", 100.0), ("part2.zarr", 1.0)):
        zarr.create_array(f"parts/{name}", data=np.full((3, 2), x), zarr_format=zarr_format)
    out = weber("fit parts -k 2")
    assert np.array(out.summary["centers"])[out.labels, 0].tolist() == [1] * 3 + [100] * 3


def test_a_store_beside_its_tables_does_not_double_them(weber, data):
    weber("ingest data --out data/store")
    out = weber("fit data -k 1")
    assert out.summary["n_points"] == 9
    assert "Not read, in the folder data: 'store'." in out.stderr
