import shutil

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr

from weber_dask import WeberClustering, evaluate
from weber_dask._engine.store import StoreWriter


def stored(values, path):
    zarr.create_array(path, data=values, chunks=(50, *values.shape[1:]))
    return path


def point_store(values, path, weights=None):
    with StoreWriter(str(path), ["x", "y"], None if weights is None else "weight") as writer:
        writer.append(values, weights)
    return path


def frame(values):
    return pd.DataFrame(values, columns=["x", "y"], index=np.arange(len(values))[::-1])


EAGER = {
    "list": lambda values, _: values.tolist(),
    "by column": lambda values, _: np.asfortranarray(values),
    "pandas": lambda values, _: frame(values),
}
LAZY = {
    "dask, by column and with empty chunks": lambda values, _: da.from_array(values, ((0, 70, 0, 50), 1)),
    "dask, of unknown sizes": lambda values, _: (lazy := da.from_array(values, (50, 2)))[lazy[:, 0] < np.inf],
    "dask dataframe": lambda values, _: dd.from_pandas(frame(values), npartitions=3, sort=False),
    "zarr": lambda values, path: zarr.open_array(stored(values, path), mode="r"),
    "path": stored,
    "text": lambda values, path: str(stored(values, path)),
    "URL": lambda values, path: stored(values, path).as_uri(),
    "point store": point_store,
}
WEIGHTS = {
    "list": lambda values, _: values.tolist(),
    "pandas": lambda values, _: pd.Series(values, index=np.arange(len(values))[::-1]),
    "dask": lambda values, _: da.from_array(values, 33),
    "dask series": lambda values, _: dd.from_pandas(pd.Series(values), npartitions=2),
    "path": stored,
}


def fit(points, weights=None, **settings):
    return WeberClustering(3, effort=0, random_state=0, **settings).fit(points, sample_weight=weights)


@pytest.mark.parametrize("kind", EAGER | LAZY)
def test_any_kind_of_points_gives_the_fit_of_the_array(villages, tmp_path, kind):
    points = (EAGER | LAZY)[kind](villages, tmp_path / "points.zarr")
    model, plain = fit(points), fit(villages)
    assert np.array_equal(model.cluster_centers_, plain.cluster_centers_)
    for cost in (model.objective_, -model.score(points), evaluate(points, plain.cluster_centers_).objective):
        assert cost == pytest.approx(plain.objective_, rel=1e-12)
    results = model.labels_, model.predict(points), model.transform(points)
    for result, expected in zip(
        results, (plain.labels_, plain.labels_, plain.transform(villages)), strict=True
    ):
        assert (type(result), result.dtype) == (da.Array if kind in LAZY else np.ndarray, expected.dtype)
        assert np.array_equal(np.asarray(result), expected)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("lazy", [False, True])
def test_any_kind_of_weights_goes_by_position(villages, tmp_path, kind, lazy):
    weights = np.arange(120.0)
    model = fit(
        da.from_array(villages, (70, 2)) if lazy else villages, WEIGHTS[kind](weights, tmp_path / "w.zarr")
    )
    assert model.objective_ == pytest.approx(fit(villages, weights).objective_, rel=1e-12)


def test_a_store_brings_its_own_weights_and_takes_no_others(villages, tmp_path):
    weights = np.arange(120.0)
    store = point_store(villages, tmp_path / "points.zarr", weights)
    assert fit(store).objective_ == fit(villages, weights).objective_
    with pytest.raises(ValueError, match="weights"):
        fit(store, weights)


def test_large_data_is_sampled_alike_in_any_chunks(blobs):
    points = blobs([(0, 0), (3, 2), (2, 4), (9, 9)], 200_000)
    whole, chunked = fit(points), fit(da.from_array(points, (17_001, 2)))
    np.testing.assert_allclose(chunked.cluster_centers_, whole.cluster_centers_, atol=1e-7)


def test_lazy_labels_raise_once_the_store_has_gone(villages, tmp_path):
    model = fit(stored(villages, tmp_path / "points.zarr"))
    shutil.rmtree(tmp_path / "points.zarr")
    with pytest.raises(FileNotFoundError, match=r"points\.zarr"):
        model.labels_.compute()


def test_column_names_are_kept_checked_and_forgotten(villages):
    model = fit(frame(villages))
    assert model.feature_names_in_.tolist() == ["x", "y"]
    with pytest.raises(ValueError, match="order"):
        model.predict(frame(villages)[["y", "x"]])
    assert not hasattr(model.fit(villages), "feature_names_in_")


def test_longitude_before_latitude_is_refused_wherever_it_is_named(villages):
    swapped = pd.DataFrame(villages, columns=["Longitude", "Latitude"])
    attempts = [
        lambda: fit(swapped, metric="great_circle"),
        lambda: fit(villages, metric="great_circle").predict(swapped),
        lambda: evaluate(swapped, villages[:1], metric="great_circle"),
    ]
    for attempt in attempts:
        with pytest.raises(ValueError, match=r"\(longitude, latitude\)"):
            attempt()
    assert fit(swapped, metric="l2").objective_ == fit(villages).objective_
