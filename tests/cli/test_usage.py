import os
import runpy
import subprocess
import sys

import pytest

import weber_dask
from weber_dask._api.settings import parse_ks


def test_the_version_loads_nothing_heavy():
    program = (
        "import runpy, sys\n"
        "for sys.argv[1:] in [['--version']]:\n"
        "    try: runpy.run_module('weber_dask', run_name='__main__')\n"
        "    except SystemExit: pass\n"
        "print(sorted({'numpy', 'rich', 'fsspec', 'dask'} & set(sys.modules)))"
    )
    lines = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    ).stdout.splitlines()
    assert (lines[0], lines[-1]) == (f"weber-dask {weber_dask.__version__}", "[]")


def test_a_small_fit_loads_none_of_the_slow_libraries(weber, towns):
    program = (
        "import sys\n"
        "from weber_dask._cli import main\n"
        "main('fit towns.csv -k 3 --out out'.split(), standalone_mode=False)\n"
        "print(sorted({'sklearn', 'distributed', 'dask.array', 'matplotlib'} & set(sys.modules)))"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert ended.stdout.splitlines()[-1] == "[]"


def test_a_reader_that_leaves_early_does_not_cost_the_result(weber, towns):
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-m", "weber_dask", "fit", "towns.csv", "-k", "3", "--out", "out"]
    ended = subprocess.run(words, stdout=writing, stderr=writing)
    os.close(writing)
    assert (ended.returncode, weber.output("out").summary["n_clusters"]) == (0, 3)


def test_the_manual_has_the_flags_as_they_are_declared(repository):
    reference = runpy.run_path(repository / "workflows" / "reference.py")
    assert reference["PAGE"].read_text(encoding="utf-8") == reference["page"](), "Run workflows/docs."


def test_the_help_opens_with_the_few_flags_that_most_runs_need(weber):
    opening, _, rest = (
        weber.ends(0, "fit --help").stdout.partition("Most runs need only these:")[2].partition("?\n")
    )
    flags = [line.split()[0] for line in opening.splitlines() if line.startswith("  -")]
    assert flags[:3] == ["--weight", "-k", "-o,"]
    assert len(flags) <= 10
    assert "What does it cost?" in rest and "--rate" in rest


@pytest.mark.parametrize(
    ("text", "ks"),
    [
        ("1..3", (1, 2, 3)),
        ("2-4", (2, 3, 4)),
        ("7", (7,)),
        ("10..35:10", (10, 20, 30)),
        ("9, 2..3,3", (2, 3, 9)),
    ],
)
def test_ranges_of_k(text, ks):
    assert tuple(parse_ks(text).values) == ks


def test_a_repeated_list_flag_adds_to_the_list(weber, line):
    summary = weber("fit line.csv -k 3 -k 3 --columns y --columns x --within 5 --within 1,2").summary
    assert summary["columns"] == ["y", "x"]
    assert [level["distance"] for level in summary["service"]["within"]] == [1, 2, 5]


@pytest.mark.parametrize("flag", ["--fixed", "--candidates", "--weight", "--sheet", "-k", "--out"])
def test_no_value_of_a_repeated_flag_is_dropped(weber, line, flag):
    out = "" if flag == "--out" else "--out o"
    assert "was given '2' and '3'" in weber.refuses(f"fit line.csv {out} {flag} 2 {flag} 3")
