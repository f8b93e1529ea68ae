"""Roads from OpenStreetMap."""

import bz2
import gzip
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np
import pytest

from weber_dask import InputError, Roads
from weber_dask._metrics.names import resolve_metric
from weber_dask._readers.roads.tags import crossing_minutes, is_barrier, speeds

SAMPLES = Path(__file__).parents[1] / "samples" / "roads"
A, B, STATION = (50, 10), (50, 10.014), (60, 25)
KM = 6371.0088 * np.pi / 18_000  # A hundredth of a degree.


def between(path, point, site, **arguments):
    metric = resolve_metric(Roads.from_osm(path, **arguments), 2)
    return metric.nearest(np.array([point], float), np.array([site], float))[1][0]


def tags_of(text):
    return dict(tag.split("=") for tag in text.split())


@pytest.fixture
def draw(tmp_path):
    """A map at the equator, in hundredths of a degree. Ways are (nodes, tags), numbered from 1."""

    def draw(nodes, ways, relations=()):
        def tagged(text):
            return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags_of(text).items())

        parts = [f'<node id="{n}" lat="{y / 100}" lon="{x / 100}"/>' for n, (y, x) in nodes.items()]
        for n, (refs, tags) in enumerate(ways, 1):
            own = "".join(f'<nd ref="{ref}"/>' for ref in refs)
            parts.append(f'<way id="{n}">{own}{tagged(f"highway=residential {tags}")}</way>')
        for n, (start, via, end, tags) in enumerate(relations, 1):
            members = (("way", start, "from"), ("node", via, "via"), ("way", end, "to"))
            own = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*member) for member in members)
            parts.append(f'<relation id="{n}">{own}{tagged(f"type=restriction {tags}")}</relation>')
        (tmp_path / "map.osm").write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
        return tmp_path / "map.osm"

    return draw


@pytest.mark.parametrize(
    ("tags", "drive", "bike", "walk"),
    [
        ("highway=residential", (30, 30), (15, 15), (5, 5)),
        ("highway=residential oneway=yes", (30, 0), (15, 0), (5, 5)),
        ("highway=residential oneway=-1 oneway:bicycle=no", (0, 30), (15, 15), (5, 5)),
        ("highway=primary junction=roundabout maxspeed=10", (10, 0), (10, 0), (5, 5)),
        ("highway=motorway maxspeed=none access=yes", (130, 0), (0, 0), (0, 0)),
        ("highway=motorway oneway=no maxspeed=50mph", (80.4672, 80.4672), (0, 0), (0, 0)),
        ("highway=primary maxspeed=70 maxspeed:backward=50 motorroad=yes", (70, 50), (0, 0), (0, 0)),
        ("highway=service access=private foot=yes", (0, 0), (0, 0), (5, 5)),
        ("highway=service vehicle=no motorcar=destination", (15, 15), (0, 0), (5, 5)),
        ("highway=footway bicycle=yes", (0, 0), (10, 10), (5, 5)),
        ("highway=construction access=yes", (0, 0), (0, 0), (0, 0)),
        ("highway=primary maxspeed=DE:zone:30", (30, 30), (15, 15), (5, 5)),
        ("highway=primary maxspeed=GB:zone20", (32.18688, 32.18688), (15, 15), (5, 5)),
        ("highway=primary maxspeed=BE-VLG:rural maxspeed:forward=RO:urban", (50, 70), (15, 15), (5, 5)),
        ("highway=primary maxspeed=signals maxspeed:type=AT:rural", (100, 100), (15, 15), (5, 5)),
        ("highway=service zone:traffic=DE:rural", (15, 15), (15, 15), (5, 5)),
        ("highway=residential impassable=yes", (0, 0), (0, 0), (0, 0)),
        ("highway=residential smoothness=impassable", (0, 0), (0, 0), (5, 5)),
        ("highway=service service=emergency_access", (0, 0), (15, 15), (5, 5)),
        ("highway=residential vehicle:forward=no bicycle=yes", (0, 30), (15, 15), (5, 5)),
        ("highway=residential oneway=yes bicycle:backward=yes", (30, 0), (15, 15), (5, 5)),
        ("highway=residential oneway=yes cycleway:left:oneway=-1", (30, 0), (15, 15), (5, 5)),
        ("highway=residential oneway:motor_vehicle=-1", (0, 30), (15, 15), (5, 5)),
        ("route=ferry motor_vehicle=no", (0, 0), (5, 5), (5, 5)),
        ("route=bus", (0, 0), (0, 0), (0, 0)),
    ],
)
def test_tags(tags, drive, bike, walk):
    assert np.allclose(
        [speeds(tags_of(tags), mode) for mode in ("drive", "bike", "walk")], [drive, bike, walk]
    )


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


