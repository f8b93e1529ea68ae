"""`workflows/paper`: its baselines against plain NumPy, a slice of the run, its data files and its tables.

They share a file so that one process compiles the baselines for all.
"""

import importlib
import json
import re
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import load_wine

from weber_dask import WeberClustering

NORMS = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}


@pytest.fixture
def module(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "workflows")
    return lambda name: importlib.import_module(f"reproduction.{name}")


@pytest.fixture
def baselines(module):
    return module("baselines")


def problem(seed, d=3, k=6):
    points = np.random.default_rng(seed).normal(size=(45, d)) + 2.0 * (np.arange(45) % 3)[:, None]
    return points, points[:k] + 0.01


def polar(z, norm):
    if norm == "l1":
        return np.clip(z, -1, 1)
    if norm == "l2":
        return z / np.maximum(np.linalg.norm(z, axis=-1, keepdims=True), 1)
    sums = np.cumsum(-np.sort(-np.abs(z), axis=-1), axis=-1)
    level = ((sums - 1) / np.arange(1, z.shape[-1] + 1)).max(axis=-1, keepdims=True, initial=0)
    return np.sign(z) * np.maximum(np.abs(z) - level, 0)


def phi(points, x, norm):
    """g smoothed, minus h."""
    z, distances = x - points[:, None], cdist(points, x, NORMS[norm])
    v = polar(z, norm)
    return (v * z - v * v / 2).sum() - (distances.sum(axis=1) - distances.min(axis=1)).sum()


def dca_step(points, x, norm):
    z, distances = x - points[:, None], cdist(points, x, NORMS[norm])
    slopes = {
        "l1": np.sign(z),
        "l2": z / distances[..., None],
        "linf": np.sign(z) * (np.abs(z) == distances[..., None]),
    }[norm]
    slopes[np.arange(len(points)), distances.argmin(axis=1)] = 0
    return -(polar(z, norm) - slopes).mean(axis=0)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("boosted", [False, True])
def test_iterates_follow_the_formulas(baselines, norm, boosted):
    points, x = problem(0, d=5)
    found = baselines.descend(points, x, norm, boosted, None, 15)
    trial, accepted, values = 2.0, [], [phi(points, x, norm)]
    for _ in range(15):
        d = dca_step(points, x, norm)
        x = x + d
        if boosted:
            t = trial
            while phi(points, x + t * d, norm) > phi(points, x, norm) - 0.05 * t**2 * (d * d).sum():
                t *= 0.01
            accepted.append(t == trial)
            x, trial = x + t * d, 2 * t if accepted[-2:] == [True, True] else t
        x = x[np.unique(cdist(points, x, NORMS[norm]).argmin(axis=1))]
        values.append(phi(points, x, norm))
    assert not boosted or set(accepted) == {True, False}
    np.testing.assert_allclose(found.centers, x, atol=1e-9)
    np.testing.assert_allclose(found.values, values, atol=1e-9)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("boosted", [False, True])
@pytest.mark.parametrize("penalty", [None, 3])
def test_they_descend_to_a_stationary_point(baselines, norm, boosted, penalty):
    for seed in range(5):
        points, start = problem(seed)
        found = baselines.descend(points, start, norm, boosted, penalty, 10_000)
        changes = np.diff(found.values)[np.diff(found.counts) == 0]
        assert changes.max() <= 1e-11 and changes.sum() < 0
        assert found.converged
        pull = np.linalg.norm(dca_step(points, found.centers, norm)) * len(points)
        assert pull <= 1.001e-6 * (np.linalg.norm(found.centers) + 1)


def least_total(points, norm):
    n, d = points.shape
    if norm == "l1" or d == 1:
        return np.abs(points - np.median(points, axis=0)).sum()
    if norm == "l2":
        return minimize(lambda x: cdist(points, [x]).sum(), points.mean(axis=0)).fun
    # The variables are the centre, and a distance for each point that bounds all its offsets.
    offsets, distances = np.tile(np.eye(d), (n, 1)), np.eye(n).repeat(d, axis=0)
    rows = np.block([[offsets, -distances], [-offsets, -distances]])
    return linprog([0] * d + [1] * n, rows, np.append(points, -points), bounds=(None, None)).fun


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("d", [1, 2, 9])
def test_the_merged_centre_is_the_minimiser(baselines, norm, d):
    points, start = problem(d, d, k=2)
    [center] = baselines.descend(points, start, norm, False, 1e6, 1).centers
    assert cdist(points, [center], NORMS[norm]).sum() == pytest.approx(least_total(points, norm), rel=3e-6)


@pytest.mark.parametrize("penalty", [0.3, 1, 5])
def test_the_merge_step_is_the_papers(baselines, penalty):
    points, start = problem(1, k=16)
    x = baselines.descend(points, start, "l1", False, None, 1).centers
    limit, k = np.quantile(pdist(x), 0.1), len(x)

    def merged(x):
        distances = cdist(points, x, "cityblock")
        for gap, pair in sorted(zip(pdist(x), combinations(range(len(x)), 2), strict=True)):
            after = np.delete(x, pair[1], axis=0)
            after[pair[0]] = np.median(points[np.isin(distances.argmin(axis=1), pair)], axis=0)
            rise = cdist(points, after, "cityblock").min(axis=1).sum() - distances.min(axis=1).sum()
            if gap <= limit and rise <= penalty:
                return merged(after)
        return x

    found = baselines.descend(points, start, "l1", False, penalty, 1).centers
    assert len(found) < k
    np.testing.assert_allclose(found, merged(x), atol=1e-12)


