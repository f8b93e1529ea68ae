"""Several inputs as one, the point store that they make, and real files."""

import subprocess
import sys

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

from weber_dask._engine.inputs import as_points
from weber_dask._readers import table_dataset
from weber_dask._readers.formats import delimited
from weber_dask._readers.opening import open_dataset
from weber_dask._readers.options import ReadOptions


def test_inputs_are_joined_in_order_by_name(read, tmp_path):
    pq.write_table(pa.table({"N": [9], "LON": [8.0], "lat": [7.0]}), tmp_path / "c.parquet")
    result = read("lat,lon,n\n1,2,3\n", "note;n;lon;lat\nx;6;5;4,5\n", tmp_path / "c.parquet", weight="n")
    assert (result.points, result.weights) == ([[1, 2], [4.5, 5], [7, 8]], [3, 6, 9])
    assert result.assignments().decode("utf-8-sig").splitlines() == [
        "lat,lon,n,note,center,distance",
        "1,2,3,,0,1",
        '"4,5",5,6,x,1,4.5',
        "7,8,9,,2,7",
    ]


def test_other_names_for_degrees_and_a_missing_header_are_matched_with_a_note(read):
    result = read("lat,lon\n1,2\n", "Longitude,Latitude\n4,3\n", "5,6\n")
    assert result.points == [[1, 2], [3, 4], [5, 6]]
    assert "'Latitude', 'Longitude' were taken for 'lat', 'lon'" in result.notes
    assert "more2.csv has no header" in result.notes


def test_a_later_input_must_have_the_columns(read):
    with pytest.raises(ValueError, match=r"more1\.csv has no column 'b'"):
        read("a,b\n1,2\n", "a,c\n1,2\n")
    with pytest.raises(ValueError, match=r"more1\.csv has no column 'w'.*every input"):
        read("x,y,w\n1,2,3\n", "x,y\n1,2\n", weight="w")


def test_an_input_without_rows_among_others_is_a_warning(read):
    result = read("x,y\n", "x,y\n1,2\n", "")
    assert result.points == [[1, 2]]
    assert result.warnings.count("has no data rows") == 2


def test_paths(read, write, tmp_path):
    path = write("x,y\n1,2\n", "odd [1]/sales*.CSV")
    assert read(path).points == read(path.parent).points == [[1, 2]]
    assert "more than once" in read(path, path).warnings
    with pytest.raises(FileNotFoundError, match=r"Did you mean sales\*\.CSV"):
        open_dataset([str(path.parent / "sale.CSV")], ReadOptions())
    with pytest.raises(FileNotFoundError, match="No file matches"):
        read(tmp_path / "*.tsv")
    write("", "odd [1]/b.xlsx")
    with pytest.raises(ValueError, match="several kinds"):
        read(path.parent)


def test_urls(tmp_path):
    system = fsspec.filesystem("memory")
    system.pipe({"/tables-test/1.csv": b"x,y\n1,2\n", "/tables-test/2.csv": b"x,y\n3,4\n"})
    try:
        for url in ("memory://tables-test", "memory://tables-test/*.csv"):
            points = open_dataset([url], ReadOptions()).points
            assert next(points.blocks()).points.tolist() == [[1, 2], [3, 4]]
    finally:
        system.rm("/tables-test", recursive=True)


def test_a_store_keeps_every_row_and_reads_like_its_table(read, write, tmp_path):
    table, store = write("Breite;Länge;n\n1;2;3\n;;4\n5;6;7\n"), tmp_path / "store.zarr"
    info = open_dataset([str(table)], ReadOptions(weight="n")).ingest(store)
    assert (info.columns, info.weight_column, info.n_rows, info.n_skipped) == (("Breite", "Länge"), "n", 3, 1)
    assert zarr.open_group(store, mode="r")["skipped"][:].tolist() == [False, True, False]
    for result, copies in ((read(store), 1), (read(store, store), 2)):
        assert (result.points, result.weights) == ([[1, 2], None, [5, 6]] * copies, [3, None, 7] * copies)
        assert (result.geographic, result.dataset.is_table, result.dataset.n_skipped) == (
            True,
            False,
            copies,
        )
    with pytest.raises(ValueError, match="strict=True"):
        read(store, strict=True)


class Tree:
    """Records how a pass groups the rows, which decides the last bits of every sum."""

    def measure(self, block):
        return block.start, block.points.tobytes(), block.weights.tobytes()

    def merge(self, left, right):
        return left, right


