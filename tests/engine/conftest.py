"""Summaries are made of lambdas here, which are pickled by value: workers cannot import the tests."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def X():
    """Several blocks, of magnitudes so mixed that a sum in another order has other bits."""
    generator = np.random.default_rng(0)
    values = generator.normal(size=(300_001, 2)) * 10 ** generator.uniform(-3, 3, (300_001, 1))
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def total():
    """The weighted sum of the points, and the order in which their blocks were merged."""

    def measure(block):
        weights = 1 if block.weights is None else block.weights[:, None]
        return (block.points * weights).sum(axis=0).tolist(), block.start

    return SimpleNamespace(measure=measure, merge=lambda a, b: (np.add(a[0], b[0]).tolist(), (a[1], b[1])))


@pytest.fixture(scope="session")
def gather():
    """A summary that lists what a function says of each block."""
    return lambda function: SimpleNamespace(measure=lambda block: [function(block)], merge=lambda a, b: a + b)


@pytest.fixture(scope="session")
def values_of(gather):
    """All the points, or weights, as one pass sees them."""

    def read(points, name="points"):
        return np.concatenate(points.reduce([gather(lambda block: getattr(block, name))])[0])

    return read


@pytest.fixture
def progress(caplog):
    """A function that gives the progress records so far."""
    caplog.set_level(logging.DEBUG, "weber_dask.progress")
    return lambda: [record for record in caplog.records if record.name == "weber_dask.progress"]
