import numpy as np
import pytest

from weber_dask._output.report.markers import SIDES, Name, lettered, text_width


@pytest.mark.parametrize("width", [320, 700, 1500, 9000])
def test_no_two_names_that_show_overlap_or_leave_the_map(width):
    rng, aspect = np.random.default_rng(0), 1.6
    places = rng.random((300, 2)) ** 2
    places[1] = places[0]
    names = [Name("x" * int(rng.integers(3, 20)), at, 4, 0) for at in places]
    size, boxes = np.array([width, width / aspect]), []
    for label in lettered(names, np.array([[0.5, 0.5, 10, 10]]), aspect):
        half = np.array([text_width(label.name.text), 14]) / 2
        if label.least_width <= width:
            boxes.append([label.name.at * size + SIDES[label.side] * (half + 4), half])
    middles, halves = np.array([*boxes, [size / 2, (10, 10)]]).transpose(1, 0, 2)
    overlaps = (np.abs(middles[:, None] - middles) < halves[:, None] + halves - 1e-6).all(axis=2)
    assert len(boxes) > min(width / 40, 200)
    assert overlaps.sum() == len(middles)
    assert (middles >= halves - 1e-6).all() and (middles + halves <= size + 1e-6).all()
