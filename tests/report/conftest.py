import json
import os
import select
import shutil
import subprocess
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from weber_dask._blocks import Block, fold
from weber_dask._metrics.names import resolve_metric
from weber_dask._model.distance import Distance
from weber_dask._model.score import Score
from weber_dask._model.sites import SiteTable
from weber_dask._model.solution import Diagnostics, Provenance, Solution
from weber_dask._model.stating import problem_of
from weber_dask._output.report.page import render_report
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.density import Density, draw_density
from weber_dask._summaries.service import MeasureService
from weber_dask._summaries.survey import Totals


def assignment_of(centers, metric="l2", outlier_distance=None, scale=None):
    centers = np.array(centers, dtype=float)
    return Assignment(resolve_metric(metric, centers.shape[1], scale), centers, outlier_distance)


def summarize(summary, points, weights=None, rows=65_536):
    points = np.array(points, dtype=float)
    weights = None if weights is None else np.array(weights, dtype=float)
    blocks = (
        Block(start, points[start : start + rows], None if weights is None else weights[start : start + rows])
        for start in range(0, len(points), rows)
    )
    return fold([summary], blocks)[0]


def solution_of(points, assignment, weights=None, within=(), n_fixed=0, names=None, **diagnostics):
    labels, distances = assignment.metric.nearest(np.array(points, dtype=float), assignment.centers)
    w = np.ones(len(labels)) if weights is None else np.array(weights, dtype=float)
    served, (k, d) = (distances <= assignment.max_cost) & (w > 0), assignment.centers.shape
    total = float(w @ np.minimum(distances, assignment.max_cost))
    by_center = [np.bincount(labels[served], own[served], k).astype(float) for own in (w, w * distances, w)]
    score = Score(total, total, distances.max(), None, np.bincount(labels[served], minlength=k), *by_center)
    sites = {"fixed_centers": SiteTable.at(assignment.centers[:n_fixed])}
    problem = problem_of({"n_clusters": k}, Distance(assignment.metric.name, d), sites)
    return Solution(
        problem,
        assignment,
        problem.identify(assignment.centers),
        score,
        Totals(len(labels), 0, w.sum()),
        Diagnostics(**{"kind": "fit"} | diagnostics),
        service=summarize(MeasureService(assignment, within), points, weights),
        saved_names=names,
    )


def density_of(points, weights=None, rows=65_536):
    return Density(summarize(draw_density(np.shape(points)[1]), points, weights, rows))


class Run(NamedTuple):
    plans: list
    density: Density

    def page(self):
        return render_report(self.plans, self.density, is_sweep=len(self.plans) > 1)


def run_of(points, *assignments, weights=None, within=(), plan=None, baseline=None, **provenance):
    """What a report takes of the given assignments; with several, a sweep."""
    defaults = {
        "command": ["weber-dask", "fit", "demand.csv"],
        "inputs": ["demand.csv"],
        "columns": [f"x{index}" for index in range(np.shape(points)[1])],
        "weight_column": None if weights is None else "weight",
    }
    known = {"provenance": Provenance(**defaults | provenance), "baseline": baseline}
    plans = [
        replace(solution_of(points, own, weights, within, **(plan or {})), **known) for own in assignments
    ]
    return Run(plans, density_of(points, weights))


class Browser:
    """Headless Chromium, driven through the DevTools protocol over a pair of pipes."""

    FLAGS = (
        "--headless",
        "--remote-debugging-pipe",
        # The sandbox cannot start in most containers, and the only pages are the tests' own.
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-extensions",
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    )
    # Chromium reads descriptor 3 and writes descriptor 4, which Popen cannot set.
    LAUNCH = (
        "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"
    )

    def __init__(self, program, profile):
        command = [sys.executable, "-c", self.LAUNCH, program, *self.FLAGS, f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(
            [*command, "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.buffer, self.events, self.count, self.session = b"", [], 0, None

    def attach(self):
        target = self.send("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.send("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            data = os.read(self.process.stdout.fileno(), 1 << 20)
            assert data, "Chromium has ended"
            self.buffer += data
        text, self.buffer = self.buffer.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def send(self, method, **params):
        self.count += 1
        session = {"sessionId": self.session} if self.session else {}
        request = {"id": self.count, "method": method, "params": params, **session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while (message := self.receive()).get("id") != self.count:
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1200, height=900):
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def evaluate(self, expression):
        result = self.send("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def texts(self, selector):
        """The text of each element that matches and is displayed."""
        elements = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.evaluate(f"{elements}.filter(e => e.checkVisibility()).map(e => e.textContent)")

    def middle(self, selector):
        return self.evaluate(
            f"""(e => {{
                e.scrollIntoView({{block: "nearest", behavior: "instant"}});
                const box = e.getBoundingClientRect();
                return {{x: box.x + box.width / 2, y: box.y + box.height / 2}};
            }})([...document.querySelectorAll({json.dumps(selector)})].find(e => e.checkVisibility()))"""
        )

    def click(self, selector):
        place = self.middle(selector)
        for kind in ("mousePressed", "mouseReleased"):
            self.send("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def complaints(self):
        self.evaluate("0")
        return self.seen(
            "Runtime.exceptionThrown",
            "Runtime.consoleAPICalled",
            "Log.entryAdded",
            "Page.javascriptDialogOpening",
        )

    def requests(self):
        urls = [params["request"]["url"] for params in self.seen("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith("data:")]

    def close(self):
        # Chromium ends, with its children, when its pipe closes.
        self.process.stdin.close()
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
            self.process.stdout.close()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None or os.name != "posix":
        pytest.skip("Chromium is not on PATH, or cannot be driven over a pipe on this system")
    browser = Browser(program, tmp_path_factory.mktemp("chromium"))
    try:
        browser.attach()
        yield browser
    finally:
        browser.close()


@pytest.fixture(scope="session")
def make_assignment():
    return assignment_of


@pytest.fixture(scope="session")
def make_run():
    return run_of


@pytest.fixture(scope="session")
def density():
    return density_of


@pytest.fixture(scope="session")
def measure():
    return summarize


@pytest.fixture(scope="session")
def cities(repository):
    """The places and populations of US cities."""
    path = repository / "workflows" / "data" / "us_cities.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3, 4), quotechar='"', encoding="utf-8")
    return np.ascontiguousarray(table[:, :2]), table[:, 2].copy()
