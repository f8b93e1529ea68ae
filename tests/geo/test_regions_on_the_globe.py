"""Regions at the date line and the poles, and regions larger than the points' plane."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from weber_dask import InputError, WeberClustering
from weber_dask._geo.polygons import Area, land


def site_for(lon, lat, crs, **arguments):
    """The longitude and latitude of the best site for one point, which is given in `crs`."""
    point = geopandas.GeoSeries([shapely.Point(lon, lat)], crs=4326).to_crs(crs)
    if crs == 4326:
        model = WeberClustering(1, metric="great_circle", effort=0, **arguments).fit(point)
        return model.cluster_centers_[0, ::-1]
    centers = WeberClustering(1, metric="euclidean", effort=0, **arguments).fit(point).cluster_centers_
    return shapely.get_coordinates(geopandas.GeoSeries(shapely.points(centers), crs=crs).to_crs(4326))[0]


ACROSS = {
    "running on": [shapely.box(176, -19, 184, -15)],
    "jumping": [shapely.Polygon([(176, -19), (-176, -19), (-176, -15), (176, -15)])],
    "cut": [shapely.box(176, -19, 180, -15), shapely.box(-180, -19, -176, -14.3)],
}


@pytest.mark.parametrize("crs", [4326, 3460, 3832])
@pytest.mark.parametrize("form", ACROSS)
def test_the_date_line_is_no_way_into_an_avoided_zone(form, crs):
    site = site_for(179.9, -17.5, crs, avoid=geopandas.GeoSeries(ACROSS[form], crs=4326))
    assert site == pytest.approx([179.9, -19], abs=0.02)


def test_nor_is_the_rounded_edge_of_web_mercator():
    edge, south, north = 20037508.34, -2154935.92, -1689200.14
    halves = [shapely.box(19.5e6, south, edge, north), shapely.box(-edge, south, -19.5e6, north)]
    site = site_for(179.9, -17.5, 4326, avoid=geopandas.GeoSeries(halves, crs=3857))
    assert site == pytest.approx([179.9, -19], abs=0.02)


def around_the_pole(*latitudes):
    """Discs in the Antarctic plane."""
    rims = geopandas.GeoSeries(shapely.points(0, latitudes), crs=4326).to_crs(3031)
    return [shapely.affinity.rotate(shapely.Point(0, 0).buffer(rim.y, 256), 33.3) for rim in rims]


@pytest.mark.parametrize("lon", [123.2, 179.9])
def test_a_zone_may_hold_a_pole_or_go_round_it(lon):
    outer, inner = around_the_pole(-80, -86)
    disc, ring = (geopandas.GeoSeries([shape], crs=3031) for shape in (outer, outer - inner))
    cap = geopandas.GeoSeries([shapely.box(-180, -90, 180, -80)], crs=4326)
    assert site_for(lon, -89, 4326, avoid=disc)[1] == pytest.approx(-80, abs=0.01)
    assert site_for(lon, -89, 3031, avoid=cap)[1] == pytest.approx(-80, abs=0.01)
    assert site_for(lon, -89, 4326, region=ring)[1] == pytest.approx(-86, abs=0.01)
    assert site_for(lon, -85, 4326, avoid=ring)[1] == pytest.approx(-86, abs=0.01)


@pytest.mark.parametrize(
    ("crs", "lon", "lat"), [(2263, -73, 40), (32618, -73, 39.5), (3460, 179.2, -18.6), (3857, 2, 55)]
)
def test_the_land_of_the_whole_world_serves_projected_points_at_sea(crs, lon, lat):
    coast = shapely.get_coordinates(
        shapely.segmentize(land().intersection(shapely.Point(lon, lat).buffer(4)), 0.01)
    )
    squeeze = np.array([np.cos(np.radians(lat)), 1])
    nearest = np.hypot(*((coast - (lon, lat)) * squeeze).T).min()
    for region in ("land", geopandas.GeoSeries([land()], crs=4326)):
        site = site_for(lon, lat, crs, region=region)
        assert land().distance(shapely.Point(site)) < 1e-3
        assert np.hypot(*((site - (lon, lat)) * squeeze)) == pytest.approx(nearest, rel=0.02)


def test_a_region_that_is_nowhere_in_its_own_system_is_refused():
    with pytest.raises(InputError, match="no place on the earth in EPSG:32618"):
        site_for(0, 0, 4326, region=geopandas.GeoSeries([shapely.box(0, 0, 1e9, 1e9)], crs=32618))


def test_avoiding_the_whole_earth_is_refused():
    with pytest.raises(InputError, match="covers all of the earth"):
        site_for(0, 0, 4326, avoid=shapely.box(-180, -90, 180, 90))


def test_polygons_with_no_system_are_read_by_their_values():
    box = geopandas.GeoSeries([shapely.box(8, 48, 9, 49)], crs=4326)
    assert site_for(10, 50, 25832, region=box[0]) == pytest.approx([9, 49], abs=1e-3)
    point = geopandas.GeoSeries([shapely.Point(10, 50)], crs=4326).to_crs(3857)
    with pytest.warns(UserWarning, match="distorts distance"):
        model = WeberClustering(1, metric="auto", region=box.to_crs(3857)[0]).fit(point)
    assert model.cluster_centers_[0] == pytest.approx([49, 9], abs=1e-3)


def test_points_with_no_system_must_lie_near_a_region_that_has_one():
    box = geopandas.GeoSeries([shapely.box(8, 48, 9, 49)], crs=4326)
    with pytest.raises(ValueError, match="declare no reference system, lie far from it"):
        WeberClustering(1, region=box).fit([[571666, 5539109]])
    assert WeberClustering(1, region=box.to_crs(25832)).fit([[480000, 5400000]]).objective_ == 0


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plane_may_be_drawn_in_geojson(tmp_path):
    (path := tmp_path / "hall.geojson").write_text(shapely.to_geojson(shapely.box(0, 0, 500, 400)))
    assert WeberClustering(1, region=path).fit([[503, 404]]).objective_ == pytest.approx(5)


def test_a_plane_does_not_take_the_latitude_for_x():
    model = WeberClustering(1, metric="l1", region=shapely.box(8, 48, 9, 49))
    with pytest.raises(InputError, match="would take the latitude for x"):
        model.fit(pd.DataFrame({"lat": [50], "lon": [10]}))
    assert model.fit(pd.DataFrame({"lon": [10], "lat": [50]})).objective_ == pytest.approx(2)


def test_threads_take_turns_in_a_prepared_shape(monkeypatch):
    """Groups are solved on threads, and GEOS corrupts its memory if two of them build an index at once."""
    busy = threading.Lock()

    def alone(function):
        def call(*arguments):
            assert busy.acquire(blocking=False)
            time.sleep(0.005)
            busy.release()
            return function(*arguments)

        return call

    for name in ("shortest_line", "contains_xy", "intersects_xy"):
        monkeypatch.setattr(shapely, name, alone(getattr(shapely, name)))
    box = shapely.box(0, 0, 1, 1)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(
            lambda y: Area(box, None, on_earth=False).nearest(np.array([[2, y]])), [0.2, 0.7] * 4
        )
    assert np.concatenate(list(found)) == pytest.approx(np.array([[1, 0.2], [1, 0.7]] * 4))
