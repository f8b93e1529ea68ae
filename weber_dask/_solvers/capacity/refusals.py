"""Requests that no plan can meet: why not, and what would do."""

import math

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ..._kernels.capacity.packing import ROUNDING
from ..._kernels.site_kinds import CLOSABLE, NEW
from ..._model.formulation import Formulation
from ..._phrases import counted
from ..._summaries.capacity.loads import LoadTotals
from .terms import FREE, Terms

_MOST_COUNTED = 1_000_000
_LEAVE_UNSERVED = "give {} to leave demand unserved at that cost"


def _amount(value: float) -> str:
    return f"{value:,.10g}" if abs(value) < 1e9 else f"{value:,.0f}"


def _best_totals(problem: Formulation, terms: Terms, values: Floats, sign: int) -> Floats:
    """Entry j is the greatest (sign 1) or least total of `values` over the fixed sites and j others."""
    kinds, most_new = terms.kinds[:FREE], min(terms.most_new, _MOST_COUNTED)
    new = (
        values[:FREE][kinds == NEW]
        if problem.domain.candidates is not None
        else np.full(most_new, values[FREE])
    )
    optional = np.append(values[:FREE][kinds == CLOSABLE], -sign * np.sort(-sign * new)[:most_new])
    return np.cumsum(np.append(values[: problem.n_fixed].sum(), -sign * np.sort(-sign * optional)))


def fewest_with_room(problem: Formulation, terms: Terms, load: float) -> int | None:
    """The least number of centres that have room for the load; None if no number has."""
    enough = np.flatnonzero(_best_totals(problem, terms, terms.upper, 1) >= load * (1 - ROUNDING))
    return max(problem.n_fixed + int(enough[0]), 1) if len(enough) else None


def most_with_load(problem: Formulation, terms: Terms, load: float) -> int:
    """The most centres to which the load can give their least; fewer than the fixed ones if none can."""
    duties = _best_totals(problem, terms, np.where(terms.lower > terms.upper, np.inf, terms.lower), -1)
    return problem.n_fixed + int(np.count_nonzero(duties <= load * (1 + ROUNDING))) - 1


def require_possible(problem: Formulation, terms: Terms, loads: LoadTotals) -> None:
    """Refuse what the totals alone rule out."""
    if problem.objective.max_cost == math.inf:
        _require_room(problem, terms, loads)
        _require_a_large_site(problem, terms, loads)
    _require_load(problem, terms, loads)


def _stated_capacities(problem: Formulation) -> Floats:
    """As they were given, and not rounded down to whole points."""
    return problem.attribute("capacity", np.append(np.arange(len(problem.sites)), FREE))


def _require_room(problem: Formulation, terms: Terms, loads: LoadTotals) -> None:
    least = fewest_with_room(problem, terms, loads.total)
    if least is not None and least <= terms.most:
        return
    rooms = _best_totals(problem, terms, terms.upper, 1)[: terms.most - problem.n_fixed + 1]
    if not rooms[-1]:  # More sites would not help.
        _require_a_large_site(problem, terms, loads)
    count, stated = problem.n_fixed + len(rooms) - 1, _stated_capacities(problem)
    rounded = rooms[-1] < _best_totals(problem, terms, stated, 1)[len(rooms) - 1] * (1 - 1e-9)
    ways = [f"raise {option('capacity')} to a mean of at least {_amount(loads.total / count)}"]
    if least is not None and problem.count.n_clusters == problem.n_fixed:
        ways.insert(
            0, f"open {counted(least, 'site')} in all"
        )  # Where all sites are given, k may be no argument.
    elif least is not None:
        ways.insert(
            0, f"give {option('max_clusters' if problem.count.n_clusters is None else 'n_clusters', least)}"
        )
    elif problem.count.max_new is not None:
        ways.insert(0, f"raise {option('max_new')}")
    if rounded:
        ways.append(f"let sites share points with {option('split', True)}")
    raise InputError(
        f"The total load is {_amount(loads.total)}, but {counted(count, 'site')} can hold at most "
        f"{_amount(rooms[-1])}{' in whole points' * bool(rounded)}. To make room, {', or '.join(ways)}; "
        f"or {_LEAVE_UNSERVED.format(option('outlier_distance'))}.",
        parameter="capacity",
    )


def _require_a_large_site(problem: Formulation, terms: Terms, loads: LoadTotals) -> None:
    usable = terms.kinds < NEW
    if terms.most == problem.n_fixed:
        usable[problem.n_fixed :] = False
    elif terms.most_new:
        usable[slice(FREE, None) if problem.domain.candidates is None else slice(FREE)] = True
    largest = terms.upper[usable].max()
    if terms.whole and loads.largest > largest * (1 + ROUNDING):
        stated = _stated_capacities(problem)[usable].max()
        raise InputError(
            f"Row {loads.largest_row:,} (counted from 0) has a load of {_amount(loads.largest)}, but no "
            f"site can hold more than {_amount(stated)}. Let sites share it with {option('split', True)}, "
            f"or raise {option('capacity')}.",
            parameter="split",
        )


def _require_load(problem: Formulation, terms: Terms, loads: LoadTotals) -> None:
    most = most_with_load(problem, terms, loads.total)
    if most >= terms.fewest:
        return
    duty = _best_totals(problem, terms, terms.lower, -1)[terms.fewest - problem.n_fixed]
    if duty <= loads.total:
        raise InputError(
            f"Every load is a multiple of {_amount(loads.grain)}, and too few sites have such a multiple "
            f"between their {option('min_load')} and their {option('capacity')}. Widen those limits, or give "
            f"{option('split', True)}.",
            parameter="min_load",
        )
    fewer = f", or give {option('n_clusters', most)}" if most >= max(problem.n_fixed, 1) else ""
    raise InputError(
        f"The total load is {_amount(loads.total)}, but {counted(terms.fewest, 'site')} must have at least "
        f"{_amount(duty)}. Lower {option('min_load')} to a mean of at most "
        f"{_amount(loads.total / terms.fewest)}{fewer}.",
        parameter="min_load",
    )


def no_plan(problem: Formulation, terms: Terms, breach: float, *, proved: bool) -> InputError:
    """The error for a search that ended with `breach` of the load beyond the limits."""
    ways = [f"let sites share points with {option('split', True)}"] * terms.whole
    ways += [f"raise {option('capacity')}"] * bool((terms.upper < np.inf).any())
    ways += [f"lower {option('min_load')}"] * bool(terms.lower.any())
    if problem.objective.max_cost == math.inf:
        ways.append(_LEAVE_UNSERVED.format(option("outlier_distance")))
    elif problem.objective.outlier_distance is not None:
        ways.append(f"raise {option('outlier_distance')}")
    if not proved:
        ways.append(f"search longer with a higher {option('effort')}")
    verdict = (
        "No plan keeps every limit"
        if proved
        else "No plan that keeps every limit was found, but one may exist"
    )
    return InputError(
        f"{verdict}. The closest that was found misses by a load of {_amount(breach)}, counting any "
        f"demand that no open site can reach. You could {'; or '.join(ways)}.",
        parameter="capacity",
    )
