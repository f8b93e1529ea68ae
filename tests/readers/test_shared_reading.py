"""Pieces read by several tasks must give what one reading from first row to last gives."""

import io

import dask
import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from weber_dask import InputError
from weber_dask._readers import decoding, pieces, shared_reading
from weber_dask._readers.files import fetched_ahead, find_files
from weber_dask._readers.formats import delimited, parquet
from weber_dask._readers.formats.parquet import Parquet
from weber_dask._readers.opening import open_dataset
from weber_dask._readers.options import ReadOptions
from weber_dask._readers.remarks import Remarks


class Tree:
    """A summary that shows every block, and the order in which they are merged."""

    def measure(self, block):
        arrays = block.points, block.weights, block.loads, block.skipped
        return block.start, [None if array is None else array.tobytes() for array in arrays]

    def merge(self, left, right):
        return left, right


def shown(path, shared, **options):
    dataset = open_dataset([str(path)], ReadOptions(**options))
    try:
        tree = dataset.points.reduce([Tree()])
    except InputError as error:
        return {"error": (str(error), error.parameter)}
    assert dataset.was_shared == shared
    facts = {name: getattr(dataset, name) for name in ("n_rows", "n_skipped", "notes", "warnings")}
    return facts | {"tree": tree, "bad": list(dataset.bad_rows), "texts": dataset.key_texts}


@pytest.fixture
def alike(monkeypatch):
    def alike(path, run_rows=20, threads=(1, 3), **options):
        serial = shown(path, False, **options)
        with monkeypatch.context() as patch:
            patch.setattr(shared_reading, "LEAST_BYTES", 1)
            patch.setattr(pieces, "RUN_ROWS", run_rows)
            patch.setattr(delimited, "SPAN_BYTES", 2000)
            patch.setattr(delimited, "LAST_SPAN_BYTES", 500)
            for n_threads in threads:
                with dask.config.set(num_workers=n_threads):
                    assert shown(path, True, **options) == serial
        return serial

    return alike


@pytest.fixture
def columns():
    values = np.random.default_rng(0).uniform(10, 20, (4, 100))
    return dict(zip(("lon", "lat", "w", "load"), values, strict=True))


def written(path, columns, group_rows=10):
    pq.write_table(pa.table(columns), path, row_group_size=group_rows)
    return path


def test_many_blocks_are_summed_as_in_a_point_store(alike, tmp_path):
    x, y = np.random.default_rng(0).random((2, 600_000))
    x[400_000] = np.nan
    found = alike(written(tmp_path / "a.parquet", {"x": x, "y": y}, 70_001), run_rows=100_000)
    assert (found["n_rows"], found["n_skipped"]) == (600_000, 1)


def test_skipped_and_bad_rows_keep_their_places(alike, tmp_path, columns):
    columns["lat"][[3, 25, 26, 44, 61, 80, 99]] = np.nan
    columns["w"][[31, 77]] = -1
    path = written(tmp_path / "a.parquet", columns)
    found = alike(path, weight="w", load="load", skip_bad=True)
    assert [(bad.row, bad.place) for bad in found["bad"]] == [(31, "row 32"), (77, "row 78")]
    assert "rows 4, 26, 27, 45, 62 and 2 more" in found["warnings"][0]
    assert "row 32, column 'w'" in alike(path, weight="w")["error"][0]
    assert "row 4, column 'lat', is empty" in alike(path, strict=True)["error"][0]


@pytest.mark.parametrize("rows", [[55], [5, 55]])
def test_rows_at_the_origin_are_counted_over_a_whole_file(alike, tmp_path, columns, rows):
    columns["lat"][rows] = columns["lon"][rows] = 0
    assert alike(written(tmp_path / "a.parquet", columns))["n_skipped"] == len(rows)


@pytest.mark.parametrize(("last", "first_summed", "n_skipped"), [(99, 0, 1), (99, 80, 0), (19, 0, 0)])
def test_only_a_files_last_row_can_be_its_total(alike, tmp_path, columns, last, first_summed, n_skipped):
    x, y = columns["lon"], columns["lat"]
    x[last], y[last] = x[first_summed:last].sum(), y[first_summed:last].sum()
    assert alike(written(tmp_path / "a.parquet", {"x": x, "y": y}))["n_skipped"] == n_skipped


def test_coordinates_are_converted_by_the_tasks(alike, tmp_path, columns):
    assert alike(written(tmp_path / "a.parquet", columns), crs="EPSG:4807")["n_rows"] == 100


def test_earlier_rows_settle_the_decimal_mark_of_text_in_parquet(alike, tmp_path):
    for name in "ab":
        written(tmp_path / f"{name}.parquet", {"x": ["1,5"] + ["1,234"] * 99, "y": ["2"] * 100})
    assert alike(tmp_path)["n_rows"] == 200


