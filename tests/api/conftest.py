import numpy as np
import pytest


@pytest.fixture
def nine():
    return np.array([0.0, 1, 2, 10, 11, 12, 30, 31, 32])[:, None]


@pytest.fixture(scope="session")
def villages(blobs):
    points = blobs([(0, 0), (15, 2), (2, 17)], 120)
    points.flags.writeable = False
    return points
