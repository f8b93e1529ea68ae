"""Rows without coordinates are located from a table of postcodes or towns."""

import pandas as pd
import pytest

from weber_dask import InputError, WeberClustering, read

PLACES = """id,Postal Code,name,state,lat,lon
1,01103,Springfield,MA,42.10,-72.59
2,01104,Springfield,MA,42.14,-72.57
3,62701,Springfield,IL,39.80,-89.65
4,97201,Portland,OR,45.51,-122.69
5,95113,San José,CA,37.33,-121.89
"""
CUSTOMERS = """id;name;zip;city;state;Breite;Länge;pallets
5;Own;62701;Springfield;IL;40,5;-89,5;1
4;Short zip;1103;;;;;2
3;Long zip;97201-1234;Portlnd;OR;;;3
2;Town;;SPRINGFIELD;MA;0;0;4
1;Accent;99999;San Jose;;;;5
6;Ambiguous;;Springfield;;;;60
7;Other state;;Portland;ME;;;700
"""


def test_each_row_says_how_it_was_located(write, tmp_path):
    with pytest.warns(UserWarning, match="Skipped 2 rows.*lines 7, 8"):
        data = read(write(CUSTOMERS), weight="pallets", places=write(PLACES, "zips.csv"))
    assert (data.crs, data.n_skipped, data.skipped_weight) == ("EPSG:4326", 2, 760)
    assert any("Located 1 row by city and state in" in note for note in data.notes)
    WeberClustering(1, metric="auto").fit(data).save(tmp_path / "out", data)
    rows = pd.read_csv(tmp_path / "out/assignments.csv", sep=";", decimal=",").fillna({"located_by": ""})
    assert rows.located_by.tolist() == [
        "coordinates",
        "zip",
        "zip and state",
        "city and state",
        "city",
        "",
        "",
    ]
    assert rows.latitude[:5].tolist() == pytest.approx([40.5, 42.10, 45.51, 42.12, 37.33])
    assert rows.center.tolist() == [0] * 5 + [-1] * 2


def test_frames_and_sites_are_located_too(write):
    places = pd.read_csv(write(PLACES, "zips.csv"))
    data = read({"zip": ["01103", "97201"], "n": [1, 3]}, weight="n", places=places)
    depots = pd.DataFrame({"dc": ["West", "Middle"], "postcode": [97201, 62701]})
    model = WeberClustering(1, metric="auto", candidates=depots).fit(data)
    assert (model.cluster_centers_.tolist(), model.sites_["dc"].to_pylist()) == ([[45.51, -122.69]], ["West"])


@pytest.mark.parametrize(
    ("demand", "places", "message"),
    [
        ("customer,n\nA,1\n", PLACES, "No column joins.*'Postal Code'"),
        ("zip,n\n01103,1\n", "zip,people\n01103,5\n", "has no coordinates"),
        (
            "zip,lat,lon\n01103,,\n01104,north,1\n01104,3,1\n",
            PLACES,
            "line 3, column 'lat': 'north' is not a number",
        ),
        ("zip,x,y\n01103,5e5,5e6\n", PLACES, "Name the other's system with crs"),
    ],
)
def test_refusals(write, demand, places, message):
    with pytest.raises(InputError, match=message):
        read(write(demand), places=write(places, "zips.csv"))


def test_places_as_people_spell_them(read, write):
    places = "zip,city,lat,lon\n63101,Saint Louis,38.6,-90.2\n8006,Bodø,67.3,14.4\n3011,Bern,46.9,7.4\n"
    rows = "zip,city,lat,lon\n,St. Louis,,\n,Bodo,,\nCH-3011,,0,0\n,Atlantis,,\n"
    result = read(rows, places=str(write(places, "places.csv")))
    assert result.points == [[38.6, -90.2], [67.3, 14.4], [46.9, 7.4], None]
    assert "Found no place, or several far apart, for 1 row" in result.warnings
