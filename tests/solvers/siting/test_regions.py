"""New centres keep to a region, and are as good there as the best of a fine grid of allowed places."""

import numpy as np
import pytest
import shapely
import zarr

from weber_dask import InputError, WeberClustering, load, sweep

RNG = np.random.default_rng(0)
# A long cloud that lies aslant, so that the best allowed place is not the nearest one to the median.
SLANTED = RNG.normal(size=(150, 2)) @ [[4.0, 3.0], [-0.3, 0.4]]
BLOBS = np.concatenate([RNG.normal(center, 1.0, (60, 2)) for center in ([0, 0], [9, 0], [4, 8])])
LAKE = shapely.Polygon([(-6, -2), (7, -3), (6, 2.5), (1, 1.5), (-5, 3)])


def grid_outside(shape, size=0.05, reach=9):
    grid = np.mgrid[-reach:reach:size, -reach:reach:size].reshape(2, -1).T
    return grid[
        ~shapely.intersects_xy(shape, *grid.T) & shapely.intersects_xy(shape.buffer(4 * size), *grid.T)
    ]


@pytest.mark.parametrize("metric", ["l2", "l1"])
@pytest.mark.parametrize("objective", ["total", "worst"])
def test_one_centre_is_as_good_as_the_best_place_on_a_fine_grid(distances, metric, objective):
    model = WeberClustering(1, avoid=LAKE, metric=metric, objective=objective, random_state=0).fit(SLANTED)
    table = distances(SLANTED, grid_outside(LAKE), metric)
    assert not LAKE.intersects(shapely.Point(model.cluster_centers_[0]))
    assert model.objective_ <= (table.sum(axis=0) if objective == "total" else table.max(axis=0)).min() * (
        1 + 1e-5
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_clusters": 3},
        {"penalty": 60},
        {"n_clusters": 3, "capacity": 64},
        {"n_clusters": 3, "objective": "coverage", "radius": 2.5},
        {"n_clusters": 3, "fixed_centers": [[0, 0]], "outlier_distance": 3},
        {"n_clusters": 3, "closable_centers": [[9, 0], [40, 40]]},
    ],
    ids=str,
)
def test_parts_and_holes_are_kept_to_and_beat_a_grid_of_candidates(arguments):
    ring = shapely.Point(0, 0).buffer(3).difference(shapely.Point(0, 0).buffer(1.5))
    region = shapely.MultiPolygon([ring, shapely.box(5, 1, 12, 6)])
    grid = np.mgrid[-3:12:0.4, -3:6:0.4].reshape(2, -1).T
    model = WeberClustering(region=region, random_state=0, **arguments).fit(BLOBS)
    listed = WeberClustering(
        candidates=grid[shapely.contains_xy(region, *grid.T)], random_state=0, **arguments
    )
    given = np.array([*arguments.get("fixed_centers", []), *arguments.get("closable_centers", [])]).reshape(
        -1, 2
    )
    new = [center for center in model.cluster_centers_ if not (center == given).all(axis=1).any()]
    assert shapely.contains_xy(region, *np.transpose(new)).all()
    assert model.penalized_objective_ <= listed.fit(BLOBS).penalized_objective_ * (1 + 1e-9)
    assert np.bincount(model.labels_[model.labels_ >= 0]).max() <= arguments.get("capacity", np.inf)


def test_a_region_that_holds_the_free_answer_changes_nothing():
    free = WeberClustering(3, random_state=0).fit(BLOBS)
    held = WeberClustering(3, region=shapely.box(-50, -50, 50, 50), random_state=0).fit(BLOBS)
    np.testing.assert_array_equal(held.cluster_centers_, free.cluster_centers_)


@pytest.mark.parametrize("east", [190, -170])
def test_a_region_may_cross_the_date_line(east):
    region = shapely.Polygon([(175, -20), (east, -20), (east, -10), (175, -10)])
    for places, expected in ([[[-15, -179], [-15, -178], [-15, -177]], -178], [[[-15, -160]], -170]):
        model = WeberClustering(1, metric="great_circle", region=region).fit(places)
        assert model.cluster_centers_[0, 1] == pytest.approx(expected, abs=1e-3)


def test_land_leaves_out_lakes_and_a_small_island_is_no_reason_to_fail():
    erie = [[42.88, -78.88], [41.50, -81.69], [42.98, -81.25], [42.13, -80.08], [42.40, -82.19]]
    free, dry = (WeberClustering(1, metric="great_circle", region=own).fit(erie) for own in (None, "land"))
    assert free.objective_ < dry.objective_ < 1.1 * free.objective_
    assert (
        WeberClustering(1, metric="great_circle", region="land")
        .fit([[-25.07, -130.1], [-5.0, -140.0]])
        .n_clusters_
        == 1
    )


def test_candidates_outside_are_left_out_and_the_rest_keep_their_rows(tmp_path):
    candidates = [[0, 0], [9, 0], [0, 3.1], [4, 8], [9, 1]]
    model = WeberClustering(3, candidates=candidates, avoid=shapely.box(-1, -1, 10, 0.5)).fit(BLOBS)
    model.save(tmp_path)
    for own in (model, load(tmp_path), load(tmp_path).fit(BLOBS)):
        assert sorted(own.center_indices_) == [2, 3, 4]


def test_a_sweep_out_of_core_keeps_to_the_region_and_resumes(tmp_path):
    points = zarr.create_array(
        tmp_path / "points.zarr", data=np.random.default_rng(0).normal(size=(90_000, 2)), chunks=(30_000, 2)
    )
    arguments = {
        "avoid": shapely.Point(0, 0).buffer(1.2),
        "effort": 0,
        "random_state": 0,
        "checkpoint": tmp_path / "kept",
    }
    first, again = sweep(points, [1, 3], **arguments), sweep(points, [1, 3], **arguments)
    assert all(np.hypot(*model.cluster_centers_.T).min() > 1.19 for model in first.values())
    np.testing.assert_array_equal(first[3].cluster_centers_, again[3].cluster_centers_)
    with pytest.raises(InputError, match="avoid was"):
        sweep(points, [1, 3], **arguments | {"avoid": LAKE})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"region": "land"}, "where on the earth"),
        ({"region": shapely.Point(0, 0)}, "no polygon"),
        ({"region": LAKE, "avoid": LAKE.buffer(1)}, "avoid covers all of region"),
        ({"region": LAKE, "candidates": [[50, 50]]}, "candidates.*region"),
        ({"region": LAKE, "solver": "paper"}, "paper.*region"),
        ({"region": shapely.box(100, 100, 110, 110), "metric": "great_circle"}, "longitude, then latitude"),
    ],
)
def test_what_cannot_be_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        WeberClustering(1, **arguments).fit(BLOBS)
    with pytest.raises(InputError, match="two coordinates"):
        WeberClustering(1, region=LAKE).fit(np.ones((4, 3)))


@pytest.mark.parametrize("limits", [{}, {"capacity": 100}], ids=str)
def test_a_share_that_holds_already_draws_no_centre_from_its_place(limits):
    arguments = {"n_clusters": 2, "cover": 0.4, "radius": 4.5, "random_state": 0, **limits}
    free = WeberClustering(**arguments).fit(BLOBS)
    pond = shapely.Point(free.cluster_centers_[0]).buffer(0.01)
    model = WeberClustering(avoid=pond, **arguments).fit(BLOBS)
    assert model.objective_ == pytest.approx(free.objective_, rel=1e-3)
