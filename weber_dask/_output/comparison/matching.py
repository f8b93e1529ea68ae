"""Telling which sites of several results are the same site, whatever their numbers."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Indices
from ..._metrics.euclidean import Euclidean
from ..._metrics.matrix_table import SITE_ID
from .scenario import Scenario

_SAME_PLACE = 1e-3
"""A freely placed site is the same as another within this share of the extent of all the sites."""


def common_numbers(scenarios: Sequence[Scenario]) -> list[Indices]:
    """For each result, the number of each centre among all the sites. The first result keeps its own."""
    positions = _positions(scenarios)
    slack = _SAME_PLACE * float(np.linalg.norm(np.ptp(np.concatenate(positions), axis=0)))
    known, found = positions[0], [np.arange(len(positions[0]))]
    known_is_free = _is_free(scenarios[0])
    for scenario, own in zip(scenarios[1:], positions[1:], strict=True):
        nearest, apart = Euclidean(own.shape[1]).nearest(own, known)
        is_free, numbers = _is_free(scenario), np.full(len(own), -1)
        close = np.flatnonzero(apart <= np.where(is_free | known_is_free[nearest], slack, 1e-9 * slack))
        # Of several centres that are close to one site, the closest is that site.
        close = close[np.argsort(apart[close], kind="stable")]
        close = close[np.unique(nearest[close], return_index=True)[1]]
        numbers[close] = nearest[close]
        new = numbers < 0
        numbers[new] = len(known) + np.arange(np.count_nonzero(new))
        known, known_is_free = np.concatenate([known, own[new]]), np.append(known_is_free, is_free[new])
        found.append(numbers)
    return found


def _is_free(scenario: Scenario) -> np.ndarray:
    return (np.arange(len(scenario.centers)) >= scenario.n_existing) & scenario.has_free_sites


def _positions(scenarios: Sequence[Scenario]) -> list[Floats]:
    """The centres; but tables of distances may list their sites in any order, so those go by their ids."""
    ids = [scenario.record.get("site_names", {}).get(SITE_ID) for scenario in scenarios]
    if not (scenarios[0].is_matrix and all(ids)):
        return [scenario.centers for scenario in scenarios]
    ranks = np.unique(np.concatenate(ids), return_inverse=True)[1].astype(float)
    return np.split(ranks[:, None], np.cumsum([len(own) for own in ids])[:-1])
