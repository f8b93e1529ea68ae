"""Rows that are no points: skipped with a warning, or refused with their place."""

import pytest

TOWNS = "name,lat,lon,n\nA,10.5,20.25,5\nB,11.5,21.5,7\nC,12.25,19.5,9\nD,13.5,22.75,2\nE,9.5,20.5,4\n"


@pytest.mark.parametrize("blank", ["", " ", '""', "NA", "n/a", "NaN", "NULL", "#N/A", "\\N"])
def test_an_empty_coordinate_or_weight_skips_the_row(read, blank):
    result = read(f"name,x,y,w\nA,{blank},2,3\nB,1,2,3\n\nC,1,2,{blank}\n", weight="w")
    assert (result.points, result.dataset.n_skipped, result.dataset.n_rows) == ([None, [1, 2], None], 2, 3)
    assert "Skipped 2 rows" in result.warnings
    assert "points.csv, lines 2, 5)" in result.warnings


@pytest.mark.usefixtures("small_chunks")
def test_many_skipped_rows_give_the_count_and_the_first_lines(read):
    result = read("name,x,y\n" + "a,1.5,2\n" * 200 + "b,,\nc,1.5,2\n" * 1000)
    assert "Skipped 1,000 rows" in result.warnings
    assert "lines 202, 204, 206, 208, 210 and 995 more" in result.warnings
    assert result.points[200:] == [None, [1.5, 2]] * 1000


def test_strict_makes_it_an_error(read):
    with pytest.raises(ValueError, match=r"points\.csv, line 3, column 'y', is empty"):
        read("x,y\n1,2\n3,\n", strict=True)


def test_a_table_of_skipped_rows_is_an_error(read):
    with pytest.raises(ValueError, match=r"No row of .* has a number in each of 'lat', 'lon'"):
        read("name,lat,lon\nA,,\nB,,\n")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("F,north,20,1", "'lat': 'north' is not a number"),
        ("F,,east,1", "'lon': 'east' is not a number"),
        ("F,10,20,#DIV/0!", "'n': '#DIV/0!' is not a number"),
        ("F,10,20,-3", "'n': '-3' is a negative weight"),
        ("F,10,inf,1", "'lon': 'inf' is infinite"),
        ("F,1e999,20,1", "'lat': '1e999' is infinite"),
        ("F,10,20,1e999", "'n': '1e999' is infinite"),
        ("F,-122.4,37.8,1", "'lat': '-122.4' is an impossible latitude.*swapped"),
        ("F,48856614,2352222,1", "'lat': '48856614' is an impossible latitude.*decimal mark"),
        ("F,10,400,1", "'lon': '400' is an impossible longitude"),
    ],
)
@pytest.mark.parametrize("copies", [0, 100])
@pytest.mark.usefixtures("small_chunks")
def test_a_bad_value_is_named_with_its_place(read, row, message, copies):
    filler = "Z,1.5,2.5,3\n" * copies
    with pytest.raises(ValueError, match=rf"points\.csv, line {7 + copies}, column {message}"):
        read(f"{TOWNS}{filler}{row}\n{filler}", weight="n")


def test_a_faulty_first_row_is_neither_header_nor_units(read):
    with pytest.raises(ValueError, match="line 2, column 'a': 'abc'"):
        read("a,b\nabc,7\n1,2\n3,4\n5,6\n")
    with pytest.raises(ValueError, match="line 2, column 'x': 'abc'"):
        read("x,y\nabc,def\n1,2\n3,4\n5,6\n")
    with pytest.raises(ValueError, match="line 2, column 'a': 'abc'"):
        read("a\nabc\n1\n3\n5\n")


def test_a_footnote_is_skipped_only_below_the_table(read):
    assert read("x,y\n1,2\n3,4\n\nSource: our survey,\n(2 rows)\n").points == [[1, 2], [3, 4], None, None]
    with pytest.raises(ValueError, match="line 3, column 'x': 'not known'"):
        read("x,y\n1,2\nnot known,\n3,4\n")


def test_hemispheres_in_their_own_columns_give_the_signs(read, small_chunks):
    result = read(
        "lat,ns,lon,ew\n" + "3,N,4,E\n" * 99 + "1,S,2,W\n",
        "lat,ns,lon,ew\n5,south,6,east\n",
        "lon,lat\n7,8\n",
    )
    assert result.points[-4:] == [[3, 4], [-1, -2], [-5, 6], [8, 7]]


def test_one_fault_does_not_drop_a_number_column(read):
    with pytest.raises(ValueError, match="line 3, column 'c': '3x'"):
        read("a,b,c\n5,2,3\n1,2,3x\n4,2,3\n")


def test_an_unquoted_separator_is_an_error(read):
    with pytest.raises(ValueError, match=r"line 7, has more cells.*Washington, DC.*quotes"):
        read(TOWNS + "Washington, DC,38.9,-77,1\n")
    with pytest.raises(ValueError, match="line 2, has more cells"):
        read("x,y\n48,85,2,35\n50,94,6,96\n")


