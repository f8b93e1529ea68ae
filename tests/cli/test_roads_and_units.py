"""The command on roads, and with other units."""

from pathlib import Path

import numpy as np
import pytest

from weber_dask import InputError, WeberClustering, load

KM = 6371.0088 * np.pi / 18_000  # A hundredth of a degree.


@pytest.fixture
def street(write_rows):
    """street.osm: four junctions in a row from south to north, on a road with a limit of 60 km/h."""
    nodes = "".join(f'<node id="{n + 1}" lat="{50 + n / 100}" lon="8"/>' for n in range(4))
    tags = '<tag k="highway" v="primary"/><tag k="maxspeed" v="60"/>'
    way = f'<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/><nd ref="4"/>{tags}</way>'
    Path("street.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    write_rows("homes.csv", "lon,lat,people", [(8, 50, 5), (8, 50.02, 1), ("", "", 1)])


def test_minutes_by_road(weber, street):
    out = weber("fit homes.csv --weight people --roads street.osm -k 1 --within 1")
    assert out.summary["objective"] == pytest.approx(2 * KM) and out.summary["centers"] == [[50, 8]]
    assert "in minutes" in out.stdout and "Within 1 min" in out.stdout
    assert weber("assign homes.csv --centers out --out again").labels.tolist() == [0, 0, -1]
    assert "other distances" in weber.refuses(
        "assign homes.csv --centers out --roads street.osm --mode walk --out x"
    )
    Path("street.osm").write_text(Path("street.osm").read_text().replace('"60"', '"30"'))
    with pytest.raises(InputError, match="that file has changed"):
        load("out")


def test_miles_by_road(weber, street):
    out = weber("fit homes.csv --weight people --roads street.osm --measure distance --units mi -k 1")
    assert out.summary["objective"] == pytest.approx(2 * KM / 1.609344)


def test_a_table_of_edges(weber, write_rows):
    write_rows("edges.csv", "length,to,from", [(1, 20, 10), (1, 30, 20), (7, 10, 30)])
    write_rows("nodes.csv", "node", [[10], [20], [30]])
    assert weber("fit nodes.csv --roads edges.csv -k 1").summary["centers"] == [[20]]
    one_way = weber("fit nodes.csv --roads edges.csv --directed -k 1 --out one-way").summary
    assert (one_way["centers"], one_way["objective"]) == ([[30]], 3)


def test_units_and_detour_scale_every_distance(weber, towns):
    plain = weber("fit towns.csv -k 3 --effort 0 --within 80.4672 --outlier-distance 160.9344").summary
    flags = "--units mi --detour 2 --within 100 --outlier-distance 321868.8m"
    out = weber(f"fit towns.csv -k 3 --effort 0 {flags} --out far")
    assert out.summary["objective"] == pytest.approx(plain["objective"] * 2 / 1.609344, rel=1e-6)
    assert out.summary["service"]["within"][0]["share"] == plain["service"]["within"][0]["share"]
    assert "Within 100 mi" in out.stdout
    back = weber("assign towns.csv --centers far --units km --within 100mi --out back").summary
    assert back["objective"] == pytest.approx(2 * plain["objective"], rel=1e-6)
    assert back["service"]["within"][0]["distance"] == pytest.approx(160.9344)
    assert load("far").score(towns[:, :2]) == pytest.approx(-out.summary["objective"])


def test_a_detour_on_a_plane_is_no_standardisation(tmp_path):
    model = WeberClustering(1, detour=1.5, metric="l1").fit([[0, 0], [1, 1], [4, 2]])
    model.save(tmp_path)
    assert model.objective_ == pytest.approx(9) and model.scale_ is None
    assert load(tmp_path).transform([[1, 3]]) == pytest.approx(3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("line.csv --units km", "--units km converts distances, but the unit of these is not known"),
        ("line.csv --within 5mi", "--within 5mi has a unit"),
        ("line.csv --mode walk", "describes --roads"),
        ("line.csv --id x", "--id is for a matrix"),
        ("homes.csv --roads street.osm --units km", "these are in min"),
        (
            "homes.csv --roads street.osm --detour 2",
            "--detour lengthens straight lines, so it cannot go with --roads",
        ),
        ("homes.csv --roads street.osm --metric l1", "Give --metric or --roads, not both"),
        ("homes.csv --roads line.csv", "A list of edges has three"),
    ],
)
def test_refusals(weber, line, street, flags, message):
    assert message in weber.refuses(f"fit {flags} -k 1 --out out")


def test_a_table_of_edges_takes_the_decimal_mark(weber, write_rows):
    Path("edges.csv").write_text("from;to;length;dir\n1;2;1,500;N\n2;3;2,250;E\n")
    write_rows("nodes.csv", "node", [[1], [2], [3]])
    out = weber("fit nodes.csv --roads edges.csv --decimal , -k 1")
    assert out.summary["objective"] == 3.75 and "'dir' of edges.csv is not used" in out.stderr
    assert weber("assign nodes.csv --centers out --out again").summary["objective"] == 3.75
