"""An impossible request says why, and what would do."""

import numpy as np
import pytest

from weber_dask import InputError, Sites, WeberClustering

LINE = np.arange(6.0)[:, None]


@pytest.mark.parametrize(
    ("arguments", "loads", "parameter", "words"),
    [
        (
            {"capacity": 2},
            None,
            "capacity",
            "load is 6, but 2 sites can hold at most 4.*n_clusters=3.*at least 3",
        ),
        ({"n_clusters": 4, "capacity": 1.9}, None, "capacity", "at most 4 in whole points.*split=True"),
        ({"n_clusters": "auto", "max_clusters": 2, "capacity": 1}, None, "capacity", "max_clusters=6"),
        ({"candidates": Sites(LINE[:3], capacity=[1, 3, 2])}, None, "capacity", "at most 5.*n_clusters=3"),
        ({"capacity": 9}, [1, 1, 1, 10, 1, 1], "split", "Row 3 .* load of 10, .* more than 9.*split=True"),
        ({"n_clusters": "auto", "penalty": 1, "capacity": 0.6}, None, "split", "load of 1, .* more than 0.6"),
        ({"min_load": 4}, None, "min_load", "load is 6, but 2 sites must have at least 8.*n_clusters=1"),
        (
            {"capacity": 10},
            [6, 7, 5, 0, 0, 0],
            "capacity",
            "No plan keeps capacity and n_clusters=2.*split=True",
        ),
        ({"min_load": 3, "outlier_distance": 0.4}, None, "capacity", "but one may exist.*outlier_distance"),
    ],
)
def test_the_message_has_the_cause_and_the_cure(arguments, loads, parameter, words):
    model = WeberClustering(**{"n_clusters": 2, "effort": 0.1, "random_state": 0} | arguments)
    with pytest.raises(InputError, match=words) as raised:
        model.fit(LINE, load=loads)
    assert raised.value.parameter == parameter


def test_sharing_lets_a_point_be_larger_than_any_site():
    model = WeberClustering(2, capacity=9, split=True, random_state=0).fit(LINE, load=[1, 1, 1, 10, 1, 1])
    assert model.loads_.max() <= 9 * (1 + 1e-12)
    assert model.flows_["row"].to_pylist() == [3, 3]
