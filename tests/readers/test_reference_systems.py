"""Inputs in any reference system, against pyproj's own conversions."""

import json
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pyproj import Geod, network

from weber_dask import WeberClustering, load, read
from weber_dask._crs import convert, distortion
from weber_dask._readers.geometries import read_geometries

QUICK = "--effort 0 -k 2"


def places(latitude=52.0, longitude=-1.5, n=40, seed=0):
    points = np.random.default_rng(seed).normal((longitude, latitude), 0.2, (n, 2))
    return gpd.GeoDataFrame({"people": np.arange(n) + 1}, geometry=gpd.points_from_xy(*points.T), crs=4326)


def save(frame, name, crs):
    frame = frame.to_crs(crs)
    if name.endswith(".csv"):
        frame.get_coordinates().to_csv(name, index=False)
    else:
        (frame.to_parquet if name.endswith(".parquet") else frame.to_file)(name)
    return frame.get_coordinates().to_numpy()


def total(points, sites):
    return np.linalg.norm(points[:, None] - sites, axis=2).min(axis=1).sum()


def columns_of(out, *names):
    return np.column_stack([out.numbers(name) for name in names])


@pytest.mark.parametrize(
    ("demand", "sites"),
    [
        ("a.gpkg", "s.csv"),
        ("a.geojson", "degrees.csv"),
        ("a.parquet", "s.parquet"),
        ("a.csv --crs 27700", "s.geojson"),
    ],
)
def test_sites_are_converted_to_the_system_of_the_demand(weber, write_rows, demand, sites):
    points, depots = save(places(), demand.split()[0], 27700), places(n=2, seed=1)
    for name, crs in (("s.geojson", 4326), ("s.parquet", 32630), ("s.csv", 4326)):
        save(depots, name, crs)
    write_rows("degrees.csv", "lon,lat", depots.get_coordinates().to_numpy())
    out = weber(f"assign {demand} --centers {sites}")
    assert out.summary["objective"] == pytest.approx(total(points, save(depots, "t.csv", 27700)), rel=1e-6)
    assert (out.summary["crs"], out.summary["unit"]) == ("EPSG:27700", "m")
    assert list(out.rows()[0])[:3] + list(out.rows()[0])[-2:] == ["center", "x", "y", "latitude", "longitude"]
    degrees = depots.get_coordinates().to_numpy()
    assert columns_of(out, "longitude", "latitude") == pytest.approx(degrees, abs=1e-6)
    features = json.loads(Path("out/centers.geojson").read_text())["features"]
    assert np.array([each["geometry"]["coordinates"] for each in features]) == pytest.approx(
        degrees, abs=1e-6
    )


@pytest.mark.parametrize(("first", "second"), [(27700, 4326), (4326, 27700), (27700, 32630), (4277, 3857)])
@pytest.mark.parametrize("suffix", ["gpkg", "parquet"])
def test_later_inputs_are_converted_to_the_first(weber, first, second, suffix):
    save(places(), f"a.{suffix}", first)
    save(places(), f"b.{suffix}", second)
    both = np.concatenate([block.points for block in read([f"a.{suffix}", f"b.{suffix}"]).points.blocks()])
    assert both[40:] == pytest.approx(both[:40], rel=1e-7)


def test_a_result_serves_inputs_in_other_systems(weber):
    for name, crs in (("a.gpkg", 27700), ("a.csv", 27700), ("degrees.geojson", 4326), ("utm.parquet", 32630)):
        save(places(), name, crs)
    fitted = weber(f"fit a.gpkg {QUICK}")
    for name in ("a.csv", "degrees.geojson", "utm.parquet"):
        again = weber(f"assign {name} --centers out --overwrite --out again")
        assert again.summary["objective"] == pytest.approx(fitted.summary["objective"], rel=1e-6)
        assert again.summary["crs"] == "EPSG:27700"
        assert np.array_equal(np.asarray(load("out").predict(name)), fitted.labels)
    assert np.array_equal(load("out").predict(places().to_crs(3857)), fitted.labels)
    assert np.array_equal(np.asarray(load("out").predict(read("utm.parquet"))), fitted.labels)
    for sites in ("out", "out/centers.csv", "out/centers.geojson"):
        kept = weber(f"fit utm.parquet --fixed {sites} {QUICK} --overwrite --out kept")
        assert columns_of(kept, "latitude") == pytest.approx(columns_of(fitted, "latitude"), abs=1e-6)


