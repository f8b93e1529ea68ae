import json
import subprocess
import sys

import numpy as np
import pytest


def test_cosine_is_taken_as_angular_with_a_note(tmp_path):
    rows = [(1, 0, 0), (5, 0, 0), (2, 0, 2), (0, -3, 0), (0, -1, 0), ("", "", "")]
    (tmp_path / "vectors.csv").write_text("a,b,c,w\n" + "".join(f"{a},{b},{c},1\n" for a, b, c in rows))
    flags = "--metric", "cosine", "--weight", "w", "-k", "2", "--out", "result"
    command = [sys.executable, "-m", "weber_dask", "fit", "vectors.csv", *flags]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "--metric cosine is taken as angular" in ended.stderr
    summary = json.loads((tmp_path / "result" / "summary.json").read_text())
    assert (summary["metric"], summary["n_skipped"]) == ("angular", 1)
    assert summary["objective"] == pytest.approx(np.pi / 4, rel=1e-6)
    np.testing.assert_allclose(sorted(summary["centers"]), [(0, -1, 0), (1, 0, 0)], atol=1e-5)
    assert "The angle between vectors" in (tmp_path / "result" / "report.html").read_text()
