"""Roads from OpenStreetMap."""

import numpy as np
import pytest

from weber_dask import InputError, Roads
from weber_dask._metrics.names import resolve_metric
from weber_dask._readers.roads.tags import speeds


@pytest.mark.parametrize(
    ("tags", "drive", "bike", "walk"),
    [
        ("highway=residential", (30, 30), (15, 15), (5, 5)),
        ("highway=residential oneway=yes", (30, 0), (15, 0), (5, 5)),
        ("highway=residential oneway=-1 oneway:bicycle=no", (0, 30), (15, 15), (5, 5)),
        ("highway=primary junction=roundabout maxspeed=10", (10, 0), (10, 0), (5, 5)),
        ("highway=motorway maxspeed=none access=yes", (100, 0), (0, 0), (0, 0)),
        ("highway=motorway oneway=no maxspeed=50mph", (80.4672, 80.4672), (0, 0), (0, 0)),
        ("highway=primary maxspeed=70 maxspeed:backward=50 motorroad=yes", (70, 50), (0, 0), (0, 0)),
        ("highway=service access=private foot=yes", (0, 0), (0, 0), (5, 5)),
        ("highway=service vehicle=no motorcar=destination", (15, 15), (0, 0), (5, 5)),
        ("highway=footway bicycle=yes", (0, 0), (10, 10), (5, 5)),
        ("highway=construction access=yes", (0, 0), (0, 0), (0, 0)),
    ],
)
def test_tags(tags, drive, bike, walk):
    tags = dict(tag.split("=") for tag in tags.split())
    assert np.allclose([speeds(tags, mode) for mode in ("drive", "bike", "walk")], [drive, bike, walk])


def test_a_clipped_one_way_ring_whose_ways_come_first(tmp_path):
    def way(number, nodes, more=""):
        refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
        return f'<way id="{number}">{refs}<tag k="highway" v="residential"/>{more}</way>'

    corners = {1: (0, 0), 2: (0, 0.01), 3: (0.01, 0.01), 4: (0.01, 0), 5: (0.5, 0.5)}
    nodes = "".join(f'<node id="{n}" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in corners.items())
    ways = (
        way(1, [1, 2, 3, 4, 1], '<tag k="junction" v="roundabout"/>')
        + way(2, [2, 99, 1])
        + way(3, [3, 98, 5])
    )
    (tmp_path / "ring.osm").write_text(f'<osm version="0.6">{ways}{nodes}</osm>')
    metric = resolve_metric(Roads.from_osm(tmp_path / "ring.osm", measure="distance"), 2)
    ends = metric.embed(np.array([corners[1], corners[2]]))
    assert np.allclose(metric.table(ends, ends), np.array([[0, 1], [3, 0]]) * 1.11195, rtol=1e-5)
    assert len(metric.all_sites()) == 4


@pytest.mark.parametrize("name", ["Helsinki.osm.pbf", "monaco.osm.gz"])
def test_real_extracts_are_connected(shared_data, name):
    metric = resolve_metric(Roads.from_osm(shared_data / "siting" / "roads" / name), 2)
    sites = metric.embed(metric.all_sites())
    assert len(sites) > 200 and 1 < metric.table(sites[:5], sites).max() < 30


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("<osm", {}, "cannot be read as OpenStreetMap data"),
        ('<osm version="0.6"></osm>', {}, "has no roads on which to drive"),
        ("", {"mode": "fly"}, "mode must be one of drive, bike, walk"),
    ],
)
def test_refusals(tmp_path, text, arguments, message):
    (tmp_path / "bad.osm").write_text(text)
    with pytest.raises(InputError, match=message):
        Roads.from_osm(tmp_path / "bad.osm", **arguments)
