"""The time and the peak memory of whole processes."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

# A process's peak memory starts from its parent's, so the parent is a bare interpreter.
_STOPWATCH = """
import resource, subprocess, sys, time

start = time.perf_counter()
if (done := subprocess.run(sys.argv[1:], capture_output=True, text=True)).returncode:
    sys.exit(done.stderr)
seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def cost_of_python(*arguments: object) -> Cost:
    """Run this interpreter with these arguments."""
    command = [sys.executable, "-c", _STOPWATCH, sys.executable, *map(str, arguments)]
    return Cost(*map(float, subprocess.check_output(command).split()))


def cost_of_fit(points: Path, out: Path, *flags: object) -> tuple[dict[str, Any], Cost]:
    """Run `weber-dask fit`, and give its summary too."""
    cost = cost_of_python("-m", "weber_dask", "fit", points, "--out", out, "--overwrite", *flags)
    return json.loads((out / "summary.json").read_bytes()), cost
