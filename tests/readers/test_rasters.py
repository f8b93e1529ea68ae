"""GeoTIFF rasters as demand, and plan.tif."""

import json
import sys
import zipfile

import fsspec
import numpy as np
import pyproj
import pytest
import rasterio
from click.testing import CliRunner
from rasterio.transform import Affine, from_origin

import weber_dask
from weber_dask import InputError
from weber_dask._cli import main
from weber_dask._readers import pieces, shared_reading
from weber_dask._readers.formats import raster

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")

DEGREES = from_origin(10, 50, 0.5, 0.25)
METRES = from_origin(500_000, 5_500_000, 100, 100)
VALUES = np.array([[0, 2, -9], [3, np.nan, 7]], "float32")


def saved(path, values=VALUES, crs=4326, transform=DEGREES, scale=(1, 0), unit="", mask=None, **profile):
    bands = np.reshape(values, (-1, *values.shape[-2:]))
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **profile
    ) as file:
        file.write(bands)
        file.scales, file.offsets, file.units = [scale[0]] * count, [scale[1]] * count, [unit] * count
        if mask is not None:
            file.write_mask(mask)
    return path


def run(line, *words):
    ran = CliRunner().invoke(main, [*line.split(), *map(str, words)], catch_exceptions=False)
    assert ran.exit_code == 0, ran.output


def test_each_positive_cell_is_a_point_at_its_middle(read, tmp_path):
    result = read(saved(tmp_path / "a.tif", nodata=7))
    assert (result.points, result.weights) == ([[49.875, 10.75], [49.625, 10.25]], [2, 3])
    assert result.geographic and not result.warnings
    assert "total weight is 5" in result.notes and "per_km2" in result.notes


def test_scale_offset_and_mask_count(read, tmp_path):
    values, mask = np.array([[1, 4, 65535, 8]], "uint16"), np.array([[True, True, True, False]])
    assert read(saved(tmp_path / "a.tif", values, scale=(0.5, -1), nodata=65535)).weights == [1, 3]
    assert read(saved(tmp_path / "b.tif", values % 100, mask=mask)).weights == [1, 4, 35]


def test_a_turned_grid_in_a_projected_system(read, tmp_path):
    turned = Affine(60, 80, 500_000, 80, -60, 5_500_000)
    result = read(saved(tmp_path / "a.tif", np.array([[0, 1]], "uint8"), 25832, turned))
    assert (result.points, result.dataset.crs) == ([[500_130, 5_500_090]], "EPSG:25832")


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", DEGREES),
        ("EPSG:4326", Affine(0.1, 0.1, 179.8, 0.1, -0.1, 60)),
        ("EPSG:3857", from_origin(1e6, 8e6, 1000, 1000)),
        ("ESRI:54009", from_origin(1e7, 4e6, 1000, 1000)),
        ("EPSG:2263", from_origin(1e6, 2e5, 500, 500)),
    ],
)
def test_densities_are_multiplied_by_the_area_on_the_ground(read, tmp_path, crs, transform):
    to_degrees, areas = pyproj.Transformer.from_crs(crs, 4326, always_xy=True), []
    for row, column in np.argwhere(VALUES > 0):
        corners = transform * (column + np.array([0, 1, 1, 0]), row + np.array([0, 0, 1, 1]))
        areas.append(
            abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*to_degrees.transform(*corners))[0])
        )
    expected = pytest.approx(VALUES[VALUES > 0] * np.array(areas) / 1e6, rel=1e-4)
    assert read(saved(tmp_path / "a.tif", VALUES, crs, transform), per_km2=True).weights == expected
    assert read(saved(tmp_path / "b.tif", VALUES, crs, transform, unit="people/km2")).weights == expected


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"values": np.ones((3, 2, 2), "uint8")}, "has 3 bands"),
        ({"crs": None, "transform": None}, "not placed on the Earth: it has no grid"),
        ({"crs": None}, "names no reference system"),
        ({"values": np.zeros((2, 2), "uint8")}, "no cell with a positive value"),
        (
            {"values": np.array([[1, 65535]], "uint16")},
            "65535 in row 1, column 2, which seems to mean no data",
        ),
        ({"values": np.array([[1, 3.4e38]], "float32")}, "seems to mean no data"),
    ],
)
def test_a_raster_that_is_no_demand_is_refused(read, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path / "a.tif", **settings))