@pytest.mark.parametrize("n_columns", [2, 3, 17, 40])
@pytest.mark.parametrize("extra", [0, 1])
def test_a_table_and_its_store_are_summed_alike(tmp_path, n_columns, extra):
    n_rows = table_dataset._MEMORY_VALUES // n_columns + extra
    values = np.random.default_rng(0).random((n_columns + 1, n_rows))
    values[0, 5] = np.nan
    pq.write_table(pa.table({f"c{index}": row for index, row in enumerate(values)}), tmp_path / "a.parquet")
    demand = open_dataset([str(tmp_path / "a.parquet")], ReadOptions(weight="c0"))
    demand.scratch = tmp_path / "scratch"
    points = demand.points
    assert (points.lazy, points.n_passes, (tmp_path / "scratch").exists()) == (True, 0, bool(extra))
    demand.ingest(tmp_path / "store")
    assert points.reduce([Tree()]) == as_points(tmp_path / "store").reduce([Tree()])


def test_a_clean_csv_needs_no_heavy_import(write):
    code = (
        "import io, sys\n"
        "from weber_dask._readers.opening import ReadOptions, open_dataset\n"
        "demand = open_dataset(sys.argv[1:], ReadOptions())\n"
        "demand.points\n"
        "from weber_dask._readers.assignments import Assignment, AddedColumns, write_assignments\n"
        "from weber_dask._metrics.names import resolve_metric\n"
        "one = Assignment(resolve_metric('l2', 2), next(demand.points.blocks()).points[:1])\n"
        "write_assignments(io.BytesIO(), 'csv', demand.assigned_rows(AddedColumns(one, ['A'])))\n"
        "print(sorted({'zarr', 'distributed', 'openpyxl', 'dask.array'} & set(sys.modules)))"
    )
    path = write("name,lat,lon\n=a,1.5,2.5\nb,,\n")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("name", "columns", "n_rows", "geographic"),
    [
        ("untidy/db_stations_2020.csv", ("Breite", "Laenge"), 6519, True),
        ("untidy/velib_stations.csv", ("latitude", "longitude"), 1505, True),
        ("untidy/us_cities_2014.csv", ("lat", "lon"), 3228, True),
        ("untidy/montreal_carshare.csv", ("centroid_lat", "centroid_lon"), 249, True),
        ("untidy/earthquakes.csv", ("Latitude", "Longitude"), 23412, True),
        ("tsplib/p654.tsp", ("x", "y"), 654, False),
        ("tsplib/rl1304.tsp", ("x", "y"), 1304, False),
        ("tsplib/pcb3038.tsp", ("x", "y"), 3038, False),
        ("tsplib/usa13509.tsp", ("x", "y"), 13509, False),
        ("labelled/s1.csv", ("x", "y"), 5000, False),
        ("uci/iris.csv", ("sepal_length", "sepal_width", "petal_length", "petal_width"), 150, False),
        ("uci/glass.csv", ("RI", "Na", "Mg", "Al", "Si", "K", "Ca", "Ba", "Fe"), 214, False),
    ],
)
def test_published_files(read, shared_data, name, columns, n_rows, geographic):
    result = read(shared_data / name)
    assert (result.columns, len(result.points), result.geographic) == (columns, n_rows, geographic)
    assert not result.warnings


def test_the_weights_of_a_published_file(read, shared_data):
    result = read(shared_data / "untidy/velib_stations.csv", weight="capacite de la station")
    assert sum(result.weights) == 48_060
    assert result.points[0] == [48.837525839067, 2.3360354080796]


def test_the_weights_of_a_later_store_are_not_dropped_in_silence(read, tmp_path):
    table, store = "x,y,w\n1,2,5\n3,4,6\n", tmp_path / "store.zarr"
    read(table, weight="w").dataset.ingest(store)
    assert "store.zarr are not used" in read(table, store).warnings
    weighted = read(table, store, weight="w")
    assert (weighted.weights, weighted.warnings) == ([5, 6, 5, 6], "")


def test_files_like_the_first_are_not_guessed_at_again(read, monkeypatch):
    calls, find_dialect = [], delimited.find_dialect
    monkeypatch.setattr(delimited, "find_dialect", lambda *given: calls.append(1) or find_dialect(*given))
    alike = [f"name;x;y\nK;{number},5;2\n" for number in range(5)]
    result = read(*alike, "name;x;y\n;m;m\nL;7;8\n", "y,x\n1,9\n")
    assert result.points == [*([number + 0.5, 2] for number in range(5)), [7, 8], [9, 1]]
    assert len(calls) == 3
