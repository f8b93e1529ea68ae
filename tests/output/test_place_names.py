"""A site is called by its own name, or after a large place close by."""

from pathlib import Path

import pytest

WEST = [("Hamlet", 0, 0, 1), ("Bigtown", 1, 0, 400), ("", 0, 1, 900), ("Farcity", 30, 0, 450)]
EAST = [("=Port", 1000, 0, 50), ("Inland", 1010, 0, 20)]


@pytest.fixture
def places(write_rows):
    write_rows("places.csv", "town,x,y,people", WEST + EAST)


def test_a_site_is_named_after_a_large_place_nearby_and_not_the_nearest_or_largest(weber, places, write_rows):
    write_rows("sites.csv", "name,x,y", [("", 0, 0), ("Harbour", 1000, 0)])
    out = weber("assign places.csv --name town --weight people --centers sites.csv")
    assert [row["place"] for row in out.rows()] == out.summary["titles"] == ["near Bigtown", "Harbour"]
    assert [row["center_name"] for row in out.rows("assignments.csv")] == ["near Bigtown"] * 4 + [
        "Harbour"
    ] * 2
    assert "near Bigtown" in out.stdout


def test_names_are_found_over_all_the_rows_in_every_plan_of_a_sweep(weber, write_rows):
    write_rows(
        "many.csv",
        "town,x,y,people",
        [*((f"Farm {i}", i % 300, i // 300, 1) for i in range(70_000)), ("City", 150, 117, 900)],
    )
    out = weber("sweep many.csv --name town --weight people -k 1,2 --effort 0")
    assert out.rows("k=1/centers.csv")[0]["place"] == "near City"


def test_a_result_used_as_sites_keeps_one_column_of_places(weber, places):
    first = [
        row["place"] for row in weber("fit places.csv --name town --weight people -k 2 --out first").rows()
    ]
    rows = weber("fit places.csv --name town --weight people -k 3 --fixed first/centers.csv").rows()
    assert rows[1]["place"] == first[1] == "near =Port"
    assert rows[2]["place"] == "near Farcity" and "weber_place" not in rows[0]


def test_off_the_earth_and_without_names_only_coordinates_are_given(weber, line):
    out = weber("fit line.csv -k 2")
    assert "place" not in out.rows()[0] and "center_name" not in out.rows("assignments.csv")[0]


def test_an_earlier_table_of_centers_brings_no_name_of_a_point_into_a_confidential_report(
    weber, places, write_rows
):
    write_rows("sites.csv", "name,x,y", [("", 0, 0), ("Harbour", 1000, 0.5)])
    weber("assign places.csv --name town --weight people --centers sites.csv --out first")
    out = weber("assign places.csv --name town --weight people --confidential --centers first/centers.csv")
    page = Path("out/report.html").read_text()
    assert "Bigtown" not in page and "Harbour" in page
    assert all(b"Bigtown" not in out.contents()[name] for name in ("centers.csv", "summary.json"))


def test_public_towns_name_sites_and_are_near_only_if_they_are(weber, write_rows):
    """Beside Nanchong, in the Australian outback, and twice in central Paris."""
    sites = [(30.9, 105.95), (-24.5, 133.0), (48.853, 2.349), (48.854, 2.351)]
    write_rows("sites.csv", "lat,lon", sites)
    weber("ingest sites.csv --out store.zarr")
    places = [row["place"] for row in weber("assign store.zarr --centers sites.csv").rows()]
    assert places[:3] == ["near Nanchong", "130 km SW of Alice Springs", "near Paris"]
    assert places[3].startswith("near ") and places[3] != places[2]


def test_a_named_row_that_is_far_from_a_site_does_not_name_it(weber, write_rows):
    write_rows(
        "cities.csv", "city,lat,lon,people", [("Chengdu", 30.67, 104.07, 13_000), ("", 30.9, 105.95, 20_000)]
    )
    out = weber("fit cities.csv --weight people --name city -k 1 --effort 0")
    assert out.summary["titles"] == ["near Nanchong"]


def test_badly_served_demand_is_counted_at_the_city_and_not_at_a_suburb(weber, write_rows):
    write_rows("homes.csv", "lat,lon", [(41.79, -88.2), (25.9, -80.4), (34.0, -118.2)])
    write_rows("depot.csv", "lat,lon", [(34.0, -118.2)])
    page = weber("assign homes.csv --centers depot.csv --within 100").contents()["report.html"].decode()
    assert "Chicago (IL, US)" in page and "Miami (FL, US)" in page
