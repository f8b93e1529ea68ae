"""The benchmark of matrices and roads runs."""

import subprocess
import sys


def test_a_quick_trial_prints_its_tables(repository, shared_data):
    script = repository / "workflows" / "benchmarks" / "networks"
    words = [sys.executable, script, "pmed", "grid", "stored", "--quick", "--data", shared_data]
    text = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    assert "| pmed1 | 5 | 5,819 | 5,819 in " in text and text.count("\n## ") == 3
