"""A file as people save or type it gives the same points as a clean one."""

import bz2
import gzip
import io
import lzma
import zipfile

import pyarrow as pa
import pytest

CLEAN = "name,lat,lon,orders\nKöln,50.94,6.96,1200\nSan José,9.93,-84.08,35\nOslo,59.91,10.75,7\n"
POINTS, WEIGHTS = [[50.94, 6.96], [9.93, -84.08], [59.91, 10.75]], [1200, 35, 7]
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows) + "\n"


def each(change, text=CLEAN):
    return lines(*map(change, text.splitlines()))


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("points.csv", data)
        archive.writestr("__MACOSX/._points.csv", "")
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("San José", '"San José"').replace(",", " "),
    "aligned": each(lambda row: "  " + row.replace("San ", "").replace(",", " \t   ") + " "),
    "tabs aligned": CLEAN.replace("San ", "").replace("Oslo,", "Oslo,,").replace(",", "\t"),
    "space after the separator": CLEAN.replace(",", ", "),
    "space before a quote": each(lambda row: ", ".join(f'"{cell}"' for cell in row.split(","))),
    "all quoted": each(lambda row: ",".join(f'"{cell}"' for cell in row.split(","))),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace("San ", "").replace(";", " "),
    "quoted decimal commas": each(lambda row: ",".join(f'"{cell}"' for cell in row.split(";")), GERMAN),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1 200"),
    "thousands narrow spaces": GERMAN.replace("1200", "1\u202f200,0"),
    "thousands apostrophes": CLEAN.replace("1200", "1'200"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": GERMAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": f"{HEADER}\r{ROWS[0]}\n{ROWS[1]}\r\n{ROWS[2]}",
    "end-of-file mark": CLEAN + "\x1a",
    "quoted line break": CLEAN.replace("San José", '"San\r\nJosé, ""CR""\n"'),
    "line break in the header": CLEAN.replace("name", '"name\nof town"'),
    "inch mark": CLEAN.replace("Köln", 'Köln 5"'),
    "stray opening quote": CLEAN.replace("Köln", '"Köln').replace("Oslo", '"Oslo"'),
    "escaped quotes": CLEAN.replace("Köln", r'"the \"Dom\", Köln"'),
    "sep line": "sep=;\n" + GERMAN,
    "sep line with a rare mark": "sep=~\r\n" + CLEAN.replace(",", "~"),
    "title": "Orders by town, 2024\n\n" + CLEAN,
    "title padded by a spreadsheet": "Orders by town;;;\n;;;\nExported;2024-01-05;;\nRows;3;;\n" + GERMAN,
    "comments": "# it's \"raw\n# a,b,c,d\n" + CLEAN + "# the end\n",
    "many comments": "# licence\n" * 500 + CLEAN,
    "comment between rows": lines(HEADER, ROWS[0], "# Lima is missing", *ROWS[1:]),
    "commented header": "# made by hand\n# " + CLEAN,
    "group names": "Town,Position,,Sales\n" + CLEAN,
    "units": lines(HEADER, ",°N,°E,pcs", *ROWS),
    "dashes for units": lines(HEADER, ",-,-,-", *ROWS),
    "empty rows": lines("", HEADER, "", ROWS[0], "   ", ",,,", ROWS[1], '"","","",""', ROWS[2], ",,,", ""),
    "trailing separators": each(lambda row: row + ",,"),
    "trailing separators in the data alone": lines(HEADER, *(row + "," for row in ROWS)),
    "trailing separator in the header alone": lines(HEADER + ",", *ROWS),
    "header in capitals, padded": lines(" NAME , LAT ,\u00a0Lon, Orders ", *ROWS),
    "header repeated": lines(HEADER, ROWS[0], "\ufeff" + HEADER, *ROWS[1:]),
    "row names of R": lines(
        '"name","lat","lon","orders"', *(f'"{n}",{row}' for n, row in enumerate(ROWS, 1))
    ),
    "index of pandas": lines("," + HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS))),
    "ids that begin with #": lines("#," + HEADER, *(f"#{n},{row}" for n, row in enumerate(ROWS))),
    "markdown": each(lambda row: f"| {row.replace(',', ' | ')} |", lines(HEADER, "---,---,---,---", *ROWS)),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "bzip2": bz2.compress(GERMAN.encode("utf-16")),
    "zstandard": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_points(read, form):
    result = read(FORMS[form], weight="orders")
    assert (result.points, result.weights) == (POINTS, WEIGHTS)
    assert result.geographic
    assert not result.warnings or form == "trailing separator in the header alone"


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,-4.25\n",
        "1.5, 2\n3, -4.25\n",
        "1,5;2\n3;-4,25\n",
        "1,5 2\n3 -4,25\n",
        "1,5\t2\n3\t-4,25\n",
        " 1.5e0   2.\n +3  -4.25\n",
        "My points\n1.5,2\n3,-4.25\n",
        "My points\n1.5, 2\n3, -4.25\n",
        "Some of my points\n1.5 2\n3 -4.25\n",
        "2\n1.5 2\n3 -4.25\n",
        "# made by hand today\n1.5 2\n3 -4.25\n",
        "Store 1\t1.5\t2\nStore 2\t3\t-4.25\n",
    ],
)
def test_a_file_without_a_header_loses_no_row(read, text):
    result = read(text)
    assert result.points == [[1.5, 2], [3, -4.25]]
    assert "no header" in result.notes


def test_a_first_row_with_a_gap_or_a_fault_is_not_a_header(read):
    assert read("1.5,\n3,4\n5,6\n").points == [None, [3, 4], [5, 6]]
    with pytest.raises(ValueError, match="line 1, column 'column_2': 'abc'"):
        read("1.5,abc\n3,4\n5,6\n7,8\n")


