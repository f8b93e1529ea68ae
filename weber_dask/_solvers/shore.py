"""Moving freely placed centres out of open water, when the demand is on land.

It is the last step of a fit, so one that has no centre in water pays only for looking them up on a map. The
map is coarse and lacks small islands, so a place close to some demand counts as land too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._blocks import Passes
from .._crs import WGS84, convert, is_geographic
from .._errors import InputError, NotSolvedError, option
from .._model.domains.region import ANYWHERE, Ashore, InRegion
from .._model.formulation import Formulation
from .._phrases import counted
from .._progress import note
from .._summaries.draws import ByShare, Draw
from .solver import Task
from .state import State

Solve = Callable[[Task], Passes[list[State]]]

_LAND_SHARE = 0.75
"""The demand is on land if at least this share of its weight is. The rest may be on unmapped islands."""
_ROWS_FOR_A_CENTER = 500
_PLOT_DEGREES = 0.002
"""A centre may lie this far, about 200 m, from a point that the map has in the water."""


def kept_ashore(
    task: Task, states: list[State], solve: Solve, say: Callable[[str], object] = note
) -> Passes[list[State]]:
    """The final states, with each that has a new centre in open water solved again on land."""
    domain = task.problems[0].domain
    crs = domain.land_crs if isinstance(domain, Ashore | InRegion) else None
    if crs is None or task.options.solver != "auto":
        return states
    kept = []
    for problem, state in zip(task.problems, states, strict=True):
        kept.append((yield from _ashore(task, problem, state, crs, solve, say)))
    return kept


def _ashore(
    task: Task, problem: Formulation, state: State, crs: str, solve: Solve, say: Callable[[str], object]
) -> Passes[State]:
    from .._geo.polygons import is_in_water

    is_free = (problem.identify(state.centers) if state.ids is None else state.ids) < 0
    centers = _degrees(state.centers, crs)
    if not is_free.any() or not (wet := is_free & is_in_water(centers)).any():
        return state
    demand = _degrees(task.rough.points, crs)
    if np.average(~is_in_water(demand), weights=task.rough.weights) < _LAND_SHARE:
        return state
    if not task.rough.complete:
        served = yield from _served_by(wet, problem, state, task.seed())
        demand = np.concatenate([demand, _degrees(served, crs)])
    if not (wet := wet & ~_is_beside(centers, demand)).any():
        return state

    allowed = _land_around(np.concatenate([demand, centers[~wet]]), crs)
    shapes = problem.domain.shapes if isinstance(problem.domain, InRegion) else {}
    start = state.centers[problem.n_fixed :]
    lifting = f"{option('region', ANYWHERE)} allows sites in water."
    try:
        domain = InRegion({**shapes, "region": allowed}, on_earth=is_geographic(crs))
        init = start if problem.n_new == len(start) else None
        [state] = yield from solve(task.aside([replace(problem, domain=domain)], init=init, n_init=1))
    except (InputError, NotSolvedError) as error:
        raise type(error)(f"With new sites kept out of open water: {error} {lifting}") from error
    plan = f" in the plan with {len(centers)} sites" * (len(task.problems) > 1)
    sites = counted(int(wet.sum()), "site")
    say(f"{sites}{plan} would lie in the sea or a lake, so new sites keep to land. {lifting}")
    return state


def _degrees(places: Floats, crs: str) -> Floats:
    """Longitude from −180 to 180, and latitude."""
    latitudes, longitudes = convert(places, crs, WGS84).T
    return np.nan_to_num(np.column_stack([(longitudes + 180) % 360 - 180, latitudes]))


def _served_by(chosen: Mask, problem: Formulation, state: State, seed: int) -> Passes[Floats]:
    """A draw of the points of some centres. A sample of all the demand may miss a small island."""
    weights = state.known.weights
    factors = np.divide(1.0, weights, out=np.zeros(len(weights)), where=chosen & (weights > 0))
    importance = ByShare(problem.assignment(state.centers), factors)
    [drawn] = yield [Draw(importance, _ROWS_FOR_A_CENTER * int(chosen.sum()), seed)]
    points: Floats = drawn.joined().points
    return points


def _is_beside(centers: Floats, demand: Floats) -> Mask:
    """Whether each centre is as close to some point as the map is accurate."""
    from scipy.spatial import cKDTree

    from .._geo.natural_earth import RESOLUTION_DEGREES

    return np.asarray(cKDTree(demand).query(centers)[0] <= RESOLUTION_DEGREES)


def _land_around(places: Floats, crs: str) -> Any:
    """The land around some places, and a plot at each of them that the map has in the water."""
    import shapely

    from .._geo.polygons import land, reprojected, united

    margin = 1 + np.ptp(places, axis=0).max() / 4
    box = shapely.box(*(places.min(axis=0) - margin), *(places.max(axis=0) + margin))
    near = shapely.intersection(land(), box)
    offshore = places[~shapely.contains_xy(near, *places.T)]
    plots = shapely.box(*(offshore - _PLOT_DEGREES).T, *(offshore + _PLOT_DEGREES).T)
    shapes = np.append(plots, near)
    return united(shapes, on_earth=True) if crs == WGS84 else reprojected(shapes, WGS84, crs)
