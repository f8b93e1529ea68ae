"""The benchmarks run to their end on tiny data, and print whole tables. Their times are not judged here."""

import importlib
import os
import re
import runpy
import subprocess
import sys
from contextlib import chdir
from importlib.util import find_spec
from unittest import mock

import pytest
from click.testing import CliRunner

from weber_dask._cli import main

BENCHMARKS = "costs coverage gis growth many_centers networks quality reach scaling siting speed"


@pytest.fixture
def measuring(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "workflows" / "benchmarks")
    return importlib.import_module("measuring")


@pytest.fixture
def run(script, measuring, monkeypatch):
    """Runs a benchmark. The fits that it would measure run in this process instead, at a made-up cost."""
    in_a_process, cost = measuring.cost_of_python, measuring.Cost(1.0, 1.0, 1.0, was_stopped=False)

    def cost_of_python(*arguments, folder=None, limit=None):
        words = list(map(str, arguments))
        if words[0] == "-c":
            return in_a_process(*words, folder=folder, limit=limit)
        with chdir(folder or "."), mock.patch.object(sys, "argv", words):
            if words[:2] == ["-m", "weber_dask"]:
                ran = CliRunner().invoke(main, words[2:], catch_exceptions=False)
                assert ran.exit_code == 0, ran.output
            else:
                runpy.run_path(words[0])
        return cost

    monkeypatch.setattr(measuring, "cost_of_python", cost_of_python)
    monkeypatch.setattr(measuring, "cost_of_call", lambda function, *arguments: (function(*arguments), cost))
    # Threads that spin while they wait make the peers crawl on a busy machine.
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")
    return lambda name, *arguments: script(f"benchmarks/{name}", "--quick", *arguments).out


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


@pytest.mark.parametrize("name", BENCHMARKS.split())
def test_help(script, repository, name):
    assert "\nsections:\n" in script(f"benchmarks/{name}", "--help").out
    assert os.access(repository / "workflows/benchmarks" / name, os.X_OK)


def test_a_call_is_measured_without_its_callers_memory(measuring):
    (_, idle), (size, busy) = (measuring.cost_of_call(lambda n: len(b"x" * n), n) for n in (0, 200_000_000))
    assert size == 200_000_000
    assert idle.megabytes < 60
    assert 200 < busy.megabytes < 260
    assert not busy.was_stopped


def test_a_process_that_overruns_is_stopped_and_one_that_fails_raises(measuring, capfd):
    assert measuring.cost_of_python("-c", "import time; time.sleep(600)", limit=0.1).was_stopped
    with pytest.raises(subprocess.CalledProcessError):
        measuring.cost_of_python("-c", "raise SystemExit('The cause.')")
    assert "The cause." in capfd.readouterr().err


def test_speed(run):
    require("faiss", "dask_ml")
    sections = "fit", "passes", "stored", "limits", "startup"
    assert_sections(run("speed", *sections, "--only", "free sites"), len(sections))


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


def test_siting(run, shared_data):
    page = run("siting", "medians", "warehouses", "mixed", "--data", shared_data)
    assert "| pmedcap01 | 50 | 5 | 0.000% |" in page
    assert "| cap41 | 50 | 13 | 0.000% |" in page
    assert "As good as HiGHS in 2 of 2" in page


def test_growth(run):
    """These rows use every kind of file."""
    rows = "lane-costs", "places", "raster", "direction", "share", "study", "time-limit", "partial_fit"
    page = run("growth", "--only", *rows)
    assert_sections(page, 1)
    assert page.count("× |\n") == len(rows)


def test_the_command_accepts_the_flags_of_every_row_of_growth(measuring, repository):
    growth = runpy.run_path(repository / "workflows/benchmarks/growth")
    for name in growth["RUNS"].keys() - {"partial_fit"}:
        subcommand, *words = growth["words_of"](name, growth["USUAL"])
        main.get_command(None, subcommand).make_context(subcommand, words)


def test_the_projection_is_marked(run):
    page = run("scaling", "cores", "scheduler")
    assert "| Two threads against one |" in page
    assert "A projection, not a measurement" in page


def test_groups(run, measuring, monkeypatch, start_cluster):
    def on_threads(n_workers, **_):
        return start_cluster(n_workers, processes=False, memory_limit=0)

    tables = importlib.import_module("table_scaling")
    monkeypatch.setattr(tables, "cost_of_python", measuring.cost_of_python)
    monkeypatch.setattr(tables, "LocalCluster", on_threads)
    assert "2 groups" in run("scaling", "groups")


def test_a_missing_file_is_named(script):
    assert "published.csv" in script("benchmarks/coverage", "published", "--quick", status=2).err
