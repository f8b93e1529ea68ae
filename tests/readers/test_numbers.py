"""Numbers as people write them, and those that can be read two ways."""

import pytest


def column(*cells, separator="\t"):
    return f"name{separator}x\n" + "".join(f"a{separator}{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("1 234 567,5", 1234567.5),
        ("1\u00a0234", 1234),
        ("1’234.5", 1234.5),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        ("0.123 456", 0.123456),
        ("+.5", 0.5),
        ("1,5E-3", 0.0015),
        ("1.5D+02", 150),
        ("−3.5", -3.5),
        ("- 3.5", -3.5),
        ("(3.5)", -3.5),
        ("3.5-", -3.5),
        ("$1,234.50", 1234.5),
        ("$2,000", 2000),
        ("$1.234", 1.234),
        ("-$4.50", -4.5),
        ("12,50 €", 12.5),
        ("12.5%", 0.125),
        ("１２．５", 12.5),
        ("'007", 7),
        ('="12"', 12),
        ("\u200e 12.5\u00a0", 12.5),
    ],
)
def test_forms_of_a_number(read, text, value):
    assert read(column(text, 1), columns=["x"]).points == [[value], [1]]


@pytest.mark.parametrize(
    "text", ["1.2.3", "1,23,4", "12 34", "1-2", "12 kg", "0x1F", "1e", "--1", "5²", "45N", "1/2"]
)
def test_what_only_looks_like_a_number_is_refused(read, text):
    with pytest.raises(ValueError, match=r"line 3, column 'x'.*is not a number"):
        read(column(1, text, 2))


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ("33.5°S", "70.75°W"),
        ("S 33.5", "W 70.75"),
        ("33,5 S", "70,75 W"),
        ("33°30'S", "70°45'W"),
        ("33° 29′ 60″ S", "70º 45’ 0,0” W"),
        ("-33°30'00\"", "-70°45'00\""),
        ("33:30:00S", "70 45 00 W"),
        ("-33,500", "-70.750"),
    ],
)
def test_forms_of_an_angle(read, latitude, longitude):
    assert read(f"lat;lon\n{latitude};{longitude}\n").points == [pytest.approx([-33.5, -70.75])]


@pytest.mark.parametrize("row", ["10E;20N", "10;20 O", "-10 S;20", "10°75';20"])
def test_a_doubtful_angle_is_refused(read, row):
    with pytest.raises(ValueError, match="line 3"):
        read(f"lat;lon\n1;2\n{row}\n3;4\n")


@pytest.mark.parametrize(
    "text", [column("1,234", 5), column('"1,234"', 5, separator=","), column("1,234", "2,345")]
)
def test_an_ambiguous_number_names_the_flag_that_settles_it(read, text):
    with pytest.raises(
        ValueError, match=r"line 2, column 'x': '1,234' is ambiguous.*decimal='\.' if it means 1234"
    ):
        read(text)
    assert read(text, decimal=".").points[0] == [1234]
    assert read(text, decimal=",").points[0] == [1.234]


def test_the_column_settles_an_ambiguous_number(read):
    assert read(column("1,234", "2,5")).points[0] == [1.234]
    assert read(column("1,234", "2.5")).points[0] == [1234]
    assert read(column("1.234", "2,5")).points[0] == [1234]


def test_other_columns_settle_it_and_that_is_said(read):
    result = read("x;y;price\n1,234;5;9,99\n", columns=["x", "y"])
    assert result.points == [[1.234, 5]]
    assert "decimal sets it" in result.notes


def test_a_point_is_ambiguous_only_where_decimal_commas_are_usual(read):
    assert read(column("1.234", 5, separator=",")).points[0] == [1.234]
    with pytest.raises(ValueError, match="ambiguous"):
        read(column("1.234", 5, separator=";"))
    assert "decimal sets it" in read("lat;lon;n\n1.5;2.5;4.000\n1.5;2.5;25\n", weight="n").warnings


def test_euros_with_three_digits_after_a_point_are_ambiguous(read):
    with pytest.raises(ValueError, match=r"'1\.000 €' is ambiguous"):
        read(column("1.000 €", 500, separator=","))
    assert read(column("1.000 €", "2,50 €")).points[0] == [1000]


def test_mixed_marks_are_read_with_a_warning(read):
    result = read(column("1.5", "2,5"))
    assert result.points == [[1.5], [2.5]]
    assert "mixes" in result.warnings


@pytest.mark.usefixtures("small_chunks")
def test_an_assumption_that_later_rows_refute_is_an_error(read):
    with pytest.raises(ValueError, match="later rows use the other mark"):
        read(column(*["1.234"] * 200, "2,5"))
