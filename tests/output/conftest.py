import html
import re
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from weber_dask._model.distance import Distance
from weber_dask._model.formulation import formulation_of
from weber_dask._model.score import Score
from weber_dask._model.sites import SiteTable
from weber_dask._model.solution import Diagnostics, Provenance, Solution
from weber_dask._output.report.page import render_report
from weber_dask._output.summary import Varied
from weber_dask._summaries.draws import Density
from weber_dask._summaries.service import MeasureService
from weber_dask._summaries.survey import Totals


def solution_of(measure, points, assignment, weights=None, within=(), n_fixed=0, names=None, **diagnostics):
    labels, distances = assignment.metric.nearest(np.array(points, dtype=float), assignment.centers)
    w = np.ones(len(labels)) if weights is None else np.array(weights, dtype=float)
    served, (k, d) = (distances <= assignment.max_cost) & (w > 0), assignment.centers.shape
    total = float(w @ np.minimum(distances, assignment.max_cost))
    by_center = [np.bincount(labels[served], own[served], k).astype(float) for own in (w, w * distances, w)]
    score = Score(total, total, distances.max(), None, np.bincount(labels[served], minlength=k), *by_center)
    sites = {"fixed_centers": SiteTable.at(assignment.centers[:n_fixed])}
    name = assignment.metric.name if assignment.metric.crs else "l2"
    problem = formulation_of(
        {"n_clusters": k, "outlier_distance": assignment.max_cost}, Distance(name, n_columns=d), sites
    )
    return Solution(
        problem,
        assignment,
        problem.identify(assignment.centers),
        score,
        Totals(len(labels), 0, w.sum()),
        Diagnostics(**{"kind": "fit"} | diagnostics),
        service=measure(MeasureService(assignment, within), points, weights),
        saved_names=names,
    )


class Run(NamedTuple):
    plans: list
    density: Density

    def page(self):
        steps = Varied("k", [plan.k for plan in self.plans]).steps(self.plans)
        return render_report(steps if self.plans[1:] else self.plans, self.density)


def run_of(
    measure, density, points, *assignments, weights=None, within=(), plan=None, today=None, **provenance
):
    """What a report takes of the given assignments; with several, a sweep."""
    defaults = {
        "command": ["weber-dask", "fit", "demand.csv"],
        "inputs": ["demand.csv"],
        "columns": [f"x{index}" for index in range(np.shape(points)[1])],
        "weight_column": None if weights is None else "weight",
    }
    known = {
        "provenance": Provenance(**defaults | provenance),
        "today": today,
        "baseline": today and today.service,
    }
    plans = [
        replace(solution_of(measure, points, own, weights, within, **(plan or {})), **known)
        for own in assignments
    ]
    return Run(plans, density(points, weights))


@pytest.fixture(scope="session")
def make_run(measure, density):
    return partial(run_of, measure, density)


@pytest.fixture(scope="session")
def text_of():
    """What a page says, without its markup."""

    def text(page):
        body = re.sub(r"<(style|script)\b.*?</\1>", "", page, flags=re.S)
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    return text