def test_web_mercator_is_measured_on_the_ground(weber, write_rows):
    write_rows("a.csv", "x,y", [(2782987.3, y) for y in (8377507.6, 8399737.9, 8422035.5)])
    out = weber("fit a.csv --crs 3857 -k 1")
    assert out.summary["objective"] == pytest.approx(22.24, abs=0.005)
    assert "measured on the ground" in out.stderr and out.summary["crs"] == "EPSG:3857"
    assert columns_of(out, "x", "y", "latitude", "longitude")[0] == pytest.approx(
        [2782987.3, 8399737.9, 60, 25]
    )
    for sites in ("out", "out/centers.csv --crs 3857"):
        again = weber(f"assign a.csv --centers {sites} --overwrite --out again")
        assert again.summary["objective"] == pytest.approx(22.24, abs=0.005)
    flat = weber("fit a.csv --crs 3857 -k 1 --metric l2 --out flat")
    assert flat.summary["objective"] == pytest.approx(44527.9) and "distorts" in flat.stderr


def test_a_store_records_its_system(weber):
    save(places(), "a.gpkg", 3857)
    weber.ends(0, "ingest a.gpkg --out a.zarr")
    direct = weber(f"fit a.gpkg {QUICK}").summary
    stored = weber(f"fit a.zarr {QUICK} --out stored").summary
    assert (stored["crs"], stored["centers"]) == ("EPSG:3857", direct["centers"])
    with pytest.warns(UserWarning, match="on the ground"):
        model = WeberClustering(2, metric="auto", effort=0, random_state=0).fit("a.zarr")
    assert model.objective_ == pytest.approx(direct["objective"])


def test_distortion_late_in_a_file_is_seen(weber, write_rows):
    write_rows("a.csv", "x,y", [(500_000, 5e6 + n % 100) for n in range(150_000)] + [(2e6, 5e6)])
    assert weber("fit a.csv --crs EPSG:32630 -k 1 --assignments none").summary["metric"] == "great_circle"


def test_distortion_is_that_of_the_textbook():
    assert distortion(np.array([[500_000.0, 5e6]]), "EPSG:32630") == pytest.approx(0.0004, rel=1e-3)
    assert distortion(np.array([[0, 8399737.9]]), "EPSG:3857") == pytest.approx(1, abs=0.005)


def test_feet_are_shown_and_converted(weber):
    save(places(40.7, -73.9), "a.shp", 2263)
    feet = weber(f"fit a.shp {QUICK} --within 1000 --outlier-distance 1e6")
    assert "in US survey feet" in feet.stdout and "1,000 US ft" in feet.stdout
    assert "US ft" in Path("out/report.html").read_text()
    metres = weber("assign a.shp --centers out --units m --out metres")
    assert metres.summary["objective"] == pytest.approx(feet.summary["objective"] * 1200 / 3937, rel=1e-9)
    assert metres.summary["centers"] == feet.summary["centers"]


@pytest.mark.parametrize("crs", [4807, 6318, 4167, 4277, 4230])
@pytest.mark.parametrize("name", ["a.geojson", "a.parquet", "a.gpkg"])
def test_geographic_systems_are_read_as_proj_reads_them(weber, crs, name):
    frame = places(*{6318: (40, -100), 4167: (-41, 174), 4807: (47, 3)}.get(crs, (52, -1)), n=3)
    save(frame, name, crs)
    [block] = read(name).points.blocks()
    assert Geod(ellps="WGS84").inv(*block.points.T[::-1], frame.geometry.x, frame.geometry.y)[2].max() < 3


def test_frames_meet_sites_of_any_kind(weber):
    demand, depots = places().to_crs(27700), places(n=2, seed=1)
    save(depots, "s.gpkg", 4326)
    expected = total(demand.get_coordinates().to_numpy(), save(depots, "s.csv", 27700))
    named = depots.get_coordinates().set_axis(["lon", "lat"], axis=1)
    for sites in (depots, "s.gpkg", "s.csv", named):
        assert WeberClustering(2, fixed_centers=sites).fit(demand).objective_ == pytest.approx(expected)
    demand.loc[7, "geometry"] = None
    with pytest.warns(UserWarning, match="Skipped 1 row.*position 7"):
        WeberClustering(2).fit(demand)


def test_layers_of_one_file_are_demand_and_sites(weber):
    places().to_file("city.gpkg", layer="homes")
    places(n=2).to_file("city.gpkg", layer="depots")
    assert weber("assign city.gpkg --layer homes --centers city.gpkg:depots").summary["n_clusters"] == 2


def test_refusals(weber, write_rows):
    write_rows("a.csv", "x,y", [(1e5, 1e5), (1e30, 1e5)])
    assert "no reference system that PROJ knows" in weber.refuses("fit a.csv --crs EPSG:99 --out out")
    message = weber.refuses("fit a.csv --crs 32630 --metric great_circle --out out")
    assert "line 3" in message and "no place that can be converted" in message


def test_the_network_is_off_during_a_conversion(monkeypatch):
    from weber_dask import _crs

    seen = []

    class Spy:
        def transform(self, x, y):
            seen.append(network.is_network_enabled())
            return x, y

    monkeypatch.setattr(_crs, "_transformer", lambda source, target: Spy())
    network.set_network_enabled(True)
    try:
        convert(np.zeros((2, 2)), "EPSG:27700", "EPSG:32630")
        assert seen == [False] and network.is_network_enabled()
    finally:
        network.set_network_enabled(False)


