"""--skip-bad in every subcommand, and in Python."""

from pathlib import Path

import pytest

import weber_dask


@pytest.fixture
def untidy(write_rows):
    write_rows(
        "in.csv",
        "name,lat,lon",
        [("a", 36.1, 127.1), ("b", 127.25, 36.25), ("c", 36.3, 127.3), ("d", 36, 127)],
    )


def places(path):
    return [line.split(",")[2] for line in Path(path).read_text("utf-8-sig").splitlines()[1:]]


def test_fit_lists_the_row_and_keeps_its_place(weber, untidy):
    assert "--skip-bad skips such rows" in weber.refuses("fit in.csv -k 1 --out out")
    result = weber("fit in.csv -k 1 --skip-bad --out out")
    assert (list(result.labels), result.summary["n_skipped"]) == ([0, -1, 0, 0], 1)
    assert "swapped" in result.rows("assignments.csv")[1]["skip_reason"]
    assert places("out/bad_rows.csv") == ["line 3"]


@pytest.mark.parametrize(
    "command", ["sweep in.csv -k 1,2", "assign in.csv --centers sites.csv", "ingest in.csv"]
)
def test_the_other_subcommands_list_it_too(weber, write_rows, untidy, command):
    write_rows("sites.csv", "lat,lon", [(36, 127)])
    weber(f"{command} --skip-bad --out out")
    assert places("out/bad_rows.csv") == ["line 3"]
    write_rows("in.csv", "lat,lon", [(36, 127), (37, 128)])
    weber(f"{command} --out out --overwrite")
    assert not Path("out/bad_rows.csv").exists()


def test_python_saves_the_same_list(untidy):
    with pytest.warns(UserWarning, match="skip_bad=True"):
        table = weber_dask.read("in.csv", skip_bad=True)
    weber_dask.WeberClustering(1, metric="auto").fit(table).save("out", table)
    weber_dask.load("out").save("out", overwrite=True)
    assert places("out/bad_rows.csv") == ["line 3"]


def test_a_tsplib_file_brings_its_metric(weber):
    Path("a.tsp").write_text("EDGE_WEIGHT_TYPE: MAN_2D\nNODE_COORD_SECTION\n1 0 0\n2 3 4\n")
    assert weber("fit a.tsp -k 1 --out out").summary["objective"] == pytest.approx(7)
