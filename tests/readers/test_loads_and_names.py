"""Columns beside the coordinates and the weight: loads, the names of rows, and the numbers of sites."""

import numpy as np
import pytest

from weber_dask._errors import InputError
from weber_dask._readers.inference.vocabulary import names_capacity, names_cost

TABLE = "a;b;visits;pallets\n1;2;3;4,5\n5;6;7;\n8;9;1;2\n"


def loads(result, tmp_path):
    return np.concatenate([block.loads for block in result.dataset.points.blocks()]).tolist()


def test_a_load_is_read_like_a_weight_and_kept_by_a_store(read, tmp_path):
    result = read(TABLE, weight="visits", load="Pallets")
    assert (result.columns, result.dataset.load_column) == (("a", "b"), "pallets")
    assert (result.weights, loads(result, tmp_path)) == ([3, None, 1], [4.5, 0, 2])
    result.dataset.ingest(store := tmp_path / "store.zarr")
    assert loads(read(store), tmp_path) == [4.5, 0, 2]
    assert loads(read(store, TABLE), tmp_path) == [4.5, 0, 2] * 2
    assert loads(read(store, load="visits"), tmp_path) == [3, 0, 1]


def test_one_column_may_be_weight_and_load(read, tmp_path, small_chunks):
    result = read("x,y,n\n" + "1.5,2,3\n" * 200, weight="n", load="n")
    assert result.weights == loads(result, tmp_path) == [3] * 200


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (["x,y,t\n1,2,-3\n"], {}, "negative load"),
        (["x,y,t\n1,2,3\n"], {"columns": ["x", "t"]}, "both a coordinate and the load"),
        (["x,y,t\n1,2,3\n", "x,y\n1,2\n"], {}, "load must be in every input"),
    ],
)
def test_faulty_loads(read, inputs, options, message):
    with pytest.raises(InputError, match=message):
        read(*inputs, load="t", **options)


def test_names_cover_every_row_of_every_input(read):
    result = read("shop,a,b\n11,1,2\n\n12,,\n", "a,b\n3,4\n", "b,a,Shop\n5,6,13\n", name="shop")
    assert (result.columns, len(result.points)) == (("a", "b"), 4)
    assert result.dataset.names_of(np.arange(4)) == ({0: "11", 1: "12", 2: "", 3: "13"}, 3)


def test_headings_of_capacities_and_costs():
    assert all(map(names_capacity, ["Capacity (t)", "Lagerkapazität", "capacidad", "最大容量", "max load"]))
    assert all(map(names_cost, ["fixed_cost", "Fixkosten", "Coût annuel", "стоимость"]))
    assert not any(names_capacity(name) or names_cost(name) for name in ["capital", "coast", "population"])