@pytest.mark.parametrize(
    ("name", "point", "site", "minutes"),
    [
        ("ferry", (60.008, 25.021), STATION, 22.34),
        ("nolink", (60.008, 25.021), STATION, np.inf),
        ("bollard", (60, 25.002), STATION, 9.12),
        ("long", (60, 25.04), STATION, 4.45),
        ("long", (60.005, 25), (60.005, 25), 0),
        ("long", (60.005, 25.03), (60.0051, 25.03), 0.04),
        ("josm_new", A, B, 2),
        ("josm_delete", A, B, 10.9),
        ("tag_ru_urban", A, B, 1),
        ("tag_zone30", A, B, 2),
        ("tag_psv", A, B, 10.9),
        ("tag_mv_backward", A, B, 2),
        ("tag_mv_backward", B, A, 10.9),
        ("outgeom", A, B, 2),
    ],
)
def test_minutes_on_small_maps(name, point, site, minutes):
    assert between(SAMPLES / f"{name}.osm", point, site) == pytest.approx(minutes, abs=0.006)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("mark", ['visible="false"', "action='delete'"])
def test_a_deleted_way_in_a_file_of_any_name(tmp_path, pack, mark):
    text = (SAMPLES / "josm_delete.osm").read_text().replace('action="delete"', mark)
    (tmp_path / "map").write_bytes(pack(text.encode()))
    assert between(tmp_path / "map", A, B) == pytest.approx(10.9, abs=0.006)


def test_overpass_may_add_shapes_to_relations(tmp_path):
    member = '<member type="way" ref="11" role="from"> <nd lat="50" lon="10"/> <nd/> </member>'
    relation = f'<relation id="1"><center lat="50" lon="10"/>{member}</relation></osm>'
    (tmp_path / "export.osm").write_text((SAMPLES / "outgeom.osm").read_text().replace("</osm>", relation))
    assert between(tmp_path / "export.osm", A, B) == pytest.approx(2, abs=0.006)


@pytest.mark.parametrize("text", ["90", "1:30", "01:29:60", "PT1H30M", "PT5400S"])
def test_the_duration_of_a_ferry(text):
    assert crossing_minutes({"route": "ferry", "duration": text}) == pytest.approx(90)


@pytest.mark.parametrize(
    ("tags", "stopped"),
    [
        ("barrier=bollard", "drive"),
        ("barrier=bollard motorcar=yes", ""),
        ("barrier=gate", ""),
        ("barrier=gate access=private foot=yes", "drive bike"),
        ("barrier=gate locked=yes", "drive bike walk"),
        ("barrier=stile", "drive bike"),
        ("barrier=toll_booth", ""),
        ("motor_vehicle=no", "drive"),
        ("highway=crossing bicycle=no", ""),
    ],
)
def test_barriers(tags, stopped):
    assert [mode for mode in ("drive", "bike", "walk") if is_barrier(tags_of(tags), mode)] == stopped.split()


