"""With no flag, new sites keep out of open water if the demand is on land."""

from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely

from weber_dask import WeberClustering
from weber_dask._geo.polygons import land

MICHIGAN = [(41.88, -87.63), (43.04, -87.91), (43.23, -86.25), (42.12, -86.45)]
FIJI = [(-16.8, 179.9), (-16.9, -179.9), (-16.7, 179.8), (-16.85, -179.8), (-21.1, -175.2), (-21.2, -175.1)]
BANDA_ISLANDS = (-4.52, 129.90)  # The map does not have them.


def off_the_land(out):
    """The greatest distance of a site from the map's land, in degrees."""
    columns = ("latitude", "longitude") if "latitude" in out.rows()[0] else ("lat", "lon")
    return shapely.distance(land(), shapely.points(*map(out.numbers, columns[::-1]))).max()


@pytest.fixture
def lake(write_rows):
    write_rows("lake.csv", "lat,lon", MICHIGAN)


def test_the_site_is_the_best_on_the_shore_and_anywhere_lifts_that(weber, lake, distances):
    ashore, free = weber("fit lake.csv -k 1"), weber("fit lake.csv -k 1 --region anywhere --out free")
    assert off_the_land(ashore) < 0.005 and off_the_land(free) > 0.3
    assert "1 site would lie in the sea or a lake" in ashore.stderr and "--region anywhere" in ashore.stderr
    assert "lake," not in free.stderr
    coast = shapely.segmentize(land().boundary & shapely.box(-89, 41, -85, 44), 0.002)
    totals = distances(np.array(MICHIGAN), shapely.get_coordinates(coast)[:, ::-1], "great_circle").sum(
        axis=0
    )
    assert ashore.summary["objective"] <= totals.min() * 1.0001
    estimator = WeberClustering(1, metric="great_circle").fit(MICHIGAN)
    assert estimator.objective_ == pytest.approx(free.summary["objective"])


@pytest.mark.parametrize(
    "line",
    [
        "fit lake.csv -k 1 --objective worst",
        "fit lake.csv -k 1 --capacity 4 --certify",
        "fit lake.csv -k 1 --avoid west.geojson",
        "fit lake.gpkg -k 1",
    ],
)
def test_it_goes_with_other_options(weber, lake, line):
    Path("west.geojson").write_text(shapely.to_geojson(shapely.box(-89, 41, -87, 44)))
    geopandas.GeoSeries(shapely.points(np.array(MICHIGAN)[:, ::-1]), crs=4326).to_crs(32616).to_file(
        "lake.gpkg"
    )
    out = weber(line)
    assert off_the_land(out) < 0.005
    assert "avoid" not in line or out.numbers("lon")[0] >= -87


def test_a_goal_that_needs_a_site_in_the_water_names_the_flag(weber, lake):
    line = "fit lake.csv -k 1 --cover 100% --radius 100"
    assert "--region anywhere" in weber.refuses(f"{line} --out plan")
    assert off_the_land(weber(f"{line} --region anywhere")) > 0.3


@pytest.mark.parametrize(
    ("places", "k"),
    [
        (FIJI, 2),
        ([(30, -40), (31, -41), (30, -42), (38.7, -9.1)], 1),  # Ships.
        ([(-6.2, 106.8), (-6.9, 107.6), (-7.0, 110.4), BANDA_ISLANDS], 4),
    ],
)
def test_other_answers_stand(weber, write_rows, places, k):
    write_rows("a.csv", "lat,lon", places)
    out, free = weber(f"fit a.csv -k {k}"), weber(f"fit a.csv -k {k} --region anywhere --out free")
    assert out.summary["centers"] == free.summary["centers"]


def test_an_island_keeps_its_site_while_another_site_leaves_a_lake(weber, write_rows):
    write_rows("a.csv", "lat,lon", [*MICHIGAN, BANDA_ISLANDS])
    chicago, island = sorted(weber("fit a.csv -k 2").summary["centers"], reverse=True)
    assert island == pytest.approx(BANDA_ISLANDS, abs=1e-4)
    assert land().distance(shapely.Point(chicago[::-1])) < 0.005


def test_a_stray_point_in_a_lake_is_no_island_but_islands_among_themselves_are(weber, write_rows):
    write_rows("a.csv", "lat,lon,w", [*((*place, 100) for place in MICHIGAN), (42.6, -87.0, 1)])
    assert off_the_land(weber("fit a.csv --weight w -k 1")) < 0.005
    atolls = [(4.17, 73.51), (3.5, 72.9), (4.9, 72.95)]
    write_rows("a.csv", "lat,lon,w", [(19.1, 75.0, 100), *((*place, 1) for place in atolls)])
    atoll = min(weber("fit a.csv --weight w -k 2 --overwrite").summary["centers"])
    assert np.abs(np.array(atolls) - atoll).max(axis=1).min() < 0.05


def test_a_sample_serves_for_many_points(weber):
    places = np.random.default_rng(0).normal(np.repeat(MICHIGAN, 30_000, axis=0), 0.02)
    np.save("a.npy", places)
    out = weber("fit a.npy --metric great_circle -k 1 --effort 0")
    assert land().distance(shapely.Point(out.summary["centers"][0][::-1])) < 0.04
