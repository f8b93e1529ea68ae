import csv
import json
from pathlib import Path

import numpy as np
import pytest
import zarr
from click.testing import CliRunner

from weber_dask._cli import main


class Output:
    """A result folder, read with none of the package's own code."""

    def __init__(self, folder, ran=None):
        self.folder = Path(folder)
        self.stdout, self.stderr = (ran.stdout, ran.stderr) if ran else ("", "")

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_bytes())

    @property
    def labels(self):
        return zarr.open_array(self.folder / "labels.zarr", mode="r")[:]

    def rows(self, name="centers.csv", **dialect):
        with (self.folder / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file, **dialect))

    def numbers(self, column, name="centers.csv"):
        return [float(row[column]) if row[column] else None for row in self.rows(name)]

    def contents(self):
        files = (path for path in self.folder.rglob("*") if path.is_file())
        return {path.relative_to(self.folder).as_posix(): path.read_bytes() for path in files}


class Weber:
    """The command, run in this process. The first argument is split at spaces, and the rest are not."""

    output = Output

    def ends(self, status, line, *words):
        ran = CliRunner().invoke(main, [*line.split(), *map(str, words)], catch_exceptions=False)
        assert ran.exit_code == status, ran.output
        return ran

    def __call__(self, line, *words):
        words = [*line.split(), *words]
        words += [] if "--out" in words else ["--out", "out"]
        return Output(words[words.index("--out") + 1], self.ends(0, "", *words))

    def refuses(self, line, *words):
        """The message of a refusal, which must be plain and leave stdout and every file alone."""
        before = Output(".").contents(), sorted(Path().rglob("*"))
        ran = self.ends(2, line, *words)
        assert ran.stdout == ""
        assert "Traceback" not in ran.stderr
        assert (Output(".").contents(), sorted(Path().rglob("*"))) == before
        return ran.stderr


@pytest.fixture
def weber(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Weber()


@pytest.fixture
def write(weber):
    def write(name, header, rows):
        with Path(name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows])

    return write


@pytest.fixture
def line(write):
    """line.csv: three groups on a line, whose best centres are 1, 11 and 31 at a cost of 6."""
    write("line.csv", "x,y", [(x, 0) for x in (0, 1, 2, 10, 11, 12, 30, 31, 32)])


@pytest.fixture
def towns(write):
    """towns.csv, longitude first. Returns latitude, longitude and people."""
    random = np.random.default_rng(0)
    places = np.array([[48.0, 2.0], [52.0, 13.0], [41.0, 12.0]]).repeat(40, axis=0) + random.normal(
        size=(120, 2)
    )
    people = random.integers(1, 100, 120)
    rows = [(f"Town {i}", places[i, 1], places[i, 0], people[i]) for i in range(120)]
    write("towns.csv", "name,lon,lat,people", rows)
    return np.column_stack([places, people])
