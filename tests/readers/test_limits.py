"""Past a limit, and in a form that cannot be read, an input is refused by name."""

import gzip
import io
import os
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rasterio
import shapely
from deltalake import DeltaTable, write_deltalake

import weber_dask
from weber_dask import InputError, Roads
from weber_dask._readers import limits
from weber_dask._readers.formats import parquet
from weber_dask._readers.formats.parquet import Parquet
from weber_dask._readers.geometries import read_geometries
from weber_dask._readers.matrices.lanes import read_lanes
from weber_dask._readers.remarks import Remarks
from weber_dask._readers.roads.edges import read_edges
from weber_dask._readers.sites import SiteColumns, read_sites, tables_beside

LONG = b"a" * (limits.LINE_BYTES + limits.MIB + 1)
ROWS = b"name,x,y\n" + b"a,1,2\n" * 200_000

REFUSED = {
    "longer than the limit of 4 MiB": lambda: gzip.compress(LONG),
    "line 200002, is longer than the limit": lambda: ROWS + LONG,
    "line 200002, .* quote opens there": lambda: ROWS + b'"' + b"a,1,2\n" * 1_000_000,
    "more than 20,000 columns": lambda: b"1," * limits.COLUMNS + b"1\n",
    "its values are nested": lambda: b'{"features": [{"a": ' + b"[" * 5000 + b"]" * 5000 + b"}]}",
    "nested too deeply": lambda: b'{"features": ' + b"[" * 100_000,
    "larger than the limit of 4 MiB": lambda: b'{"features": [{"a": "' + LONG,
    "is empty": lambda: b"\xef\xbb\xbf\r\n",
    "has no data rows": lambda: b"x,y\n\n",
    "is a single cell": lambda: b'"name,x,y"\n"a,1,2"\n',
    "is not text": lambda: bytes(range(256)) * 4,
    "a web page": lambda: b"<!DOCTYPE html><title>Sign in</title>",
    "a shapefile": lambda: b"\0\0\x27\x0a" + bytes(96),
    r"\.xls, .*Save it as": lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "ended before the end-of-stream": lambda: gzip.compress(ROWS)[:-20],
    "Truncated": lambda: pa.compress(ROWS, "zstd", asbytes=True)[:-5],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(ValueError, match=rf"points\.csv.*{message}"):
        read(REFUSED[message]())


def test_real_sizes_are_within_the_limits(read):
    wide = ",".join(f"f{index}" for index in range(2000)) + "\n" + (",".join(["1.5"] * 2000) + "\n") * 3
    assert len(read(wide).columns) == 2000
    assert read(b"name,x,y\n" + b"a" * 3 * limits.MIB + b",1,2\nb,3,4\n").points == [[1, 2], [3, 4]]


def test_a_pipe_is_refused_and_not_waited_for(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="is a pipe"):
        read(tmp_path / "pipe")


def workbook_with(part, content):
    plain, changed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in set(source.namelist()) - {part}:
            target.writestr(name, source.read(name))
        target.writestr(part, content)
    return changed.getvalue()


@pytest.mark.parametrize(
    ("part", "limit", "message"),
    [
        ("xl/worksheets/sheet1.xml", "WORKBOOK_BYTES", "the workbook is larger"),
        ("xl/sharedStrings.xml", "WORKBOOK_TEXT_BYTES", "table of texts is larger"),
        ("xl/styles.xml", None, "styles.xml' is larger"),
        ("xl/worksheets/sheet1.xml", None, "one of its rows is larger"),
    ],
)
def test_a_workbook_that_unpacks_too_far(read, monkeypatch, part, limit, message):
    if limit:
        monkeypatch.setattr(limits, limit, 9 * limits.MIB)
    with pytest.raises(ValueError, match=message):
        read(workbook_with(part, LONG + LONG))


ROAD = """<osm version="0.6"><node id="1" lat="0" lon="0"/><node id="2" lat="0" lon="0.01"/>
<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way></osm>"""
PLACEMARK = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark>
<Point><coordinates>2,48</coordinates></Point></Placemark></Document></kml>"""


def kmz(path):
    with zipfile.ZipFile(path.with_suffix(".kmz"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, "doc.kml")
    return read_geometries(path.with_suffix(".kmz"))


def distances(path):
    path.with_name("points.csv").write_text("id,people\na,1\nb,2\n")
    return weber_dask.read(path.with_name("points.csv"), distances=str(path))


def sites(role, path):
    demand = weber_dask.read({"lat": [1.5], "lon": [2.5]})
    return read_sites(tables_beside(path, role, demand, Remarks()), demand, SiteColumns(), Remarks())


def places(path):
    return weber_dask.read({"zip": ["a"]}, places=path)


def lanes(path):
    demand = weber_dask.read({"zip": ["a", "b"], "x": [1, 2]})
    return read_lanes(path, "lane_costs", demand, {"dc": ["north", "south"]}, 2)


TOWNS = "zip,lat,lon\na,1.5,2.5\nb,3.5,1.5\n"
ANSWER = '{"durations": [[1.5, 2.5], [3.5, 1.5]]}'


@pytest.mark.parametrize(
    ("limit", "size", "name", "text", "reader"),
    [
        ("SUPPLIERS", 2, "plants.csv", TOWNS, partial(sites, "suppliers")),
        ("COMPETITORS", 2, "rivals.csv", TOWNS, partial(sites, "competitors")),
        ("PLACES", 2, "zips.csv", TOWNS, places),
        ("LANES", 3, "rates.csv", "zip,north,south\na,1.5,2.5\nb,3.5,\n", lanes),
        ("ROUTER_BYTES", len(ANSWER), "answer.json", ANSWER, distances),
        ("ROAD_EDGES", 2, "edges.csv", "from,to,length\n1,2,5\n2,3,4\n", lambda path: read_edges(str(path))),
        ("ROAD_EDGES", 2, "town.osm", ROAD, Roads.from_osm),
        ("DISTANCE_IDS", 2, "times.csv", "id,north,south\na,1.5,2.5\nb,3.5,1.5\n", distances),
        ("REGION_VERTICES", 5, "area.geojson", shapely.to_geojson(shapely.box(0, 0, 1, 1)), read_geometries),
        ("KML_BYTES", len(PLACEMARK), "places.kml", PLACEMARK, read_geometries),
        ("KML_BYTES", len(PLACEMARK), "places.kml", PLACEMARK, kmz),
    ],
)
def test_what_is_held_in_memory_is_read_up_to_its_limit(
    monkeypatch, tmp_path, limit, size, name, text, reader
):
    (path := tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, limit, size)
    reader(path)
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(InputError, match=rf"{path.stem}\..* has more than {size - 1} .*which is the limit"):
        reader(path)


def test_too_large_an_extract_is_refused_unread(tmp_path):
    with (tmp_path / "planet.osm.pbf").open("wb") as file:
        file.truncate(limits.PBF_BYTES + 1)
    with pytest.raises(InputError, match=r"which is the limit\. Cut out the area"):
        Roads.from_osm(tmp_path / "planet.osm.pbf")


@pytest.mark.parametrize(
    ("limit", "size", "reader"),
    [
        ("SITE_VALUES", 29, partial(sites, "candidates")),
        ("SUPPLIERS", 2, partial(sites, "suppliers")),
        ("COMPETITORS", 2, partial(sites, "competitors")),
        ("PLACES", 2, places),
        ("LANES", 2, lanes),
    ],
)
def test_a_footer_that_shows_too_many_rows_is_enough(monkeypatch, tmp_path, limit, size, reader):
    table = pa.table({"zip": ["a", "b", "c"], "lat": [1.5, 2.5, 3.5], "lon": [1.5, 2.5, 3.5]})
    pq.write_table(table, path := tmp_path / "many.parquet")
    monkeypatch.setattr(limits, limit, size)
    monkeypatch.setattr(parquet, "_BATCH_ROWS", 1)
    read = Parquet.read

    def first_batch(*arguments):
        yield next(read(*arguments))
        pytest.fail("The rows were read.")

    monkeypatch.setattr(Parquet, "read", first_batch)
    monkeypatch.setattr("weber_dask._readers.table._SMALL_BYTES", 0)
    with pytest.raises(InputError, match=r"many\.parquet has more than 2 \w+, which is the limit"):
        reader(path)


def test_among_too_many_sheets_one_must_be_named(monkeypatch, tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 2]):
        book.active.append(row)
    book.create_sheet("Notes")
    book.save(path := tmp_path / "book.xlsx")
    monkeypatch.setattr(limits, "SHEETS", 1)
    with pytest.raises(InputError, match=r"more than 1 sheets to choose from.*book\.xlsx:Sheet"):
        weber_dask.read(path)
    assert weber_dask.read(f"{path}:Sheet").n_rows == 1


@pytest.mark.parametrize(("limit", "size"), [("RASTER_CELLS", 6), ("RASTER_TILE_BYTES", 24)])
def test_a_raster_is_refused_from_its_header(monkeypatch, tmp_path, limit, size):
    grid = {"width": 3, "height": 2, "crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 9, 0, -1, 50)}
    with rasterio.open(path := tmp_path / "people.tif", "w", count=1, dtype="float32", **grid) as raster:
        raster.write(np.ones((1, 2, 3), "float32"))
    monkeypatch.setattr(limits, limit, size)
    assert weber_dask.read(path).n_rows == 6
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(InputError, match=f"more than {size - 1} .*which is the limit"):
        weber_dask.read(path)


def test_a_delta_log_counts_from_its_latest_checkpoint(monkeypatch, tmp_path):
    for x in (1.0, 2.0):
        write_deltalake(tmp_path, pa.table({"x": [x], "y": [0.0]}), mode="append")
    DeltaTable(tmp_path).create_checkpoint()
    later = sorted((tmp_path / "_delta_log").iterdir())[1:]
    size = sum(path.stat().st_size for path in later)
    monkeypatch.setattr(limits, "DELTA_LOG_BYTES", size)
    assert weber_dask.read(tmp_path).n_rows == 2
    monkeypatch.setattr(limits, "DELTA_LOG_BYTES", size - 1)
    with pytest.raises(InputError, match="bytes in its log"):
        weber_dask.read(tmp_path)
