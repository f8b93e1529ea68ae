"""Seeded properties of the parsers: whatever way a value is written in, the value comes back."""

import numpy as np
import pytest

from weber_dask._readers.arrow_arrays import text_array
from weber_dask._readers.numbers import is_number, read_numbers

ANGLES = [
    "{d}°{m}'{s}\"{side}",
    "{d}º {m}′ {s}″ {side}",
    "{side} {d}° {m}' {s}''",
    "{d}°{m}'{s}\"{lower}",
    "{sign}{d}°{m}'{s}\"",
    "{sign}{d}:{m}:{s}",
    "{d}:{m}:{s}{side}",
    "{sign}{d} {m} {s}",
    "{d} {m} {s} {side}",
    "{d}-{m}-{s}{side}",
    "{d}.{m}.{s}{side}",
    "{sign}{d}d{m}m{s}s",
    "{d}d {m}m {s}s {side}",
    "{d} deg {m}' {s}\" {word}",
    "{d}{m}{s}{side}",
    "{d:03}{m}{s}{side}",
    "{side}{d:02}{m}{s}",
    "{chinese}{d}度{m}分{s}秒",
    "{d}°{m}′{s}″ {russian}",
    "{d}°{minutes}'{side}",
    "{sign}{d}:{minutes}",
    "{d:03}{minutes}{side}",
]
SIDES = {
    "N": ("North", "北緯", "с. ш."),
    "S": ("South", "南緯", "ю.ш."),
    "E": ("East", "東経", "в. д."),
    "W": ("West", "西経", "з.д."),
}


def angle(random, form, letters, limit):
    """A random angle, and its text."""
    d, m, s = (int(random.integers(low, high)) for low, high in ((1, limit), (0, 60), (0, 60)))
    side = letters[random.integers(2)]
    sign = "-" if side in "SW" else ""
    if limit == 90:
        form = form.replace(":03", ":02")
    word, chinese, russian = SIDES[side]
    fields = {"d": d, "m": f"{m:02}", "s": f"{s:02}", "minutes": f"{m + s / 60:011.8f}", "sign": sign}
    text = form.format(**fields, side=side, lower=side.lower(), word=word, chinese=chinese, russian=russian)
    return (d + m / 60 + s / 3600) * (-1 if sign else 1), text


@pytest.mark.parametrize("form", ANGLES)
def test_degrees_minutes_and_seconds(read, form):
    random = np.random.default_rng(0)
    rows = [(angle(random, form, "NS", 90), angle(random, form, "EW", 180)) for _ in range(100)]
    result = read("lat\tlon\n" + "".join(f"{lat[1]}\t{lon[1]}\n" for lat, lon in rows))
    np.testing.assert_allclose(result.points, [[lat[0], lon[0]] for lat, lon in rows], atol=1e-9)


@pytest.mark.parametrize(
    "form",
    [
        "{0}, {1}",
        "({0} {1})",
        "{0}:{1}",
        "{0}_{1}",
        "{0}/{1}",
        "{0}|{1}",
        "geo:{0},{1};u=30",
        "{{'lat': {0}, 'lng': {1}}}",
        "{0:+08.4f}{1:+09.4f}/",
        "POINT ({1} {0})",
        "MULTIPOINT (({1} {0}))",
        "MultiPoint Z ({1} {0} 12)",
        "GEOMETRYCOLLECTION (POINT ({1} {0}))",
        "{{'type': 'MultiPoint', 'coordinates': [[{1}, {0}]]}}",
    ],
)
def test_points_in_one_cell(read, form):
    points = np.random.default_rng(1).uniform((-90, -180), (90, 180), (60, 2)).round(4).tolist()
    result = read("visits\tlocation\n" + "".join(f"7\t{form.format(*point)}\n" for point in points))
    assert (result.points, result.geographic) == (points, True)


def test_packed_degrees_and_minutes_in_one_cell(read):
    assert read("code,coordinates\nMAD,4015N 00345W\nSYD,3330S 15115E\n").points == [
        [40.25, -3.75],
        [-33.5, 151.25],
    ]


@pytest.mark.parametrize(
    "cell", ["MULTIPOINT ((1 2), (3 4))", "MULTIPOINT (1 2 , 3 4)", "MULTIPOINT (1 2,3 4)"]
)
def test_several_points_in_a_cell_count_at_one_of_them(read, cell):
    result = read(f'wkt,n\nMULTIPOINT ((5 6)),1\n"{cell}",1\n')
    assert result.points[1] in ([2, 1], [4, 3])
    assert "groups of points in 1 row" in result.notes


@pytest.mark.parametrize("cell", ["406100N", "40:61:00", "40.5:30", "40-15", "401500", "401500E", "-401500N"])
def test_what_is_no_latitude_is_refused(read, cell):
    with pytest.raises(ValueError, match="line 3, column 'lat'"):
        read(f"lat,lon\n1,2\n{cell},3\n")


@pytest.mark.parametrize("cell", ["12:30:00", "1.5s", "2.5 w", "401500N", "12-05-24", "3d", "5 min"])
def test_times_and_codes_are_not_taken_for_angles_under_other_headings(cell):
    assert not is_number(cell)


@pytest.mark.parametrize(
    ("mark", "group"), [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u202f")]
)
@pytest.mark.parametrize("negative", ["-{}", "−{}", "({})", "{}-", "-€{}"])
@pytest.mark.parametrize("digits", ["0123456789", "٠١٢٣٤٥٦٧٨٩", "０１２３４５６７８９"])
def test_numbers(mark, group, negative, digits):
    random = np.random.default_rng(2)
    values = random.normal(size=100) * 10.0 ** random.integers(0, 10, 100)
    plain = [f"{value:,.{places}f}" for value, places in zip(values, random.integers(0, 6, 100), strict=True)]
    local = str.maketrans("0123456789", digits) | {ord("."): mark, ord(","): group}
    texts = [(negative.format(text[1:]) if text[0] == "-" else text).translate(local) for text in plain]
    found = read_numbers(text_array(texts))
    assert (found.point if mark == "." else found.comma).tolist() == [
        float(text.replace(",", "")) for text in plain
    ]


def test_any_text_is_a_number_empty_or_neither_and_python_agrees_where_it_can_read_it():
    random, symbols = np.random.default_rng(3), list("0123456789" * 2 + ".,-+e °':NSWd\"()")
    texts = ["".join(random.choice(symbols, random.integers(1, 8))) for _ in range(3000)]
    found = read_numbers(text_array(texts), "NS")
    assert np.isnan(found.point[found.empty]).all()
    for text, value in zip(texts, found.point, strict=True):
        try:
            expected = float(text)
        except ValueError:
            continue
        assert value == expected, text


def test_the_language_of_the_heading_decides_what_o_means(read):
    assert read("latitud,longitud\n401500N,031500O\n401500N,O 3.25\n").points == [[40.25, -3.25]] * 2
    assert read("Breite;Länge\n48°15'N;11°30' O\n48,25;11,5\n").points == [[48.25, 11.5]] * 2
    with pytest.raises(ValueError, match="write E or W"):
        read("latitude,longitude\n401500N,031500O\n")
