"""Delta Lake tables give their current rows, and tables whose logs are not read are refused."""

import json
import sys

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import weber_dask
from weber_dask import InputError

ROWS = {"x": [1.0, 2.0, 3.0, 4.0], "y": [0.0] * 4, "day": ["a b:1%", "a b:1%", "c", "c"]}


@pytest.fixture
def table(tmp_path):
    """Of its four rows, those with x = 2 and x = 4 are left."""
    write_deltalake(path := tmp_path / "my table", pa.table(ROWS), partition_by="day")
    DeltaTable(path).delete("x = 1 or x = 3")
    return path


def add_to_log(table, *actions):
    version = DeltaTable(table).version() + 1
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.mark.parametrize(
    ("name", "xs"), [("", [2, 4]), ("..", [2, 4]), ("day=c", [4]), ("*/*.parquet", [2, 4]), ("*", [2, 4])]
)
def test_deleted_rows_do_not_count(read, table, name, xs):
    result = read(table.parent if name == ".." else table / name)
    assert sorted(x for x, _ in result.points) == xs
    assert "as the Delta log" in result.notes


def test_a_table_is_read_at_a_url_and_anew_after_a_change(read, table):
    fsspec.filesystem("memory").put(str(table), "/lake/table", recursive=True)
    assert weber_dask.read("memory://lake/table").n_rows == len(read(table).points) == 2
    DeltaTable(table).delete("x = 2")
    assert read(table).points == [[4, 0]]
    DeltaTable(table).delete()
    with pytest.raises(InputError, match=r"All rows .* were deleted"):
        read(table)


def test_old_files_that_a_shell_matched_are_refused(read, table):
    with pytest.raises(InputError, match="Name the table's folder"):
        read(*table.glob("*/*.parquet"))


def test_a_missing_file_is_an_error(read, table):
    for path in (table / "day=c").iterdir():
        path.unlink()
    with pytest.raises(InputError, match=r"day=c.* is missing"):
        read(table)


def test_deletion_vectors_are_refused(read, table):
    features = ["deletionVectors"]
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    add_to_log(table, {"protocol": versions | {"readerFeatures": features, "writerFeatures": features}})
    assert len(read(table).points) == 2
    pq.write_table(pa.table({"x": [9.0], "y": [0.0]}), table / "day=c/new.parquet")
    # A bitmap that holds row 0, in the Z85 code.
    vector = {"storageType": "i", "pathOrInlineDv": "^Bg9^0rr910000000000iXQKl0rr91000005c8Xg00000"}
    file = {"path": "day=c/new.parquet", "partitionValues": {"day": "c"}, "size": 1, "modificationTime": 0}
    file |= {"dataChange": True, "stats": '{"numRecords": 1}'}
    add_to_log(table, {"add": file | {"deletionVector": vector | {"sizeInBytes": 34, "cardinality": 1}}})
    with pytest.raises(InputError, match="deletion vectors"):
        read(table)


def test_a_missing_extra_is_named(read, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"pip install '\.\[delta\]'"):
        read(table)


@pytest.mark.parametrize("name", ["", "data", "data/2024/day=1", "data/*/*/*.parquet"])
@pytest.mark.parametrize(
    ("log", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")]
)
def test_other_tables_are_refused(read, write, tmp_path, name, log, kind):
    write("{}", f"table/{log}")
    pq.write_table(pa.table(ROWS), write("", "table/data/2024/day=1/a.parquet"))
    with pytest.raises(InputError, match=f"{kind} table"):
        read(tmp_path / "table" / name)
