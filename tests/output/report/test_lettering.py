import numpy as np
import pytest

from weber_dask._output.report.map_plan import MapPlan, MapSample
from weber_dask._output.report.markers import SIDES, Name, place_labels, text_width
from weber_dask._output.report.numbers import told_apart
from weber_dask._output.report.scene import Scene, Space


@pytest.mark.parametrize("width", [320, 700, 1500, 9000])
def test_no_two_names_that_show_overlap_or_leave_the_map(width):
    rng, aspect = np.random.default_rng(0), 1.6
    places = rng.random((300, 2)) ** 2
    places[1] = places[0]
    names = [Name("x" * int(rng.integers(3, 20)), at, 4, 0) for at in places]
    size, boxes = np.array([width, width / aspect]), []
    for label in place_labels(names, np.array([[0.5, 0.5, 10, 10]]), aspect):
        half = np.array([text_width(label.name.text), 14]) / 2
        if label.least_width <= width:
            boxes.append([label.name.at * size + SIDES[label.side] * (half + 4), half])
    middles, halves = np.array([*boxes, [size / 2, (10, 10)]]).transpose(1, 0, 2)
    overlaps = (np.abs(middles[:, None] - middles) < halves[:, None] + halves - 1e-6).all(axis=2)
    assert len(boxes) > min(width / 40, 200)
    assert overlaps.sum() == len(middles)
    assert (middles >= halves - 1e-6).all() and (middles + halves <= size + 1e-6).all()


@pytest.mark.parametrize("most", [20, 32])
def test_names_that_are_cut_still_differ(most):
    start = "Regional distribution centre of the "
    names = [start + end for end in ("North", "North East", "South, building 1", "South, building 2")]
    names += ["Depot", "Depot", "x" * 50 + "1", "x" * 50 + "2"]
    cut = told_apart(names, most)
    assert len(set(cut)) == len(set(names)) and max(map(len, cut)) <= most and cut[4] == "Depot"


def test_a_closed_site_is_drawn_beside_the_one_that_replaces_it():
    sites = np.array([[0.0, 0.0], [9.0, 9.0], [0.01, 0.0], [5.0, 0.0]])
    plan = MapPlan(
        sites=sites,
        numbers=np.array([0, 1, -1, -2]),
        kinds=["new", "new", "closed", "closed"],
        titles=["New", "Far", "Old", "Gone"],
        is_public=np.ones(4, bool),
        labels=None,
        marked=np.empty(0, bool),
        rule=None,
    )
    overlay = Scene(MapSample.empty(2, ""), [plan], Space(("x", "y"))).overlay(plan)
    assert [marker.is_aside for marker in overlay.markers] == [False, False, True, False]
    assert {label.name.text for label in overlay.labels if label.least_width <= 700} == {
        "New",
        "Far",
        "Old closes",
        "Gone closes",
    }
