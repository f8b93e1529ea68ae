"""--resume never presents an old result, or carries on old work, for input that has changed."""

import os
from pathlib import Path

import pytest

from weber_dask._output import publication
from weber_dask._readers.dataset import Dataset


def aged(path, text):
    """A file that looks older than any result, as one does that is moved in."""
    Path(path).write_text(text)
    os.utime(path, (1e9, 1e9))


CHANGES = {
    "b.csv is no longer": lambda: Path("parts/b.csv").unlink(),
    "c.csv has joined": lambda: aged("parts/c.csv", "x,y\n9,9\n"),
    "b.csv has changed": lambda: aged("parts/b.csv", "x,y\n5,5\n"),
}


@pytest.fixture
def parts(weber):
    Path("parts").mkdir()
    aged("parts/a.csv", "x,y\n0,0\n1,0\n")
    aged("parts/b.csv", "x,y\n5,0\n6,0\n")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("change", CHANGES)
def test_the_change_is_named_before_any_parsing(weber, parts, monkeypatch, change, finished):
    with monkeypatch.context() as patch:
        if not finished:
            patch.setattr(publication, "_commit", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        weber.ends(0 if finished else 130, "fit parts -k 2 --out out")
    CHANGES[change]()
    monkeypatch.setattr(Dataset, "points", lambda *_: pytest.fail("The tables were parsed."))
    assert change in weber.refuses("fit parts -k 2 --out out --resume")


@pytest.mark.parametrize("name", ["centers.csv", "report.html"])
def test_a_result_that_lost_a_file_is_not_finished(weber, parts, name):
    weber("fit parts -k 2")
    assert "already holds the finished result" in weber("fit parts -k 2 --resume").stderr
    Path("out", name).unlink()
    assert f"{name} has gone" in weber.refuses("fit parts -k 2 --out out --resume")
