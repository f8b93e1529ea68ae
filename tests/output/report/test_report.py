"""What the page says of each kind of plan. The figures are checked against the result's own files."""

import html
import json
import re
from pathlib import Path

import pytest

from weber_dask import WeberClustering, read
from weber_dask._output.report import drawing

PLACES = {"Ash": 0, "Birch": 1, "Cedar": 2, "Elm": 10, "Fir": 11, "Oak": 12, "Pine": 30, "Yew": 60}


@pytest.fixture
def report(weber, write_rows):
    write_rows("trees.csv", "name,x,y,w", [(name, x, 0, 10 if x < 20 else 1) for name, x in PLACES.items()])

    def report(line):
        page = weber(line + " --name name" * ("trees.csv" in line)).contents()["report.html"].decode()
        body = re.sub(r"<(style|script)\b.*?</\1>", "", page, flags=re.S)
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split()), page

    return report


def test_coverage_leads_and_shows_who_is_left_out(report):
    text, page = report("fit trees.csv --weight w -k 2 --objective coverage --radius 1 --certify")
    assert "With 2 sites, 96.8% of the demand is within 1" in text
    assert "3.2% of the demand is not covered within 1, including Pine and Yew." in text
    assert "Yew Too far 1 49" in text and "No plan " in text
    assert f'stroke="{drawing.MARKED}' in page


def test_a_sweep_charts_the_worst_distance(report):
    text, page = report("sweep trees.csv --weight w -k 1..3 --objective worst")
    assert "Going from 1 to 3 sites cuts the worst distance from 30 to 6" in text
    assert 'aria-label="Worst distance against the number of sites"' in page


def test_capacities_closings_and_money(report, write_rows):
    write_rows(
        "old.csv",
        "name,x,y,room,rent",
        [("West", 1, 0, 25, 7), ("Mid", 11, 0, 40, 5), ("Dear", 5, 0, 40, 900)],
    )
    text, _ = report(
        "fit trees.csv --weight w --closable old.csv --max-new 0 --capacity room --site-cost rent --split "
        "--rate 2"
    )
    # West is full, so half of Cedar goes to Mid, which is 8 farther: one more unit of room saves 2 × 8.
    assert (
        "Closing 1 site saves 840: 73.2% of today’s cost of 1,148" in text and "Total 1,148 308 -840" in text
    )
    assert "To close: Dear." in text and "1 site is full." in text
    assert "The cost is 296 for transport and 12 for sites." in text
    assert re.search(
        r"Load Capacity Utilisation Price Cost to serve .*Transport cost Site cost .*West .*25 25 100.0% 16",
        text,
    )
    assert re.search("West Kept .*× Dear Closed", text)


def test_a_matrix_has_a_map_only_with_coordinates(report, write_rows):
    write_rows("times.csv", "name,A,B", [(name, x, abs(x - 11)) for name, x in PLACES.items()])
    text, page = report("fit trees.csv --weight w --distances times.csv -k 2")
    assert 'class="plot map' in page and "Sites with no coordinates are drawn at" in text
    assert "is 49 from its nearest site: Yew" in text
    assert 'class="plot map' not in report("fit times.csv --distances times.csv -k 1 --out bare")[1]


def test_roads_are_drawn_in_minutes_with_their_credit(report, shared_data, write_rows):
    pytest.importorskip("osmium")
    write_rows("homes.csv", "lat,lon", [(43.731 + n / 1000, 7.415 + n / 1000) for n in range(15)])
    [monaco] = (shared_data / "siting" / "roads").glob("[Mm]onaco*")
    text, page = report(f"fit homes.csv --roads {monaco} -k 2 --effort 0")
    assert re.search(r"the average travel time to a site is [\d.]+ min", text)
    assert "© OpenStreetMap contributors" in text
    assert all(f'stroke="{color}" style' in page for color in drawing.SITE_COLORS[:2])


