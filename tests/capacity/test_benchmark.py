import subprocess
import sys


def test_the_benchmark_reaches_a_published_value_of_each_kind(repository, shared_data):
    script = repository / "workflows" / "benchmarks" / "capacities"
    command = [sys.executable, script, "--quick", "--data", shared_data, "medians", "warehouses", "peer"]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=900).stdout
    assert "| pmedcap01 | 50 | 5 | 120 | 0.000% |" in page
    assert "| cap41 | 50 | 13 | own | 0.000% |" in page
    assert "| weber-dask |" in page
