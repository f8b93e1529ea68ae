"""The benchmark of reading polygons runs."""

import subprocess
import sys


def test_a_quick_trial_prints_its_table(repository):
    words = [sys.executable, repository / "workflows" / "benchmarks" / "gis", "--quick", "--formats", "gpkg"]
    assert "\n| gpkg | " in subprocess.run(words, check=True, capture_output=True, text=True).stdout
