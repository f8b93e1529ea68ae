import gzip
import json
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import weber_dask
from weber_dask import InputError
from weber_dask._progress import redirecting_notes
from weber_dask._readers.geometries import read_geometries

SAMPLES = Path(__file__).parents[1] / "samples" / "gis"
HORSESHOE = shapely.box(1, 50, 4, 53) - shapely.box(2, 51, 4, 52)
BOW_TIE = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
FORMATS = ["gpkg", "shp", "shp.zip", "fgb", "kml", "geojson", "parquet"]


def saved(path, shapes, crs=4326, **columns):
    frame = gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_file(path, **({"SPATIAL_INDEX": "NO"} if path.suffix == ".fgb" else {}))
    return path


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_polygon_counts_at_a_point_within_it(read, tmp_path, suffix):
    shapes = [HORSESHOE, shapely.box(10, 40, 12, 42)]
    path = saved(tmp_path / f"a.{suffix}", shapes, people=[3, 4], town=["Łódź", "b"])
    result = read(path, weight="people")
    assert (result.columns, result.weights) == (("latitude", "longitude"), [3, 4])
    assert shapely.contains_xy(shapes, *np.transpose(result.points)[::-1]).all()
    assert "in 2 rows. Each counts at one representative point" in result.notes
    assert "Łódź".encode() in result.assignments()
    found, crs = read_geometries(path)
    assert crs == "EPSG:4326"
    assert shapely.equals(found, shapes).all()


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet"])
def test_invalid_geometry_is_repaired_and_empty_is_skipped(read, tmp_path, suffix):
    path = saved(tmp_path / f"a.{suffix}", [shapely.Point(5, 6), BOW_TIE, shapely.Polygon(), None])
    result = read(path)
    assert shapely.make_valid(BOW_TIE).intersects(shapely.Point(result.points[1][::-1]))
    assert result.points[2:] == [None, None]
    assert "Repaired the invalid geometry of 1 row" in result.notes
    assert " 3, 4)" in result.warnings
    notes = []
    with redirecting_notes(notes.append):
        assert shapely.area(read_geometries(path)[0]).tolist() == [0, 2]
    assert [note.split()[0] for note in notes] == ["Repaired", "Left"]


@pytest.mark.parametrize("suffix", ["gpkg", "parquet"])
def test_a_coordinate_that_is_no_number_is_refused_with_its_row(read, tmp_path, suffix):
    path = saved(tmp_path / f"a.{suffix}", [HORSESHOE, shapely.LineString([(0, 0), (np.inf, 1)]), HORSESHOE])
    for reading in (read, read_geometries):
        with pytest.raises(InputError, match=r"(row|feature) 2\b"):
            reading(path)
    assert read(path, skip_bad=True).points[1] is None


def test_a_polygon_across_the_date_line_counts_there(read, tmp_path):
    fiji = shapely.Polygon([(179, -17), (-177, -17), (-177, -15), (179, -15)])
    shapes = [fiji, shapely.box(-180, -90, 180, -70)]
    assert read(saved(tmp_path / "a.geojson", shapes)).points == [[-16, -179], [-80, 0]]


def test_layers_are_chosen_by_name(read, tmp_path):
    for name, x in (("tracts", 1), ("depots", 2)):
        gpd.GeoSeries([shapely.Point(x, 5)], crs=4326).to_file(tmp_path / "a.gpkg", layer=name)
    with pytest.raises(InputError, match="2 layers: 'tracts', 'depots'"):
        read(tmp_path / "a.gpkg")
    with pytest.raises(InputError, match="no layer 'depot'"):
        read(tmp_path / "a.gpkg", layer="depot")
    assert read(tmp_path / "a.gpkg", layer="Depots").points == [[5, 2]]
    assert read(tmp_path / "a.gpkg:tracts", tmp_path / "a.gpkg|layername=depots").points == [[5, 1], [5, 2]]


def test_all_folders_of_a_kml_file_are_read(read, write, tmp_path):
    folders = "".join(
        f"<Folder><name>f{x}</name><Placemark><Point><coordinates>{x},5,0</coordinates></Point></Placemark>"
        "</Folder>"
        for x in (1, 2)
    )
    text = f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
    assert read(write(text, "a.kml")).points == read(tmp_path / "a.kmz").points == [[5, 1], [5, 2]]


