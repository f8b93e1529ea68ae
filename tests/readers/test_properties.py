"""Random tables in random dialects read back the same; mangled bytes give a message."""

import csv
import gzip
import io
import json

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from weber_dask._errors import InputError

TEXTS = st.text("abcé €,;|\t\"'\n\r#=-.019", max_size=12).map(lambda text: "n" + text)
ROWS = st.lists(
    st.tuples(TEXTS, st.integers(-(10**9), 10**9), st.integers(-(10**5), 10**5), st.integers(0, 10**7)),
    min_size=1,
    max_size=40,
)


@st.composite
def dialects(draw):
    decimal = draw(st.sampled_from(".,"))
    return {
        "delimiter": draw(st.sampled_from(",;\t| ")),
        "decimal": decimal,
        "group": draw(st.sampled_from(["", " ", "\u00a0", "'", "," if decimal == "." else "."])),
        "places": draw(st.sampled_from([1, 2, 4, 6])),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        "end": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])),
        "above": draw(st.sampled_from(["", "Customers, all of them", "# a comment", "Rows: 12"])),
        "order": draw(st.permutations(range(4))),
        "case": draw(st.sampled_from([str.lower, str.upper])),
        "gaps": draw(st.booleans()),
        "packed": draw(st.booleans()),
    }


def saved(rows, dialect):
    def number(value):
        text = f"{value / 10 ** dialect['places']:_.{dialect['places']}f}"
        return text.replace(".", dialect["decimal"]).replace("_", dialect["group"])

    def line(cells):
        file = io.StringIO()
        # Told that lines end in a tab too, the writer quotes the cells that hold one.
        writer = csv.writer(
            file, delimiter=dialect["delimiter"], quoting=dialect["quoting"], lineterminator="\t\r\n"
        )
        writer.writerow([cells[index] for index in dialect["order"]])
        return file.getvalue().removesuffix("\t\r\n")

    lines = [dialect["above"], line([dialect["case"](name) for name in ("name", "x", "y", "demand")])]
    for text, *values in rows:
        lines += [line([text, *map(number, values)])] + [""] * dialect["gaps"]
    data = dialect["end"].join(lines).encode(dialect["encoding"])
    return gzip.compress(data) if dialect["packed"] else data


@pytest.mark.usefixtures("small_chunks")
@settings(max_examples=80)
@given(ROWS, dialects())
def test_a_random_table_in_a_random_dialect(read, rows, dialect):
    result = read(saved(rows, dialect), weight="demand")
    scale = 10 ** dialect["places"]
    assert result.points == [[x / scale, y / scale] for _, x, y, _ in rows]
    assert result.weights == [row[3] / scale for row in rows]
    written = pq.read_table(io.BytesIO(result.assignments("parquet")))
    assert written[dialect["case"]("name")].to_pylist() == [row[0] for row in rows]


def samples():
    columns = {"name": ["Köln", 'a "b"', "c,d"], "lat": [50.9, 9.9, 59.9], "lon": [6.9, -84.1, 10.7]}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    text, parquet, array, excel = io.StringIO(), io.BytesIO(), io.BytesIO(), io.BytesIO()
    csv.writer(text).writerows(rows)
    pq.write_table(pa.table(columns), parquet)
    np.save(array, np.ones((3, 2)))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(excel)
    features = [
        {"properties": {"name": n}, "geometry": {"type": "Point", "coordinates": [x, y]}}
        for n, y, x in rows[1:]
    ]
    return {
        "a.csv": text.getvalue().encode(),
        "a.txt": text.getvalue().replace(",", " ").encode("utf-16"),
        "a.csv.gz": gzip.compress(text.getvalue().encode(), mtime=0),
        "a.csv.zst": pa.compress(text.getvalue().encode(), "zstd", asbytes=True),
        "wkt.csv": b'id;geom;at\n1;POINT (1 2);"1.0, 2.0"\n2;POINT (3 4);"3.0, 4.0"\n',
        "a.parquet": parquet.getvalue(),
        "a.npy": array.getvalue(),
        "a.xlsx": excel.getvalue(),
        "a.geojson": json.dumps({"type": "FeatureCollection", "features": features}).encode(),
        "a.tsp": b"DIMENSION: 2\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n"
        b"1 1 2\n2 3 4\nDEMAND_SECTION\n1 1\n2 2\nEOF\n",
    }


SAMPLES = samples()
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 1, 5, 10**6]),
        st.binary(max_size=4)
        | st.sampled_from([b'"', b"\n", b"\r", b",", b"\0", b"#", b"[", b"-", b" ", b"\xff"]),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("name", SAMPLES)
@given(EDITS)
def test_mangled_bytes_give_points_or_a_message(read, write, name, edits):
    data = SAMPLES[name]
    for where, n_removed, inserted in edits:
        position = int(where * len(data))
        data = data[:position] + inserted + data[position + n_removed :]
    try:
        result = read(write(data, name))
        if result.dataset.is_table:
            assert pq.read_metadata(io.BytesIO(result.assignments("parquet"))).num_rows == len(result.points)
    except ValueError as error:
        assert name in str(error) or name == "a.npy"
        # Text is cut into rows by our own code, so no fault in it may come from a library.
        if name.endswith((".csv", ".tsp")):
            assert (type(error), error.__cause__) == (InputError, None)
