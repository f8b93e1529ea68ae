"""Past a limit, and in a form that cannot be read, an input is refused by name."""

import gzip
import io
import os
import zipfile

import openpyxl
import pyarrow as pa
import pytest

from weber_dask._readers import limits
from weber_dask._readers.formats import workbook_sizes

LONG = b"a" * (limits.LINE_BYTES + limits.MIB + 1)
ROWS = b"name,x,y\n" + b"a,1,2\n" * 200_000

REFUSED = {
    "longer than the limit of 4 MiB": lambda: gzip.compress(LONG),
    "line 200002, is longer than the limit": lambda: ROWS + LONG,
    "line 200002, .* quote opens there": lambda: ROWS + b'"' + b"a,1,2\n" * 1_000_000,
    "more than 20,000 columns": lambda: b"1," * limits.COLUMNS + b"1\n",
    "nested deeper than the limit of 100": lambda: b'{"features": [{"a": ' + b"[" * 101 + b"]" * 101 + b"}]}",
    "nested deeper": lambda: b'{"features": ' + b"[" * 100_000,
    "larger than the limit of 4 MiB": lambda: b'{"features": [{"a": "' + LONG,
    "is empty": lambda: b"\xef\xbb\xbf\r\n",
    "has no data rows": lambda: b"x,y\n\n",
    "is a single cell": lambda: b'"name,x,y"\n"a,1,2"\n',
    "is not text": lambda: bytes(range(256)) * 4,
    "a web page": lambda: b"<!DOCTYPE html><title>Sign in</title>",
    "a shapefile": lambda: b"\0\0\x27\x0a" + bytes(96),
    r"\.xls, .*Save it as": lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "ended before the end-of-stream": lambda: gzip.compress(ROWS)[:-20],
    "Truncated": lambda: pa.compress(ROWS, "zstd", asbytes=True)[:-5],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(ValueError, match=rf"points\.csv.*{message}"):
        read(REFUSED[message]())


def test_real_sizes_are_within_the_limits(read):
    wide = ",".join(f"f{index}" for index in range(2000)) + "\n" + (",".join(["1.5"] * 2000) + "\n") * 3
    assert len(read(wide).columns) == 2000
    assert read(b"name,x,y\n" + b"a" * 3 * limits.MIB + b",1,2\nb,3,4\n").points == [[1, 2], [3, 4]]


def test_a_pipe_is_refused_and_not_waited_for(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="is a pipe"):
        read(tmp_path / "pipe")


def workbook_with(part, content):
    plain, changed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in set(source.namelist()) - {part}:
            target.writestr(name, source.read(name))
        target.writestr(part, content)
    return changed.getvalue()


@pytest.mark.parametrize(
    ("part", "limit", "message"),
    [
        ("xl/worksheets/sheet1.xml", "WORKBOOK_BYTES", "the workbook is larger"),
        ("xl/sharedStrings.xml", "WORKBOOK_TEXT_BYTES", "table of texts is larger"),
        ("xl/styles.xml", None, "styles.xml' is larger"),
        ("xl/worksheets/sheet1.xml", None, "one of its rows is larger"),
    ],
)
def test_a_workbook_that_unpacks_too_far(read, monkeypatch, part, limit, message):
    if limit:
        monkeypatch.setattr(workbook_sizes, limit, 9 * limits.MIB)
    with pytest.raises(ValueError, match=message):
        read(workbook_with(part, LONG + LONG))
