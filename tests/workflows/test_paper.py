"""`workflows/paper`: a slice of the run, its data files, its tables and its evidence."""

import importlib
import json
import re
import subprocess
import sys
from argparse import Namespace

import numpy as np
import pytest
from sklearn.datasets import load_wine

from weber_dask import WeberClustering

pytest.importorskip("matplotlib")


@pytest.fixture
def module(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "workflows")
    return lambda name: importlib.import_module(f"reproduction.{name}")


def test_a_slice_runs_and_resumes_cell_by_cell(repository, tmp_path):
    def run(*more):
        slice_ = ["--quick", "--only", "adaptive-10,synthetic,glass,l1", "--jobs", "1", "--out", "out"]
        command = [sys.executable, repository / "workflows" / "paper", *slice_, *more]
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert ended.returncode == 0, ended.stderr
        return ended.stderr, {path.name.split("-")[4]: path for path in (tmp_path / "out/cells").iterdir()}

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
