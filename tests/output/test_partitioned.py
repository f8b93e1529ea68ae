"""Assignments that workers write: as partitions, and as the fragments of one CSV file."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import LocalCluster

import weber_dask
from weber_dask._output import publication as assignment_files
from weber_dask._readers import partitions, pieces, shared_reading

FIT = "fit demand -k 2 --effort 0"
PARTITIONED = f"{FIT} --assignments partitioned"
FILES = ["year=2023/a.parquet", "year=2023/b.parquet", "year=2024/a.parquet"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1)
    monkeypatch.setattr(pieces, "RUN_ROWS", 20)


@pytest.fixture
def demand(weber):
    points = np.random.default_rng(0).normal(size=(180, 2)) + 10 * (np.arange(180) % 2)[:, None]
    points[70, 0] = np.inf
    for number, (name, codec) in enumerate(zip(FILES, ["zstd", "none", "gzip"], strict=True)):
        rows = np.arange(60 * number, 60 * number + 60)
        Path("demand", name).parent.mkdir(parents=True, exist_ok=True)
        table = pa.table({"id": rows, "x": points[rows, 0], "y": points[rows, 1]})
        pq.write_table(table, Path("demand", name), compression=codec, row_group_size=10)
    return points


def test_partitions_mirror_the_input_and_hold_the_rows_of_one_file(weber, demand):
    parts, whole = weber(f"{PARTITIONED} --skip-bad"), weber(f"{FIT} --skip-bad --out whole")
    assert [name for name in parts.summary["files"] if "/" in name] == [f"assignments/{n}" for n in FILES]
    groups = (pq.read_metadata(f"out/assignments/{name}").row_group(0) for name in FILES)
    assert [group.column(0).compression for group in groups] == ["ZSTD", "UNCOMPRESSED", "GZIP"]
    found, expected = pq.read_table("out/assignments"), pq.read_table("whole/assignments.parquet")
    assert found["year"].to_pylist() == [2023] * 120 + [2024] * 60
    assert found.drop(["year"]).to_pydict() == expected.drop(["year"]).to_pydict()
    centers = np.column_stack([whole.numbers("x"), whole.numbers("y")])
    nearest = np.linalg.norm(demand[:, None] - centers, axis=2).argmin(axis=1)
    assert found["center"].to_pylist() == np.where(np.arange(180) == 70, -1, nearest).tolist()
    assert np.flatnonzero(found["skip_reason"].to_pylist()).tolist() == [70]


def test_an_only_file_is_cut_into_its_runs(weber, demand):
    weber(PARTITIONED.replace("demand", f"demand/{FILES[0]}"))
    names = sorted(path.name for path in Path("out/assignments").iterdir())
    assert names == [f"a.part-0000{number}.parquet" for number in range(3)]
    assert pq.read_table("out/assignments")["id"].to_pylist() == list(range(60))


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("e.csv", content)
    return file.getvalue()


def test_text_files_keep_their_compression_and_dialect(weber):
    ways = {
        "a.csv": (bytes, bytes),
        "b.csv.gz": (gzip.compress, gzip.decompress),
        "c.csv.bz2": (bz2.compress, bz2.decompress),
        "d.csv.xz": (lzma.compress, lzma.decompress),
        "e.csv.zip": (zipped, lambda content: zipfile.ZipFile(io.BytesIO(content)).read("e.csv")),
    }
    Path("demand").mkdir()
    for name, (pack, _) in ways.items():
        Path("demand", name).write_bytes(pack(b"x,y\n0,0\n9.5,0\n" if name == "a.csv" else b"x;y\n9,5;0\n"))
    label = weber(PARTITIONED).labels[-1]
    for name, (_, unpack) in list(ways.items())[1:]:
        text = unpack(Path("out/assignments", name).read_bytes()).decode("utf-8-sig")
        assert text == f"x;y;center;distance\r\n9,5;0;{label};0\r\n"


def test_a_cluster_writes_the_bytes_that_one_reader_does(weber, demand, monkeypatch):
    line = f"{FIT} --skip-bad --assignments csv"
    monkeypatch.setattr(assignment_files, "_MANY_ROWS", 100)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **loopback) as cluster:
        shared = weber(f"{line} --scheduler {cluster.scheduler_address}")
        message = weber.refuses(f"{FIT} --out refused --scheduler {cluster.scheduler_address}")
    assert "--assignments partitioned" in shared.stderr
    assert "b.parquet, row 11, column 'x'" in message
    monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1 << 30)
    alone, shared = weber(f"{line} --out alone").contents(), shared.contents()
    assert shared.keys() == alone.keys()
    assert {name for name in alone if alone[name] != shared[name]} <= {"summary.json", "report.html"}


def test_overwriting_removes_only_our_own_partitions(weber, demand):
    weber(f"{PARTITIONED} --skip-bad")
    Path("out/assignments/year=2023/mine.parquet").write_text("mine")
    weber(f"{FIT} --skip-bad --overwrite")
    left = [path.as_posix() for path in sorted(Path("out/assignments").rglob("*"))]
    assert left == ["out/assignments/year=2023", "out/assignments/year=2023/mine.parquet"]
    again = weber(f"{PARTITIONED} --skip-bad --overwrite").contents()
    assert again["assignments/year=2023/mine.parquet"] == b"mine"
    assert "assignments.parquet" not in again


def test_a_failure_while_writing_leaves_the_earlier_result(weber, demand, monkeypatch):
    before, write_rows = weber(f"{PARTITIONED} --skip-bad").contents(), partitions._write_like

    def write_some(table, *rest):
        if "2024" in table.name:
            raise OSError("The disk is gone.")
        write_rows(table, *rest)

    monkeypatch.setattr(partitions, "_write_like", write_some)
    weber.ends(1, f"{PARTITIONED} --skip-bad --overwrite --out out")
    after = weber.output("out").contents()
    assert {name: after[name] for name in after if "checkpoint" not in name} == before


def test_partitions_are_no_demand_unless_they_are_named(weber, demand):
    weber(f"{PARTITIONED} --skip-bad --out demand/result")
    for path in ("demand", "demand/**/*.parquet", "demand/result/assignments"):
        with pytest.warns(UserWarning, match="could not be read"):
            assert weber_dask.read(path, skip_bad=True).n_rows == 180


def test_groups_are_written_as_partitions_too(weber, demand):
    labels = weber(f"{PARTITIONED} --skip-bad --by year").labels
    assert pq.read_table("out/assignments")["center"].to_pylist() == labels.tolist()
    assert set(labels[:120]).isdisjoint(labels[120:])
