"""plan.gpkg, as GeoPandas and GDAL's own program read it."""

import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely

from weber_dask import load
from weber_dask._output.exports import geopackage

EXPORT = "--effort 0 --export gpkg"


def layers(folder="out"):
    path = Path(folder, "plan.gpkg")
    return {name: gpd.read_file(path, layer=name) for name, _ in pyogrio.list_layers(path)}


def check_territories(found):
    areas, served = found["territories"].geometry, found["demand"].query("center >= 0")
    assert areas.dropna().is_valid.all()
    assert shapely.intersects(areas.values[served.center], served.geometry.values).all()
    assert np.nansum(shapely.area(areas.values)) == pytest.approx(areas.union_all().area, rel=1e-9)


@pytest.fixture
def plane(write_rows):
    random = np.random.default_rng(0)
    rows = np.column_stack([random.integers(0, 30, (2, 150)).T, random.integers(1, 9, (150, 2))])
    write_rows("plane.csv", "x,y,w,kg", rows[np.unique(rows[:, :2], axis=0, return_index=True)[1]])


def test_the_layers_restate_the_result(weber, towns):
    out = weber(f"fit towns.csv --weight people -k 3 {EXPORT}")
    found = layers()
    assert list(found) == ["sites", "territories", "demand", "lines"]
    sites, demand, lines = found["sites"], found["demand"], found["lines"]
    assert sites.crs == "EPSG:4326" and sites.geometry.y.tolist() == out.numbers("lat")
    assert found["territories"].weight.tolist() == sites.weight.tolist() == out.numbers("weight")
    assert demand.center.tolist() == out.labels.tolist() and demand.people.tolist() == towns[:, 2].tolist()
    assert demand.site_weight.tolist() == lines.site_weight.tolist() == sites.weight[demand.center].tolist()
    assert (lines.weight * lines["distance"]).sum() == pytest.approx(out.summary["objective"])
    assert shapely.equals(
        shapely.get_point(lines.geometry.values, 1), sites.geometry.values[lines.center]
    ).all()
    check_territories(found)
    if shutil.which("ogrinfo"):
        ran = subprocess.run(["ogrinfo", "-al", "-so", "out/plan.gpkg"], capture_output=True, text=True)
        assert (ran.stdout.count("Feature Count: 120"), ran.stderr) == (2, "")


@pytest.mark.parametrize(
    "flags", ["", "--metric l1", "--standardize", "--outlier-distance 6", "--capacity 150 --split"]
)
def test_territories_follow_the_rule_of_the_plan(weber, plane, flags):
    weber(f"fit plane.csv --columns x,y --weight w -k 5 {EXPORT} {flags}")
    check_territories(found := layers())
    probes = np.random.default_rng(1).uniform(0, 29, (3000, 2))
    inside = np.array([shapely.contains_xy(area, *probes.T) for area in found["territories"].geometry])
    assert (
        np.mean(np.where(inside.any(axis=0), inside.argmax(axis=0), -1) == load("out").predict(probes))
        > 0.998
    )
    assert found["lines"].groupby("center").weight.sum().tolist() == pytest.approx(
        found["sites"].weight.tolist()
    )


def test_a_plan_without_areas_says_what_is_drawn(weber, plane):
    out = weber(f"fit plane.csv --columns x,y --weight w --load kg --capacity 125 -k 6 {EXPORT}")
    assert any("plan.gpkg" in note for note in out.summary["notes"])
    check_territories(layers())


def test_a_matrix_with_coordinates(weber, write_rows):
    write_rows("a.csv", "id,lat,lon", [("a", 1, 1), ("b", 2, 1), ("c", 9, 9)])
    write_rows("m.csv", "id,p,q,r", [("a", 0, 1, 9), ("b", 2, 3, 8), ("c", 9, 8, 0)])
    out = weber(f"fit a.csv --distances m.csv -k 2 {EXPORT}")
    assert "area nearest to the points" in out.stderr
    check_territories(found := layers())
    assert sorted(found["sites"].geometry.x) == [1, 9] and found["sites"].crs == "EPSG:4326"


