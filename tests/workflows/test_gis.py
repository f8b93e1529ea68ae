"""The benchmark of polygons, regions, rasters and chunks runs."""

import subprocess
import sys


def test_a_quick_trial_prints_its_table(repository):
    words = [sys.executable, repository / "workflows" / "benchmarks" / "gis", "--quick", "--formats", "gpkg"]
    text = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    assert "\n| gpkg | " in text and "\n| 300 | 3 | " in text
    assert "10,000 cells" in text and " ns | " in text
