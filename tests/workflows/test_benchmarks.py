"""The benchmarks run to their end on tiny data, and print whole tables. Their times are not judged here."""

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


def test_speed(run):
    require("faiss", "dask_ml")
    sections = "fit", "passes", "stored", "limits", "startup"
    assert_sections(run("speed", *sections, "--only", "free sites", "--limit", "0.2"), len(sections))


def test_quality(run, shared_data):
    require("kmedoids")
    page = run("quality", "--data", shared_data)
    assert_sections(page, 3)
    assert "| p654 | 2 from 2 to 3 | +0.0000% |" in page
    assert "| R15 | 600 | 15 | 15 |" in page


def test_coverage(run, shared_data):
    page = run("coverage", "published", "--data", shared_data, "--only", "SJC*", "pmed*")
    assert "| SJC and San Francisco | maximal covering | 1 | 1 | 0.000% |" in page
    assert "| pmed graphs | p-center | 1 | 1 | 0.000% |" in page


def test_costs(run):
    assert re.search(r"\| 5 \| \d \| 5 \| 5 \| 0 \|", run("costs", "mixed"))


def test_reach(run, shared_data):
    page = run("reach", "published", "small", "--data", shared_data)
    assert re.search(r"\| HM14\w+ \| 1 \| 0.0000% \|", page)
    assert re.search(r"\| 6 \| \d \| 6 \|", page)


def test_networks(run, shared_data):
    page = run("networks", "pmed", "grid", "stored", "--data", shared_data)
    assert_sections(page, 3)
    assert "| pmed1 | 5 | 5,819 | 5,819 in " in page


def test_gis(run):
    page = run("gis")
    assert_sections(page, 2)
    assert "10,000 cells" in page


def test_many_centers(run):
    require("faiss", "superkmeans")
    assert_sections(run("many_centers", "small"), 1)


def test_groups(run):
    assert "2 groups" in run("scaling", "groups")


def test_a_missing_file_is_named(run):
    assert "published.csv" in run("coverage", "published", status=2)
