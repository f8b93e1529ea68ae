import errno
import re
from pathlib import Path

import numpy as np
import pytest
import zarr

from weber_dask._engine.points import Points
from weber_dask._output.folder import Folder

EARLY = {
    "fit absent.csv -k 2": "absent.csv",
    "towns.csv -k 2": "weber-dask fit INPUT",
    "fit towns.csv 3": "Write -k 3",
    "fit towns.csv --columns lat lon": "--columns lat,lon",
    "fit towns.csv -k 0": "at least 1",
    "fit towns.csv -k 2.5": "whole number",
    "fit towns.csv -k 1..5": "weber-dask sweep",
    "fit towns.csv -k 2 --penalty 3": "cannot go with -k 2",
    "fit towns.csv -k 2 --max-clusters 3": "cannot go with -k",
    "fit towns.csv --penalty nan": "finite",
    "fit towns.csv --solver paper": "needs -k or --penalty",
    "fit towns.csv -k 2 --solver paper --candidates towns.csv": "--candidates",
    "fit towns.csv --weight peple": "people",
    "fit towns.csv --columns lat,long": "lon",
    "fit towns.csv --metric driving": "--gauge",
    "fit towns.csv --metric l0.5": "1 or more",
    "fit towns.csv --metric l1 --gauge g.json": "not both",
    "fit towns.csv --gauge g.json": "g.json",
    "fit towns.csv --standardize": "another --metric",
    "fit towns.csv --metric great_circle --columns lat,lon,people": "a latitude and a longitude",
    "fit towns.csv --within 10min": "distances are in km",
    "fit towns.csv --within 1,000": "1000",
    "fit towns.csv --outlier-distance 0": "must be positive",
    "fit towns.csv -k 3 --fixed towns.csv": "give -k 123",
    "fit towns.csv -k 121 --candidates towns.csv": "only 120 distinct candidates",
    "fit towns.csv --fixed absent.csv": "absent.csv",
    "fit towns.csv --scheduler absent.json": "absent.json",
    "fit array.zarr --assignments csv": "labels.zarr",
    "sweep towns.csv": "-k",
    "sweep towns.csv -k 9..2": "2..9",
    "sweep towns.csv -k 1..999999999999": "at most",
    "assign towns.csv": "--centers",
    "assign towns.csv --centers absent": "absent",
}


@pytest.fixture
def no_pass(monkeypatch):
    monkeypatch.setattr(Points, "_pass", lambda *_, **__: pytest.fail("The points were read."))


@pytest.mark.parametrize(("line", "words"), EARLY.items())
def test_a_mistake_is_named_before_the_points_are_read(weber, towns, no_pass, line, words):
    zarr.create_array("array.zarr", data=np.zeros((3, 2)))
    assert words in weber.refuses(f"{line} --out new/result")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit towns.csv -k 500", "-k"),
        ("fit nan.zarr -k 1", "NaN"),
        ("fit idle.csv -k 1 --weight w", "weight"),
        ("assign idle.csv --centers idle.csv --weight w", "weight"),
        ("sweep towns.csv -k 1,500", "-k"),
        ("ingest text.csv --columns x,y", "many"),
    ],
)
def test_bad_data_is_refused_in_the_terms_of_the_command(weber, write_rows, towns, line, words):
    zarr.create_array("nan.zarr", data=np.array([[0.0, 1.0], [np.nan, 2.0]]))
    write_rows("idle.csv", "x,y,w", [(0, 0, 0), (1, 1, 0)])
    write_rows("text.csv", "x,y", [(0, 0), (1, 1), (2, "many"), (3, 3)])
    message = weber.refuses(f"{line} --out result")
    assert words in message
    assert not re.search(r"\bX\b|n_clusters|sample_weight|n_samples", message)


@pytest.mark.parametrize("line", ["fit -k 2", "sweep -k 2", "assign --centers line.csv", "ingest"])
def test_nothing_is_overwritten_without_the_flag(weber, line):
    Path("line.csv").write_text("x,y\n0,0\n1,0\n5,0\n")
    first = weber(f"{line} line.csv").contents()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Points, "_pass", lambda *_, **__: pytest.fail("The points were read."))
        assert "--overwrite" in weber.refuses(f"{line} line.csv --out out")
    Path("out/notes.txt").write_text("mine")
    assert weber(f"{line} line.csv --overwrite").contents() == first | {"notes.txt": b"mine"}


@pytest.mark.parametrize(
    "line",
    [
        "fit out/assignments.csv --columns x,y -k 2 --out out",
        "fit link.csv --columns x,y -k 2 --out out",
        "fit line.csv -k 3 --fixed out/centers.csv --out out",
        "assign line.csv --centers out --out out",
        "sweep out/assignments.csv --columns x,y -k 2 --out out",
        "fit store.zarr -k 2 --out store.zarr",
        "fit store.zarr -k 2 --out store.zarr/result",
        "fit line.csv -k 2 --out line.csv",
        "ingest store.zarr --out store.zarr",
        "ingest line.csv --out out",
        "ingest line.csv --out .",
    ],
)
def test_even_overwrite_never_harms_what_is_read_or_what_is_not_ours(weber, line):
    Path("line.csv").write_text("x,y\n0,0\n1,0\n5,0\n")
    weber("assign line.csv --centers line.csv")
    weber("ingest line.csv --out store.zarr")
    Path("link.csv").symlink_to("out/assignments.csv")
    assert re.search("which this run reads|is a file|other files", weber.refuses(f"{line} --overwrite"))


def test_a_flag_from_python_is_answered_with_ours(weber, line):
    assert "Did you mean '--seed'?" in weber.refuses("fit line.csv --random_state 1 --out out")


def test_new_output_can_lie_inside_the_result_that_it_uses(weber, line):
    weber("fit line.csv -k=3")
    assert weber("assign line.csv --centers out --out out/again").summary["n_clusters"] == 3


def test_the_result_can_lie_beside_its_input(weber, line):
    before = Path("line.csv").read_bytes()
    weber("fit line.csv -k 2 --out .")
    assert weber("fit line.csv -k 3 --out . --overwrite").summary["n_clusters"] == 3
    assert Path("line.csv").read_bytes() == before


@pytest.mark.parametrize("name", ["assignments.csv", "report.html", "centers.csv", "summary.json"])
def test_a_full_disk_leaves_the_earlier_result_whole(weber, line, monkeypatch, name):
    earlier, create = weber("fit line.csv -k 2").contents(), Folder.create

    def filling(folder, file):
        if file.endswith(name):
            raise OSError(errno.ENOSPC, "No space left on device")
        return create(folder, file)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "create", filling)
        failed = weber.ends(1, "fit line.csv -k 3 --out out --overwrite")
    assert "No space left" in failed.stderr and "--resume" in failed.stderr and failed.stdout == ""
    left = weber.output("out").contents()
    assert {file: data for file, data in left.items() if "/checkpoint/" not in file} == earlier
    assert weber("fit line.csv -k 3 --overwrite --resume").summary["n_clusters"] == 3


def test_a_fault_of_ours_is_not_blamed_on_the_user(weber, line, monkeypatch):
    monkeypatch.setattr(Points, "_pass", lambda *_, **__: {}["bug"])
    assert "KeyError" in weber.ends(1, "fit line.csv -k 2 --out out").stderr
    assert not Path("out/summary.json").exists()


def test_a_value_error_of_ours_is_not_bad_input(weber, line, monkeypatch):
    monkeypatch.setattr(Points, "_pass", lambda *_, **__: int("bug"))
    assert "Traceback" in weber.ends(1, "fit line.csv -k 2 --out out").stderr