def test_a_short_row_is_filled_with_a_warning(read):
    result = read(TOWNS + "F,1,2\nSource: census\n")
    assert result.points[-2:] == [[1, 2], None]
    assert "fewer or more cells than the header" in result.warnings
    assert "lines 7, 8" in result.warnings


@pytest.mark.usefixtures("small_chunks")
def test_ditto_marks_that_swallow_a_row_are_reported(read):
    rows = "A,1,2\n" * 200
    assert "line 202" in read(f'name,x,y\n{rows}",3,4\n",5,6\n{rows}').warnings


@pytest.mark.parametrize("weight", [None, "n"])
@pytest.mark.parametrize(
    "row",
    [
        "Total,,,27",
        "TOTAL,57.25,104.5,27",
        "Total (5 towns),57.25,104.5,27",
        ",57.25,104.5,27",
        "Grand Total:,0,0,27",
        "Summe,11.45,20.9,27",
        "Average,11.45,20.9,5.4",
        "Total,10,20,27",
        ",Total,,27",
    ],
)
def test_a_totals_row_is_no_point(read, row, weight):
    result = read(f"{TOWNS}{row}\n", weight=weight)
    assert result.points == [*read(TOWNS).points, None]
    assert "Skipped 1 row of totals" in result.warnings
    with pytest.raises(ValueError, match="line 7, is a row of totals"):
        read(f"{TOWNS}{row}\n", weight=weight, strict=True)


def test_subtotals_and_a_total_at_the_top(read):
    text = "name,x,y\nA,1,2\nB,3,5\nNorth Total,4,7\nC,10,1\nD,5,1\nSouth Total,15,2\nGrand Total,19,9\n"
    assert read(text).points == [[1, 2], [3, 5], None, [10, 1], [5, 1], None, None]
    assert read("name,x,y\nTotal,4,7\nA,1,2\nB,3,5\n").points == [None, [1, 2], [3, 5]]


@pytest.mark.usefixtures("small_chunks")
def test_the_total_of_a_large_file(read):
    assert read("name,x,y\n" + "a,1.5,2\n" * 500 + "Total,750,1000\n").points[-2:] == [[1.5, 2], None]


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n1,0\n0,1\n1,1\n",
        "x\n1\n2\n3\n6\n",
        "brand,lat,lon\nShell,48.1,2.1\nTotal,48.2,2.2\nEsso,48.3,2.3\nTotal,48.2,2.2\n",
        TOWNS + "Total Wine & More,11.45,20.9,27\n",
    ],
)
def test_a_place_called_total_and_a_chance_sum_are_points(read, text):
    result = read(text)
    assert None not in result.points
    assert not result.warnings


def test_a_doubtful_last_row_is_kept_with_a_warning(read):
    result = read(TOWNS + "Total,10,20,3\n", weight="n")
    assert result.points[-1] == [10, 20]
    assert "may be totals" in result.warnings


def test_rows_at_the_origin_are_skipped_unless_it_is_among_the_points(read):
    result = read(TOWNS + "F,0,0,1\nG,0.0,0.0,1\nH,0,0,1\n", weight="n")
    assert "3 rows at (0, 0)" in result.warnings and "lines 7, 8, 9" in result.warnings
    assert (result.points[-3:], result.dataset.skipped_weight) == ([None] * 3, 3)
    assert read(TOWNS + "F,0,0,1\n").points[-1] is None
    assert read("x,y\n500100,5e6\n500200,5e6\n0,0\n500300,5e6\n").points[2] is None
    for belonging in ("lat,lon\n0,0\n0,7.5\n7.5,0\n7.5,7.5\n", "x,y\n0,0\n50.5,50\n51,50\n50,51\n"):
        assert read(belonging).points[0] == [0, 0]
    with pytest.raises(ValueError, match=r"line 7, is at \(0, 0\)"):
        read(TOWNS + "F,0,0,1\n", strict=True)
    assert not read("x,y\n0,0\n0,0\n0,0\n").warnings


@pytest.mark.parametrize(
    ("content", "point"),
    [
        ("Latitude (°N),Longitude (°W)\n40.7,74.0\n", [40.7, -74]),
        ("lat south,lon\n33.9,151.2\n", [-33.9, 151.2]),
        ("lat (N/S),lon (E/W)\n33.9,151.2\n", [33.9, 151.2]),
        ("lat_n,lon_w\n40.7,-74.0\n", [40.7, -74]),
    ],
)
def test_a_hemisphere_in_the_heading_gives_the_sign(read, content, point):
    assert read(content).points == [point]


@pytest.mark.parametrize("code", ["-999", "9999.0", "-99.99", "999.9"])
def test_a_code_for_a_missing_value_is_called_so(read, code):
    with pytest.raises(ValueError, match="If it stands for a missing value, empty the cell"):
        read(f"lat,lon\n48.8,2.3\n{code},{code}\n")


def test_a_header_over_empty_cells_has_no_data_rows(read):
    with pytest.raises(ValueError, match="has no data rows"):
        read("lat,lon\n,\n,\n")
