import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial.distance import cdist, pdist
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import haversine_distances

from weber_dask import gauges
from weber_dask._output.report import drawing
from weber_dask._output.report.map_plan import MapSample, map_plan
from weber_dask._output.report.scene import Scene, Space
from weber_dask._output.report.views import AZIMUTHAL, EARTH_RADIUS, EQUAL_EARTH, Projection


@pytest.fixture
def scene_of(make_run):
    def compose(points, assignment, crs=None):
        [solution], density = make_run(points, assignment)
        sample, metric = MapSample.of(density, 50_000), assignment.metric
        plan = map_plan(solution, np.arange(solution.k), sample)
        scene = Scene(sample, [plan], Space(("a", "b"), metric.crs or crs, metric.scale))
        return scene, scene.overlay(plan)

    return compose


def covers(shape, xy):
    """Whether a painter fills the positions, by the non-zero winding rule."""
    winding = np.zeros(len(xy))
    for ring in shape.paths:
        (x, y), (u, v) = ring.T, np.roll(ring, -1, axis=0).T
        winding += np.sign(np.sum(x * v - y * u)) * Path(ring).contains_points(xy)
    return winding != 0


def drawn_sites(overlay, xy):
    labels = np.full(len(xy), -1)
    for shape in overlay.territories:
        labels[covers(shape, xy)] = shape.site
    return labels


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chebyshev"])
@pytest.mark.parametrize("cap", [None, 0.2])
def test_points_lie_in_the_territory_of_their_nearest_site(scene_of, make_assignment, metric, cap):
    rng = np.random.default_rng(0)
    points, centers = rng.random((4000, 2)), rng.random((25, 2))
    _, overlay = scene_of(points, make_assignment(centers, metric, cap))
    table = np.column_stack([cdist(points, centers, metric), np.full(len(points), cap or np.inf)])
    nearest, second = np.sort(table, axis=1)[:, :2].T
    clear = second - nearest > 0.005
    expected = np.where(table.argmin(axis=1) == 25, -1, table.argmin(axis=1))
    assert clear.mean() > 0.85
    np.testing.assert_array_equal(drawn_sites(overlay, points)[clear], expected[clear])


def test_territories_follow_an_asymmetric_gauge(scene_of, make_assignment):
    rng = np.random.default_rng(0)
    points, centers = rng.random((3000, 2)), rng.random((6, 2))
    _, overlay = scene_of(
        points, make_assignment(centers, gauges.Polytope([[-1, -1], [3, -1], [3, 1], [-1, 1]]))
    )
    x, y = (centers[:, None] - points).T
    nearest = np.max([x / 3, -x, np.abs(y)], axis=0).argmin(axis=1)
    assert np.mean(drawn_sites(overlay, points) == nearest) > 0.99


def test_territories_on_the_whole_earth(scene_of, make_assignment):
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(-75, 75, 3000), rng.uniform(-180, 180, 3000)])
    scene, overlay = scene_of(places, make_assignment(places[:12], "great_circle"))
    nearest = haversine_distances(np.radians(places), np.radians(places[:12])).argmin(axis=1)
    assert "Equal Earth" in scene.view.caption
    assert np.mean(drawn_sites(overlay, scene.view.project(places)) == nearest) > 0.995


@pytest.mark.parametrize("middle", [(-17, 180), (48.8, 2.3), (87, 0), (-87, 40), (65, -179)])
def test_a_region_is_undistorted_across_the_date_line_and_near_the_poles(scene_of, make_assignment, middle):
    places = middle + np.random.default_rng(0).uniform(-3, 3, (60, 2))
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    scene, _ = scene_of(places, make_assignment(places[:2], "great_circle"))
    xy = scene.view.project(places)
    true = EARTH_RADIUS * haversine_distances(np.radians(places))[np.triu_indices(60, 1)]
    np.testing.assert_allclose(pdist(xy), true, rtol=2e-3)
    frame = scene.view.frame
    assert frame.contains(xy).all()
    assert frame.width < 2.5 * true.max()
    assert frame.width / frame.height == pytest.approx(frame.aspect)