@pytest.mark.parametrize("late", ["1,234", "1.25", "oops"])
def test_runs_of_numbers_stored_as_text_are_read_as_in_one_go(alike, tmp_path, late):
    written(tmp_path / "a.parquet", {"x": ["1,5"] * 50 + [late] + ["2,5"] * 49, "y": ["2"] * 100})
    written(tmp_path / "b.parquet", {"x": ["3"] * 100, "y": ["4"] * 100})
    assert alike(tmp_path, skip_bad=True)["n_skipped"] == (late == "oops")


def test_each_csv_file_has_its_own_dialect_and_the_earliest_error_counts(alike, tmp_path):
    texts = ["x,y\n1.5,2\n3,\n", "", "y;x\n2,5;7\n8;9\n", "x,y\n1,2\n4,5\n6,oops\n", "x,y\n1,2\n3,4\n5,no\n"]
    for number, text in enumerate(texts):
        (tmp_path / f"part{number}.csv").write_text(text)
    assert "part3.csv, line 4" in alike(tmp_path)["error"][0]
    found = alike(tmp_path, skip_bad=True)
    assert ([bad.row for bad in found["bad"]], found["n_skipped"]) == ([6, 9], 3)


@pytest.fixture
def lines(monkeypatch):
    """A text table whose head, from which the columns are chosen, is a small part of it."""
    monkeypatch.setattr(decoding, "PIECE_BYTES", 700)
    values = np.random.default_rng(0).uniform(10, 20, (400, 2))
    return ["name,x,y,w", *(f"Town {row},{x:.4f},{y:.4f},{row % 7}" for row, (x, y) in enumerate(values))]


def n_spans(path, monkeypatch, **options):
    """How many spans were read side by side. It is 0 if one task had to read on through several."""
    with monkeypatch.context() as patch:
        patch.setattr(shared_reading, "LEAST_BYTES", 1)
        patch.setattr(delimited, "SPAN_BYTES", 2000)
        patch.setattr(delimited, "LAST_SPAN_BYTES", 500)
        [part] = open_dataset([str(path)], ReadOptions(**options)).table_rows().parts
        return len(part.group_rows) if part.can_be_cut else 0


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_spans_of_text_number_their_lines_as_the_file_does(alike, tmp_path, lines, line_end, monkeypatch):
    for row in range(5, 400, 3):
        lines[row] = '"Two\nlines, ""quoted""",' + lines[row].partition(",")[2]
    lines[120], lines[250], lines[399] = "Empty,,15.5,1", "Bad,15.5,oops,1", "Wide,15.5,15.5,1,2"
    lines[200:200] = ["", "# A comment", lines[0]]
    (path := tmp_path / "a.csv").write_bytes(line_end.join(["A title", *lines]).encode("utf-8-sig"))
    found = alike(path, weight="w", skip_bad=True, breakdown="name")
    text = path.read_text().split("\n")
    places = [f"line {number}" for number, line in enumerate(text, 1) if line.startswith(("Bad", "Wide"))]
    assert [bad.place for bad in found["bad"]] == places
    assert f"{places[0]}, column 'y'" in alike(path, weight="w")["error"][0]
    assert n_spans(path, monkeypatch, skip_bad=True) > 4


@pytest.mark.parametrize(
    "changes",
    [
        {400: "Total,6000,6000,1200"},
        {400: "Source: the census,,,"},
        {200: "Subtotal,,,600"},
        {200: 'Comma,"15,25",15.5,1'},
        {200: '"' + "Many lines,15.5,15.5,1\n" * 200 + '",15.5,15.5,1'},
        {200: '5" nails,15.5,15.5,1'},
        {200: '"Never closed,15.5,15.5,1'},
        {200: "Orléans,15.5,15.5,1"},
        {2: "Orléans,15.5,15.5,1", 200: "Nîmes,15.5,15.5,1"},
        {200: "Lone\r" * 3 + "return,15.5,15.5,1"},
    ],
    ids=lambda changes: repr(changes)[:30],
)
def test_what_bears_on_later_rows_is_read_as_in_one_go(alike, tmp_path, lines, changes):
    text = "\n".join(changes.get(number, line) for number, line in enumerate(lines))
    (path := tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    if "error" in alike(path, threads=[2], weight="w", breakdown="name"):
        alike(path, threads=[2], weight="w", skip_bad=True, encoding="cp1252")


def test_the_top_of_a_text_settles_the_decimal_mark_of_all_spans(alike, tmp_path, lines, monkeypatch):
    rows = ["x\ty", "1,5\t2,5", *["1,234\t2.345"] * 999]
    (path := tmp_path / "a.tsv").write_text("\n".join(rows))
    assert alike(path)["n_rows"] == 1000
    assert n_spans(path, monkeypatch) > 4


@pytest.mark.parametrize("chunk_rows", [None, 70])
def test_workers_ingest_the_bytes_of_one_process(tmp_path, lines, monkeypatch, chunk_rows):
    lines[120] = "Empty,,15.5,1"
    (path := tmp_path / "a.csv").write_text("\n".join(lines))

    def ingested(name):
        dataset = open_dataset([str(path)], ReadOptions(weight="w", current="w", breakdown="name"))
        dataset.ingest(store := tmp_path / name, chunk_rows=chunk_rows)
        assert dataset.was_shared == (name == "shared")
        return {file.relative_to(store): file.read_bytes() for file in store.rglob("*") if file.is_file()}

    serial = ingested("serial")
    monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1)
    monkeypatch.setattr(delimited, "SPAN_BYTES", 2000)
    monkeypatch.setattr(delimited, "LAST_SPAN_BYTES", 500)
    monkeypatch.setattr("weber_dask._readers.table_dataset.workers_are_elsewhere", lambda: True)
    assert ingested("shared") == serial