@pytest.fixture
def samples(weber, repository):
    shutil.copytree(repository / "tests/samples/gis", ".", dirs_exist_ok=True)


def test_a_region_keeps_its_own_system(weber, samples):
    fit = "fit utm.csv --crs EPSG:25832 -k 1 --overwrite"
    assert weber(f"{fit} --region zone33_latlon.parquet").summary["objective"] == pytest.approx(
        3 * 9512, abs=2
    )
    lake = shapely.from_wkt(Path("lake33_ewkt.csv").read_text().split(";")[1].strip('"\n'))
    lake = gpd.GeoSeries([lake], crs=25833).to_crs(25832)[0].buffer(-0.5)
    for flags, is_wet in (("", True), ("--avoid lake33_ewkt.csv", False)):
        assert lake.contains(shapely.Point(weber(f"{fit} {flags}").summary["centers"][0])) == is_wet


@pytest.mark.parametrize("notation", ["text", "hex", "big-endian", "binary"])
def test_each_geometry_has_its_own_srid(weber, write_rows, notation):
    frame = places(50, 12, n=4)
    codes = [32632, 32633, 4326, 3857]
    shapes = [shapely.set_srid(frame.to_crs(code).geometry[row], code) for row, code in enumerate(codes)]
    cells = shapely.to_wkb(
        shapes, hex=notation != "binary", include_srid=True, byte_order=notation != "big-endian"
    )
    if notation == "binary":
        pq.write_table(pa.table({"geom": cells}), name := "a.parquet")
    else:
        texts = [f"SRID={code};{shape.wkt}" for code, shape in zip(codes, shapes, strict=True)]
        write_rows(name := "a.csv", "geom", [[cell] for cell in (texts if notation == "text" else cells)])
    expected = frame.to_crs(32632).get_coordinates().to_numpy()
    assert next(read(name).coordinates()) == pytest.approx(expected, abs=0.01)
    assert shapely.get_coordinates(read_geometries(name)[0]) == pytest.approx(expected, abs=0.01)


def test_mixed_and_unknown_srids(weber, samples, write_rows):
    assert weber("fit mixed_srid.csv -k 1").summary["objective"] == pytest.approx(2 * 15_090, rel=1e-3)
    write_rows("a.csv", "geom", [["SRID=32632;POINT(700000 5540000)"], ["SRID=999999;POINT(1 2)"]])
    assert "line 3" in weber.refuses("fit a.csv -k 1 --out plan")


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_the_assignments_have_all_geometry_in_one_system(weber, encoding):
    frames = places(50, 11, n=3), places(50, 13, n=3)
    for frame, code in zip(frames, (32632, 32633), strict=True):
        frame.to_crs(code).to_parquet(f"{code}.parquet", geometry_encoding=encoding)
    weber("fit 32632.parquet 32633.parquet -k 1")
    found = gpd.read_parquet("out/assignments.parquet").to_crs(4326).geometry.x.tolist()
    assert found == pytest.approx([x for frame in frames for x in frame.geometry.x])


def test_x_may_be_the_northing(weber, samples, write_rows):
    fit = "fit japan.csv --crs EPSG:6677 -k 2"
    assert "--columns Y,X if X runs north" in weber.refuses(f"{fit} --out plan")
    write_rows("sites.csv", "X,Y", [(-35363, -5992)])
    out = weber(f"{fit} --columns Y,X --fixed sites.csv")
    assert columns_of(out, "latitude", "longitude")[0] == pytest.approx([35.681, 139.767], abs=1e-3)
    assert (
        out.summary["objective"]
        == weber("assign japan.csv --centers out --out again").summary["objective"]
        == 0
    )
    for header in ("X,Y", "Y,X"):  # Only one order of these numbers lies in Germany.
        write_rows("a.csv", header, [(5_540_000, 3_500_000)])
        assert next(read("a.csv", crs="EPSG:31467").coordinates()).tolist() == [[3_500_000, 5_540_000]]


def test_att_is_measured_as_tsplib_does(weber, samples):
    assert weber("fit ATT.tsp -k 1").summary["objective"] == pytest.approx(500 / 10**0.5)
    weber.ends(0, "ingest ATT.tsp --out a.zarr")
    assert weber("fit a.zarr -k 1 --overwrite").summary["objective"] == pytest.approx(500 / 10**0.5)
    Path("a.tsp").write_text(Path("ATT.tsp").read_text().replace("ATT", "XRAY1"))
    assert "--columns x,y" in weber.refuses("fit a.tsp -k 1 --out plan")
    assert weber("fit a.tsp -k 1 --columns x,y --overwrite").summary["objective"] == pytest.approx(500)
