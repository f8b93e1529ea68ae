"""plan.xlsx, read back by another library than the one that writes it."""

import zipfile
from decimal import Decimal
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest

import weber_dask as wd
from weber_dask._output.exports import workbook

TEXTS = ["=1+1", "007", "http://example.org/a", "<r><t>x</t></r>", "1E5", "+49 30"]


def sheets_of(out):
    return openpyxl.load_workbook(out.folder / "plan.xlsx")


def test_the_workbook_restates_the_result_with_units_and_formats(weber, towns):
    out = weber("fit towns.csv --weight people -k 3 --within 150 --export xlsx")
    book = sheets_of(out)
    assert book.sheetnames == ["Summary", "Sites", "Assignments"]
    assert {sheet.freeze_panes for sheet in book} == {"A2"}
    facts = {row[0].value: row for row in book["Summary"]}
    assert facts["Total distance"][1].value == pytest.approx(out.summary["objective"])
    assert (facts["Mean distance"][2].value, facts["Demand within 150 km"][1].number_format) == ("km", "0.0%")
    sites = {column[0]: column[1:] for column in zip(*book["Sites"].values, strict=True)}
    assert sites["mean_distance (km)"] == pytest.approx(out.numbers("mean_distance"))
    rows = {column[0]: column[1:] for column in zip(*book["Assignments"].values, strict=True)}
    assert list(rows["center"]) == out.labels.tolist()
    assert rows["lat"] == pytest.approx(towns[:, 0]) and rows["people"] == pytest.approx(towns[:, 2])


def test_users_text_stays_text(weber, write_rows):
    write_rows("odd.csv", "=id,x,y", [(text, index, 0) for index, text in enumerate(TEXTS)])
    book = sheets_of(weber("fit odd.csv --columns x,y --name =id -k 2 --export xlsx"))
    cells = next(book["Assignments"].columns)
    assert [cell.value.strip() for cell in cells] == ["=id", *TEXTS]
    assert not any(cell.data_type == "f" or cell.hyperlink for sheet in book for row in sheet for cell in row)


def test_rows_beyond_the_limit_are_left_to_the_csv_file_with_a_note(weber, line, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 5)
    out = weber("fit line.csv -k 2 --export xlsx")
    assert sheets_of(out)["Assignments"].max_row == 6 and len(out.rows("assignments.csv")) == 9
    assert "the first of the 9" in out.stderr and any(
        "the first of the 9" in note for note in out.summary["notes"]
    )


def test_a_sweep_has_every_plan_and_an_array_has_its_points(weber, line):
    book = sheets_of(weber("sweep line.csv -k 1..3 --export xlsx"))
    assert [row[:2] for row in book["Cost by k"].values][1:] == [(1, 92), (2, 32), (3, 6)]
    assert [row[0] for row in book["Sites"].values][1:] == [1, 2, 2, 3, 3, 3]
    np.save("points.npy", [[0.0], [4.0], [5.0]])
    book = sheets_of(weber("fit points.npy -k 1 --export xlsx --overwrite"))
    assert list(book["Assignments"].values)[1:] == [(0, 0, 4), (4, 0, 0), (5, 0, 1)]


def test_mistakes_are_explained(weber, line):
    assert "--out plan --export xlsx" in weber.refuses("fit line.csv -k 2 --out plan.xlsx")
    assert "'docx'" in weber.refuses("fit line.csv -k 2 --export docx --out plan")


