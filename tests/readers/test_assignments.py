"""The rows that are written back, and CSV that is safe in a spreadsheet."""

import csv
import datetime
import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from weber_dask._readers.spreadsheet import write_csv


def rows(data, delimiter=","):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""), delimiter=delimiter))


def test_cells_keep_their_text_in_the_dialect_of_the_input(read):
    text = 'Titel\nPLZ;Ort;x;y\n01067;" Dresden; ""Alt""\r\nstadt";1,50;2\n\n00123;Köln ;;1E3\n'
    data = read(text.encode("cp1252")).assignments()
    assert data.startswith(b"\xef\xbb\xbf")
    assert rows(data, ";") == [
        ["PLZ", "Ort", "x", "y", "center", "distance"],
        ["01067", ' Dresden; "Alt"\r\nstadt', "1,50", "2", "0", "1,5"],
        ["00123", "Köln ", "", "1E3", "-1", ""],
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x y\n1.5 2\n", "1.5,2,0,1.5"),
        ("x y\n1,5 2\n", "1,5;2;0;1,5"),
        ("x\ty\n1.5\t2\n", "1.5\t2\t0\t1.5"),
        ("x\n1.5\n", "1.5,0,1.5"),
        ('x,y\n"1,5",2\n', '"1,5",2,0,"1,5"'),
    ],
)
def test_separators(read, text, expected):
    assert read(text).assignments().decode().splitlines()[1] == expected


def test_text_that_starts_like_a_formula_stays_text(read):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1", "-5 apples"]
    harmless = ["-5", "+1.5e3", "-1,234.50", "a=b", "'=1", "é"]
    result = read("=name,x,y\n" + "".join(f'"{cell}",-1,2\n' for cell in formulas + harmless))
    written = rows(result.assignments())
    assert [row[0] for row in written] == ["'=name", *("'" + cell for cell in formulas), *harmless]
    assert written[1][1:] == ["-1", "2", "0", "-1"]
    assert pq.read_table(io.BytesIO(result.assignments("parquet")))[0].to_pylist() == formulas + harmless


def test_a_taken_name_gets_a_prefix(read):
    header = rows(read("x,y,center,weber_center,Distance\n1,2,a,b,c\n").assignments())[0]
    assert header[-2:] == ["weber_weber_center", "weber_distance"]


def test_parquet_keeps_its_types(read, tmp_path):
    table = pa.table(
        {
            "x": [1.5, None],
            "y": pa.array([2, 3], pa.int8()),
            "when": [datetime.datetime(2024, 1, 2, 3, 4), None],
            "kind": pa.array(["=a", "b"]).dictionary_encode(),
            "tags": [["a"], []],
        }
    )
    pq.write_table(table, tmp_path / "a.parquet")
    result = read(tmp_path / "a.parquet")
    written = pq.read_table(io.BytesIO(result.assignments("parquet")))
    assert written.select(table.column_names).equals(pq.read_table(tmp_path / "a.parquet"))
    assert (written["center"].to_pylist(), written["distance"].to_pylist()) == ([0, -1], [1.5, None])
    assert rows(result.assignments())[1] == [
        "1.5",
        "2",
        "2024-01-02 03:04:00.000000",
        "'=a",
        '["a"]',
        "0",
        "1.5",
    ]


def test_rows_line_up_across_batches_and_blocks(read):
    text = "id,x,y\n" + "".join(f"{row},{row if row % 1000 else ''},0.5\n" for row in range(300_000))
    result = read(text)
    written = pq.read_table(io.BytesIO(result.assignments("parquet")))
    expected = np.where(np.arange(300_000) % 1000, np.arange(300_000), -1)
    np.testing.assert_array_equal(written["id"].cast(pa.int64()), np.arange(300_000))
    np.testing.assert_array_equal(written["center"], expected)
    np.testing.assert_array_equal(written["distance"].fill_null(-1), expected)


@pytest.mark.parametrize("changed", ["x,y\n1,2\n", "x,y\n1,2\n3,4\n5,6\n", "x,y\n1,2\n30,40\n"])
def test_an_input_that_has_changed_is_refused(read, write, changed):
    result = read("x,y\n1,2\n3,4\n")
    write(changed)
    with pytest.raises(ValueError, match="has changed"):
        result.assignments()


def test_write_csv():
    file = io.BytesIO()
    write_csv(
        file, {"name": ["=x", "a,b", None], "n": [1, 0.1, float("nan")], "v": np.array([-1.5, 1 / 3, np.nan])}
    )
    assert rows(file.getvalue()) == [
        ["name", "n", "v"],
        ["'=x", "1", "-1.5"],
        ["a,b", "0.1", repr(1 / 3)],
        [""] * 3,
    ]
