"""Every format other than delimited text."""

import datetime
import decimal
import gzip
import io
import json
import struct
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

POINTS = [[48.5, 2.25], [-33.75, 151.125], [10, -20]]
LATITUDES, LONGITUDES = (list(column) for column in zip(*POINTS, strict=True))


def parquet(path, columns, geo=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = (
        None if geo is None else {"geo": json.dumps({"primary_column": "geom", "columns": {"geom": geo}})}
    )
    pq.write_table(pa.table(columns, metadata=metadata), path, **options)
    return path


def wkb(x, y, order="<"):
    return struct.pack(f"{order}BIdd", order == "<", 1, x, y)


class TestParquet:
    def test_types_nulls_and_row_groups(self, read, tmp_path):
        columns = {
            "when": [datetime.date(2024, 1, 2)] * 4,
            "lon": pa.array([*LONGITUDES, 1], pa.float32()),
            "lat": pa.array([*map(str, LATITUDES), None]).dictionary_encode(),
            "n": [decimal.Decimal("1.250"), 2, 3, 4],
        }
        result = read(parquet(tmp_path / "a.parquet", columns, row_group_size=2), weight="n")
        assert (result.points, result.weights) == ([*POINTS, None], [1.25, 2, 3, None])
        assert "row 4" in result.warnings
        assert result.dataset.default_assignments == "parquet"

    def test_a_folder_and_a_glob_are_read_in_natural_order(self, read, write, tmp_path):
        for number in (10, 2, 1):
            parquet(tmp_path / f"set/year={number}/part.parquet", {"x": [number], "y": [0]})
        write("", "set/_SUCCESS")
        write("", "set/year=1/.part.parquet.crc")
        for path in (tmp_path / "set", tmp_path / "set/*/*.parquet"):
            result = read(path)
            assert result.points == [[1, 0], [2, 0], [10, 0]]
            assert pq.read_table(io.BytesIO(result.assignments("parquet")))["year"].to_pylist() == [
                "1",
                "2",
                "10",
            ]

    @pytest.mark.parametrize(
        "cells",
        [
            [wkb(2.25, 48.5), wkb(151.125, -33.75, ">"), struct.pack("<BIddd", 1, 1001, -20, 10, 5), None],
            [*({"x": x, "y": y} for y, x in POINTS), None],
            [*([x, y] for y, x in POINTS), None],
        ],
    )
    def test_geoparquet(self, read, tmp_path, cells):
        result = read(parquet(tmp_path / "a.parquet", {"lat": [0] * 4, "lon": [0] * 4, "geom": cells}, {}))
        assert (result.points, result.geographic) == ([*POINTS, None], True)
        assert b"geo" in pq.read_metadata(io.BytesIO(result.assignments("parquet"))).metadata

    def test_projected_geoparquet_is_planar(self, read, tmp_path):
        result = read(
            parquet(tmp_path / "a.parquet", {"geom": [wkb(1, 2)]}, {"crs": {"type": "ProjectedCRS"}})
        )
        assert (result.columns, result.points, result.geographic) == (("x", "y"), [[1, 2]], False)
        assert b"POINT (1.0 2.0)" in result.assignments()

    def test_a_line_counts_at_a_point_on_it(self, read, tmp_path):
        line = struct.pack("<BII6d", 1, 2, 3, 0, 0, 1, 2, 4, 2)
        result = read(parquet(tmp_path / "a.parquet", {"geom": [line]}, {"geometry_types": ["LineString"]}))
        assert result.points == [[2, 1]]
        assert "representative point" in result.notes
        with pytest.raises(ValueError, match=r"row 2, column 'geom'.*is not a point"):
            read(parquet(tmp_path / "a.parquet", {"geom": [wkb(1, 2), line[:-9]]}, {}))

    def test_records_and_vectors(self, read, tmp_path):
        records = {"at": [{"lng": x, "lat": y} for y, x in POINTS]}
        assert read(parquet(tmp_path / "a.parquet", records)).points == POINTS
        vectors = [[1.0, 2, 3, 4], [5, 6, 7, 8]]
        assert read(parquet(tmp_path / "b.parquet", {"id": [7, 9], "embedding": vectors})).points == vectors


class TestArrays:
    ARRAY = np.arange(12.0).reshape(4, 3)

    @pytest.mark.parametrize(
        "array", [ARRAY, np.asfortranarray(ARRAY), ARRAY.astype(">i2"), ARRAY.astype("f2")]
    )
    def test_npy(self, read, write, tmp_path, array):
        np.save(path := tmp_path / "a.npy", array)
        packed = write(gzip.compress(path.read_bytes()), "a.npy.gz")
        assert read(path).points == read(packed).points == self.ARRAY.tolist()
        result = read(path, weight="2")
        assert (result.points, result.weights) == (self.ARRAY[:, [0, 2]].tolist(), [1, 4, 7, 10])
        assert read(path, columns=["3", "1"]).points == self.ARRAY[:, [2, 0]].tolist()
        assert not result.dataset.is_table

    def test_npy_records(self, read, tmp_path):
        records = np.array(
            [("é", *point) for point in POINTS], [("name", "U2"), ("lat", "f8"), ("lon", ">f4")]
        )
        np.save(tmp_path / "a.npy", records)
        assert read(tmp_path / "a.npy").points == POINTS

    @pytest.mark.parametrize(
        ("array", "message"),
        [
            (np.array([{}], object), "real numbers"),
            (np.zeros((2, 2, 2)), "shape"),
            (np.zeros((0, 2)), "shape"),
            (np.array([[1, 2], [3, np.nan]]), "NaN"),
        ],
    )
    def test_bad_npy(self, read, tmp_path, array, message):
        np.save(path := tmp_path / "a.npy", array)
        for inputs in ([path], [path, path]):
            with pytest.raises(ValueError, match=message):
                read(*inputs)

    @pytest.mark.parametrize(
        "layout",
        [{"zarr_format": 2, "order": "F", "chunks": (3, 1)}, {"chunks": (1, 3), "shards": (2, 3)}],
    )
    def test_zarr_with_scaling(self, read, tmp_path, layout):
        attributes = {"scale_factor": 0.5, "add_offset": 10}
        zarr.create_array(
            path := tmp_path / "a.zarr", data=self.ARRAY.astype("i2"), attributes=attributes, **layout
        )
        expected = (self.ARRAY / 2 + 10).tolist()
        assert read(path).points == expected
        assert read(path, path).points == expected * 2

    def test_zarr_variables_of_xarray(self, read, tmp_path):
        group = zarr.create_group(tmp_path / "a.zarr")
        packed = np.array([*np.multiply(LATITUDES, 4), -999], "i2")
        attributes = {"scale_factor": 0.25, "_FillValue": -999}
        group.create_array("lat", data=packed, dimension_names=["site"], attributes=attributes)
        group.create_array("lon", data=np.array([*LONGITUDES, 0]), dimension_names=["site"])
        group.create_array("time", data=np.arange(4), dimension_names=["time"])
        result = read(tmp_path / "a.zarr")
        assert result.points == [*POINTS, None]
        assert "'time'" in result.notes

    def test_a_grid_is_not_a_list_of_points(self, read, tmp_path):
        group = zarr.create_group(tmp_path / "a.zarr")
        for name in ("lat", "lon"):
            group.create_array(name, data=np.arange(3.0), dimension_names=[name])
        with pytest.raises(ValueError, match="is a grid"):
            read(tmp_path / "a.zarr")


def feature(position, **properties):
    geometry = position and {"type": "Point", "coordinates": position}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


class TestGeoJson:
    FEATURES = (
        feature([2.25, 48.5, 35], n=1.234),
        feature([151.125, -33.75], n="2"),
        feature([-20, 10], n=3),
    )

    @pytest.mark.usefixtures("small_chunks")
    @pytest.mark.parametrize("form", ["collection", "indented", "lines", "sequence", "array"])
    def test_forms(self, read, write, form):
        features = [*self.FEATURES, feature(None, n=1)] * 20
        collection = {"features": features, "bbox": [0, 0, 1, 1], "type": "FeatureCollection"}
        text = {
            "collection": json.dumps(collection),
            "indented": json.dumps(collection, indent=2).encode("utf-16"),
            "lines": "\n".join(map(json.dumps, features)),
            "sequence": "".join(f"\x1e{json.dumps(each)}\n" for each in features),
            "array": json.dumps(features),
        }[form]
        result = read(write(text, "a.txt"), weight="n")
        assert (result.points, result.weights) == ([*POINTS, None] * 20, [1.234, 2, 3, None] * 20)
        assert "features 4, 8" in result.warnings

    def test_late_and_clashing_properties_are_kept(self, read, write):
        features = [feature([1, 2], latitude="x")] * 10_001 + [
            feature([3, 4], zip="01234", tags={"a": [1.50]})
        ]
        lines = (
            read(write(json.dumps({"features": features}), "a.json"))
            .assignments()
            .decode("utf-8-sig")
            .splitlines()
        )
        assert lines[0] == "latitude,geometry_latitude,longitude,zip,tags,center,distance"
        assert lines[-1] == ',4,3,01234,"{""a"": [1.5]}",10001,4'

    def test_a_projected_crs_is_planar(self, read, write):
        crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
        result = read(write(json.dumps({"crs": crs, "features": [feature([530000, 180000])]}), "a.geojson"))
        assert (result.points, result.geographic) == ([[530000, 180000]], False)

    def test_plain_records(self, read, write):
        assert read(write(json.dumps([{"lng": x, "lat": y} for y, x in POINTS]), "a.json")).points == POINTS

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            (json.dumps([{"geometry": {"type": "Polygon", "coordinates": [1]}}]), "feature 1.*geometry"),
            (json.dumps([feature([1, 2]), feature([48, 120])]), "feature 2, column 'latitude': '120'"),
            (json.dumps([feature([1])]), "not .longitude, latitude"),
            (json.dumps({"features": FEATURES})[:-20], "line 1, is not valid JSON"),
            (json.dumps({"features": FEATURES})[:-2], "cut short"),
            ('{"type": "FeatureCollection", "features": []}', "no data rows"),
        ],
    )
    def test_faults(self, read, write, text, message):
        with pytest.raises(ValueError, match=message):
            read(write(text, "a.geojson"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


class TestExcel:
    TABLE = (["lat", "lon"], *POINTS)

    def test_a_sheet_as_people_lay_it_out(self, read, tmp_path):
        rows = [
            ["Our shops"],
            [],
            [None, "Zip", "Opened", "Latitude", "Longitude", "Sales"],
            [None, 1234, datetime.datetime(2024, 1, 2), 48.5, 2.25, 1.234],
            [],
            [None, 75001, None, "-33,75", "151,125", "1.234,5"],
            [None, 75002, None, 10, -20, 3],
            [None, "Total", None, None, None, 1238.734],
        ]
        book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", Notes=[["See next"]], Shops=rows))
        book["Shops"]["B4"].number_format = "00000"
        book.save(path)
        result = read(path, weight="sales")
        assert (result.points, result.weights) == ([*POINTS, None], [1.234, 1234.5, 3, None])
        assert "sheet 'Shops', row 8" in result.warnings
        assert b"01234,2024-01-02,48.5" in result.assignments()

    def test_the_choice_of_sheet(self, read, tmp_path):
        path = workbook(tmp_path / "a.xlsx", North=self.TABLE, South=[["lat", "lon"], [-1, -2]])
        with pytest.raises(ValueError, match=r"'North', 'South' of .* may each be meant.*a\.xlsx:North"):
            read(path)
        assert read(path.with_name("a.xlsx:North")).points == POINTS
        assert read(path, sheet="south").points == [[-1, -2]]
        with pytest.raises(ValueError, match=r"no sheet 'West'\. Its sheets are 'North', 'South'"):
            read(path, sheet="West")

    def test_formulas_that_were_never_calculated(self, read, tmp_path):
        with pytest.raises(ValueError, match="formulas"):
            read(workbook(tmp_path / "a.xlsx", Data=[["name", "lat", "lon"], ["A", "=1+1", "=2+2"]]))

    def test_without_the_extra(self, read, tmp_path, monkeypatch):
        path = workbook(tmp_path / "a.xlsx", Data=self.TABLE)
        monkeypatch.setitem(sys.modules, "openpyxl", None)
        with pytest.raises(ValueError, match=r"pip install '\.\[excel\]'"):
            read(path)


class TestTsplib:
    HEAD = 'NAME : t\nCOMMENT : 5" holes\nDIMENSION: 2\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n'

    def test_nodes(self, read, write):
        result = read(write(self.HEAD + " 1 1.245e+03  5\n2\t6.125 7\nEOF\n", "t.tsp"))
        assert (result.columns, result.points, result.geographic) == (
            ("x", "y"),
            [[1245, 5], [6.125, 7]],
            False,
        )

    def test_demands(self, read):
        text = self.HEAD + "1 1 2\n2 3 4\nDEMAND_SECTION\n1 0\n2 19\nDEPOT_SECTION\n1\n-1\nEOF\n"
        assert read(text, weight="demand").weights == [0, 19]

    def test_geo_is_in_degrees_and_minutes(self, read):
        result = read(self.HEAD.replace("EUC_2D", "GEO") + "1 38.30 -20.45\n2 0 1\n")
        assert (result.points[0], result.geographic) == ([38.5, -20.75], True)

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            (HEAD + "1 1 2\n", "1 nodes, but its DIMENSION is 2"),
            (HEAD + "1 1 2\n2 3\n", "line 7: expected a node and 2"),
            (HEAD + "1 1 2\n2 3 x\n", "line 7, column 'y': 'x'"),
            ("NAME: t\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_SECTION\n0 1\n", "needs a DIMENSION"),
        ],
    )
    def test_faults(self, read, text, message):
        with pytest.raises(ValueError, match=message):
            read(text)


@pytest.mark.parametrize(
    "text",
    [
        '{"lat": [1, 2], "lon": [3, 4]}',
        '{"lat": {"0": 1, "1": 2}, "lon": {"0": 3, "1": 4}}',
        '{"count": 2, "page": 1, "results": [{"lat": 1, "lon": 3}, {"lat": 2, "lon": 4}]}',
    ],
)
def test_json_that_is_no_list_of_records_is_refused_with_the_remedy(read, write, text):
    with pytest.raises(ValueError, match="GeoJSON or a list of records"):
        read(write(text, "points.json"))
