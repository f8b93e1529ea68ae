"""Which columns are taken for the coordinates, and what is said of the others."""

import struct

import pytest


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ("lat", "lng"),
        ("LATITUDE", "Long"),
        ("Latitude (deg)", "Longitude (deg)"),
        ("store_lat", "store_lon"),
        ("lat_wgs84", "lon_wgs84"),
        ("decimalLatitude", "decimalLongitude"),
        ("INTPTLAT", "INTPTLONG"),
        ("Ylatitude", "Xlongitude"),
        ("geo.location.lat", "geo.location.lng"),
        ("Lat [°N]", "Lon [°E]"),
        ("gps_lat", "longitude"),
        ("Breitengrad", "Längengrad"),
        ("geogr. Breite", "geogr. Laenge"),
        ("latitud", "longitud"),
        ("latitudine", "longitudine"),
        ("breedtegraad", "lengtegraad"),
        ("Szerokość geograficzna", "Długość geograficzna"),
        ("zeměpisná šířka", "zeměpisná délka"),
        ("Широта", "Долгота"),
        ("Γεωγραφικό πλάτος", "Γεωγραφικό μήκος"),
    ],
)
def test_latitude_and_longitude_are_found_in_either_order(read, latitude, longitude):
    for text in (
        f"{latitude},n,{longitude}\n10.5,7,120.5\n",
        f"x,y,{longitude},{latitude}\n1,2,120.5,10.5\n",
    ):
        result = read(text)
        assert (result.columns, result.points) == ((latitude, longitude), [[10.5, 120.5]])
        assert result.geographic


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("id,Y,size,X\n1,2,3,4\n", ("X", "Y")),
        ("z,y,x,t\n1,2,3,4\n", ("x", "y", "z")),
        ("POINT_X,POINT_Y,area\n1,2,3\n", ("POINT_X", "POINT_Y")),
        ("northing,easting,area\n1,2,3\n", ("easting", "northing")),
        ("x,y,x_err,y_err\n1,2,3,4\n", ("x", "y")),
        ("x,demand\n1,2\n", ("x",)),
        ("x1,x2,x3\n1,2,3\n", ("x1", "x2", "x3")),
        ("population,inflation,along,plate\n1,2,3,4\n", ("population", "inflation", "along", "plate")),
        ("Länge,Breite,Höhe\n1200,800,150\n", ("Länge", "Breite", "Höhe")),
        ("Unnamed: 0,customerId,age,income,class,town\n0,77,30,5.5,1,A\n", ("age", "income")),
        ("refractive_index,num_rooms,order_no\n1.52,3,1001\n", ("refractive_index", "num_rooms")),
        ("k,a,b\n1,5,6\n2,7,8\n3,9,1\n", ("a", "b")),
        ("a,b\n1,5\n2,7\n3,9\n", ("a", "b")),
        ("area,a,b,empty\n01234,5,6,\n", ("a", "b")),
    ],
)
def test_other_coordinates(read, text, columns):
    result = read(text)
    assert (result.columns, result.geographic) == (columns, False)


def test_what_is_left_out_is_named_and_a_likely_weight_is_not_used(read):
    result = read("name,lat,lon,Population 2020,height\nA,1,2,300,4\n")
    assert (result.dataset.weight_column, result.weights) == (None, [1])
    assert "left out: 'name', 'Population 2020', 'height'" in result.notes
    assert "weight='Population 2020'" in result.notes


def test_the_weight_is_no_coordinate(read):
    assert read("a,b,Mass\n1,2,3\n", weight="mass").columns == ("a", "b")
    assert "'Mass' was used as a coordinate" in read("a,b,Mass\n1,2,3\n").notes
    with pytest.raises(ValueError, match="both a coordinate and the weight"):
        read("a,b\n1,2\n", columns=["a", "b"], weight="b")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            "pickup_lat,pickup_lon,dropoff_lat,dropoff_lon\n1,2,3,4\n",
            "pickup_lat.*pickup_lon.* or .*dropoff_lat",
        ),
        ("lat,lon,lat,lon\n1,2,3,4\n", "lat.*lon.* or .*lat_2.*lon_2"),
        ("x1,y1,x2,y2\n1,2,3,4\n", "x1.*y1.* or .*x2.*y2"),
        ("from,to\nPOINT (1 2),POINT (3 4)\n", "from.* or .*to"),
        ("lat,lon,dropoff\n1,2,POINT (3 4)\n", "lat.*lon.* or .*dropoff"),
    ],
)
def test_two_pairs_are_a_question(read, text, flags):
    with pytest.raises(ValueError, match=f"Which is meant.*columns=..{flags}"):
        read(text)


@pytest.mark.parametrize(
    "extra",
    [
        ("the_geom", "POINT (20.5 10.5)"),
        ("location", '"(10.5, 20.5)"'),
        ("lat_error,lon_error", "1,1"),
        ("lat2,lon2", ","),
    ],
)
def test_the_same_place_again_is_no_question(read, extra):
    assert read(f"lat,lon,{extra[0]}\n10.5,20.5,{extra[1]}\n").columns == ("lat", "lon")


