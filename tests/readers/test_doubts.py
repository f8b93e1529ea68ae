"""Tables that could give a wrong answer in silence are questioned, and clean ones are not."""

from pathlib import Path

import numpy as np
import pytest
from sklearn import datasets

SAMPLES = Path(__file__).parents[1] / "samples" / "untidy"


def as_csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def least_total_km(points):
    """Of one centre. The samples' points lie on a line, so one of them is the best."""
    lat, lon = np.radians(points).T
    across = np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    return (
        (2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((lat - lat[:, None]) / 2) ** 2 + across))).sum(axis=0).min()
    )


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("korean_cp949", 28.58),
        ("traditional_chinese", 30.10),
        ("unknown_names", 31.33),
        ("colon_pair", 27.92),
        ("multipoint_wkt", 26.42),
        ("dms_packed", 69.85),
        ("dms_colons", 66.70),
    ],
)
def test_samples_that_were_misread(read, name, cost):
    result = read(SAMPLES / f"{name}.csv")
    assert (result.geographic, result.warnings) == (True, "")
    assert least_total_km(result.points) == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(("name", "count"), [("one_swapped_row", 4), ("stars_cell", 3)])
def test_samples_with_a_bad_row(read, name, count):
    assert len(list(filter(None, read(SAMPLES / f"{name}.csv", skip_bad=True).points))) == count


@pytest.mark.parametrize("name", ["url_headings", "two_line_address"])
def test_samples_that_got_false_warnings(read, name):
    assert read(SAMPLES / f"{name}.csv").warnings == ""


def test_rows_at_the_origin_of_a_plane_are_suspect_only_if_it_is_far_from_the_others(read):
    assert "2 rows at (0, 0)" in read(SAMPLES / "north_east_zero.csv").warnings
    assert read(as_csv("x,y", [(x, y) for x in range(5) for y in range(5)] * 2)).warnings == ""


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("jina,foo,bar,watu", [("a", -7.1, 110.1, 500), ("b", -7.2, 110.2, 40), ("c", -7.3, 110.3, 120)]),
        ("posta,bar,foo", [(300, 120.61, 24.15), (700, 100.72, 14.26), (410, 110.83, 4.37)]),
        ("foo,bar,bei", [(51.50712, -0.12761, 9.99), (53.48093, -2.24264, 12.5), (52.20531, 0.12181, 7.25)]),
        ("jina,foo,bar", [("a", -6.8161, 39.2803), ("b", -3.3667, 36.6833), ("c", -2.5167, 32.9001)]),
    ],
)
def test_degrees_under_unknown_headings(read, header, rows):
    assert "columns=['foo', 'bar'] metric='great_circle'" in read(as_csv(header, rows)).warnings


@pytest.mark.parametrize("header", ["point,site,distance", "customer_id,depot_id,km", "von,nach,wert"])
@pytest.mark.parametrize("site", ["{}", "S{}"])
def test_a_long_table_of_distances(read, header, site):
    rows = [(point, site.format(other), point * 1.5 + other) for point in range(1, 9) for other in range(3)]
    with pytest.raises(ValueError, match=r"looks like a table of distances.*precomputed"):
        read(as_csv(header, rows))


@pytest.mark.parametrize(
    "content",
    ["visits,location\n3,48:15:00 -3:15:00\n4,48:16:00 -3:16:00\n", "visits,where\n3,40.512 by 105.251\n"],
)
def test_points_in_an_unknown_notation(read, content):
    with pytest.raises(ValueError, match="seems to hold points"):
        read(content)
    assert read(content, columns=["visits"]).points[0] == [3]


@pytest.mark.parametrize(
    "load", ["load_iris", "load_wine", "load_breast_cancer", "load_digits", "load_diabetes"]
)
def test_feature_tables_stay_quiet(read, load):
    features, classes = getattr(datasets, load)(return_X_y=True)
    header = ",".join(f"f{index}" for index in range(features.shape[1]))
    assert read(as_csv(f"{header},kind", np.column_stack([features, classes])[:200].tolist())).warnings == ""


def test_blobs_with_their_classes_stay_quiet(read):
    for seed in range(5):
        points, classes = datasets.make_blobs(60, random_state=seed)
        assert read(as_csv("a,b,label", np.column_stack([points, classes]).tolist())).warnings == ""