def test_projected_data_gets_the_map_of_the_earth(report):
    places = [(530_000, 180_000), (384_000, 398_000), (325_000, 673_000), (358_000, 173_000)]
    features = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": xy}} for xy in places]
    crs = {"type": "name", "properties": {"name": "EPSG:27700"}}
    Path("grid.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    text, _ = report("fit grid.geojson -k 2 --effort 0")
    assert "Natural Earth" in text and "°N" in text


def test_the_estimator_takes_confidential(report, weber):
    model = WeberClustering(2, effort=0).fit("trees.csv", sample_weight="w")
    named = read("trees.csv", weight="w", name="name")
    assert "Yew" in model.report(named).html
    model.save("saved", named, confidential=True)
    saved = weber.output("saved").contents()["report.html"].decode()
    for page in (
        saved,
        model.report(named, confidential=True).html,
        model.report("trees.csv", sample_weight="w").html,
    ):
        assert not re.search(rf"\b({'|'.join(PLACES)})\b", page)


def test_a_point_that_no_site_reaches_is_said_to_be_out_of_reach(report, write_rows):
    write_rows("pairs.csv", "name,site,minutes", [(name, "A", x) for name, x in PLACES.items() if x < 50])
    text, page = report("fit trees.csv --weight w --distances pairs.csv -k 1 --outlier-distance 40")
    assert "Left unserved" in text and "including Yew" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert not re.search(r"\b(nan|inf|NaN|Infinity)\b", page[page.index("<body") : page.index("<aside")])


def test_within_marks_who_is_served_badly_and_the_worst_has_a_pin(report):
    text, page = report("fit trees.csv --weight w -k 2 --within 5 --effort 0")
    assert f'stroke="{drawing.MARKED}' in page and '<i class="spot worst" title="Worst served: 49"' in page
    assert "Who is beyond 5" in text and "Within 5 units" in text


def test_coverage_has_a_before_and_true_words_when_it_falls_short(report, write_rows):
    write_rows("one.csv", "name,x,y", [("Old", 60, 0)])
    text, _ = report("fit trees.csv --weight w --fixed one.csv --max-new 1 --objective coverage --radius 1")
    assert "1 new site raises the demand within 1 from 1.6% to 50%" in text and "enough" not in text


def test_features_get_a_page_in_their_own_words(report, write_rows):
    rows = [(level + n / 10, 5 + n % 2, 3 - level) for level in (0, 10) for n in range(6)]
    write_rows("wine.csv", "acid,ash,hue", rows)
    text, _ = report("fit wine.csv --standardize -k 2 --effort 0")
    assert "12 points fall into 2 clusters" in text and "Exemplar" in text
    assert re.search(r"\(50%\): (high acid \(\+1.0 SD\) and low hue|low hue \(-1.0 SD\) and high acid)", text)
    traits = json.loads(Path("out/summary.json").read_bytes())["sites"]["traits"]
    assert sorted(sorted(own) for own in traits) == [["high acid", "low hue"], ["high hue", "low acid"]]
    assert not re.search(r"\b([Ss]iting|sites?|demand)\b", text)


def test_the_first_screen_warns_of_the_plan_and_gives_no_advice_on_flags(report, write_rows):
    write_rows("lake.csv", "lat,lon", [(43.0, -87.9), (43.2, -86.25), (41.85, -87.65), (44.25, -86.3)])
    text, _ = report("fit lake.csv -k 1 --region anywhere --effort 0")
    assert "1 site lies in the sea or a lake" in text
    write_rows("twice.csv", "x,y", [(0, 0), (5, 0), (0, 5), (5, 5)])
    text, _ = report("fit twice.csv --out one")
    assert "no separate clusters" in text and "--" not in text[: text.index("How this was computed")]


def test_a_background_gives_streets_water_and_districts(report, write_rows):
    pytest.importorskip("osmium")
    write_rows("homes.csv", "lat,lon", [(50 + n / 1000, 8 + n % 5 / 200) for n in range(15)])
    nodes = [(49.9, 8.015), (50.1, 8.015), (50.0, 8.0), (50.01, 8.01)]
    Path("town.osm").write_text(
        '<osm version="0.6">'
        + "".join(f'<node id="{n}" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in enumerate(nodes, 1))
        + '<node id="5" lat="50.012" lon="8.002"><tag k="place" v="suburb"/>'
        '<tag k="name" v="Altstadt"/></node>'
        '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="natural" v="coastline"/></way>'
        '<way id="2"><nd ref="3"/><nd ref="4"/><tag k="highway" v="residential"/></way></osm>'
    )
    text, page = report("fit homes.csv -k 1 --effort 0 --background town.osm")
    assert "Altstadt" in text and "© OpenStreetMap" in text and f'stroke="{drawing.STREET}"' in page
    # The coast runs north, so the sea is the eastern part of the map, which is 8,000 units wide.
    assert int(re.search(rf'd="M(\d+) [^"]*" fill="{drawing.SEA}"', page)[1]) > 4000
    write_rows("rivers.csv", "wkt", [("LINESTRING (8 50, 8.02 50.01)",)])
    assert f'stroke="{drawing.STREET}"' in report("fit homes.csv -k 1 --background rivers.csv --out gis")[1]


def test_points_that_keep_their_site_are_drawn_in_its_colour_and_not_in_a_territory(report, write_rows):
    write_rows("kept.csv", "x,y,site", [(0, 0, "East"), (1, 1, "East"), (10, 0, "East")])
    write_rows("two.csv", "name,x,y", [("West", 0, 0), ("East", 10, 0)])
    text, page = report("assign kept.csv --centers two.csv --current site")
    west, east = (f'stroke="{color}' in page for color in drawing.SITE_COLORS[:2])
    assert east and not west and "Territory" not in text


def test_under_backup_those_with_one_site_nearby_are_left_out(report, write_rows):
    write_rows("three.csv", "name,x,y", [("A", 0, 0), ("B", 2, 0), ("C", 35, 0)])
    text, page = report(
        "assign trees.csv --weight w --centers three.csv --objective coverage --radius 26 --backup 2"
    )
    # Pine and Yew are within 26 of C alone.
    assert "96.8% of the demand is within 26 of 2 sites" in text and "Not within 26 of 2 sites" in text
    assert "".join(re.findall(rf'd="([^"]*)" fill="none" stroke="{drawing.MARKED}', page)).count("h0") == 2
