"""The scripts of workflows/clusters, at small size."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import zarr

import weber_dask

SCRIPTS = ["batch_queue", "existing_scheduler", "larger_than_memory", "local_cluster"]


@pytest.fixture
def run(repository, tmp_path):
    """In a process of its own, as these scripts set signal handlers and start others."""

    def run(name, *arguments):
        command = [sys.executable, repository / "workflows/clusters" / name, *arguments]
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert ended.returncode == 0, ended.stderr
        assert "Traceback" not in ended.stderr
        return ended.stdout

    return run


@pytest.fixture
def demand(tmp_path):
    """Nine points whose best three centres cost 6."""
    values = np.array([0.0, 1, 2, 10, 11, 12, 30, 31, 32])[:, None]
    zarr.create_array(tmp_path / "demand.zarr", data=values, chunks=(4, 1))
    return "demand.zarr"


@pytest.mark.parametrize("name", SCRIPTS)
def test_help(script, repository, name):
    assert script(f"clusters/{name}", "--help").out.startswith("usage:")
    assert os.access(repository / "workflows/clusters" / name, os.X_OK)


@pytest.mark.parametrize(
    "command",
    [["local_cluster", "--workers", "1"], ["batch_queue", "local", "--jobs", "1", "--cores", "1", "fit"]],
    ids=lambda command: command[0],
)
def test_a_fit_on_a_cluster_that_the_script_starts(run, demand, tmp_path, command):
    pytest.importorskip("dask_jobqueue")
    run(*command, demand, "-k", "3", "--out", "sites")
    assert json.loads((tmp_path / "sites/summary.json").read_bytes())["objective"] == pytest.approx(6)
    assert {path.name for path in tmp_path.iterdir()} == {demand, "sites"}


@pytest.mark.parametrize(("system", "line"), [("slurm", "#SBATCH -p long"), ("pbs", "#PBS -q long")])
def test_a_dry_run_prints_the_job_script(run, system, line):
    pytest.importorskip("dask_jobqueue")
    script = run("batch_queue", system, "--dry-run", "--queue", "long", "--cores", "12")
    assert line in script.splitlines()
    assert "--nthreads 12" in script


def test_a_fit_on_an_existing_scheduler(run, demand, tmp_path, start_cluster):
    with start_cluster(1, processes=False) as cluster:
        run("existing_scheduler", cluster.scheduler_address, demand, "-k", "3", "--out", "model")
        assert cluster.scheduler.n_tasks > 0
    assert weber_dask.load(tmp_path / "model").objective_ == pytest.approx(6)


def test_generated_points_are_clustered_and_deleted(run, tmp_path):
    said = run("larger_than_memory", "--rows", "2e4", "--effort", "0.05")
    assert "Every planted centre has a centre within" in said
    assert not list(tmp_path.iterdir())


def test_nothing_is_generated_without_room(script, tmp_path):
    assert "GB free" in script("clusters/larger_than_memory", "--rows", "1e17", status=1).err
    assert not list(tmp_path.iterdir())