@pytest.mark.parametrize(
    ("to_way", "tags", "mode", "blocks"),
    [
        (2, "restriction=no_left_turn", "drive", 4),
        (3, "restriction=only_straight_on", "drive", 4),
        (2, "restriction:motorcar=no_left_turn", "drive", 4),
        (2, "restriction=no_left_turn except=psv;bicycle", "drive", 4),
        (2, "restriction=no_left_turn except=psv;bicycle", "bike", 2),
        (2, "restriction=no_left_turn", "walk", 2),
        (2, "restriction:hgv=no_left_turn", "drive", 2),
        (2, "restriction=only_left_turn", "drive", 2),
        (99, "restriction=only_straight_on", "drive", 2),
    ],
)
def test_a_banned_turn_is_not_escaped_at_the_next_bend(draw, to_way, tags, mode, blocks):
    nodes = {1: (0, 0), 2: (0, 1), 3: (1, 1), 4: (0, 1.1), 5: (0, 2), 6: (1, 2)}
    path = draw(nodes, [([1, 2], ""), ([2, 3], ""), ([2, 4, 5, 6, 3], "")], [(1, 2, to_way, tags)])
    ways = (
        between(path, *ends, mode=mode, measure="distance") for ends in permutations([(0, 0), (0.01, 0.01)])
    )
    assert list(ways) == pytest.approx([blocks * KM, 2 * KM], rel=1e-4)


@pytest.mark.parametrize(
    "tags", ["tunnel=yes", "bridge=viaduct", "highway=motorway oneway=no", "route=ferry"]
)
def test_nobody_joins_a_road_that_cannot_be_reached_from_beside_it(draw, tags):
    path = draw({1: (0, 0), 2: (0, 4), 3: (1, 0), 4: (1, 4)}, [([1, 2], tags), ([1, 3, 4, 2], "")])
    assert between(path, (0, 0.02), (0.01, 0.02), measure="distance") == pytest.approx(KM, rel=1e-4)


@pytest.mark.parametrize(
    ("north", "size", "link", "is_island"),
    [
        (0.1, 0.1, "", False),
        (0.8, 0.1, "", True),
        (0.15, 2, "", True),
        (0.02, 2, "", False),
        (0.02, 9, "", True),
        (0.8, 0.1, "highway=track", False),
        (0.8, 0.1, "access=private", False),
        (0.8, 0.1, "oneway=yes", False),
    ],
)
def test_stray_fragments_and_islands(draw, north, size, link, is_island):
    nodes = {1: (0, 0), 2: (0, 10), 3: (north, 0), 4: (north, size)}
    path = draw(nodes, [([1, 2], ""), ([3, 4], ""), *[([1, 3], link)] * bool(link)])
    expected = np.inf if is_island else north * KM
    assert between(path, (north / 100, 0), (0, 0), measure="distance") == pytest.approx(expected, rel=1e-4)


def test_no_building_of_monaco_starts_in_a_tunnel_or_on_a_bridge(shared_data):
    osmium, path = pytest.importorskip("osmium"), shared_data / "siting" / "roads" / "monaco.osm.gz"
    buildings, level = [], set()
    for way in (
        osmium.FileProcessor(path).with_locations().with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    ):
        places = [(node.lat, node.lon) for node in way.nodes if node.location.valid()]
        if "building" in way.tags:
            buildings.append(np.mean(places, axis=0))
        elif "highway" in way.tags and way.tags.get("tunnel", "no") == way.tags.get("bridge", "no") == "no":
            level |= {*places, *map(frozenset, pairwise(places))}
    roads = Roads.from_osm(path)._road_map
    for number, fraction, *_ in roads.snap(np.array(buildings)):
        ends = roads.places[roads.segments.ends[int(number)] if fraction else int(number)].tolist()
        assert (frozenset(map(tuple, ends)) if fraction else tuple(ends)) in level
    assert len(buildings) > 900


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("<osm", {}, "cannot be read as OpenStreetMap data"),
        ('<osm version="0.6"></osm>', {}, "has no roads on which to drive"),
        ((SAMPLES / "remark.osm").read_text(), {}, "is incomplete, .* Query timed out"),
        ('{"version": 0.6, "osm3s": {}, "elements": []}', {}, "Ask it for XML"),
        (
            '<osm version="0.6"><way id="1"><nd ref="1"/><tag k="highway" v="road"/></way></osm>',
            {},
            "none of their nodes",
        ),
        ("", {"direction": "home"}, "direction must be one of to-site, from-site, round-trip"),
        ("", {"mode": "fly"}, "mode must be one of drive, bike, walk"),
    ],
)
def test_refusals(tmp_path, text, arguments, message):
    (tmp_path / "bad.osm").write_text(text)
    with pytest.raises(InputError, match=message):
        Roads.from_osm(tmp_path / "bad.osm", **arguments)
