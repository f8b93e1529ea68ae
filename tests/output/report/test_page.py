import html
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

B = np.array([0, 1, 2, 10, 11, 12, 30, 31, 32.0])[:, None]


def test_a_fit_leads_with_its_answer_and_ends_with_its_command(text_of, make_run, make_assignment):
    command = ["weber-dask", "fit", "my file; $(x).csv", "-k", "3"]
    history = [{"objective": cost, "n_clusters": 3, "mu": 0.1} for cost in (9.0, 7.0, 6.5, 6.0)]
    plan = {"history": history, "stop_reason": "max_iter"}
    page = make_run(B, make_assignment([[1], [11], [31]]), within=[0.5], plan=plan, command=command).page()
    text = text_of(page)
    assert "With 3 sites, the average distance to a site is 0.667" in text
    assert "Within 0.5 units 33.3%" in text
    assert "stopped at its limit after 4 iterations" in text
    assert "The cost at each iteration" in page
    shown = re.sub("</?span>", "", re.search(r'<pre id="command">(.*)</pre>', page)[1])
    assert shlex.split(html.unescape(shown)) == command


def test_new_sites_are_compared_with_the_existing_ones(text_of, make_run, make_assignment):
    [today], _ = make_run(B, make_assignment([[0]]))
    run = make_run(B, make_assignment([[0], [11], [31]]), plan={"n_fixed": 1}, today=today)
    text = text_of(run.page())
    assert "2 new sites cut the average distance from 14.3 to 0.778" in text
    assert "Greatest distance 32 2" in text
    assert re.search("0 Existing .* 1 New .* 2 New", text)


def test_an_assessment_reports_outliers_and_the_worst_served_row(text_of, make_run, make_assignment):
    assignment = make_assignment([[1], [11]], outlier_distance=19.5)
    text = text_of(make_run(B, assignment, plan={"kind": "assign", "n_fixed": 2}).page())
    assert "With the 2 given sites" in text
    assert "is 21 from its nearest site: data row 9." in text
    assert "farther than 19.5 from every site: 2 points, 22.2% of the demand" in text


def test_a_sweep_says_where_most_of_the_saving_is_made(text_of, make_run, make_assignment):
    centers = [[11]], [[6], [31]], [[1], [11], [31]], [[0], [1.5], [11], [31]]
    text = text_of(make_run(B, *map(make_assignment, centers)).page())
    # The costs are 92, 32, 6 and 5.
    assert "Going from 1 to 4 sites cuts the average distance from 10.2 to 0.556" in text
    assert "3 sites already make 98.9% of the saving" in text
    assert "2 32 65.2%" in text


def test_warnings_bring_no_text_of_a_row_into_the_page(text_of, make_run, make_assignment):
    of_input = ["Row Mrs Alpha looks swapped."]
    of_plan = [
        "2 points are out of reach of all 3 sites: Beta, Gamma.",
        "Far from 'Delta'. Give --region land.",
    ]
    run = make_run(B, make_assignment([[1]]), warnings=of_input + of_plan, input_warnings=of_input)
    text = text_of(run.page())
    assert not re.search("Alpha|Beta|Gamma|Delta|--region", run.page())
    assert "out of reach of all 3 sites. Far from …." in text and "Reading the input gave 1 warning" in text


RANDOM = np.random.default_rng(0).random((200, 3))
AWKWARD = {
    "one point": ([[3, 4]], "l2"),
    "one point on a line": ([[0]], "l2"),
    "one point in space": ([[1, 2, 3]], "l2"),
    "equal points": (np.ones((200, 2)), "l2"),
    "equal points in space": (np.zeros((200, 3)), "l2"),
    "a vertical line": (RANDOM[:, :2] * [0, 1], "l2"),
    "a line in space": (RANDOM[:, :1] * [1, 2, 3], "l2"),
    "far from the origin": (RANDOM[:, :2] + 1e15, "l2"),
    "one huge constant": (RANDOM[:, :2] * [0, 1] + [1e18, 0], "l2"),
    "tiny": (RANDOM[:, :2] * 1e-100, "l2"),
    "huge": (RANDOM * 1e100, "l2"),
    "one place": ([[48.85, 2.35]], "great_circle"),
    "one building": (RANDOM[:, :2] * 1e-5 + 50, "great_circle"),
    "the pole": ([[90, 0], [90, 100]], "great_circle"),
    "around the pole": ([[89, 0], [89, 90], [89, 180], [89, -90]], "great_circle"),
    "antipodes": ([[0, 0], [0, 180]], "great_circle"),
    "both poles": ([[90, 0], [-90, 0]], "great_circle"),
    "the date line": ([[0, 179], [0, 180], [0, -179]], "great_circle"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("sites", ["first", "all", "sweep", "far"])
def test_awkward_data_gives_a_page_with_only_real_numbers(make_run, make_assignment, name, sites):
    points, metric = AWKWARD[name]
    points = np.array(points, dtype=float)
    far = np.full_like(points[:1], -40 if metric == "great_circle" else 1e9)
    centers = {"first": [points[:1]], "all": [points], "sweep": [points[:1], points[[0, -1]]], "far": [far]}[
        sites
    ]
    cap = 0.5 if sites == "far" else None
    page = make_run(points, *(make_assignment(rows, metric, cap) for rows in centers)).page()
    assert not re.search(r"\b(nan|inf|None)\b|\d{25}", page[page.index("<body") : page.index("<script>")])
    assert 'data-site="0"' in page


def test_any_number_of_points_and_sites_fits_in_three_megabytes(text_of, make_run, make_assignment):
    rng = np.random.default_rng(0)
    places = rng.uniform((-80, -180), (80, 180), (62_000, 2))
    k = 60_000
    names = {f"name {n}": ["<&>'\"" * 40] * k for n in range(6)}
    run = make_run(
        places,
        make_assignment(places[:k], "great_circle"),
        weights=rng.pareto(1, len(places)),
        plan={"names": names},
        warnings=["<" * 10_000] * 500,
        command=["'<"] * 10**5,
    )
    page = run.page()
    assert len(page.encode()) < 3_000_000
    for admission in ("of the 60,000 sites", "weighted sample", "sites are not drawn", "too long to show"):
        assert admission in text_of(page)


@pytest.mark.parametrize("d", [2, 40])
def test_a_long_sweep_fits_in_three_megabytes(make_run, make_assignment, d):
    points = np.random.default_rng(0).random((700, d))
    page = make_run(points, *(make_assignment(points[:k]) for k in range(1, 601))).page()
    assert len(page.encode()) < 3_000_000
    assert "cost_by_k.csv has every step" in page


def test_undecodable_names_can_be_written(make_run, make_assignment):
    name = b"caf\xe9\x00.csv".decode(errors="surrogateescape")
    page = make_run(B, make_assignment([[1]]), inputs=[name], command=["weber-dask", name]).page()
    assert "caf\ufffd\ufffd.csv".encode() in page.encode()


def test_the_page_needs_no_heavy_library():
    heavy = {"matplotlib", "pandas", "sklearn", "dask", "distributed"}
    code = f"import sys, weber_dask._output.report.page; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
