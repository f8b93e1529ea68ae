import subprocess
import sys

import pytest

INTERRUPT = "os.kill(os.getpid(), signal.SIGINT)"
WHILE_LOADING = (
    f"sys.addaudithook(lambda event, what: event == 'import' and what[0] == 'click' and {INTERRUPT})"
)
WHILE_EXITING = f"atexit.register(lambda: {INTERRUPT})"


@pytest.mark.parametrize(("when", "status"), [(WHILE_LOADING, 130), (WHILE_EXITING, 0)])
def test_ctrl_c_outside_the_run_shows_no_traceback(when, status):
    code = f"import atexit, os, signal, sys; {when}; from weber_dask.__main__ import run; run()"
    ended = subprocess.run([sys.executable, "-c", code, "--version"], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (status, "")