def test_a_latitude_alone_is_not_one_number_among_others(read):
    with pytest.raises(ValueError, match="'latitude', but no partner"):
        read("latitude,population,area\n1,2,3\n")


def test_a_table_without_numbers_lists_its_columns(read):
    with pytest.raises(ValueError, match="no coordinates among its columns, 'name', 'street'"):
        read("name,street\nAnn,High St\n")


def test_named_columns_keep_their_order_unless_they_are_degrees(read):
    text = "x,y,Lon,Lat\n1,2,3,4\n"
    assert read(text, columns=["y", "x"]).points == [[2, 1]]
    assert read(text, columns=["2", "1"]).points == [[2, 1]]
    result = read(text, columns=["lon", " lat"])
    assert (result.columns, result.points, result.geographic) == (("Lat", "Lon"), [[4, 3]], True)


def test_x_and_y_on_the_sphere(read):
    assert read("x,y\n120,10\n", degrees=True).points == [[10, 120]]
    assert "columns=['y', 'x']" in read("x,y\n20,10\n", degrees=True, columns=["x", "y"]).warnings
    assert "columns=['y', 'x'] metric='great_circle'" in read("x,y\n2.35221,48.85661\n").notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "populaton"}, "weight: .* no column 'populaton'. Did you mean 'Population'"),
        ({"columns": ["lat", "lng"]}, "no column 'lat'. Did you mean 'latitude'"),
        ({"columns": ["0", "1"]}, "numbered from 1 to 3"),
        ({"columns": ["latitude", "Latitude"]}, "twice"),
    ],
)
def test_an_unknown_name_gets_the_nearest(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("latitude,longitude,Population\n1,2,3\n", **options)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("position", "48.5, -2.25"),
        ("where", "48.5,-2.25"),
        ("lat, lon", "48.5 -2.25"),
        ("lon_lat", "-2.25, 48.5"),
        ("LngLat", "[-2.25, 48.5]"),
        ("location", "(48.5, -2.25)"),
        ("Location 1", "1 High St\nTown, AB\n(48.5, -2.25)"),
        ("Koordinaten", "48,5; -2,25"),
        ("Koordinaten", "48,5, -2,25"),
        ("Koordinaten", "48,5,-2,25"),
        ("gps", '48°30\'00""N 2°15\'00""W'),
        ("gps", "48.5° N, 2.25° W"),
        ("geom", "POINT (-2.25 48.5)"),
        ("anything", "SRID=4326;Point(-2.25 48.5)"),
        ("geom", "POINT Z (-2.25 48.5 30)"),
        ("geom", '{""type"": ""Point"", ""coordinates"": [-2.25, 48.5]}'),
        ("geom", struct.pack("<BIIdd", 1, 0x20000001, 4326, -2.25, 48.5).hex().upper()),
    ],
)
def test_a_point_in_one_column(read, name, cell):
    text = f'id,"{name}",n\n1,"{cell}",5\n2,,6\n'
    for result in (read(text), read(text, columns=name.split(","))):
        assert (result.columns, result.points) == (("latitude", "longitude"), [[48.5, -2.25], None])
        assert result.geographic


def test_a_point_in_the_only_column(read):
    assert read("wkt\nPOINT (2.5 48.5)\nPOINT EMPTY\nPOINT (3 49)\n").points == [[48.5, 2.5], None, [49, 3]]
    assert read('coordinates\n"48.5, 2.5"\n').points == [[48.5, 2.5]]


def test_the_order_within_a_column(read):
    text = "id;position\n1;[2.5, 48.5]\n"
    with pytest.raises(ValueError, match="'position:lon', 'position:lat'"):
        read(text)
    assert read(text, columns=["position:lon", "position:lat"]).points == [[48.5, 2.5]]
    assert read("id;position\n1;-122.5, 37.5\n").points == [[37.5, -122.5]]


def test_projected_points_are_planar(read):
    result = read("id,geom\n1,POINT (652000 6862000)\n")
    assert (result.columns, result.points, result.geographic) == (
        ("x", "y"),
        [[652000, 6862000]],
        False,
    )


@pytest.mark.parametrize("cell", ["LINESTRING (1 2, 3)", "48.5, 2.5", "POINT (a b)"])
def test_no_geometry_among_points_is_an_error(read, cell):
    with pytest.raises(ValueError, match=r"line 3, column 'geom'.*is not a point"):
        read(f"id;geom\n1;POINT (1 2)\n2;{cell}\n3;POINT (3 4)\n")


@pytest.mark.parametrize("header", ['"","a","b"', ",a,b", "X,a,b", '"a","b"'])
def test_row_names_are_no_coordinate(read, header):
    assert read(f"{header}\n1,5.5,3\n4,6.5,2\n3,7.5,9\n").columns == ("a", "b")
