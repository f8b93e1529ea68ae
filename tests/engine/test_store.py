import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import weber_dask
from weber_dask._engine.inputs import as_points
from weber_dask._engine.store import ATTRIBUTE, StoreInfo, StoreWriter, parse_info


def store_info(path):
    return parse_info(dict(zarr.open_group(path, mode="r").attrs), str(path))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def store(repository, tmp_path):
    return shutil.copytree(repository / "tests/samples/point-store-v1", tmp_path / "demand.zarr")


def test_a_store_of_version_1_is_read(store):
    assert store_info(store) == StoreInfo(("lat", "lon"), "people", 5, 1, {"origin": "sample"})
    points = as_points(store)
    (block,) = points.blocks()
    assert points.columns == ("lat", "lon")
    assert block.points.tolist() == [[52.5, 13.4], [48.9, 2.4], [0, 0], [-33.9, 151.2], [40.7, -74]]
    assert block.weights.tolist() == [3, 2, 0, 5, 8]
    assert block.skipped.tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("chunk_rows", [None, 7_000])
def test_batches_of_any_size_are_read_back_by_plain_zarr(X, chunk_rows, tmp_path, values_of):
    skipped = np.arange(len(X)) % 1000 == 3
    with StoreWriter(tmp_path, ["x", "y"], chunk_rows=chunk_rows) as writer:
        for rows in np.split(np.arange(len(X)), [1, 1, 7_000, 123_456]):
            writer.append(X[rows], skipped=skipped[rows])
    group = zarr.open_group(tmp_path, mode="r")
    np.testing.assert_array_equal(group["points"][:], np.where(skipped[:, None], np.nan, X))
    assert group["skipped"].nchunks_initialized == group["points"].nchunks == (43 if chunk_rows else 1)
    assert store_info(tmp_path).n_skipped == skipped.sum()
    np.testing.assert_array_equal(values_of(as_points(tmp_path), "weights"), ~skipped)


@pytest.mark.parametrize("chunk", ["points/c/1/0", "weights/c/2", "skipped/c/0"])
@pytest.mark.parametrize("damage", ["missing", "truncated", "corrupt"])
def test_a_damaged_chunk_is_named(store, chunk, damage):
    contents = (store / chunk).read_bytes()
    (store / chunk).unlink()
    if damage != "missing":
        flipped = bytes([contents[0] ^ 1]) + contents[1:]
        (store / chunk).write_bytes(contents[:-1] if damage == "truncated" else flipped)
    name, key = chunk.split("/", 1)
    with pytest.raises(ValueError, match=f"chunk {key} of .*{name} .*{damage}"):
        as_points(store).reduce([])


def test_nan_outside_the_mask_is_damage(store):
    zarr.open_array(store / "points")[3, 1] = np.nan
    with pytest.raises(ValueError, match=r"row 3, column 'lon'.*damaged in the chunk c/1/0"):
        as_points(store).reduce([])


def test_a_missing_array_is_damage(store):
    shutil.rmtree(store / "weights")
    with pytest.raises(ValueError, match="'weights' is missing"):
        as_points(store)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "Upgrade weber-dask"),
        ({"complete": False}, "incomplete"),
        ({"columns": None}, "damaged"),
        ({"n_rows": 4}, "damaged"),
    ],
)
def test_a_description_that_cannot_be_trusted_is_refused(store, change, message):
    metadata = json.loads((store / "zarr.json").read_bytes())
    metadata["attributes"][ATTRIBUTE].update(change)
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(ValueError, match=message):
        as_points(store)


def test_a_store_that_was_cut_short_is_incomplete(tmp_path):
    with pytest.raises(ValueError, match="row 2"), StoreWriter(tmp_path, ["x"], chunk_rows=2) as writer:
        writer.append([[1], [2], [np.inf]])
    with pytest.raises(ValueError, match="incomplete"):
        as_points(tmp_path)


def test_nothing_is_overwritten(store):
    with pytest.raises(FileExistsError), StoreWriter(store, ["x"]):
        pass
    assert store_info(store).n_rows == 5


def test_a_store_with_weights_takes_no_others(store):
    with pytest.raises(ValueError, match="its own weights, from the column 'people'"):
        as_points(store, np.ones(5))


def test_a_store_of_version_2_is_read_with_its_loads(repository):
    store = repository / "tests/samples/point-store-v2"
    assert store_info(store) == StoreInfo(("lat", "lon"), "people", 3, 1, {"geographic": True}, "tonnes")
    points = as_points(store)
    (block,) = points.blocks()
    assert points.crs == "EPSG:4326"
    assert block.weights.tolist() == [3, 0, 5]
    assert block.loads.tolist() == [0.5, 0, 7]
    with pytest.raises(ValueError, match="its own loads, from the column 'tonnes'"):
        as_points(store, load=np.ones(3))


def test_a_store_of_version_3_is_read_with_its_keys_and_written_alike(repository, tmp_path):
    store = repository / "tests/samples/point-store-v3"
    table = {
        "x": [1, None, 3],
        "y": [2, 2, 4],
        "people": [3, 4, 5],
        "dc": ["A", "B", ""],
        "region": list("NNS"),
    }
    weber_dask.read(table, weight="people", current="dc", breakdown="region").ingest(tmp_path / "new")
    new, old = contents(tmp_path / "new"), contents(store)
    # Some releases of Zarr write the absence of consolidated metadata as null.
    groups = [{"consolidated_metadata": None} | json.loads(own.pop(Path("zarr.json"))) for own in (new, old)]
    assert new == old and groups[0] == groups[1]
    data = weber_dask.read(store)
    (block,) = data.points.blocks()
    texts = {role: [data.key_texts[role].get(code) for code in codes] for role, codes in block.keys.items()}
    assert texts == {"breakdown": ["N", None, "S"], "current": ["A", None, None]}
    assert (data.n_skipped, data.skipped_weight, block.weights.tolist()) == (1, 4, [3, 0, 5])


def test_loads_are_checked(tmp_path, values_of):
    with StoreWriter(tmp_path, ["x"], chunk_rows=2, load_column="tonnes") as writer:
        writer.append([[1], [2], [3]], skipped=[False, True, False], loads=[4, np.nan, 6])
        with pytest.raises(ValueError, match="negative load, -1, in row 3") as raised:
            writer.append([[1]], loads=[-1])
    assert raised.value.parameter == "load"
    assert values_of(as_points(tmp_path), "loads").tolist() == [4, 0, 6]


def test_skipped_rows_have_no_load_even_if_given_one(store, values_of):
    assert values_of(as_points(store, load=2), "loads").tolist() == [2, 2, 0, 2, 2]
