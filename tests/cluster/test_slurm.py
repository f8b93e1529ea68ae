"""workflows/clusters/batch_queue on a real SLURM, with a login node and a compute node."""

import csv
import os
import re
import signal
import sys
from types import SimpleNamespace

import pytest

CONFIGURATION = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
# A busy machine is slow to answer, which must not count as the loss of a node.
MessageTimeout=100
BatchStartTimeout=600
SlurmdTimeout=0
UnkillableStepTimeout=600
KillWait=5
MinJobAge=60000
NodeName=node CPUs=4 RealMemory=16000
PartitionName=batch Nodes=node Default=YES MaxTime=120 State=UP
"""
FIT = ["fit", "s3://bucket/orders", "--weight", "items", "-k", "4", "--effort", "0", "--assignments", "none"]
LABELS = r"PUT .*/labels\.zarr/c/"


@pytest.fixture(scope="module")
def slurm(new_host, state, until):
    login, node = new_host("login"), new_host("node")
    (state / "slurm.conf").write_text(CONFIGURATION.format(state=state))
    (state / "munge.key").write_bytes(os.urandom(128))
    (state / "munge.key").chmod(0o600)
    for host in (login, node):
        host.variables["SLURM_CONF"] = str(state / "slurm.conf")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    flags = [f"--{flag}={state}/munge.{ending}" for flag, ending in files.items()]
    munge = login.start("munged", "--foreground", "--force", *flags)
    until((state / "munge.socket").exists, munge)
    daemons = [munge, login.start("slurmctld", "-D"), node.start("slurmd", "-D")]

    def is_idle():
        asked = login.start("sinfo", "--noheader", "--format=%T")
        return asked.wait() == 0 and asked.output().strip() == "idle"

    until(is_idle, *daemons)
    return SimpleNamespace(login=login, node=node)


@pytest.fixture
def jobs(slurm):
    """The numbers of the jobs in the queue, or of those in some states."""
    return lambda *flags: slurm.login.run("squeue", "--noheader", "--format=%i", *flags).split()


@pytest.fixture
def submit(slurm, jobs, orders, repository, tmp_path, until):
    """Starts the script. Whatever a test does to it, no job, key or log may be left."""
    (here := tmp_path / "my work").mkdir()
    started = []

    def submit(*arguments, **variables):
        script = [sys.executable, repository / "workflows/clusters/batch_queue", "slurm"]
        flags = ["--jobs=1", "--cores=1", "--memory=2GB", "--interface=eth0", "--poll=1"]
        variables["DASK_JOBQUEUE__SLURM__DEATH_TIMEOUT"] = "600"
        started.append(slurm.login.start(*script, *flags, *arguments, cwd=here, **variables))
        return started[-1]

    submit.folder = here
    yield submit
    for script in started:
        if script.poll() is None:
            script.signal(signal.SIGTERM)
            until(lambda: script.poll() is not None)  # noqa: B023
        assert "Traceback" not in script.output()
    assert jobs("--states=PENDING,CONFIGURING,RUNNING") == []
    until(lambda: not jobs())
    assert {path.name for path in here.iterdir()} <= {"sites"}


def assert_found(files, orders):
    rows = csv.DictReader(files["centers.csv"].decode("utf-8-sig").splitlines())
    assert sorted([round(float(row[name])) for name in "xy"] for row in rows) == orders.towns.tolist()


def test_a_fit_runs_on_the_jobs_and_writes_to_the_shared_folder(submit, orders, storage, slurm, jobs, until):
    with storage.holding(r"GET /bucket/orders/", [slurm.node]) as reading:
        script = submit(*FIT, "--out", "sites", "--jobs", "2")
        until(lambda: reading.sender and len(jobs()) == 2, script)
        [keys] = submit.folder.glob(".weber-dask-*")
        assert keys.stat().st_mode & 0o077 == 0
    assert "tls://10.77.0.2:" in script.ends()
    assert_found({"centers.csv": (submit.folder / "sites/centers.csv").read_bytes()}, orders)


@pytest.mark.parametrize(
    ("flag", "reason"),
    [
        ("--queue=btach", "invalid partition specified: btach"),
        ("--memory=1TB", "Memory specification can not be satisfied"),
        ("--walltime=99:00:00", "PartitionTimeLimit"),
    ],
)
def test_a_job_that_is_refused_is_an_error_with_the_reason(submit, flag, reason):
    assert reason in submit(*FIT, "--out", "s3://bucket/refused", flag).ends(1)


def test_jobs_that_cannot_start_a_worker_are_not_submitted_for_ever(submit):
    script = submit(*FIT, "--out", "s3://bucket/unstarted", DASK_JOBQUEUE__SLURM__PYTHON="/no/python")
    assert re.search(r"3 jobs ended before their worker joined.*\n.*/no/python: No such file", script.ends(1))


def test_a_job_that_is_cancelled_or_out_of_time_is_replaced(submit, orders, storage, slurm, jobs, until):
    with storage.holding(r"GET .*/scratch.*/points/", [slurm.node]) as in_a_pass:
        script = submit(*FIT, "--out", "s3://bucket/replaced")
        until(lambda: in_a_pass.sender, script)
        [first] = jobs()
        with storage.holding(LABELS, [slurm.node]) as labelling:
            slurm.login.run("scancel", first)
            until(lambda: labelling.sender, script)
            [second] = jobs("--states=RUNNING")
            # SLURM refuses an end that has passed by the time that it hears of it.
            shorten = ["scontrol", "update", f"JobId={second}", "EndTime=now+2"]
            until(lambda: slurm.login.start(*shorten).wait() == 0, script)
            output = script.ends()
    assert jobs("--states=CANCELLED", f"--jobs={first}") == [first]
    assert jobs("--states=TIMEOUT", f"--jobs={second}") == [second]
    assert re.findall(r"Job (\d+) has ended", output) == [first, second]
    assert_found(storage.files("replaced"), orders)


def test_a_run_that_is_terminated_carries_on_with_resume(submit, orders, storage, slurm, jobs, until):
    command = [*FIT, "--out", "s3://bucket/resumed", "--resume"]
    with storage.holding(LABELS, [slurm.node]) as labelling:
        script = submit(*command)
        until(lambda: labelling.sender, script)
        script.signal(signal.SIGTERM)
        assert "--resume" in script.ends(128 + signal.SIGTERM)
    assert "summary.json" not in storage.files("resumed")
    assert jobs("--states=PENDING,RUNNING") == []
    assert list(submit.folder.iterdir()) == []
    assert "Carrying on from the checkpoint" in submit(*command).ends()
    assert_found(storage.files("resumed"), orders)
