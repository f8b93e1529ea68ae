import subprocess
import sys


def test_the_benchmark_reaches_a_published_value_of_each_kind(repository, shared_data):
    script = repository / "workflows" / "benchmarks" / "siting"
    command = [sys.executable, script, "--quick", "--data", shared_data, "medians", "warehouses", "mixed"]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=900).stdout
    assert "| pmedcap01 | 50 | 5 | 0.000% |" in page
    assert "| cap41 | 50 | 13 | 0.000% |" in page
    assert "As good as HiGHS in 2 of 2" in page
