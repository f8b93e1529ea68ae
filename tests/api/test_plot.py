import runpy
import sys
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from sklearn.exceptions import NotFittedError

import weber_dask
from weber_dask import WeberClustering

POINTS = np.random.default_rng(0).random((400, 4))
PLANE = POINTS[:, :2]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def model():
    return WeberClustering(4, fixed_centers=[[0.1, 0.1]], effort=0, random_state=0).fit(PLANE)


def markers(ax):
    return {
        dots.get_label(): np.asarray(dots.get_offsets())
        for dots in ax.collections
        if "site" in dots.get_label()
    }


def demand(ax):
    xy = np.vstack([dots.get_offsets() for dots in ax.collections if "site" not in dots.get_label()])
    return np.unique(np.asarray(xy), axis=0)


@pytest.mark.parametrize("form", [np.array, lambda rows: da.from_array(rows, chunks=(64, 1))])
def test_demand_and_sites_are_drawn_in_their_own_coordinates(model, ax, form):
    weights = np.arange(400) % 2
    assert weber_dask.plot(model, form(PLANE), sample_weight=weights, ax=ax) is ax
    np.testing.assert_array_equal(demand(ax), np.unique(PLANE[1::2], axis=0))
    np.testing.assert_array_equal(markers(ax)["Existing site"], [[0.1, 0.1]])
    np.testing.assert_array_equal(markers(ax)["New site"], model.cluster_centers_[1:])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Existing site", "New site"]


@pytest.mark.parametrize(("d", "metric"), [(1, "l2"), (2, "great_circle"), (4, "l2")])
def test_every_kind_of_map_is_painted_on_a_new_figure(d, metric):
    points = 40 * POINTS[:, :d]
    ax = weber_dask.plot(WeberClustering(3, metric=metric, effort=0, random_state=0).fit(points), points)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    sites = ax.transData.transform(markers(ax)["New site"])
    pyplot.close(ax.figure)
    (dots,) = [dots for dots in ax.collections if dots.get_label() == "New site"]
    assert len(sites) == 3
    for (x, y), color in zip(sites.round().astype(int), dots.get_facecolors(), strict=True):
        np.testing.assert_allclose(pixels[y, x + 6], 255 * color, atol=2)


def test_column_names_are_no_formulas(ax):
    frame = pd.DataFrame(PLANE, columns=[r"$\frac{$", "$ per ft^2 $"])
    weber_dask.plot(WeberClustering(2, effort=0).fit(frame), frame, ax=ax)
    ax.figure.draw_without_rendering()
    assert [ax.get_xlabel(), ax.get_ylabel()] == list(frame.columns)


def test_mistakes_are_named_before_anything_is_drawn(model, ax):
    with pytest.raises(NotFittedError):
        weber_dask.plot(WeberClustering(), PLANE, ax=ax)
    with pytest.raises(TypeError, match="fitted WeberClustering"):
        weber_dask.plot(PLANE, model, ax=ax)
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        weber_dask.plot(model, PLANE, ax=[ax])
    with pytest.raises(ValueError, match="4 features"):
        weber_dask.plot(model, POINTS, ax=ax)
    with pytest.raises(ValueError, match="weights"):
        weber_dask.plot(model, PLANE, sample_weight=np.zeros(400), ax=ax)
    assert not ax.collections


def test_swapped_latitude_and_longitude_are_refused(ax):
    places = PLANE + np.array([40, -120])
    model = WeberClustering(2, metric="great_circle", effort=0).fit(places)
    with pytest.raises(ValueError, match="swapped"):
        weber_dask.plot(model, places[:, ::-1], ax=ax)


def test_without_matplotlib_the_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"weber-dask\[plot\]"):
        weber_dask.plot(model, PLANE)


def test_the_workflow_draws_the_quickstart_map(repository, tmp_path, monkeypatch):
    out = tmp_path / "map.png"
    monkeypatch.setattr(sys, "argv", ["quickstart_map", "--out", str(out)])
    # The picture is at issue, and not how good the sites are.
    monkeypatch.setattr(weber_dask, "WeberClustering", partial(WeberClustering, effort=0), raising=False)
    runpy.run_path(str(repository / "workflows/figures/quickstart_map"), run_name="__main__")
    with Image.open(out) as picture:
        assert picture.width == 1500
        assert len(picture.getcolors()) > 100
    assert out.stat().st_size < 300_000
