"""The command's direction, speed and column of lengths."""

from pathlib import Path

import numpy as np
import pytest

from weber_dask import load

SAMPLES = Path(__file__).parents[1] / "samples" / "roads"


@pytest.mark.parametrize(("direction", "way"), [("to-site", 3), ("from-site", 1), ("round-trip", 4)])
def test_a_result_keeps_its_direction(weber, write_rows, direction, way):
    write_rows("home.csv", "node", [[1]])
    write_rows("site.csv", "node", [[0]])
    out = weber(f"assign home.csv --centers site.csv --roads {SAMPLES}/edges.csv --direction {direction}")
    assert out.summary["objective"] == way
    assert weber("assign home.csv --centers out --out again").summary["objective"] == way


def test_another_column_of_lengths(weber):
    files = f"{SAMPLES}/edge-columns.demand.csv --roads {SAMPLES}/edge-columns.csv"
    out = weber(f"fit {files} --columns node --weight people -k 2 --distance-column free_flow_time")
    assert out.summary["objective"] == 1930 * 1.5


def test_a_speed_gives_minutes_and_a_result_keeps_it(weber, write_rows):
    write_rows("homes.csv", "lat,lon,people", [(50, 8, 5), (50.01, 8, 1)])
    minutes = pytest.approx(12 * 6371.0088 * np.pi / 18_000, rel=1e-5)
    out = weber("fit homes.csv --weight people -k 1 --speed 5km/h --within 0.5h")
    assert (out.summary["objective"], out.summary["unit"]) == (minutes, "min")
    assert weber("assign homes.csv --centers out --out again").summary["objective"] == minutes
    assert load("out").transform([[50.01, 8]])[0, 0] == minutes
    assert "--direction describes --roads" in weber.refuses(
        "fit homes.csv -k 1 --direction from-site --out x"
    )
