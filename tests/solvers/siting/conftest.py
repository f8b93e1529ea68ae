import numpy as np
import pytest


def plan_shares(model):
    """How much of each row each centre serves, from `labels_` and `flows_` alone."""
    labels = np.asarray(model.labels_)
    shares = np.zeros((len(labels), len(model.cluster_centers_) + 1))  # The last column is the label −1.
    shares[np.arange(len(labels)), labels] = 1
    rows, centers, parts = (model.flows_[name].to_numpy() for name in ("row", "center", "share"))
    shares[rows] = 0
    shares[rows, centers] = parts
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    return shares[:, :-1]


@pytest.fixture
def shares_of():
    return plan_shares