def test_damaged_packed_and_oversized_files_are_refused(read, write, tmp_path, monkeypatch):
    path = saved(tmp_path / "a.tif", np.ones((200, 200), "float32"))
    with pytest.raises(InputError, match=r"cut\.tif cannot be read as a GeoTIFF"):
        read(write(path.read_bytes()[:80_000], "cut.tif"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, "a.tif")
        archive.writestr("notes.pdf", "")
    with pytest.raises(InputError, match="Unpack it first"):
        read(tmp_path / "a.zip")
    huge = {"dtype": "uint8", "tiled": True, "blockxsize": 8192, "blockysize": 8192, "sparse_ok": True}
    rasterio.open(tmp_path / "b.tif", "w", "GTiff", 400_000, 400_000, 1, 25832, METRES, **huge).close()
    with pytest.raises(InputError, match="more than 100,000,000,000 cells"):
        read(tmp_path / "b.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"pip install '\.\[gis\]'"):
        read(path)


def test_a_url_a_given_system_and_a_folder_of_tiles(read, tmp_path):
    path = saved(tmp_path / "a.tif", crs=None, transform=METRES)
    assert read(path, crs="EPSG:25832").points[0] == [500_150, 5_499_950]
    (tmp_path / "tiles").mkdir()
    fsspec.filesystem("memory").pipe("/grid/a.tif", saved(tmp_path / "tiles/a.tif").read_bytes())
    assert weber_dask.read("memory://grid/a.tif").n_rows == 3
    saved(tmp_path / "tiles/b.tif", crs=25832, transform=METRES)
    saved(tmp_path / "tiles/0.tif", np.zeros((2, 2), "uint8"))
    result = read(tmp_path / "tiles")
    assert result.weights == [2, 3, 7] * 2 and result.points[3] == pytest.approx([49.652, 9.002], abs=1e-3)


@pytest.mark.parametrize("layout", [{"tiled": True, "blockxsize": 16, "blockysize": 16}, {"blockysize": 3}])
def test_workers_read_windows_and_the_export_has_each_cells_site(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(raster, "_WINDOW_CELLS", 600)
    monkeypatch.setattr(raster, "_BATCH_CELLS", 200)
    monkeypatch.setattr(pieces, "RUN_ROWS", 1000)
    monkeypatch.setattr(shared_reading, "LEAST_BYTES", 100)
    random = np.random.default_rng(0)
    values = (random.integers(1, 9, (90, 70)) * (random.random((90, 70)) < 0.3)).astype("int16")
    values[:35] = values[-20:] = 0
    path = saved(tmp_path / "a.tif", values, 25832, METRES, compress="deflate", **layout)
    dataset = weber_dask.read(path)
    assert dataset.was_shared and dataset.n_rows == np.count_nonzero(values)
    assert any(f"total weight is {values.sum():,}" in note for note in dataset.notes)
    run("fit -k 3 --effort 0 --export tif --out", tmp_path / "plan", path)
    summary = json.loads((tmp_path / "plan/summary.json").read_bytes())
    with rasterio.open(tmp_path / "plan/plan.tif") as plan:
        assert (plan.crs, plan.transform, plan.descriptions) == ("EPSG:25832", METRES, ("center", "distance"))
        sites, distances = plan.read()
    rows, columns = np.nonzero(values)
    middles = np.column_stack(METRES * (columns + 0.5, rows + 0.5))
    table = np.linalg.norm(middles[:, None] - np.array(summary["centers"]), axis=2)
    assert np.array_equal(np.isnan(sites), values == 0)
    assert np.array_equal(sites[rows, columns], table.argmin(axis=1))
    assert distances[rows, columns] == pytest.approx(table.min(axis=1), abs=1e-3)
    assert values[rows, columns] @ table.min(axis=1) == pytest.approx(summary["objective"])


def test_a_sweep_has_bands_for_each_k_and_a_table_has_no_grid(write, tmp_path):
    run("sweep -k 1..2 --export tif,gpkg --out", tmp_path / "plan", saved(tmp_path / "a.tif"))
    with rasterio.open(tmp_path / "plan/plan.tif") as plan:
        assert plan.descriptions[2:] == ("center, k=2", "distance, k=2")
        assert np.nanmax(plan.read(), axis=(1, 2))[::2].tolist() == [0, 1]
    with pytest.raises(InputError, match="is for a raster"):
        weber_dask.read(write("x,y\n1,2\n"), per_km2=True)
    words = ["fit", str(write("x,y\n1,2\n")), "-k", "1", "--export", "tif", "--out", str(tmp_path / "other")]
    assert "must be one GeoTIFF" in CliRunner().invoke(main, words).stderr


def test_the_people_of_africa(read, shared_data):
    path = shared_data / "geo" / "afripop2020.tif"
    assert sum(read(path).weights) == pytest.approx(3.7e6, rel=0.01)
    assert 1.1e9 < sum(read(path, per_km2=True).weights) < 1.4e9


def test_a_result_passes_on_that_its_raster_held_densities(tmp_path):
    path = saved(tmp_path / "a.tif", VALUES, "EPSG:4326", rasterio.Affine(0.1, 0, 30, 0, -0.1, 10))
    data = weber_dask.read(path, per_km2=True)
    weber_dask.WeberClustering(1).fit(data).save(tmp_path / "plan", data)
    model = weber_dask.load(tmp_path / "plan")
    assert -model.score(path) == pytest.approx(model.objective_)
    assert -model.score(path, sample_weight="weight") < model.objective_ / 100