@pytest.mark.parametrize(
    ("demand", "land", "sea"),
    [
        ([[55, -10], [38, 25]], [[48.9, 2.3], [52.5, 13.4]], [[45, -5], [40, 6]]),
        ([[48, -95], [38, -72]], [[43.5, -84.5]], [[42.2, -81.2], [47.6, -87.5], [43, -87]]),
        ([[-60, 0], [-60, 90], [-60, 180], [-60, -90]], [[-85, 30], [-87, 179]], [[-72, -170]]),
        ([[72, 160], [58, -150]], [[67, 179], [67, -178]], [[60, 179]]),
        ([[0, 0], [0, 110], [0, -110], [0, 179]], [[-25, 135], [40, -100]], [[0, -140], [-30, 80]]),
    ],
)
def test_land_and_sea_are_where_they_belong(scene_of, make_assignment, demand, land, sea):
    scene, _ = scene_of(demand, make_assignment(demand[:1], "great_circle"))
    (water,) = [shape for shape in scene.view.backdrop if shape.fill == drawing.SEA]
    wet = covers(water, scene.view.project(np.array(land + sea, dtype=float)))
    assert wet.tolist() == [False] * len(land) + [True] * len(sea)
    assert "Natural Earth" in scene.view.caption


@pytest.mark.parametrize("projection", [Projection(AZIMUTHAL, 35, -170), Projection(EQUAL_EARTH, 0, 150)])
def test_projections_keep_areas_and_can_be_undone(projection):
    places = np.random.default_rng(0).uniform((-70, 100), (70, 179), (200, 2))
    xy = projection.project(places)
    np.testing.assert_allclose(projection.locate(xy), places, atol=1e-3)
    east, north = (projection.project(places + step) - xy for step in ([0, 1e-5], [1e-5, 0]))
    true = (EARTH_RADIUS * np.radians(1e-5)) ** 2 * np.cos(np.radians(places[:, 0]))
    np.testing.assert_allclose(east[:, 0] * north[:, 1] - east[:, 1] * north[:, 0], true, rtol=1e-4)


def test_a_stray_point_does_not_shrink_the_map_and_is_mentioned(scene_of, make_assignment):
    points = np.vstack([np.random.default_rng(0).random((999, 2)), [[1e6, 1e6]]])
    scene, overlay = scene_of(points, make_assignment([[0.5, 0.5], [1e6, 1e6]]))
    assert scene.view.frame.width < 2
    near, far = overlay.markers
    assert near.bearing is None and near.xy.tolist() == [0.5, 0.5]
    assert far.bearing == pytest.approx(45, abs=1) and (far.at > 0.95).all()
    assert overlay.off_map == "Off the map: 1 site and 0.1% of the demand."


def test_many_columns_are_shown_by_their_principal_components(scene_of, make_assignment):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 6)) @ rng.normal(size=(6, 6)) * [1, 10, 100, 1, 1, 1]
    scale = points.std(axis=0)
    scene, _ = scene_of(points, make_assignment(points[:3], scale=scale))
    reference = PCA(2).fit(points / scale)
    np.testing.assert_allclose(
        abs(scene.view.project(points)), abs(reference.transform(points / scale)), atol=1e-8
    )
    assert f"{reference.explained_variance_ratio_[0]:.1%}" in scene.view.x_axis.title


def test_a_flat_metric_on_eastward_longitudes_keeps_its_own_territories(scene_of, make_assignment):
    places = np.random.default_rng(0).uniform((30, 240), (45, 280), (500, 2))
    scene, overlay = scene_of(places, make_assignment(places[:4]), crs="EPSG:4326")
    nearest = cdist(places, places[:4]).argmin(axis=1)
    assert scene.view.kind == "earth"
    assert np.mean(drawn_sites(overlay, scene.view.project(places)) == nearest) > 0.99