def test_a_small_file_in_an_object_store_takes_one_request(s3, columns, monkeypatch):
    content = written(io.BytesIO(), columns, group_rows=100).getvalue()
    s3.pipe({f"bucket/many/{number}/a.parquet": content for number in range(40)})
    asked, call = [], type(s3)._call_s3

    def counted(self, method, *arguments, **named):
        asked.append(method)
        return call(self, method, *arguments, **named)

    monkeypatch.setattr(type(s3), "_call_s3", counted)
    for source in ("s3://bucket/many", "s3://bucket/many/*/*.parquet"):
        asked.clear()
        dataset = open_dataset([source], ReadOptions())
        assert (dataset.n_rows, dataset.was_shared) == (4000, True)
        assert 40 < len(asked) < 80


def test_a_file_that_changed_but_kept_its_size_is_not_fetched_again_as_the_listed_one(s3):
    s3.pipe({f"bucket/twice/{name}.csv": b"x\n1\n" for name in "ab"})
    files = find_files("s3://bucket/twice", [".csv"], Remarks())
    s3.pipe_file("bucket/twice/b.csv", b"x\n2\n")
    again = list(fetched_ahead(files, again=True))
    assert [file.content for file in again] == [b"x\n1\n", None]
    assert [file.version() == file.listed for file in again] == [True, False]


def test_only_tasks_that_skip_a_row_write_which(alike, tmp_path, monkeypatch):
    (folder := tmp_path / "in").mkdir()
    for name, late in zip("abcd", [1.0, 1.0, None, 1.0], strict=True):
        pq.write_table(
            pa.table({"x": [*[0.5] * 70_000, late], "y": [2.5] * 70_001}), folder / f"{name}.parquet"
        )
    assert alike(folder, run_rows=10**6, threads=[3])["n_skipped"] == 1
    monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1)
    dataset = open_dataset([str(folder)], ReadOptions())
    dataset.scratch = tmp_path / "scratch"
    assert dataset.n_skipped == 1
    assert [len(list((dataset.scratch / name).iterdir())) for name in ("points", "skipped")] == [4, 1]


def test_only_the_needed_columns_come_from_object_storage(monkeypatch, columns):
    monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1)
    monkeypatch.setattr(parquet, "_SMALL_BYTES", 1)
    system, asked, read = fsspec.filesystem("memory"), [], Parquet.read
    for name in "ab":
        system.pipe_file(f"/shared-reading/in/{name}.parquet", written(io.BytesIO(), columns).getvalue())
    try:
        dataset = open_dataset(["memory://shared-reading/in"], ReadOptions())
        monkeypatch.setattr(Parquet, "read", lambda *given: asked.append(given[1].columns) or read(*given))
        dataset.scratch = "memory://shared-reading/scratch"
        [block] = dataset.points.blocks()
    finally:
        system.rm("/shared-reading", recursive=True)
    assert set(map(tuple, asked)) == {("lat", "lon")}
    assert block.points.T.tolist() == [2 * columns["lat"].tolist(), 2 * columns["lon"].tolist()]


def test_names_are_read_only_from_the_row_groups_that_hold_them(monkeypatch, tmp_path, columns):
    path = written(tmp_path / "a.parquet", columns | {"name": [f"Town {row}" for row in range(100)]})
    dataset, asked, only = open_dataset([str(path)], ReadOptions(name="name")), [], Parquet.only
    assert dataset.n_rows
    monkeypatch.setattr(pieces, "RUN_ROWS", 20)
    monkeypatch.setattr(Parquet, "only", lambda table, groups: asked.extend(groups) or only(table, groups))
    rows = [0, 39, 40, 99]
    assert dataset.names_of(np.array(rows)) == ({row: f"Town {row}" for row in rows}, None)
    assert sorted(asked) == [0, 3, 4, 9]
