"""Limits on loads that the totals alone rule out: why, and what would do."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._errors import InfeasibleError, option
from ..._kernels.capacity.packing import ROUNDING
from ..._kernels.site_kinds import CLOSABLE, NEW
from ..._phrases import counted
from ..._summaries.capacity.loads import LoadTotals
from .instance import FREE, Instance

_MOST_COUNTED = 1_000_000


def within_totals(instance: Instance, loads: LoadTotals) -> Instance | InfeasibleError:
    """The instance with only those numbers of sites that the total load allows, or the error if none does."""
    (fewest, most, _), (lower, upper), n_fixed = instance.count, instance.limits, len(instance.fixed)
    if instance.must_serve:
        rooms = _best_totals(instance, upper, 1)
        enough = np.flatnonzero(rooms >= loads.total * (1 - ROUNDING))
        least = max(n_fixed + int(enough[0]), 1) if len(enough) else None
        too_large = _too_large(instance, loads)
        if least is None or least > most:
            rooms = rooms[: most - n_fixed + 1]
            return (
                too_large if too_large and not rooms[-1] else _too_little_room(instance, loads, rooms, least)
            )
        if too_large:
            return too_large
        fewest = max(fewest, least)
    duties = _best_totals(instance, np.where(lower > upper, np.inf, lower), -1)
    most = min(most, n_fixed + int(np.count_nonzero(duties <= loads.total * (1 + ROUNDING))) - 1)
    if most < fewest:
        return _too_little_load(instance.with_count(fewest, most), loads)
    return replace(instance, count=instance.count._replace(fewest=fewest, most=most))


def within_rules(instance: Instance, loads: LoadTotals | None) -> Instance | InfeasibleError:
    """The instance, or the error of the first rule that totals show to be impossible."""
    for rule in instance.rules:
        if reason := rule.refusal(instance, None if loads is None else loads.total):
            return InfeasibleError(reason, parameter=rule.parameter)
    return instance if loads is None else within_totals(instance, loads)


def _amount(value: float) -> str:
    return f"{value:,.10g}" if abs(value) < 1e9 else f"{value:,.0f}"


def _best_totals(instance: Instance, values: Floats, sign: int) -> Floats:
    """Entry j is the greatest (sign 1) or least total of `values` over the fixed sites and j others."""
    kinds, most_new = instance.kinds[:FREE], min(instance.count.most_new, _MOST_COUNTED)
    is_listed = instance.problem.domain.candidates is not None
    new = values[:FREE][kinds == NEW] if is_listed else np.full(most_new, values[FREE])
    optional = np.append(values[:FREE][kinds == CLOSABLE], -sign * np.sort(-sign * new)[:most_new])
    return np.cumsum(np.append(values[: len(instance.fixed)].sum(), -sign * np.sort(-sign * optional)))


def _stated_capacities(instance: Instance) -> Floats:
    """As they were given, and not rounded down to whole points."""
    return instance.problem.attribute("capacity", np.append(np.arange(len(instance.problem.sites)), FREE))


def _too_little_room(
    instance: Instance, loads: LoadTotals, rooms: Floats, least: int | None
) -> InfeasibleError:
    count, k = instance.problem.count, len(instance.fixed) + len(rooms) - 1
    rounded = rooms[-1] < _best_totals(instance, _stated_capacities(instance), 1)[len(rooms) - 1] * (1 - 1e-9)
    ways = [f"raise {option('capacity')} to a mean of at least {_amount(loads.total / k)}"]
    if least is not None and count.n_clusters == len(instance.fixed):  # Then k may be no argument.
        ways.insert(0, f"open {counted(least, 'site')} in all")
    elif least is not None:
        ways.insert(0, f"give {option('max_clusters' if count.n_clusters is None else 'n_clusters', least)}")
    elif instance.problem.max_new is not None:
        ways.insert(
            0, f"raise {option('max_new' if instance.problem.max_new == count.max_new else 'budget')}"
        )
    if rounded:
        ways.append(f"let sites share points with {option('split', True)}")
    return InfeasibleError(
        f"The total load is {_amount(loads.total)}, but {counted(k, 'site')} can hold at most "
        f"{_amount(rooms[-1])}{' in whole points' * bool(rounded)}. To make room, {', or '.join(ways)}; "
        f"or give {option('outlier_distance')} to leave demand unserved at that cost.",
        parameter="capacity",
    )


def _too_large(instance: Instance, loads: LoadTotals) -> InfeasibleError | None:
    usable, capacity = instance.kinds < NEW, instance.problem.capacity
    if instance.count.most == len(instance.fixed):
        usable[len(instance.fixed) :] = False
    elif instance.count.most_new:
        usable[slice(FREE, None) if instance.is_free else slice(FREE)] = True
    if (capacity and capacity.split) or loads.largest <= instance.limits.upper[usable].max() * (1 + ROUNDING):
        return None
    return InfeasibleError(
        f"Row {loads.largest_row:,} (counted from 0) has a load of {_amount(loads.largest)}, but no site can "
        f"hold more than {_amount(_stated_capacities(instance)[usable].max())}. Let sites share it with "
        f"{option('split', True)}, or raise {option('capacity')}.",
        parameter="split",
    )


def _too_little_load(instance: Instance, loads: LoadTotals) -> InfeasibleError:
    (fewest, most, _), n_fixed = instance.count, len(instance.fixed)
    duty = _best_totals(instance, instance.limits.lower, -1)[fewest - n_fixed]
    if duty <= loads.total:
        return InfeasibleError(
            f"Every load is a multiple of {_amount(loads.grain)}, and too few sites have such a multiple "
            f"between their {option('min_load')} and their {option('capacity')}. Widen those limits, or give "
            f"{option('split', True)}.",
            parameter="min_load",
        )
    fewer = f", or give {option('n_clusters', most)}" if most >= max(n_fixed, 1) else ""
    return InfeasibleError(
        f"The total load is {_amount(loads.total)}, but {counted(fewest, 'site')} must have at least "
        f"{_amount(duty)}. Lower {option('min_load')} to a mean of at most "
        f"{_amount(loads.total / fewest)}{fewer}.",
        parameter="min_load",
    )
