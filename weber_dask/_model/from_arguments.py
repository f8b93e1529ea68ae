"""From the estimator's arguments to a `Problem`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import number, truth
from .._arrays import Floats
from .._crs import unit_of
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._units import LENGTHS
from .capacity import Capacity
from .count import Count
from .distance import Distance, in_own_unit
from .domains import Region, domain_of
from .domains.all_sites import unopened_sites
from .objectives import objective_of
from .problem import Problem
from .sites import SiteTable

SITE_ARGUMENTS = ("fixed_centers", "closable_centers", "candidates")


def distance_of(arguments: Mapping[str, Any], n_columns: int, crs: str | None = None) -> Distance:
    units = arguments.get("units")
    if units is not None and not (isinstance(units, str) and units in LENGTHS):
        raise InputError(
            f"{option('units')} must be one of {', '.join(LENGTHS)}, not {units!r}.", parameter="units"
        )
    distance = Distance(
        arguments["metric"],
        n_columns,
        truth("standardize", arguments.get("standardize", False)),
        units=units,
        detour=number("detour", arguments.get("detour", 1.0), positive=True),
        data_unit=unit.name if (unit := unit_of(crs)) else None,
    )
    distance.bound(np.ones(n_columns) if distance.standardize else None)  # Refuses what cannot go together.
    return distance


def problem_of(
    arguments: Mapping[str, Any],
    distance: Distance,
    sites: Mapping[str, SiteTable],
    scale: Floats | None = None,
    region: Region | None = None,
) -> Problem:
    """`sites` has those of the `SITE_ARGUMENTS` that were given, already read."""
    metric = distance.bound(scale)
    none = SiteTable.at(np.empty((0, metric.n_center_columns)))
    has_all_sites = isinstance(metric, DiscreteMetric) and "candidates" not in sites
    if isinstance(metric, DiscreteMetric) and has_all_sites:
        sites = {**sites, "candidates": unopened_sites(metric, [none, *sites.values()])}
    reaches = {
        name: in_own_unit(name, arguments.get(name), metric) for name in ("outlier_distance", "radius")
    }
    count, limits = Count.of(arguments), Capacity.of(arguments)
    tables = {
        name: table.with_defaults(
            capacity=limits.capacity,
            min_load=limits.min_load,
            cost=(count.penalty or 0.0) if name == "candidates" else 0.0,
        )
        for name, table in sites.items()
    }
    return Problem(
        distance,
        metric,
        objective_of({**arguments, **reaches}),
        domain_of(tables.get("candidates"), region, are_all_sites=has_all_sites),
        count,
        fixed=tables.get("fixed_centers", none),
        closable=tables.get("closable_centers", none),
        capacity=limits.if_binding(tables.values()),
        rate=number("rate", arguments.get("rate", 1.0), positive=True),
    )