@pytest.mark.parametrize(
    "loose", ["", "<Placemark><Point><coordinates>0,5</coordinates></Point></Placemark>"]
)
def test_a_folder_of_a_kml_file_includes_its_subfolders(read, write, tmp_path, loose):
    def folder(name, x, inner=""):
        mark = f"<Placemark><Point><coordinates>{x},5</coordinates></Point></Placemark>"
        return f"<Folder><name>{name}</name>{mark}{inner}</Folder>"

    folders = folder("a", 1, folder("b", 2, folder("", 3)) + folder("c", 4)) + folder("d", 5, folder("b", 6))
    write(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{loose}{folders}</Document></kml>', "z.kml")
    with zipfile.ZipFile(tmp_path / "z.kmz", "w") as archive:
        archive.write(tmp_path / "z.kml", "doc.kml")
    for name, xs in (("z.kml:a", [1, 2, 3, 4]), ("z.kml:b", [2, 3]), ("z.kmz:d", [5, 6])):
        assert [x for _, x in read(tmp_path / name).points] == xs


def test_the_frame_of_a_picture_in_a_kml_file_is_no_feature(read):
    assert shapely.total_bounds(read_geometries(SAMPLES / "zone_overlay.kml")[0])[0] == 11.95
    assert len(read(SAMPLES / "zone_overlay.kml").points) == 1


def test_a_deleted_record_of_a_shapefile_is_left_out(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for path in SAMPLES.glob("deleted.*"):
            archive.write(path, path.name)
    assert len(read(SAMPLES / "deleted.shp").points) == len(read(tmp_path / "a.zip").points) == 2


@pytest.mark.parametrize("srs_id", [0, -1, 4326])
def test_metres_in_a_geopackage_with_no_true_system_take_the_one_given(read, tmp_path, srs_id):
    path = saved(tmp_path / "a.gpkg", [shapely.Point(530000, 180000)], 27700)
    with closing(sqlite3.connect(path)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"update {table} set srs_id = ?", [srs_id])
    result = read(path, crs="EPSG:27700")
    assert (result.points, result.dataset.crs, result.warnings) == ([[530000, 180000]], "EPSG:27700", "")
    if srs_id <= 0:
        assert read(path).dataset.crs is None


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "parquet"])
def test_a_projected_polygon_crosses_no_date_line(read, tmp_path, suffix):
    assert read(saved(tmp_path / f"a.{suffix}", [shapely.box(-150, -9, 150, 9)], 3857)).points == [[0, 0]]


def test_a_polygon_on_a_plane_crosses_no_date_line_in_text_or_a_frame(read):
    box = shapely.box(-150, -9, 150, 9)
    assert read(f'shape\n"SRID=3857;{box}"\n').points == [[0, 0]]
    frame = gpd.GeoDataFrame(geometry=[box], crs=3857)
    assert next(weber_dask.read(frame).coordinates()).tolist() == [[0, 0]]


def test_hives_default_partition_is_null(read, write, tmp_path):
    for day in ("1", "__HIVE_DEFAULT_PARTITION__"):
        pq.write_table(pa.table({"x": [1], "y": [2]}), write("", f"table/day={day}/a.parquet"))
    written = pq.read_table(pa.BufferReader(read(tmp_path / "table").assignments("parquet")))
    assert written["day"].to_pylist() == ["1", None]


def test_files_at_a_url_or_compressed(read, write, tmp_path):
    import fsspec

    saved(tmp_path / "a.shp", [shapely.Point(530000, 180000)], 27700)
    for path in tmp_path.glob("a.*"):
        fsspec.filesystem("memory").pipe(f"/gis/{path.name}", path.read_bytes())
    assert weber_dask.read("memory://gis/a.shp").crs == "EPSG:27700"
    packed = gzip.compress(saved(tmp_path / "b.gpkg", [shapely.Point(1, 2)]).read_bytes())
    assert read(write(packed, "b!.gpkg.gz")).points == [[2, 1]]


def test_a_shapefile_without_its_sidecars(read, tmp_path):
    frame = gpd.GeoDataFrame({"town": ["Besançon"]}, geometry=[shapely.Point(6, 47)], crs=4326)
    frame.to_file(path := tmp_path / "a.shp", encoding="cp1252")
    for suffix in (".prj", ".cpg"):
        path.with_suffix(suffix).unlink()
    result = read(path)
    assert (result.points, result.geographic) == ([[47, 6]], True)
    assert "declares no reference system" in result.notes
    assert "Besançon".encode() in result.assignments()
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"without its \.shx"):
        read(path)