def test_a_slice_runs_and_resumes_cell_by_cell(script, module, monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")

    def run(*more):
        slice_ = ["--quick", "--only", "adaptive-10,synthetic,glass,l1", "--jobs", "1", "--out", "out"]
        said = script("paper", *slice_, *more).err
        return said, {path.name.split("-")[4]: path for path in (tmp_path / "out/cells").iterdir()}

    said, cells = run()
    assert "without Glass" in said and "Computing 4 of 4" in said
    page = (tmp_path / "out" / "tables.md").read_text(encoding="utf-8")
    assert re.search(
        r"Synthetic \| Moreau \| \*\*\d+\.\d\*\* \(.*\) · 6 · 1.000 .*\*139 \(199\) · 6 · 0.987", page
    )
    assert (tmp_path / "out" / "paper-adaptive-10.png").read_bytes().startswith(b"\x89PNG")

    before = {
        method: (path.stat().st_mtime_ns, json.loads(path.read_text())) for method, path in cells.items()
    }
    cells["paper"].write_text('{"format_vers')
    # The first run has shown the processes, which are slow to start.
    monkeypatch.setattr(module("running"), "ProcessPoolExecutor", lambda jobs, *_: ThreadPoolExecutor(jobs))
    said, cells = run("--redo", "default")
    assert "Computing 2 of 4" in said
    for method, (time, stored) in before.items():
        assert (cells[method].stat().st_mtime_ns == time) == (method in ("dca", "bdca"))
        again = json.loads(cells[method].read_text())
        assert [run["centers"] for run in again["content"]] == [run["centers"] for run in stored["content"]]


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"only": ["l3"]}, ValueError, "'l3' names no part"),
        ({"data": "absent"}, FileNotFoundError, "must be a folder"),
    ],
)
def test_bad_requests_are_refused_before_any_work(module, tmp_path, options, kind, message):
    pytest.importorskip("matplotlib")
    usual = {"starts": None, "quick": False, "only": [], "redo": [], "out": tmp_path / "out"}
    data = tmp_path / options["data"] if "data" in options else None
    with pytest.raises(kind, match=message):
        module("running").reproduce(Namespace(**usual | options | {"data": data}))
    assert not (tmp_path / "out").exists()


def test_a_cell_of_a_newer_format_is_refused(module, tmp_path):
    (tmp_path / "cell.json").write_text('{"format_version": 2, "content": []}')
    with pytest.raises(ValueError, match="format version 2"):
        module("cells").read(tmp_path / "cell.json")


@pytest.mark.parametrize(("name", "end", "bom"), [("wine.data", "\n", ""), ("wine.csv", "\r\n", "\ufeff")])
def test_data_files_are_read_in_both_layouts(module, tmp_path, name, end, bom):
    points, classes = load_wine(return_X_y=True)
    if name == "wine.data":
        rows = [[kind + 1, *row] for row, kind in zip(points, classes, strict=True)]
    else:
        rows = [["column"] * 14, *([*row, f"kind {kind}"] for row, kind in zip(points, classes, strict=True))]
    lines = [",".join(map(str, row)) + end for row in rows]
    (tmp_path / name).write_bytes((bom + "".join(lines) + end).encode())
    load = module("datasets").load
    assert load("wine", tmp_path).origin == "UCI"
    assert load("wine", tmp_path).digest == load("wine", None).digest
    for damaged, message in (lines[:-1], "has 177 rows"), ([*lines, "1,nan\n"], "data row 179"):
        (tmp_path / name).write_bytes("".join(damaged).encode())
        with pytest.raises(ValueError, match=message):
            load("wine", tmp_path)


def test_glass_is_read_with_ucis_row_numbers(module, shared_data, tmp_path):
    lines = (shared_data / "uci" / "glass.csv").read_text().splitlines()[1:]
    (tmp_path / "glass.data").write_text("".join(f"{n},{line}\n" for n, line in enumerate(lines, 1)))
    load = module("datasets").load
    assert load("glass", tmp_path).digest == load("glass", shared_data).digest


def test_claims_allow_for_rounding_and_name_their_misses(module):
    cells = module("cells")
    fixed, _, adaptive, _ = cells.TABLES

    def ran(table, norm, method, objective, k):
        return {cells.Cell(table, "iris", norm, method): [cells.Run(objective, 1, 0, 1, True, [[0]] * k)]}

    # Printed: 126 and 77 with k = 10; 204 with k = 3 and 123.0 with k = 4, at λ = 25.
    results = ran(fixed, "l1", "paper", 132.2, 10) | ran(fixed, "l2", "paper", 80.9, 10)
    results |= ran(adaptive, "l1", "default", 229.4, 2) | ran(adaptive, "l2", "default", 123.1, 4)
    *_, paper, default = module("tables").standing(results).splitlines()
    assert "1 of 2" in paper and paper.endswith("| fixed-10-iris-l2-paper |")
    assert "1 of 2" in default and default.endswith("| adaptive-10-iris-l2-default |")


def test_the_printed_prox_alone_sends_a_centre_to_the_mean(module):
    corrections, points = module("corrections"), module("datasets").load("wine", None).points
    wrong = corrections.with_prox(corrections.onto_l1_ball, points, points[:1])
    np.testing.assert_allclose(wrong, 0, atol=0.01)
    assert np.abs(points - wrong).max(axis=1).sum() == pytest.approx(336, abs=0.5)
    right = corrections.with_prox(lambda z, mu: z - corrections.onto_l1_ball(z, mu), points, points[:3], 200)
    with pytest.warns(match="Stopped after"):
        model = WeberClustering(3, metric="linf", solver="paper", init=points[:3], max_iter=200).fit(points)
    np.testing.assert_allclose(right, model.cluster_centers_, atol=1e-9)
