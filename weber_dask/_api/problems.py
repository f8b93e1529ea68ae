"""From the estimator's arguments and an opened input to checked problems. No point is read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, option
from .._model.distance import Distance
from .._model.domains import InRegion
from .._model.formulation import Formulation
from .._model.from_arguments import SITE_ARGUMENTS, distance_of, problem_of
from .._model.sites import Sites, SiteTable
from .._options import number, whole
from .._readers.input import Input
from .._solvers.choice import solver_for
from .._solvers.options import Options
from .._solvers.paper.steps import PaperSolver
from .columns import chosen_metric, is_auto, require_latitude_first
from .regions import region_of
from .site_attributes import column_names
from .sites import places, result_at, site_table


def state(
    arguments: Mapping[str, Any], data: Input, ks: Sequence[int] = ()
) -> tuple[list[Formulation], Options]:
    """The problem, or one for each of `ks` in rising order, and how to solve it."""
    problem = state_problem({**arguments, "n_clusters": ks[0]} if ks else arguments, data)
    problems = [problem.with_k(k) for k in ks] or [problem]
    options = options_of(arguments, problem, data)
    for each in problems:
        solver_for(each, options)
    return problems, options


class GivenSites(NamedTuple):
    """The parts of a problem that take reading."""

    distance: Distance
    tables: Mapping[str, SiteTable]
    region: InRegion | None


def state_problem(arguments: Mapping[str, Any], data: Input) -> Formulation:
    return problem_among(arguments, state_sites(arguments, data))


def problem_among(arguments: Mapping[str, Any], sites: GivenSites) -> Formulation:
    return problem_of(arguments, sites.distance, sites.tables, region=sites.region)


def state_sites(arguments: Mapping[str, Any], data: Input, key_column: str | None = None) -> GivenSites:
    """A `key_column` is kept among the names of the sites that have it."""
    distance = distance_of(
        {**arguments, "metric": chosen_metric(arguments["metric"], data)}, data.n_columns, data.crs
    )
    distance = replace(distance, was_chosen=is_auto(arguments["metric"]))
    metric = distance.bound()
    require_latitude_first(data.columns, metric)
    given = {name: arguments[name] for name in SITE_ARGUMENTS if arguments.get(name) is not None}
    tables = {name: site_table(name, value, metric, data, key_column) for name, value in given.items()}
    require_named_columns(given, tables)
    return GivenSites(distance, tables, region_of(arguments, metric, data))


def require_named_columns(given: Mapping[str, Any], tables: Mapping[str, SiteTable]) -> None:
    """One name may be given for several site files, and at least one of them must have that column."""
    named = [
        (name, *pair)
        for name, own in given.items()
        if isinstance(own, Sites)
        for pair in column_names(own).items()
    ]
    found = {
        (attribute, column)
        for name, attribute, column in named
        if attribute in tables[name].stated and _may_have(given[name].places, attribute, column)
    }
    for name, attribute, column in named:
        if attribute != "names" and (attribute, column) not in found:
            raise InputError(
                f"{option(f'Sites.{attribute}', column)} names a column of numbers that {given[name].places} "
                f"does not have.",
                parameter=name,
            )


def _may_have(source: Any, attribute: str, column: str) -> bool:
    """A result states its sites' limits and costs unasked, but only under the headings of its centers.csv."""
    is_result = isinstance(source, str | os.PathLike) and result_at(os.fspath(source)) is not None
    return not is_result or column == {"cost": "site_cost"}.get(attribute, attribute)


def options_of(arguments: Mapping[str, Any], problem: Formulation, data: Input) -> Options:
    init = arguments.get("init")
    if isinstance(init, str) and init in ("random", "k-means++"):
        raise InputError(
            f"init takes the starting centres, one to a row, not {init!r}. Leave it out to seed them.",
            parameter="init",
        )
    if init is not None:
        init = places("init", init, problem.metric, data.columns, data.crs)
        _require_fitting_init(problem, len(init))
    return Options(
        _solver(arguments["solver"]),
        init,
        whole("n_init", arguments["n_init"]),
        number("effort", arguments["effort"]),
        None if arguments.get("tol") is None else number("tol", arguments["tol"]),
        None if arguments.get("max_iter") is None else whole("max_iter", arguments["max_iter"]),
        _certify(arguments.get("certify", False)),
    )


def _certify(value: Any) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if (gap := number("certify", value)) >= 1:
        raise InputError(
            f"{option('certify')} takes a gap below 1, such as 0.01 for 1%, not {gap:g}.", parameter="certify"
        )
    return gap


def _require_fitting_init(problem: Formulation, n_rows: int) -> None:
    n_fixed, most = problem.n_fixed, problem.most_new
    has = f"init has {n_rows} rows" + f", beside {n_fixed} fixed_centers" * bool(n_fixed)
    if problem.n_new not in (None, n_rows):
        raise InputError(
            f"{has}, but {option('n_clusters', problem.count.n_clusters)}. It must have one row for each new "
            f"centre.",
            parameter="init",
        )
    if most is not None and n_rows > most:
        raise InputError(
            f"{has}, which is more than {option('max_clusters', n_fixed + most)}.", parameter="init"
        )


def _solver(value: Any) -> Any:
    if isinstance(value, PaperSolver) or (isinstance(value, str) and value in ("auto", "paper")):
        return value
    message = f'solver must be "auto", "paper" or a PaperSolver, not {value!r}.'
    raise InputError(message, parameter="solver") if isinstance(value, str) else TypeError(message)
