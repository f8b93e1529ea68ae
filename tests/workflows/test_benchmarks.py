"""The speed and quality benchmarks run to their end on tiny data. Their figures are not judged here."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest


@pytest.fixture
def run(repository, tmp_path):
    def run(script, *arguments, status=0):
        command = [sys.executable, repository / "workflows" / "benchmarks" / script, "--quick", *arguments]
        # Threads that spin while they wait make the peers crawl on a busy machine.
        variables = os.environ | {"OMP_WAIT_POLICY": "passive"}
        ended = subprocess.run(
            command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=900
        )
        assert ended.returncode == status, ended.stderr
        return ended.stderr if status else ended.stdout

    return run


def require(*peers):
    if missing := [peer for peer in peers if find_spec(peer) is None]:
        pytest.skip(f"the bench extra is not installed: no {', '.join(missing)}")


def assert_sections(page, count):
    sections = page.split("\n## ")[1:]
    assert len(sections) == count
    for section in sections:
        tables = re.findall(r"(?:^\|.*\n)+", section + "\n", re.MULTILINE)
        assert tables, section
        for table in tables:
            assert table.count("\n") >= 3
            assert len({line.count("|") for line in table.splitlines()}) == 1, table
    assert not re.search(r"\b(nan|inf)\b", page)


def test_speed(run, tmp_path):
    require("faiss", "dask_ml", "matplotlib")
    # The other sections only start whole processes, and two of those compile everything afresh.
    sections = "passes", "dimensions", "gauges", "zarr", "vectors", "fit", "wide", "rows", "startup"
    sections += "embeddings", "rough", "centers"
    page = run("speed", *sections, "--plot", "plot.png", "--scratch", ".")
    assert_sections(page, len(sections))
    [(vector, scalar)] = re.findall(r"\| ℓ2, d = 2 \| (\d+) \| (\d+) \|", page)
    assert int(vector) > 9 * int(scalar)
    assert [path.name for path in tmp_path.iterdir()] == ["plot.png"]


def test_many_centers(run):
    require("faiss", "superkmeans")
    assert_sections(run("many_centers", "small"), 1)


def test_groups(repository, tmp_path):
    script = repository / "workflows" / "benchmarks" / "scaling"
    words = [sys.executable, script, "groups", "--scale", "0.002", "--folder", tmp_path]
    ended = subprocess.run(words, capture_output=True, text=True, timeout=900)
    assert ended.returncode == 0, ended.stderr
    assert "2 groups" in ended.stdout


def test_quality(run, shared_data):
    require("kmedoids")
    assert_sections(run("quality", "--data", shared_data), 10)


def test_quality_says_what_it_lacks(run):
    assert "--data is needed for p654" in run("quality", "p654", "sweep", status=2)