def test_nothing_stretches_across_the_date_line(weber, write_rows):
    places = np.random.default_rng(0).normal((-17, 180), 2, (60, 2))
    write_rows("fiji.csv", "lat,lon", [(lat, lon - 360 * (lon > 180)) for lat, lon in places])
    weber(f"fit fiji.csv -k 3 {EXPORT}")
    check_territories(found := layers())
    for name in ("territories", "lines"):
        west, _, east, _ = found[name].explode().bounds.to_numpy().T
        assert (east - west).max() < 15 and west.min() == -180 and east.max() == 180


@pytest.mark.parametrize("crs", [27700, 3857])
def test_layers_are_in_the_system_of_the_input(weber, crs):
    points = gpd.points_from_xy(*np.random.default_rng(0).normal((-1, 52), 0.3, (50, 2)).T)
    names = {"fid_": "a", "Center": "=1+1", "GEOM": 2}
    (frame := gpd.GeoDataFrame(names, index=range(50), geometry=points, crs=4326).to_crs(crs)).to_parquet(
        "a.parquet"
    )
    out = weber(f"fit a.parquet -k 3 {EXPORT}")
    found = layers()
    assert {layer.crs.to_epsg() for layer in found.values()} == {crs}
    assert found["demand"].distance(frame).max() < 1e-3 and set(found["demand"].Center) == {"=1+1"}
    assert found["sites"].geometry.x.tolist() == pytest.approx(out.numbers("x"))
    assert shapely.intersects(found["territories"].geometry.values[out.labels], frame.geometry.values).all()


def test_skipped_rows_and_closed_sites(weber, write_rows):
    write_rows("a.csv", "x,y", [(0, 0), (5, ""), (1, 0), (2, 0)])
    write_rows("old.csv", "name,x,y", [("near", 1, 0), ("far", 50, 0)])
    weber(f"fit a.csv --closable old.csv -k 1 {EXPORT}")
    found = layers()
    assert found["demand"].geometry.isna().tolist() == [False, True, False, False]
    assert (found["lines"].row.tolist(), found["closed"].name.tolist()) == ([0, 2, 3], ["far"])


def test_a_sweep_and_a_large_input_have_two_layers(weber, towns, monkeypatch):
    weber(f"sweep towns.csv -k 2,3 {EXPORT}")
    assert {name: layer.k.tolist() for name, layer in layers().items()} == {
        "sites": [2, 2, 3, 3, 3],
        "territories": [2, 2, 3, 3, 3],
    }
    monkeypatch.setattr(geopackage, "MOST_POINTS", 100)
    out = weber(f"fit towns.csv -k 3 {EXPORT} --out large")
    assert list(found := layers("large")) == ["sites", "territories"] and "at most 100 rows" in out.stderr
    assert shapely.contains_xy(
        found["territories"].geometry.values[out.labels], towns[:, 1], towns[:, 0]
    ).all()


def test_a_map_needs_two_coordinates(weber, write_rows):
    write_rows("a.csv", "x,y,z", [(0, 0, 0), (1, 1, 1)])
    assert "--export gpkg draws a map" in weber.refuses(f"fit a.csv -k 1 {EXPORT} --out out")


@pytest.mark.parametrize(("flags", "most_rows"), [("", 150), ("--capacity 90 --split", 150), ("", 10)])
def test_each_group_has_territories_of_its_own(weber, write_rows, monkeypatch, flags, most_rows):
    xy, zones = np.random.default_rng(0).uniform(0, 30, (150, 2)), np.resize(["a", "b"], 150)
    write_rows("a.csv", "x,y,w,zone", [(*place, 3, zone) for place, zone in zip(xy, zones, strict=True)])
    write_rows("old.csv", "x,y,zone", [(5, 5, "a"), (25, 25, "b")])
    monkeypatch.setattr(geopackage, "MOST_POINTS", most_rows)
    out = weber(f"fit a.csv --weight w --by zone --fixed old.csv -k 3 {EXPORT} {flags}")
    areas = layers()["territories"]
    assert areas.zone[out.labels].tolist() == zones.tolist()
    assert shapely.contains_xy(areas.geometry.values[out.labels], *xy.T).all()
    for _, own in areas.groupby("zone"):
        assert own.area.sum() == pytest.approx(own.union_all().envelope.area)
