"""The plans in result-v2, checkpoint-v2 and checkpoint-v3. As a script it made them: never run it again."""

import contextlib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import shapely

from weber_dask import Sites, WeberClustering
from weber_dask._output.checkpoint import Checkpoint

# Fractional parts of multiples of two irrational numbers: even, and the same on every machine.
POINTS = np.arange(60)[:, None] * np.array([0.7548776662466927, 0.5698402909980532]) % 1 * 10
WEIGHTS = 1.0 + np.arange(60) % 4
TABLE = np.linalg.norm(POINTS[:, None] - POINTS[:9], axis=2)
PLANS = {
    "capacities": {"n_clusters": 4, "capacity": 40, "fixed_centers": Sites(POINTS[:1], capacity=[35])},
    "costs": {"candidates": Sites(POINTS[:20], cost=np.arange(20.0) + 30), "closable_centers": POINTS[20:22]},
    "coverage": {"n_clusters": 3, "objective": "coverage", "radius": 2.5},
    "matrix": {"n_clusters": 3, "metric": "precomputed"},
    "region": {"n_clusters": 3, "region": shapely.box(4, 4, 9, 9), "certify": True},
    "worst": {"n_clusters": 3, "objective": "worst"},
}


def points_of(name):
    return TABLE if name == "matrix" else POINTS


def fitted(name, **more):
    model = WeberClustering(**PLANS[name], effort=0.2, random_state=7, **more)
    return model.fit(points_of(name), sample_weight=WEIGHTS)


if __name__ == "__main__":
    here, note = Path(__file__).parent, Checkpoint.note

    def stopping(checkpoint, states):
        note(checkpoint, states)
        raise KeyboardInterrupt

    for name in PLANS:
        fitted(name).save(here / "result-v2" / name)
        with patch.object(Checkpoint, "note", stopping), contextlib.suppress(KeyboardInterrupt):
            fitted(name, checkpoint=here / "checkpoint-v2" / name)
