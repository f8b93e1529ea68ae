"""Weights and keys that are left out, out of order, or of a type that only one library has."""

import warnings

import geopandas
import pandas as pd
import polars as pl
import pytest
import shapely

from weber_dask import InputError, WeberClustering, fit_groups, load

FRAME = pd.DataFrame({"x": [0.0, 1, 10], "w": [1, 1, 5]})


def test_figures_without_the_weights_of_the_fit_get_a_warning(tmp_path):
    model = WeberClustering(1).fit(FRAME, sample_weight="w")
    with pytest.warns(UserWarning, match="plan was weighted"):
        model.save(tmp_path / "plain", FRAME[["x"]])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        model.save(tmp_path / "weighted", FRAME, sample_weight="w")
        assert load(tmp_path / "plain").service_levels(FRAME[["x"]]).max_distance == pytest.approx(10)
    with pytest.warns(UserWarning, match="plan was weighted"):
        load(tmp_path / "weighted").service_levels(FRAME[["x"]])


def test_a_series_is_paired_with_a_frame_by_the_index():
    points, model = FRAME[["x"]], WeberClustering(1)
    assert model.fit(points, sample_weight=FRAME.w[::-1]).objective_ == pytest.approx(19)
    assert model.fit(points[1:], sample_weight=FRAME.w).objective_ == pytest.approx(9)
    labelled = points.set_axis(list("abc"))
    assert model.fit(labelled, sample_weight=FRAME.w).objective_ == pytest.approx(19)
    with pytest.raises(InputError, match=r"index of sample_weight does not match.*to_numpy"):
        model.fit(labelled, sample_weight=FRAME.w.set_axis(list("abd")))


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["b", "a", "unused"])], ids=["categorical", "enum"])
def test_polars_categories_are_keys(kind):
    frame = pl.DataFrame({"x": [0, 4, 10, 7], "key": pl.Series(["a", "a", "b", None], dtype=kind)})
    with pytest.warns(UserWarning, match="no value"):
        models = fit_groups(frame, "key", n_clusters=1)
    assert {key: own.objective_ for key, own in models.items()} == pytest.approx({"a": 4, "b": 0, None: 0})


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="This polars has no such integers.")
def test_the_widest_integers_of_polars_are_numbers(tmp_path):
    frame = pl.from_pandas(FRAME).cast({"w": pl.Int128})
    WeberClustering(1).fit(frame, sample_weight="w").save(tmp_path, frame, sample_weight="w")
    assert load(tmp_path).objective_ == pytest.approx(19)


def test_geocentric_coordinates_are_not_flattened():
    places = geopandas.GeoSeries(shapely.points([[8, 48, 0], [9, 52, 0]]), crs=4979).to_crs(4978)
    with pytest.raises(InputError, match="geocentric"):
        WeberClustering(1, metric="auto").fit(places)


def test_another_weight_on_a_site_itself_is_saved_though_the_cost_is_the_same(tmp_path):
    model = WeberClustering(1).fit(FRAME, sample_weight="w")
    model.save(tmp_path, FRAME[["x"]], sample_weight=[1, 1, 50])
    assert load(tmp_path).sites_["weight"].to_pylist() == [52]


def test_a_frame_that_is_measured_on_the_ground_keeps_its_own_system(tmp_path):
    places = geopandas.GeoSeries(shapely.points([[1e6, 6e6]]), crs=3857)
    with pytest.warns(UserWarning, match="distorts distance"):
        model = WeberClustering(1, metric="auto").fit(places)
    model.save(tmp_path, places)
    [site] = load(tmp_path).sites_.to_pylist()
    assert (site["x"], site["y"]) == pytest.approx((1e6, 6e6))
