"""A speed turns lengths into minutes."""

import numpy as np
import pytest

from weber_dask import InputError, Roads
from weber_dask._model.distance import Distance, in_metric_unit

KM = 6371.0088 * np.pi / 180  # A degree.


@pytest.mark.parametrize(
    ("metric", "crs", "options", "minutes"),
    [
        ("great_circle", None, {"speed": "5km/h"}, 12 * KM),
        ("great_circle", None, {"speed": "30 MPH", "detour": 1.5}, 3 * KM / 1.609344),
        ("l1", "EPSG:25832", {"speed": "0.5m/s"}, 2 / 60),
    ],
)
def test_minutes(metric, crs, options, minutes):
    bound = Distance(metric, **options).on(2, crs).bound()
    assert bound.nearest(np.array([[0.0, 0]]), np.array([[1.0, 0]]))[1] == pytest.approx(minutes)
    assert in_metric_unit("radius", "0.5h", bound) == 30


@pytest.mark.parametrize(
    ("metric", "options", "message"),
    [
        ("great_circle", {"speed": 5}, "a positive speed with its unit"),
        ("great_circle", {"speed": "0km/h"}, "a positive speed with its unit"),
        ("great_circle", {"speed": "5km/h", "units": "mi"}, "speed.* cannot go with units"),
        ("l2", {"speed": "5km/h"}, "needs their unit"),
        ("angular", {"speed": "5km/h"}, "these distances are in rad"),
        (Roads.from_edges([0], [1], [1], nodes=[[0, 0], [1, 1]]), {"speed": "5km/h"}, "needs their unit"),
    ],
)
def test_refusals(metric, options, message):
    with pytest.raises(InputError, match=message):
        Distance(metric, **options).on(2)
