import numpy as np
import pytest


def test_cosine_is_taken_as_angular_with_a_note(weber, write_rows):
    rows = [(1, 0, 0), (5, 0, 0), (2, 0, 2), (0, -3, 0), (0, -1, 0), ("", "", "")]
    write_rows("vectors.csv", "a,b,c,w", [(*row, 1) for row in rows])
    out = weber("fit vectors.csv --metric cosine --weight w -k 2")
    assert "--metric cosine is taken as angular" in out.stderr
    assert (out.summary["metric"], out.summary["n_skipped"]) == ("angular", 1)
    assert out.summary["objective"] == pytest.approx(np.pi / 4, rel=1e-6)
    np.testing.assert_allclose(sorted(out.summary["centers"]), [(0, -1, 0), (1, 0, 0)], atol=1e-5)
    assert b"The angle between vectors" in out.contents()["report.html"]


def test_directions_have_no_traits_and_numbered_columns_are_a_range(weber, write_rows):
    write_rows("vectors.csv", ",".join(f"v{n}" for n in range(8)), np.random.default_rng(0).random((20, 8)))
    out = weber("fit vectors.csv --metric angular -k 2 --effort 0")
    assert "v0 to v7" in out.stdout and out.summary["sites"]["traits"] == [{}, {}]
    assert "set apart" not in out.stdout + out.contents()["report.html"].decode()
