import geopandas
import pytest
import shapely

ERIE = [(42.88, -78.88), (41.50, -81.69), (42.98, -81.25), (42.13, -80.08), (42.40, -82.19)]


def test_land_is_a_region_that_a_result_keeps(weber, write_rows):
    write_rows("erie.csv", "lat,lon", ERIE)
    ashore = weber("fit erie.csv -k 1 --region land")
    assert "lake" not in ashore.stderr and ashore.summary["settings"]["region"] == "land"


@pytest.mark.parametrize("flag", ["--region", "--avoid"])
def test_polygons_in_another_reference_system_are_converted(weber, towns, flag):
    box = shapely.box(0, 40, 11, 55)
    geopandas.GeoSeries([box], crs=4326).segmentize(0.05).to_crs(3035).to_file("zone.gpkg")
    centers = weber(f"fit towns.csv -k 3 {flag} zone.gpkg").summary["centers"]
    allowed = box.buffer(1e-4) if flag == "--region" else shapely.box(-90, 0, 90, 90) - box.buffer(-1e-4)
    assert all(allowed.contains(shapely.Point(lon, lat)) for lat, lon in centers)
    assert any(box.boundary.distance(shapely.Point(lon, lat)) < 1e-3 for lat, lon in centers)


def test_land_is_found_for_projected_points(weber, write_rows):
    frame = geopandas.GeoSeries(shapely.points([place[::-1] for place in ERIE]), crs=4326).to_crs(32617)
    frame.to_file("erie.gpkg")
    free, ashore = (
        weber(f"fit erie.gpkg -k 1 --overwrite {flags}").summary["objective"]
        for flags in ("--region anywhere", "--region land")
    )
    assert free < ashore < 1.1 * free
