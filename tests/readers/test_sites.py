"""Files of sites, matched to the demand's columns."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from weber_dask._readers.opening import open_dataset
from weber_dask._readers.options import ReadOptions
from weber_dask._readers.remarks import Remarks
from weber_dask._readers.sites import SiteColumns, read_sites, tables_beside


def sites_beside(demand, path, **named):
    remarks = Remarks()
    found = read_sites(
        tables_beside(path, "candidates", demand, remarks), demand, SiteColumns(named), remarks
    )
    return SimpleNamespace(**vars(found), warnings=remarks.texts(warning=True))


@pytest.fixture
def sites(write):
    def sites(demand, content, **options):
        options = ReadOptions(**options)
        like = open_dataset(
            [str(write(demand, "demand.csv") if isinstance(demand, str) else demand)], options
        )
        return sites_beside(like, write(content, "sites.csv"))

    return sites


DEGREES = "lat,lon,n\n1,2,3\n"


@pytest.mark.parametrize(
    "content",
    [
        "LON,Lat\n120.5,10.5\n",
        "Länge;Breite\n120,5;10,5\n",
        "geom\nPOINT (120.5 10.5)\n",
        "x,y\n120.5,10.5\n",
        "10.5 120.5\n",
        json.dumps({"type": "Point", "coordinates": [120.5, 10.5]}),
    ],
)
def test_degrees_are_matched_by_meaning(sites, content):
    assert sites(DEGREES, content, weight="n", delimiter=",").coordinates.tolist() == [[10.5, 120.5]]


def test_other_columns_are_matched_by_name(sites):
    assert sites("a,b,c\n1,2,3\n", "C,extra,a\n5,6,7\n", columns=["a", "c"]).coordinates.tolist() == [[7, 5]]
    assert sites("easting,northing\n1,2\n", "y,x\n5,6\n").coordinates.tolist() == [[6, 5]]


def test_sites_for_a_bare_array_go_by_position(sites, tmp_path):
    np.save(tmp_path / "a.npy", np.ones((3, 2)))
    assert sites(tmp_path / "a.npy", "name,p,q\nA,5,6\n").coordinates.tolist() == [[5, 6]]
    assert sites(tmp_path / "a.npy", "7,8\n").coordinates.tolist() == [[7, 8]]


@pytest.mark.parametrize(
    ("demand", "content"),
    [("a,b\n1,2\n", "c,d\n1,2\n"), ("x,y\n1,2\n", DEGREES), ("a,b,c\n1,2,3\n", "1,2\n")],
)
def test_other_coordinates_are_refused(sites, demand, content):
    with pytest.raises(ValueError, match=r"sites\.csv has no column.*needs the coordinates of"):
        sites(demand, content)


def test_names_carry_through_and_a_skipped_site_is_reported(sites):
    found = sites(DEGREES, "id,Name,lat,lon,rent\n007,Köln ,1,2,9.5\n8,Nowhere,,,1\n9,=B,3,4,2\n")
    assert (found.coordinates.tolist(), found.names) == (
        [[1, 2], [3, 4]],
        {"id": ["007", "9"], "Name": ["Köln", "=B"]},
    )
    assert "sites.csv, line 3" in found.warnings[0]


def test_a_file_of_centres_is_a_file_of_sites(sites):
    header = "center,name,lat,lon,points,weight,cost,mean_distance,max_distance"
    found = sites(DEGREES, f"{header}\n0,'=A,1,2,3,4,5,6,7\n")
    assert (found.coordinates.tolist(), found.names) == ([[1, 2]], {"name": ["=A"]})
    assert sites(
        "a,b\n1,2\n", f"{header}\n0,A,1,2,3,4,5,6,7\n".replace("lat,lon", "a,b")
    ).coordinates.tolist() == [[1, 2]]


def test_the_encoding_of_the_demand_serves_a_file_that_needs_it(sites):
    for encoding in ("cp1251", "utf-8"):
        found = sites(DEGREES, "name,lat,lon\nМосква,1,2\n".encode(encoding), encoding="cp1251")
        assert found.names == {"name": ["Москва"]}


def test_faults_are_named(sites):
    with pytest.raises(ValueError, match=r"sites\.csv, line 2, column 'lat'.*swapped"):
        sites(DEGREES, "lat,lon\n120,10\n")
    with pytest.raises(ValueError, match="no data rows"):
        sites(DEGREES, "lat,lon\n")


def test_sites_without_a_header_follow_the_file_order_of_demand_without_one(read, write):
    demand = read("2.2,48.1,5\n2.4,47.1,6\n", columns=("2", "1"), weight="3", degrees=True).dataset
    sites = sites_beside(demand, write("2.3,48.0\n", "sites.csv"))
    assert sites.coordinates.tolist() == [[48.0, 2.3]]


@pytest.mark.parametrize(("header", "warned"), [("lon,lat", True), ("lat,lon", False)])
def test_sites_without_a_header_get_a_warning_if_their_order_is_in_doubt(read, write, header, warned):
    demand = read(f"{header}\n2.2,48.1\n2.4,47.1\n").dataset
    sites = sites_beside(demand, write("2.3,48.0\n", "sites.csv"))
    assert any("If that swaps them" in text for text in sites.warnings) == warned


def test_numbers_of_sites(read, write):
    demand = read("lat,lon\n1,2\n").dataset
    path = write(
        "id;Store capacity;lat;lon;Miete\n1;1.200,5;1;2;9\n2;;3;4;8\n3;7;;;7\n4;inf;5;6;6\n", "s.csv"
    )
    sites = sites_beside(demand, path, capacity="store capacity", cost="absent")
    assert (list(sites.attributes), list(sites.names)) == (["capacity"], ["id"])
    np.testing.assert_equal(sites.attributes["capacity"], [1200.5, np.nan, np.inf])
    with pytest.raises(ValueError, match="line 2, column 'size': 'big' is not a number"):
        sites_beside(demand, write("lat,lon,size\n1,2,big\n", "s.csv"), capacity="size")


def test_a_number_of_sites_is_no_coordinate(read, write):
    sites = sites_beside(read("3,4\n").dataset, write("size,p,q\n9,1,2\n", "s.csv"), capacity="size")
    assert (sites.coordinates.tolist(), sites.attributes) == ([[1, 2]], {"capacity": [9]})
