"""The examples in the README, the manual and the docstrings run and are true, and the links resolve."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest import mock

import pytest

import weber_dask

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```(sh|python)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# These would install the project, or start these tests again.
SET_UP = re.compile(r"^workflows/(quickstart|check)\b.*$", re.MULTILINE)
COMMAND = re.compile(r"^weber-dask (.*)$", re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_shell(code, weber):
    """The command runs in this process, which spares its start-up, and bash runs the lines between."""
    parts = COMMAND.split(SET_UP.sub("", code).replace("\\\n", ""))
    for lines, arguments in zip(parts[::2], [*parts[1::2], None], strict=True):
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", lines], check=True)
        if arguments:
            weber.ends(0, "", *shlex.split(arguments))


def run_examples(page, weber):
    """A page's Python blocks share their names, as in a script."""
    text, names = text_of(page), {"__name__": "examples"}
    try:
        for block in BLOCK.finditer(text):
            code = textwrap.dedent(block[3])
            if block[2] == "sh":
                run_shell(code, weber)
            else:
                # With these lines before it, a traceback points into the page.
                blank_lines = "\n" * text.count("\n", 0, block.start(3))
                exec(compile(blank_lines + code, page, "exec"), names)
    finally:
        # If the page fails, later tests must not find its cluster.
        for name in ("client", "cluster"):
            if name in names:
                names[name].close()


def siting_figures(output):
    today, four, five, promise, growth = (
        output(f"scenarios/{name}") for name in ("today", "sites/k=4", "sites/k=5", "promise", "growth")
    )

    def millions(plan):
        return plan.summary["penalized_objective"] / 1e6

    def new_sites(plan):
        return sorted(site["name"] for site in plan.rows() if site["status"] == "new")

    sites = promise.rows()
    first = next(site for site in sites if site["build_order"] == "1")
    most_missed = max(sites, key=lambda site: float(site["loss_unserved"]))
    assert growth.summary["covered"] >= 0.95
    return [
        f"costs ${millions(today):.1f} million a year, with {today.summary['covered']:.0%} of the demand",
        f"Four sites cost ${millions(four):.1f} million",
        "{} and {} replace".format(*new_sites(four)),
        f"five cost ${millions(five):.1f} million",
        f"takes {len(sites)} sites and costs ${millions(promise):.1f} million",
        f"{first['name']} should be built first",
        f"the loss of {most_missed['name']} would",
        f"for ${millions(growth):.1f} million",
    ]


def clinics_figures(output):
    plan, first, fair = (output(name).summary for name in ("plan", "first", "fair"))
    worst = min(first["breakdown"], key=lambda district: district["within"][0]["share"])
    assert worst["within"][0]["share"] < 0.45
    assert 0 < first["covered"] - fair["covered"] < 0.03
    return [
        f"from {plan['baseline']['covered']:.0%} to {plan['covered']:.0%}",
        f"most of the {worst['value']}",
    ]


# The phrases in which a guide quotes its results, made from the files that its examples write.
FIGURES = {"docs/siting.md": siting_figures, "docs/clinics.md": clinics_figures}


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=name_of)
def test_a_pages_examples_run_and_give_its_figures(page, weber, monkeypatch):
    shutil.copytree(ROOT / "workflows/data", "workflows/data")
    monkeypatch.setenv("MPLBACKEND", "agg")
    # A cluster sets variables for its workers in our environment, where other tests would inherit them.
    with mock.patch.dict(os.environ):
        run_examples(page, weber)
    if figures := FIGURES.get(name_of(page)):
        prose = " ".join(text_of(page).split())
        assert [phrase for phrase in figures(weber.output) if phrase not in prose] == []


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_resolve(page):
    for path, anchor in LINK.findall(text_of(page)):
        linked = page.parent / path if path else page
        assert linked.is_file(), path
        assert not anchor or anchor in anchors_of(linked), f"{path}#{anchor}"


def test_the_modules_that_the_architecture_names_exist():
    text = text_of(ROOT / "docs" / "architecture.md")
    named = re.findall(r"(?<![\w/])(?:_|gauges/)[\w/]*(?:\.py|/)(?![\w])", text)
    assert len(named) > 20
    assert [path for path in named if not (ROOT / "weber_dask" / path).exists()] == []


def test_the_site_has_every_public_name_and_loads_nothing_from_other_hosts(tmp_path):
    pytest.importorskip("mkdocs")
    build = ["build", "--strict", "--config-file", ROOT / "workflows/site/mkdocs.yml", "--site-dir", tmp_path]
    ended = subprocess.run([sys.executable, "-m", "mkdocs", *build], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    reference = text_of(tmp_path / "reference" / "python.html")
    for name in PUBLIC:
        assert re.search(rf'id="weber_dask\.(gauges\.)?{name}"', reference), name
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r'<(script|link|img)\b[^>]*"(https?:)?//', text_of(page)), page


PUBLIC = {
    name: getattr(module, name)
    for module in (weber_dask, weber_dask.gauges)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_has_an_example_that_is_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(examples)
    assert runner.tries > 0
    assert runner.failures == 0
