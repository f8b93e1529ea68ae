import io
import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from weber_dask._readers import decoding
from weber_dask._readers.assignments import AddedColumns, write_assignments
from weber_dask._readers.dataset import Dataset
from weber_dask._readers.opening import open_dataset
from weber_dask._readers.options import ReadOptions


class Numbering:
    """Gives each row its number as its centre, and its first coordinate as its distance."""

    def label(self, block):
        labels = block.start + np.arange(len(block.points))
        return labels if block.skipped is None else np.where(block.skipped, -1, labels)

    def assign(self, block):
        return self.label(block), block.points[:, 0].copy()


@dataclass
class Result:
    """All rows of a dataset. A skipped row is None in `points` and in `weights`."""

    dataset: Dataset
    points: list
    weights: list

    @property
    def columns(self):
        return self.dataset.columns

    @property
    def geographic(self):
        return self.dataset.crs == "EPSG:4326"

    @property
    def notes(self):
        return "\n".join(self.dataset.notes)

    @property
    def warnings(self):
        return "\n".join(self.dataset.warnings)

    def assignments(self, format="csv"):
        file = io.BytesIO()
        write_assignments(file, format, self.dataset.assigned_rows(AddedColumns(Numbering())))
        return file.getvalue()


@pytest.fixture
def write(tmp_path):
    def write(content, name="points.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(tmp_path, write):
    """Read inputs, each a path or the content of a file."""
    numbers = itertools.count()

    def read(*inputs, **options):
        names = ["points.csv", *(f"more{index}.csv" for index in range(1, len(inputs)))]
        paths = [
            str(write(each, name) if isinstance(each, str | bytes) else each)
            for each, name in zip(inputs, names, strict=True)
        ]
        dataset = open_dataset(paths, ReadOptions(**options))
        points, weights = [], []
        dataset.scratch = tmp_path / f".scratch{next(numbers)}"
        for block in dataset.points.blocks():
            size = len(block.points)
            skipped = np.zeros(size, bool) if block.skipped is None else block.skipped
            own = np.ones(size) if block.weights is None else block.weights
            points += [
                None if skip else row for row, skip in zip(block.points.tolist(), skipped, strict=True)
            ]
            weights += [None if skip else weight for weight, skip in zip(own.tolist(), skipped, strict=True)]
        return Result(dataset, points, weights)

    return read


@pytest.fixture
def small_chunks(monkeypatch):
    """Makes a file of a few kilobytes take the path of a large one."""
    monkeypatch.setattr(decoding, "PIECE_BYTES", 257)
