"""Moving freely placed centres out of open water, when the demand is on land.

It is the last step of a fit, so one that has no centre in water pays only for looking them up on a map. The
map is coarse and lacks small islands, so a place close to some demand counts as land too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._blocks import Block, Passes
from .._crs import WGS84, convert, is_geographic
from .._errors import InputError, NotSolvedError, option
from .._model.domains import ANYWHERE, InRegion
from .._model.formulation import Formulation
from .._phrases import counted
from .._summaries.assignment import Assignment
from .._summaries.draws import ByShare, Draw
from .solver import State, Task

Solve = Callable[[Task], Passes[list[State]]]

_MOST_IN_WATER = 0.25
"""Demand is on land if the map has at most this share of its weight in water, which may be small islands."""
_ROWS_FOR_A_CENTER = 500
_PLOT_DEGREES = 0.003
"""The side, about 300 m, of the plot that counts as land where the map has a coastal town in the water."""


class _Demand(NamedTuple):
    """A sample of the points, looked up on the map."""

    points: Floats
    weights: Floats
    degrees: Floats
    in_water: Mask

    @classmethod
    def of(cls, points: Floats, weights: Floats, crs: str) -> "_Demand":
        from .._geo.polygons import is_in_water

        return cls(points, weights, degrees := _degrees(points, crs), is_in_water(degrees))

    def inhabited(self, assignment: Assignment) -> Floats:
        """The places on land, and those in water that make up much of a centre's demand, and so are islands.

        The others may be faulty addresses or the middles of coarse cells, and would draw centres offshore.
        """
        labels = assignment.assign(Block(0, self.points))[0]
        wet, whole = (np.bincount(labels, own) for own in (self.weights * self.in_water, self.weights))
        return self.degrees[~self.in_water | (wet > _MOST_IN_WATER * whole)[labels]]


def keep_ashore(
    task: Task, problem: Formulation, state: State, solve: Solve, say: Callable[[str], object]
) -> Passes[State]:
    """A final state, or if it has a new centre in open water, the problem solved again on land."""
    crs = problem.domain.land_crs
    if crs is None or task.options.solver != "auto" or state.refusal is not None:
        return state
    from .._geo.polygons import is_in_water

    is_free = (problem.identify(state.centers) if state.ids is None else state.ids) < 0
    centers = _degrees(state.centers, crs)
    if not is_free.any() or not (wet := is_free & is_in_water(centers)).any():
        return state
    assignment = problem.assignment(state.centers)
    samples = [_Demand.of(task.rough.points, task.rough.weights, crs)]
    if np.average(samples[0].in_water, weights=samples[0].weights) > _MOST_IN_WATER:
        return state
    if not task.rough.complete and state.known.weights[wet].any():
        points, weights = yield from _served_by(wet, assignment, state, task.seed())
        samples.append(_Demand.of(points, weights, crs))
    if not (wet := wet & ~_is_beside(centers, np.concatenate([own.degrees for own in samples]))).any():
        return state

    allowed = _land_around(
        np.concatenate([centers[~wet], *(own.inhabited(assignment) for own in samples)]), crs
    )
    shapes = problem.domain.shapes
    start = state.centers[problem.n_fixed :]
    lifting = f"{option('region', ANYWHERE)} allows sites in water."
    try:
        domain = InRegion({**shapes, "region": allowed}, on_earth=is_geographic(crs))
        init = start if problem.n_new == len(start) else None
        [state] = yield from solve(task.aside([replace(problem, domain=domain)], init=init, n_init=1))
        if state.refusal is not None:
            raise state.refusal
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


def _served_by(
    chosen: Mask, assignment: Assignment, state: State, seed: int
) -> Passes[tuple[Floats, Floats]]:
    """A weighted draw of the points of some centres. A sample of all the demand may miss a small island."""
    weights = state.known.weights
    factors = np.divide(1.0, weights, out=np.zeros(len(weights)), where=chosen & (weights > 0))
    [drawn] = yield [Draw(ByShare(assignment, factors), _ROWS_FOR_A_CENTER * int(chosen.sum()), seed)]
    rows = drawn.joined()
    labels = assignment.assign(rows.as_block())[0]
    return rows.points, np.maximum(rows.weights * factors[labels], drawn.threshold)


def _is_beside(centers: Floats, demand: Floats) -> Mask:
    """Whether each centre is as close to some point as the map is accurate."""
    from scipy.spatial import cKDTree

    from .._geo.natural_earth import RESOLUTION_DEGREES

    return np.asarray(cKDTree(demand).query(centers)[0] <= RESOLUTION_DEGREES)


def _land_around(places: Floats, crs: str) -> Any:
    """The land around some places, and a plot at each of them that the map has in the water."""
    import shapely

    from .._geo.polygons import land, reproject, unite

    margin = 1 + np.ptp(places, axis=0).max() / 4
    box = shapely.box(*(places.min(axis=0) - margin), *(places.max(axis=0) + margin))
    near = shapely.intersection(land(), box)
    cells = np.unique(np.floor(places[~shapely.contains_xy(near, *places.T)] / _PLOT_DEGREES), axis=0)
    plots = shapely.box(*(cells * _PLOT_DEGREES).T, *((cells + 1) * _PLOT_DEGREES).T)
    shapes = np.append(plots, near)
    return unite(shapes, on_earth=True) if crs == WGS84 else reproject(shapes, WGS84, crs)
