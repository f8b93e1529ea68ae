"""The examples in the README, the manual and the docstrings all run, and the links lead somewhere."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import weber_dask

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```(sh|python)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# These would install the project, or start these tests again.
SET_UP = re.compile(r"^(\S+ )?(\./)?workflows/(quickstart|check)\b.*$", re.MULTILINE)

# One process runs a page's blocks in order. The Python ones share its namespace, as in a script, and shell
# blocks that follow each other share a shell, as in a terminal.
RUNNER = """
import subprocess

if __name__ == "__main__":
    for _line, _language, _code in {blocks!r}:
        if _language == "sh":
            subprocess.run(["bash", "-e", "-o", "pipefail", "-c", _code], check=True)
        else:
            exec(compile("\\n" * _line + _code, {page!r}, "exec"))
"""


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    blocks = []
    for found in BLOCK.finditer(text):
        code = SET_UP.sub("", textwrap.dedent(found[3]))
        if blocks and blocks[-1][1] == found[2] == "sh":
            blocks[-1][2] += code
        else:
            blocks.append([text.count("\n", 0, found.start(3)), found[2], code])
    return blocks


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=name_of)
def test_a_pages_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "workflows", tmp_path / "workflows", ignore=shutil.ignore_patterns("__pycache__"))
    script = tmp_path / "examples.py"
    script.write_text(RUNNER.format(blocks=blocks_of(page), page=str(page)), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ended = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert ended.returncode == 0, ended.stderr


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_resolve(page):
    for path, anchor in LINK.findall(page.read_text(encoding="utf-8")):
        linked = page.parent / path if path else page
        assert linked.is_file(), path
        assert not anchor or anchor in anchors_of(linked), f"{path}#{anchor}"


def test_the_modules_that_the_architecture_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"(?<![\w/])(?:_|gauges/)[\w/]*(?:\.py|/)(?![\w])", text)
    assert len(named) > 20
    assert [path for path in named if not (ROOT / "weber_dask" / path).exists()] == []


def test_the_site_has_every_public_name_and_loads_nothing_from_other_hosts(tmp_path):
    pytest.importorskip("mkdocs")
    build = ["build", "--strict", "--config-file", ROOT / "workflows/site/mkdocs.yml", "--site-dir", tmp_path]
    ended = subprocess.run([sys.executable, "-m", "mkdocs", *build], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    reference = (tmp_path / "reference" / "python.html").read_text(encoding="utf-8")
    for name in PUBLIC:
        assert re.search(rf'id="weber_dask\.(gauges\.)?{name}"', reference), name
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r'<(script|link|img)\b[^>]*"(https?:)?//', page.read_text(encoding="utf-8")), (
            page
        )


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