def test_numbers_are_numbers_and_codes_are_text(weber):
    Path("a.csv").write_text(
        "x;y;sales;staff;zip;card\n1,25;0;1,5;3;01067;1234567890123456\n2;0;NA;;10115;2\n"
    )
    decimals = pa.array([Decimal("0.10"), None], pa.decimal128(10, 2))
    columns = {"x": [1, 2], "y": [0, 0], "sales": decimals, "staff": pa.array([3, None], pa.uint8())}
    ids = {"zip": ["1067", "10115"], "card": pa.array([2**64 - 1, 2], pa.uint64())}
    pq.write_table(pa.table(columns | ids), "a.parquet")
    for name, expected in (
        ("a.csv", [1.5, 3, "01067", "1234567890123456"]),
        ("a.parquet", [0.1, 3, "1067", str(2**64 - 1)]),
    ):
        book = sheets_of(weber(f"fit {name} -k 1 --export xlsx,gpkg --overwrite"))
        assert list(list(book["Assignments"].values)[1][2:6]) == expected
        demand = pyogrio.read_arrow("out/plan.gpkg", layer="demand")[1].to_pylist()
        assert [demand[0][column] for column in ("sales", "staff", "zip", "card")] == expected
        assert demand[1]["sales"] is demand[1]["staff"] is None


def test_a_workbook_beyond_the_limits_of_a_plain_zip_file_is_written(weber, line, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    assert sheets_of(weber("fit line.csv -k 2 --export xlsx"))["Assignments"].max_row == 10


def test_an_export_that_fails_does_not_lose_the_result(weber, line, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(workbook, "_add_assignments", fail)
    out = weber("fit line.csv -k 3 --export xlsx,gpkg")
    assert "Warning: plan.xlsx could not be written: No space left on device" in out.stderr
    assert out.summary["objective"] == 6
    assert {"plan.xlsx", "plan.gpkg"} & set(out.summary["files"]) == {"plan.gpkg"}


@pytest.fixture
def supplied(write_rows, line):
    """The plant is the cheaper, and sends every site its load at a price of 10."""
    write_rows("plants.csv", "name,x,y,price", [("Port", 0, 4, 20), ("=Plant", 5, 7, 10)])
    return "--rate 2 --suppliers plants.csv --inbound-rate 0"


def test_both_exports_have_the_costs_the_suppliers_and_their_flows(weber, supplied):
    out = weber(f"fit line.csv -k 3 {supplied} --export xlsx,gpkg")
    book = sheets_of(out)
    assert list(book["Costs"].values)[:3] == [("part", "cost"), ("transport", 12), ("inbound", 90)]
    assert list(book["Suppliers"].values)[1:] == [(0, 0, 0, "Port", 20), (1, 9, 90, "=Plant", 10)]
    assert list(book["Inbound"].values)[1:] == [(1, "=Plant", site, 3, 30) for site in range(3)]
    assert next(book["Assignments"].values)[-1] == "cost_to_serve"
    costs, suppliers, inbound = (
        geopandas.read_file("out/plan.gpkg", layer=name) for name in ("costs", "suppliers", "inbound")
    )
    assert costs.cost.tolist()[:2] == [12, 90] and suppliers.geometry.x.tolist() == [0, 5]
    ends = [[[5, 7], center] for center in out.summary["centers"]]
    assert inbound.get_coordinates().to_numpy().reshape(3, 2, 2).tolist() == ends
    weber(f"sweep line.csv -k 1..2 {supplied} --export gpkg --overwrite")
    assert geopandas.read_file("out/plan.gpkg", layer="inbound").k.tolist() == [1, 2, 2]


def test_the_exports_of_python_and_of_the_command_have_the_same_bytes(weber, line):
    ours = weber("fit line.csv -k 3 --effort 0 --export xlsx,gpkg").contents()
    wd.solve(wd.Problem("line.csv", k=3), effort=0).save("python", export=["xlsx", "gpkg"])
    assert weber.output("python").contents()["plan.gpkg"] == ours["plan.gpkg"]
    with zipfile.ZipFile("python/plan.xlsx") as python, zipfile.ZipFile("out/plan.xlsx") as command:
        differing = [name for name in python.namelist() if python.read(name) != command.read(name)]
        assert b"2000-01-01" in python.read("docProps/core.xml")
    assert differing == ["xl/worksheets/sheet1.xml"]  # The summary quotes the command.