def test_headings_in_an_unnamed_encoding(read, tmp_path):
    frame = gpd.GeoDataFrame({"人口": [5]}, geometry=[shapely.Point(116, 40)], crs=4326)
    frame.to_file(path := tmp_path / "a.shp", encoding="gbk")
    path.with_suffix(".cpg").unlink()
    with pytest.raises(InputError, match="Give it with encoding"):
        read(path)
    assert read(path, encoding="gbk", weight="人口").weights == [5]


@pytest.mark.parametrize("suffix", [".gpkg", ".fgb", ".shp", ".dbf"])
def test_a_file_that_is_cut_short_is_refused(read, tmp_path, suffix):
    path = tmp_path / f"a{suffix}".replace("dbf", "shp")
    saved(path, shapely.points(np.arange(2000) / 100, 1), n=np.arange(2000))
    cut = path.with_suffix(suffix)
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match=path.name):
        read(path)


def test_arcs_are_read(read, tmp_path):
    import pyogrio

    disc = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, 0, 5, 2, 5, 0, 5)
    table = pa.table({"geom": [disc]})
    pyogrio.write_arrow(
        table, tmp_path / "a.gpkg", geometry_name="geom", geometry_type="Unknown", crs="EPSG:4326"
    )
    assert read(tmp_path / "a.gpkg").points[0] == pytest.approx([5, 1], abs=0.1)


def test_coordinate_columns_count_before_outlines(read):
    assert read(f'wkt,lat,lon\n"{HORSESHOE}",7,8\n').points == [[7, 8]]
    assert read(f'wkt,x,y\n"{HORSESHOE}",7,8\n').points == [[7, 8]]
    for cell in (HORSESHOE.wkt, HORSESHOE.wkb_hex, shapely.to_geojson(HORSESHOE).replace('"', '""')):
        assert read(f'shape,n\n"{cell}",7\n').points == [[51.5, 1.5]]


def test_a_crs_after_many_features(read, write):
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [53, 18]}}
    text = json.dumps({"features": [feature] * 10_001, "crs": {"properties": {"name": "EPSG:27700"}}})
    assert read(write(gzip.compress(text.encode()), "a.geojson.gz")).dataset.crs == "EPSG:27700"


@pytest.mark.parametrize(("crs", "expected"), [("srid:27700", "EPSG:27700"), ("OGC:CRS84", "EPSG:4326")])
def test_the_geometry_type_of_parquet(read, tmp_path, crs, expected):
    class Wkb(pa.ExtensionType):
        def __init__(self):
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return json.dumps({"crs": crs}).encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, serialized):
            return cls()

    cells = pa.ExtensionArray.from_storage(Wkb(), pa.array([shapely.Point(3, 4).wkb]))
    pq.write_table(pa.table({"place": cells}), tmp_path / "a.parquet", store_schema=False)
    assert read(tmp_path / "a.parquet").dataset.crs == expected


def test_a_missing_extra_is_named(read, tmp_path, monkeypatch):
    path = saved(tmp_path / "a.gpkg", [HORSESHOE])
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"pip install '\.\[gis\]'"):
        read(path)


def test_latitude_and_longitude_load_no_gis_library(write):
    code = (
        "import sys, weber_dask; weber_dask.read(sys.argv[1]);"
        "assert not {'pyproj', 'shapely', 'pyogrio'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, write("lat,lon\n1,2\n")], check=True)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 8, 8),
        shapely.force_3d(shapely.MultiPolygon([HORSESHOE, shapely.box(7, 7, 8, 8)]), 5),
        shapely.LineString([(0, 0), (1, 2), (5, 2)]),
        shapely.MultiLineString([[(0, 0), (1, 2), (5, 2)], [(7, 7), (8, 8)]]),
        shapely.MultiPoint([(0, 0), (1, 2), (5, 2)]),
    ],
    ids=lambda shape: shape.geom_type,
)
def test_geoarrow_shapes_are_read_as_those_in_well_known_binary(read, tmp_path, shape):
    shapes = [shape, None, shapely.reverse(shape)]
    frame = gpd.GeoDataFrame({"people": [1, 2, 3]}, geometry=shapes, crs=27700)
    frame.to_parquet(path := tmp_path / "nested.parquet", geometry_encoding="geoarrow")
    result = read(path, weight="people")
    assert result.points[1] is None and result.dataset.crs == "EPSG:27700"
    assert result.points[0] == list(shapely.point_on_surface(shape).coords[0])
    assert shapely.equals(read_geometries(path)[0], shape).all()
    (copy := tmp_path / "copy.parquet").write_bytes(result.assignments("parquet"))
    assert gpd.read_parquet(copy).geometry.to_wkt().equals(frame.geometry.to_wkt())
