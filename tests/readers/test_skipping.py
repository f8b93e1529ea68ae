"""With skip_bad, a row that cannot be read keeps its place and is listed with its reason."""

import csv
import io
import json
import pickle

import numpy as np
import pytest
import zarr

from weber_dask._errors import InputError

UNTIDY = (
    "name,lat,lon,n\na,1,2,3\nb,127,36,1\nc,3,4,5\nd,5,*****,1\n"
    "e,,,\nf, Inc,1,2,3\ng,5,6,7\nh,7,8,-1\ni,1,1,1\n"
)


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def test_each_bad_row_is_listed_and_marked_in_the_assignments(read):
    result = read(UNTIDY, weight="n", skip_bad=True)
    assert result.points == [[1, 2], None, [3, 4], None, None, None, [5, 6], None, [1, 1]]
    assert (result.dataset.n_skipped, result.dataset.bad_rows.count) == (5, 4)
    assert "4 rows that could not be read" in result.warnings
    result.dataset.bad_rows.write(file := io.BytesIO())
    listed, assigned = rows_of(file.getvalue()), rows_of(result.assignments())
    assert [(row["row"], row["place"]) for row in listed] == [
        (str(row), f"line {row + 2}") for row in (1, 3, 5, 7)
    ]
    for row, cause in zip(listed, ["swapped", "not a number", "more cells", "negative weight"], strict=True):
        assert cause in row["reason"]
        assert (assigned[int(row["row"])]["skip_reason"], assigned[int(row["row"])]["center"]) == (
            row["reason"],
            "-1",
        )
    assert [row["name"] for row in assigned if not row["skip_reason"]] == list("acegi")


def test_by_default_a_bad_row_stops_the_run_and_says_how_to_go_on(read):
    with pytest.raises(InputError, match=r"line 3.*skip_bad=True"):
        read("lat,lon\n1,2\n127,36\n")


def test_bad_rows_late_in_large_files(read, small_chunks):
    lines = [f"{row},{row}.5" for row in range(1, 400)]
    lines[250], lines[300] = "x,1", "1,2,3"
    content = "x,y\n" + "\n".join(lines) + "\n"
    result = read(content, content, skip_bad=True)
    assert [row for row, point in enumerate(result.points) if point is None] == [250, 300, 649, 699]
    assert [(bad.row, bad.place) for bad in result.dataset.bad_rows][2:] == [
        (649, "line 252"),
        (699, "line 302"),
    ]
    assert [row for row, cells in enumerate(rows_of(result.assignments())) if cells["skip_reason"]] == [
        250,
        300,
        649,
        699,
    ]


def test_mostly_bad_rows_stop_the_run_all_the_same(read):
    with pytest.raises(InputError, match=r"Most rows cannot be read, 2 of 3.*line 2.*swapped"):
        read("lat,lon\n127,36\n128,36\n36,127\n", skip_bad=True)


def test_strict_and_skip_bad_are_refused_together(read):
    with pytest.raises(InputError, match=r"skip_bad.*strict"):
        read(UNTIDY, skip_bad=True, strict=True)


def test_other_formats(read, write, tmp_path):
    shapes = [{"type": kind, "coordinates": [2, 1]} for kind in ("Point", "LineString", "Point")]
    features = [{"type": "Feature", "properties": {"name": "a"}, "geometry": shape} for shape in shapes]
    array = np.array([[1, 2], [np.nan, 0], [1, 2]])
    np.save(tmp_path / "a.npy", array)
    zarr.save_array(tmp_path / "a.zarr", array)
    for path in (
        write(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson"),
        write("EDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 1 2\n2 1\n3 1 2\n", "a.tsp"),
        tmp_path / "a.npy",
        tmp_path / "a.zarr",
    ):
        result = read(path, skip_bad=True)
        assert (result.points, [bad.row for bad in result.dataset.bad_rows]) == ([[1, 2], None, [1, 2]], [1])


def test_a_dataset_with_bad_rows_can_be_pickled(read):
    dataset = read(UNTIDY, skip_bad=True).dataset
    assert list(pickle.loads(pickle.dumps(dataset)).bad_rows) == list(dataset.bad_rows) != []
