"""Tables of every library give the same points, names, weights and loads."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from weber_dask import WeberClustering, evaluate
from weber_dask._api.demand import open_demand
from weber_dask._errors import InputError

FRAME = pd.DataFrame({"lon": [1.5, 2, 3], "people": [4, 5, 6], "lat": [7, 8, 9], "tonnes": [0.5, 0, 2]})


def as_points(X, sample_weight=None, load=None):
    return open_demand(X, "euclidean", sample_weight=sample_weight, load=load, features=True).points


def polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


def xarray_array(frame):
    return pytest.importorskip("xarray").DataArray(frame, dims=("row", "column"))


def xarray_dataset(frame):
    return pytest.importorskip("xarray").Dataset.from_dataframe(frame)


KINDS = {
    "pandas": lambda frame: frame,
    "dask": lambda frame: dd.from_pandas(frame, 2),
    "polars": polars,
    "lazy polars": lambda frame: polars(frame).lazy(),
    "arrow": pa.table,
    "arrow with an index": lambda frame: pa.Table.from_pandas(frame, preserve_index=True),
    "arrow batch": pa.record_batch,
    "xarray": xarray_array,
    "lazy xarray": lambda frame: xarray_array(frame).chunk(2),
    "xarray dataset": xarray_dataset,
    "xarray dataset with coordinates": lambda frame: xarray_dataset(frame).set_coords(frame.columns[0]),
    "lazy xarray dataset": lambda frame: xarray_dataset(frame).chunk(2),
}


@pytest.fixture(params=KINDS)
def make(request):
    return KINDS[request.param]


def test_named_columns_are_weights_and_loads_and_no_coordinates(make, values_of):
    points = as_points(make(FRAME), "people", "tonnes")
    assert points.columns == ("lon", "lat")
    assert values_of(points).tolist() == [[1.5, 7], [2, 8], [3, 9]]
    assert values_of(points, "weights").tolist() == [4, 5, 6]
    assert values_of(points, "loads").tolist() == [0.5, 0, 2]


def test_one_column_may_be_both_and_a_number_stands_for_all(make, values_of):
    assert as_points(make(FRAME), "people", "people").columns == ("lon", "lat", "tonnes")
    assert values_of(as_points(make(FRAME), load=2), "loads").tolist() == [2, 2, 2]


def test_longitude_first_is_refused_for_every_kind(make):
    with pytest.raises(ValueError, match=r"\(longitude, latitude\)"):
        evaluate(make(FRAME[["lon", "lat"]]), [[0, 0]], metric="great_circle")


def test_a_misspelt_column_is_refused_with_the_right_names(make):
    with pytest.raises(InputError, match=r"load='tons'.*'tonnes'") as raised:
        as_points(make(FRAME), load="tons")
    assert raised.value.parameter == "load"


def test_a_missing_value_is_named(make):
    with pytest.raises(InputError, match="NaN in row 1, column 'lat'"):
        as_points(make(FRAME.assign(lat=[7, None, 9]))).reduce([])


@pytest.mark.parametrize("kind", ["pandas", "dask", "polars", "arrow", "xarray dataset"])
@pytest.mark.parametrize("values", [["a", "b", "c"], pd.to_datetime([1, 2, 3])])
def test_a_frame_with_text_or_dates_is_read_as_a_table(kind, values, values_of):
    with pytest.warns(UserWarning, match="Skipped 1 row"):
        points = as_points(KINDS[kind](FRAME.assign(other=values, lat=[7, None, 9])), "people")
    assert (points.columns, points.lazy) == (("lat", "lon"), kind == "dask")
    assert values_of(points).tolist() == [[7, 1.5], [0, 0], [9, 3]]
    assert values_of(points, "weights").tolist() == [4, 0, 6]


def test_columns_of_polars_and_arrow_serve_as_weights(values_of):
    for table in (polars(FRAME), pa.table(FRAME)):
        assert values_of(as_points(np.ones((3, 2)), table["people"]), "weights").tolist() == [4, 5, 6]


def test_labels_of_a_lazy_polars_join_come_with_advice():
    lazy = polars(FRAME).lazy()
    assert as_points(lazy.filter(people=5)).shuffled is None
    for unordered in (lazy.join(lazy, on="people"), lazy.group_by("people").sum(), lazy.unique()):
        with pytest.warns(UserWarning, match=r"collect\(\) first"):
            as_points(unordered).map_rows(lambda block: 0, int)


def test_a_grid_of_xarray_variables_is_refused():
    grid = pytest.importorskip("xarray").Dataset({"people": (("lat", "lon"), np.ones((2, 2)))})
    with pytest.raises(InputError, match="one dimension"):
        as_points(grid)


def places(shapes, crs, **columns):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame(columns, geometry=geopandas.GeoSeries.from_wkt(shapes), crs=crs)


@pytest.mark.parametrize(
    ("crs", "columns", "kept", "expected"),
    [
        (None, ("x", "y"), None, [10, 50]),
        (27700, ("x", "y"), "EPSG:27700", [10, 50]),
        (4326, ("latitude", "longitude"), "EPSG:4326", [50, 10]),
        ("OGC:CRS84", ("latitude", "longitude"), "EPSG:4326", [50, 10]),
        (4807, ("latitude", "longitude"), "EPSG:4326", [45, 11.337]),  # Grads, from the meridian of Paris.
    ],
)
def test_a_geodataframe_gives_its_geometry_and_system(crs, columns, kept, expected, values_of):
    frame = places(["POINT Z (10 50 3)"], crs, name=["a"], floors=[2], people=[7])
    for points in (as_points(frame, "people"), as_points(frame.geometry, [7])):
        assert (points.columns, points.crs) == (columns, kept)
        np.testing.assert_allclose(values_of(points), [expected], atol=0.002)
        assert values_of(points, "weights").tolist() == [7]


def test_a_shape_stands_at_a_point_within_it(values_of):
    frame = places(["POLYGON ((0 0, 9 0, 9 1, 1 1, 1 9, 0 9, 0 0))"], None)
    [[x, y]] = values_of(as_points(frame))
    assert 0 < min(x, y) < 1 and max(x, y) < 9


@pytest.mark.parametrize("shape", [None, "POINT EMPTY"])
def test_a_row_with_no_geometry_is_skipped(shape):
    with pytest.warns(UserWarning, match="Skipped 1 row.*position 1"):
        assert as_points(places(["POINT (1 2)", shape], 4326)).n_rows == 2


def test_x_and_y_under_great_circle_get_a_warning(make):
    frame = make(pd.DataFrame({"x": [1.0], "y": [2.0]}))
    with pytest.warns(UserWarning, match="takes 'x' for the latitude"):
        evaluate(frame, [[0, 0]], metric="great_circle")


def test_geodataframes_in_different_systems_are_converted():
    towns = places(["POINT (530000 180000)", "POINT (326000 674000)"], 27700)
    degrees = towns.to_crs(4326)
    assert evaluate(towns, degrees).objective < 0.1
    assert evaluate(towns, degrees[:1], metric="great_circle").objective == pytest.approx(534, abs=2)
    model = WeberClustering(2, random_state=0).fit(towns)
    assert model.predict(degrees).tolist() == model.labels_.tolist()