@pytest.mark.parametrize(
    ("text", "columns", "points"),
    [
        ("x\n1,5\n2,25\n", ("x",), [[1.5], [2.25]]),
        ("1\n2\n10\n", ("column_1",), [[1], [2], [10]]),
        ("1,2\n3,4\n", ("column_1", "column_2"), [[1, 2], [3, 4]]),
        ("x,y\n1,2\n", ("x", "y"), [[1, 2]]),
        ("1,5 2,5\n3,5 4,5\n", ("column_1", "column_2"), [[1.5, 2.5], [3.5, 4.5]]),
        ("1,2", ("column_1", "column_2"), [[1, 2]]),
        ("Report,Q1\na,b\n1,2\n", ("a", "b"), [[1, 2]]),
        ("My data\na b\n1 2\n", ("a", "b"), [[1, 2]]),
        ("Stores by lat, lon\nname,a,b\nA,1,2\n", ("a", "b"), [[1, 2]]),
        ("Rows,100,200\nname,x,y\nA,1,2\nB,3,4\n", ("x", "y"), [[1, 2], [3, 4]]),
        ("a,b\nm,kg\n1,2\n", ("a", "b"), [[1, 2]]),
        ("x (m) y (m)\n1 2\n", ("x (m)", "y (m)"), [[1, 2]]),
        ("# x y\n1 2\n3 4\n", ("x", "y"), [[1, 2], [3, 4]]),
        ("town,2019,2020\nA,1.5,2\nB,3,4\n", ("2019", "2020"), [[1.5, 2], [3, 4]]),
        ("0,1\n.5,.25\n1.5,2.5\n3.5,4.5\n", ("0", "1"), [[0.5, 0.25], [1.5, 2.5], [3.5, 4.5]]),
        ("tags,x,y\na;1;b,1,2\nc;2;d,3,4\n", ("x", "y"), [[1, 2], [3, 4]]),
        ("Ort, Land;x;y\nKöln, DE;1,5;2\nWien, AT;3,5;4\n", ("x", "y"), [[1.5, 2], [3.5, 4]]),
        ("X (m)\tY (m)\n1 200,5\t2\n3\t4 000\n", ("X (m)", "Y (m)"), [[1200.5, 2], [3, 4000]]),
    ],
)
def test_small_and_odd_tables(read, text, columns, points):
    result = read(text)
    assert (result.columns, result.points) == (columns, points)


def test_what_is_not_read_is_reported(read):
    result = read(lines("Orders", HEADER, ROWS[0], ",,,", "# note", HEADER, *ROWS[1:]))
    for what, line in (("titles", 1), ("no content", 4), ("of comments", 5), ("repeating the header", 6)):
        assert any(what in note and f"line {line})" in note for note in result.dataset.notes)


def test_files_joined_from_two_encodings_keep_their_text(read):
    result = read("name,x,y\nKöln,1,2\n".encode() + "Zürich,3,4\n".encode("cp1252"))
    assert [line.split(",")[0] for line in result.assignments().decode().splitlines()[1:]] == [
        "Köln",
        "Zürich",
    ]


def test_flags_override_what_is_found(read):
    assert read("1,5\n2,5\n", decimal=",").points == [[1.5], [2.5]]
    assert read("x:y\n1:2\n", delimiter=":").points == [[1, 2]]
    assert read("x\ty\n1\t2\n", delimiter="tab").points == [[1, 2]]
    russian = "город,широта,долгота\nМосква,55.75,37.62\n".encode("cp1251")
    assert read(russian, encoding="cp1251").columns == ("широта", "долгота")
    with pytest.raises(ValueError, match=r"line 2, is not valid utf-8.*encoding"):
        read(CLEAN.encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize(
    "options",
    [{"delimiter": "ab"}, {"delimiter": '"'}, {"decimal": ";"}, {"encoding": "klingon"}, {"encoding": "zip"}],
)
def test_bad_flags_are_named(read, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}"):
        read(CLEAN, **options)


@pytest.mark.usefixtures("small_chunks")
class TestLateInALargeFile:
    WHOLE = tuple(f"p{row};{row};{row % 7}" for row in range(400))

    def file(self, *late):
        return lines("name;x;y", *self.WHOLE, *late, *self.WHOLE)

    @pytest.mark.parametrize("late", ["a;1.5;2.25", "a;1,5;2,25"])
    def test_whole_numbers_turn_into_decimals(self, read, late):
        points = read(self.file(late)).points
        assert (len(points), points[399:402]) == (801, [[399, 0], [1.5, 2.25], [0, 0]])

    def test_an_ambiguous_number_is_not_read_blindly(self, read):
        with pytest.raises(ValueError, match=r"line 402.*'1\.234' is ambiguous"):
            read(self.file("a;1.234;2"))

    def test_windows_1252_appears(self, read):
        result = read(self.file("Zürich €;1;2").encode("cp1252"))
        assert "Zürich €;1;2" in result.assignments().decode()
        assert "Windows-1252" in result.notes

    def test_lines_are_counted_through_quoted_breaks_and_empty_rows(self, read):
        with pytest.raises(ValueError, match="line 408, column 'y': 'two'"):
            read(self.file('"a\n' + "b" * 600 + '\nc";1;2', "", ";;", "# note", "z;1;two"))

    def test_empty_rows_comments_and_headers_are_no_points(self, read):
        result = read(self.file(";;", *self.WHOLE, "# a;1;2", *self.WHOLE, "name;x;y", *self.WHOLE, "a;;"))
        assert (len(result.points), result.dataset.n_skipped) == (2001, 1)
        assert "1 row marked as comments" in result.warnings
        assert "line 1605" in result.warnings
        assert result.assignments().count(b"\n") == 2002
