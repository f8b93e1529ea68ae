"""What a format says beside its cells: formulas, hidden rows, indexes, bounds and metrics."""

import io
import json
import struct
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from weber_dask._errors import InputError


def workbook(path, rows, *, stored=b"0", hidden=()):
    """Saved as a program that cannot calculate does it, with `stored` as the value of every formula."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for number in hidden:
        book.active.row_dimensions[number].hidden = True
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            target.writestr(name, content.replace(b"<v></v>", b"<v>%b</v>" % stored))
    return path


def test_formulas_that_were_never_calculated_are_refused_where_they_are_used(read, tmp_path):
    rows = [["x", "y", "n"], [1, 2, "=A2*2"], [3, 4, "=A3*2"]]
    path = workbook(tmp_path / "a.xlsx", rows)
    with pytest.raises(InputError, match=r"row 2, column 'n'.*Open the workbook and save it"):
        read(path, weight="n", skip_bad=True)
    assert read(path).points == [[1, 2], [3, 4]]
    assert read(workbook(tmp_path / "b.xlsx", rows, stored=b"6"), weight="n").weights == [6, 6]


def test_a_total_that_was_never_calculated_is_skipped_like_any(read, tmp_path):
    rows = [["town", "x", "y", "n"], ["a", 1, 2, 0], ["b", 3, 4, 5], ["Total", None, None, "=SUM(D2:D3)"]]
    assert read(workbook(tmp_path / "a.xlsx", rows), weight="n").weights == [0, 5, None]


def test_filtered_rows_are_read_with_a_note(read, tmp_path):
    result = read(workbook(tmp_path / "a.xlsx", [["x", "y"], [1, 2], [3, 4], [5, 6]], hidden=[2, 3]))
    assert (len(result.points), "hidden or filtered rows (2)" in result.notes) == (3, True)


def test_an_index_and_a_partition_are_no_coordinates(read, tmp_path):
    frame = pd.DataFrame({"shop": [70, 20, 9], "a": [1.0, 2, 3], "b": [3.0, 4, 5], "year": 2024}).set_index(
        "shop"
    )
    frame.to_parquet(tmp_path / "table", partition_cols=["year"])
    assert read(tmp_path / "table").columns == ("a", "b")
    assert read(tmp_path / "table", columns=["shop", "year"]).points == [[70, 2024], [20, 2024], [9, 2024]]


def test_durations_are_written_as_times(read, tmp_path):
    waits = pa.array([93_780_500, -1000, None], pa.duration("ms"))
    pq.write_table(pa.table({"wait": waits, "x": [1, 2, 3], "y": [1, 2, 3]}), tmp_path / "a.parquet")
    lines = read(tmp_path / "a.parquet").assignments().decode().splitlines()[1:]
    assert [line.split(",")[0] for line in lines] == ["26:03:00.5", "'-00:00:01", ""]


def test_the_bounds_of_joined_geoparquet_cover_all_files(read, tmp_path):
    for name, (x, y) in {"a": (1.0, 50.0), "b": (9.0, 40.0)}.items():
        column = {"encoding": "WKB", "geometry_types": ["Point"], "bbox": [x, y, x, y]}
        geo = json.dumps({"version": "1.0.0", "primary_column": "geom", "columns": {"geom": column}})
        table = pa.table({"geom": [struct.pack("<BI2d", 1, 1, x, y)]}, metadata={"geo": geo})
        pq.write_table(table, tmp_path / f"{name}.parquet")
    written = pq.read_schema(io.BytesIO(read(tmp_path / "*.parquet").assignments("parquet")))
    assert json.loads(written.metadata[b"geo"])["columns"]["geom"]["bbox"] == [1, 40, 9, 50]


@pytest.mark.parametrize(
    ("kind", "metric", "remark"),
    [
        ("EUC_2D", None, ""),
        ("MAN_2D", "l1", ""),
        ("MAX_2D", "linf", ""),
    ],
)
def test_tsplib_metrics(read, write, tmp_path, kind, metric, remark):
    result = read(write(f"EDGE_WEIGHT_TYPE: {kind}\nNODE_COORD_SECTION\n1 1 2\n2 3 4\n", "a.tsp"))
    assert remark in result.notes + result.warnings
    result.dataset.ingest(tmp_path / "store")
    assert result.dataset.metric == read(tmp_path / "store").dataset.metric == metric
