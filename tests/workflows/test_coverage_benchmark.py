import subprocess
import sys


def test_the_benchmark_of_coverage_runs(repository, shared_data, tmp_path):
    script = repository / "workflows" / "benchmarks" / "coverage"
    command = [sys.executable, script, "--quick", "--data", shared_data, "proven", "graphs"]
    page = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "| SJC324 | coverage | 1 | 5461 | 5461 | 0.000% |" in page
    assert "| pmed1 | worst | 5 | 127 |" in page
