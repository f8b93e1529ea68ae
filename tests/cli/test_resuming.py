import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from weber_dask._engine.points import Points

FIT = "fit cloud.parquet -k 30 --effort 0"

# The command, but it saves after every step and gets SIGKILL on the n-th call of one function.
DOOMED = """
import itertools, os, pkgutil, signal, sys
from weber_dask._cli import main
from weber_dask._output import checkpoint as checkpoints

checkpoints._SECONDS_BETWEEN_SAVES = checkpoints._TIME_FOR_WORK_OVER_SAVING = 0
owner, name, n, *words = sys.argv[1:]
owner, calls = pkgutil.resolve_name("weber_dask." + owner), itertools.count(1)
original = getattr(owner, name)

def doomed(*arguments, **options):
    if next(calls) == int(n):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments, **options)

setattr(owner, name, doomed)
main(words)
"""


@pytest.fixture
def cloud(weber):
    """One blob too large for a sample or for memory, so that the fit makes a store and many passes."""
    x, y = np.random.default_rng(0).normal(size=(2, 400_000))
    pq.write_table(pa.table({"x": x, "y": y}), "cloud.parquet")


@pytest.fixture
def interrupt(weber, monkeypatch):
    def run(line, number=signal.SIGINT, at=2):
        calls, original = iter(range(1, 10_000)), Points._pass

        def signalling(*arguments, **options):
            if next(calls) == at:
                signal.raise_signal(number)
            return original(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(Points, "_pass", signalling)
            return weber.ends(128 + number, f"{line} --out out")

    return run


def bits(out):
    """All the files, less what tells how the run went."""
    files = out.contents()
    assert files.pop("report.html")
    for name in [name for name in files if name.endswith("summary.json")]:
        files[name] = json.loads(files[name]) | {"n_passes": None, "command": None}
    return files


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_driver_killed_again_and_again_ends_with_the_same_bits(weber, cloud):
    undisturbed = weber(f"{FIT} --out calm")
    earlier = weber("fit cloud.parquet -k 1 --effort 0").contents()
    moments = {
        "in the solver's last pass": ("_engine.points:Points", "_pass", undisturbed.summary["n_passes"] - 1),
        "while saving the checkpoint": ("_output.folder:Folder", "move", 1),
        "while labelling": ("_engine.store:Write", "_write", 1),
        "before the summary": ("_output.draft:Draft", "write_summary", 1),
        "while the files move in": ("_output.folder:Folder", "move", 5),
    }
    for moment, where in moments.items():
        words = [*map(str, where), *FIT.split(), "--out", "out", "--overwrite", "--resume"]
        ended = subprocess.run([sys.executable, "-c", DOOMED, *words], capture_output=True, text=True)
        assert ended.returncode == -signal.SIGKILL, (moment, ended.stderr)
        shown = {name: data for name, data in weber.output("out").contents().items() if name[0] != "."}
        if moment == "while the files move in":
            assert "labels.zarr/c/0" in shown and "summary.json" not in shown
        else:
            assert shown == earlier, moment
    resumed = weber(f"{FIT} --resume")
    assert bits(resumed) == bits(undisturbed)
    assert resumed.summary["n_passes"] < undisturbed.summary["n_passes"]


@pytest.mark.parametrize(
    ("line", "number"), [(FIT, signal.SIGINT), ("sweep cloud.parquet -k 29,30 --effort 0", signal.SIGTERM)]
)
def test_a_signal_leaves_a_state_to_resume_from(weber, cloud, interrupt, line, number):
    undisturbed = weber(f"{line} --out calm")
    stopped = interrupt(line, number, at=undisturbed.summary["n_passes"] - 1)
    assert "--resume" in stopped.stderr and "Traceback" not in stopped.stderr and stopped.stdout == ""
    assert [path.name for path in Path("out").iterdir()] == [".weber-dask"]
    resumed = weber(f"{line} --resume")
    assert bits(resumed) == bits(undisturbed)
    assert resumed.summary["n_passes"] < undisturbed.summary["n_passes"]


def test_a_signal_that_lands_in_a_destructor_still_stops_the_run(weber, line, monkeypatch):
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def long_pass(*_, **__):
        Unlucky()
        for _ in range(1000):
            time.sleep(0.01)
        pytest.fail("The signal was lost.")

    monkeypatch.setattr(Points, "_pass", long_pass)
    assert weber.ends(143, "fit line.csv -k 2 --out out").stderr.endswith("Stopped by SIGTERM.\n")


def test_an_unfinished_run_is_neither_dropped_nor_misused(weber, write_rows, line, interrupt):
    interrupt("fit line.csv -k 2")
    assert "--resume" in weber.refuses("fit line.csv -k 2 --out out")
    assert "unfinished" in weber.refuses("assign line.csv --centers line.csv --out out")
    assert "-k was 2 and is now 3" in weber.refuses("fit line.csv -k 3 --out out --resume")
    assert "--seed was 0" in weber.refuses("fit line.csv -k 2 --seed 1 --out out --resume")
    write_rows("line.csv", "x,y", [(x, 1) for x in range(9)])
    assert "other data" in weber.refuses("fit line.csv -k 2 --out out --resume")
    assert weber("fit line.csv -k 3 --overwrite").summary["n_clusters"] == 3
    assert not Path("out/.weber-dask").exists()


def test_a_requeued_job_can_always_say_resume(weber, line):
    first = weber("fit line.csv -k 2 --resume")
    files = first.contents()
    again = weber("fit line.csv -k 2 --resume")
    assert (again.stdout, again.contents()) == (first.stdout, files)
    assert "--overwrite" in weber.refuses("fit line.csv -k 3 --resume --out out")
    later = Path("out/summary.json").stat().st_mtime + 5
    os.utime("line.csv", (later, later))
    assert "--overwrite" in weber.refuses("fit line.csv -k 2 --resume --out out")


def test_resume_says_why_a_finished_result_will_not_do(weber, line):
    weber("fit line.csv -k 2")
    assert "another command" in weber.refuses("fit line.csv -k 3 --out out --resume")
    os.utime("out/summary.json", (0, 0))
    assert "line.csv has changed since" in weber.refuses("fit line.csv -k 2 --out out --resume")
