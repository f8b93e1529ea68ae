"""One problem for each group of rows: splitting the points and the sites, and solving the groups."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._blocks import complete
from .._engine.sorted_rows import SortedRows
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.from_arguments import formulate
from .._model.sites import SiteTable
from .._model.solution import NoPlan, Solution
from .._phrases import counted
from .._progress import advance, announce, silenced
from .._readers.dataset import Dataset
from .._readers.keys import group_keys, key_text
from .._readers.remarks import listed, lookalikes, shown
from .._solvers.options import Options
from .._threads import on_threads
from .problem import Problem
from .remarks import advice_on
from .search import Seed, searching

_MOST_PAID_CENTERS, _LEAST_SHARE_OF_EFFORT, _USUAL_K = 200, 0.1, 10
"""As within one fit, beyond so many centres in all the search does not take more time in all."""


class Groups:
    """An input's rows, sorted by a key into `folder`."""

    def __init__(self, data: Dataset, keys: Iterable[pa.Array], column: str, folder: Path) -> None:
        announce("Sorting the points into groups")
        self.data, self.column, self.folder = data, column, folder
        self.keys, codes = group_keys(keys, data.points.n_rows, folder / "codes")
        self.names = [key_text(key) for key in self.keys]
        self.rows = SortedRows(data.points, codes, len(self.keys), folder / "rows")
        self.with_demand = np.flatnonzero(self.rows.weights > 0).tolist()
        if not self.with_demand:
            raise InputError(
                "All the weights are zero. At least one must be positive.", parameter="sample_weight"
            )


def _own_problems(problems: Sequence[Problem], groups: Groups, group: int) -> list[Formulation]:
    """A group with too few points or candidates gets as many centres as it can have."""
    parts, are_given = problems[0]._parts, problems[0].is_given
    tables = {
        name: _own_sites(table, groups.column, groups.names[group]) for name, table in parts.sites.items()
    }
    n_fixed, n_closable = (len(tables.get(name, ())) for name in ("fixed_centers", "closable_centers"))
    n_places = len(np.unique(tables["candidates"].places, axis=0)) if "candidates" in tables else np.inf
    most = n_fixed + (0 if are_given else int(min(groups.rows.counts[group], n_places + n_closable)))
    if not most:
        raise InputError(
            f"No site has {shown(groups.names[group])} in the column {shown(groups.column)}.", parameter="by"
        )
    counts = [problem._parts.count for problem in problems]
    counts = [replace(own, n_clusters=own.n_clusters and min(own.n_clusters, most)) for own in counts]
    return [formulate(*parts._replace(sites=tables, count=count)) for count in counts]


def solve_groups(
    asked: Sequence[Problem], groups: Groups, options: Options, seed: Seed, checkpoint: Any
) -> dict[int, list[Solution]]:
    """For each group with demand its solution, or one for each k of a sweep."""
    problems = {
        group: _about(groups, group, _own_problems, asked, groups, group) for group in groups.with_demand
    }
    options = _with_share_of_effort(options, [own[-1] for own in problems.values()])
    announce(f"Solving {len(problems):,} groups")
    done: list[int] = []

    def solved(group: int) -> list[Solution]:
        # A checkpoint's folder is named by the group's number, since a key may be any text.
        kept = None if checkpoint is None else f"{checkpoint}/group-{groups.with_demand.index(group)}"
        points = groups.rows.points(group)
        with silenced():
            found = complete(points, searching(problems[group], options, points.n_rows, seed, kept))
        if failed := next((own for own in found if isinstance(own, NoPlan)), None):
            raise InputError(failed.reason)
        done.append(group)
        advance(len(done), len(problems))
        return [own for own in found if isinstance(own, Solution)]

    found = on_threads(lambda group: _about(groups, group, solved, group), list(problems))
    solutions = dict(zip(problems, found, strict=True))
    for text in _cautions(asked[-1], groups, solutions):
        warnings.warn(text, stacklevel=3)
    return solutions


def _about(groups: Groups, group: int, function: Any, *arguments: Any) -> Any:
    """Call a function, and name the group in its refusal."""
    try:
        return function(*arguments)
    except InputError as error:
        raise type(error)(
            f"In the group {shown(groups.names[group])}: {error}", parameter=error.parameter
        ) from None


def _site_keys(table: SiteTable, column: str) -> Sequence[str] | None:
    """Each site's key, or None if the sites have no such column. Headings match in any case."""
    wanted = column.casefold()
    return next((texts for heading, texts in table.names.items() if heading.casefold() == wanted), None)


def _own_sites(table: SiteTable, column: str, name: str) -> SiteTable:
    """The sites with this key, or all if they have no such column."""
    keys = _site_keys(table, column)
    if keys is None:
        return table
    own = table.take(np.flatnonzero(np.asarray(keys, dtype=object) == name))
    return replace(
        own,
        names={
            heading: texts for heading, texts in own.names.items() if heading.casefold() != column.casefold()
        },
    )


def _with_share_of_effort(options: Options, problems: Sequence[Formulation]) -> Options:
    n_centers = sum(_USUAL_K if problem.n_new is None else problem.n_new for problem in problems)
    share = min(max(_MOST_PAID_CENTERS / max(n_centers, 1), _LEAST_SHARE_OF_EFFORT), 1)
    return replace(options, effort=options.effort * share)


def _cautions(problem: Problem, groups: Groups, solutions: Mapping[int, Sequence[Solution]]) -> list[str]:
    """Each is said once, with the groups that it is true of."""
    asked, found = None if problem.is_given else problem._parts.count.n_clusters, dict[str, list[str]]()
    for group, name in enumerate(groups.names):
        if group not in solutions:
            texts = ["There is no demand, so the rows get no site."]
        elif asked is not None and solutions[group][-1].k < asked:
            texts = [
                f"There are too few points or candidates for {option('n_clusters', asked)}, so there are "
                f"fewer sites."
            ]
        else:
            texts = [advice.text for advice in advice_on(solutions[group][-1])]
        for text in texts:
            found.setdefault(text, []).append(name)
    cautions = [
        f"In {counted(len(names), 'group')} ({listed(names, 5)}): {text}" for text, names in found.items()
    ]
    if alike := lookalikes(groups.names):
        cautions.append(f"Some values are spelt nearly alike, and each is a group: {listed(alike, 6)}.")
    if groups.keys[-1] is None:
        cautions.append(
            f"{groups.rows.counts[-1]:,} of the points have no value of {shown(groups.column)}. They are a "
            f"group of their own."
        )
    for parameter, table in problem._parts.sites.items():
        keys, sites = _site_keys(table, groups.column), option("centers" if problem.is_given else parameter)
        if keys is None and len(table):
            cautions.append(
                f"{sites} has no column {shown(groups.column)}, so every group gets all its sites."
            )
        elif unused := sorted(set(keys or ()) - set(groups.names)):
            cautions.append(f"Sites of {sites} are left out, as no point has their key: {listed(unused, 5)}.")
    return cautions
