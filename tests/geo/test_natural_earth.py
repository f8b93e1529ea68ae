import pytest
import shapely

from weber_dask._geo import natural_earth


@pytest.mark.parametrize(
    ("longitude", "latitude", "land", "lake"),
    [
        pytest.param(-105.0, 39.7, True, False, id="Denver"),
        pytest.param(37.6, 55.8, True, False, id="Moscow"),
        pytest.param(-81.2, 42.2, True, True, id="Lake Erie"),
        pytest.param(-40.0, 30.0, False, False, id="Atlantic"),
        pytest.param(0.0, 66.0, False, False, id="Norwegian Sea"),
        pytest.param(51.0, 42.0, False, False, id="Caspian Sea"),
        pytest.param(178.0, 67.0, True, False, id="Chukotka, west of the date line"),
        pytest.param(-177.0, 67.0, True, False, id="Chukotka, east of it"),
        pytest.param(100.0, -88.0, True, False, id="Antarctica"),
    ],
)
def test_known_places_are_land_lake_or_sea(longitude, latitude, land, lake):
    for layer, expected in (("land", land), ("lakes", lake)):
        assert shapely.contains_xy(natural_earth.areas(layer), longitude, latitude).any() == expected


@pytest.mark.parametrize("layer", ["land", "lakes"])
def test_areas_are_valid_and_on_the_globe(layer):
    areas = natural_earth.areas(layer)
    assert shapely.is_valid(areas).all()
    assert shapely.covers(shapely.box(-180.001, -90, 180.001, 90), areas).all()


def test_borders_are_inland_lines():
    states = shapely.multilinestrings(natural_earth.borders("subunits"))
    assert states.distance(shapely.Point(-109.045, 37.0)) < 0.05  # Four Corners
    assert states.distance(shapely.Point(-124.4, 40.4)) > 1  # Cape Mendocino
