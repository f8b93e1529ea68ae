"""One problem for each group of rows: splitting the points and the sites, and solving the groups."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._engine.sorted_rows import SortedRows
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.sites import SiteTable
from .._model.solution import Solution
from .._phrases import counted
from .._progress import advance, announce, silenced
from .._readers.group_keys import group_keys, key_text
from .._readers.input import Input
from .._readers.remarks import listed, lookalikes, shown
from .._solvers.options import Options
from .._threads import on_threads
from .advice import advice_on
from .problems import GivenSites, options_of, problem_among, state_sites
from .solve import checked_seed, solve

_MOST_PAID_CENTERS, _LEAST_SHARE_OF_EFFORT, _USUAL_K = 200, 0.1, 10
"""As within one fit, beyond so many centres in all the search does not take more time in all."""


class Groups:
    """An input's rows, sorted by a key into `folder`."""

    def __init__(self, data: Input, keys: Iterable[pa.Array], column: str, folder: Path) -> None:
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

    def input(self, group: int) -> Input:
        return Input(self.rows.points(group))


@dataclass(frozen=True)
class GroupedRequest:
    """What is asked of every group."""

    arguments: Mapping[str, Any]
    sites: GivenSites
    ks: Sequence[int] = ()
    are_given: bool = False
    """Whether the fixed centres are all that there is, as for `assign`."""

    @classmethod
    def stated(
        cls,
        arguments: Mapping[str, Any],
        data: Input,
        column: str,
        ks: Sequence[int] = (),
        *,
        are_given: bool = False,
    ) -> "GroupedRequest":
        """It reads the files of sites, and no point."""
        for name, why in (
            ("standardize", "each group would get a scale of its own"),
            ("init", "it is one start"),
        ):
            if arguments.get(name) is not None and arguments[name] is not False:
                raise InputError(f"{option(name)} cannot go with {option('by')}: {why}.", parameter=name)
        return cls(arguments, state_sites(arguments, data, key_column=column), ks, are_given)

    def without_sites(self) -> Formulation:
        """The problem as far as it is the same for every group."""
        tables = {name: table for name, table in self.sites.tables.items() if name != "fixed_centers"}
        arguments = {**self.arguments, "max_new": None, "n_clusters": "auto", "split": False}
        return problem_among(arguments, self.sites._replace(tables=tables))

    def problems(self, groups: Groups, group: int) -> list[Formulation]:
        """A group with too few points or candidates gets as many centres as it can have."""
        tables = {
            name: _own_sites(table, groups.column, groups.names[group])
            for name, table in self.sites.tables.items()
        }
        n_fixed, n_closable = (len(tables.get(name, ())) for name in ("fixed_centers", "closable_centers"))
        n_places = len(np.unique(tables["candidates"].places, axis=0)) if "candidates" in tables else np.inf
        room = 0 if self.are_given else int(min(groups.rows.counts[group], n_places + n_closable))
        if not n_fixed + room:
            raise InputError(
                f"No site has {shown(groups.names[group])} in the column {shown(groups.column)}.",
                parameter="by",
            )
        asked = self.ks or [n_fixed if self.are_given else self.arguments.get("n_clusters", "auto")]
        sites = self.sites._replace(tables=tables)
        ks = [min(k, n_fixed + room) if isinstance(k, int | np.integer) else k for k in asked]
        return [problem_among({**self.arguments, "n_clusters": k}, sites) for k in ks]


def solve_groups(
    request: GroupedRequest, groups: Groups, random_state: Any, checkpoint: Any = None
) -> tuple[dict[int, list[Solution]], list[str]]:
    """For each group with demand its solution, or one for each k of a sweep; and what to warn of."""
    seed, is_given = checked_seed(random_state)
    problems = {group: _about(groups, group, request.problems, groups, group) for group in groups.with_demand}
    options = _options(request, groups, [own[-1] for own in problems.values()])
    announce(f"Solving {len(problems):,} groups")
    done: list[int] = []

    def solved(group: int) -> list[Solution]:
        # A checkpoint's folder is named by the group's number, since a key may be any text.
        kept = None if checkpoint is None else f"{checkpoint}/group-{groups.with_demand.index(group)}"
        own_seed = seed if is_given else np.random.default_rng(seed)
        with silenced():
            found = _about(
                groups, group, solve, problems[group], options, groups.input(group), own_seed, kept
            )
        done.append(group)
        advance(len(done), len(problems))
        return found

    solutions = dict(zip(problems, on_threads(solved, list(problems)), strict=True))
    return solutions, _cautions(request, groups, solutions)


def _about(groups: Groups, group: int, function: Any, *arguments: Any) -> Any:
    """Call a function, and name the group in its refusal."""
    try:
        return function(*arguments)
    except InputError as error:
        raise InputError(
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


def _options(request: GroupedRequest, groups: Groups, problems: Sequence[Formulation]) -> Options:
    options = options_of(request.arguments, problems[0], groups.data)
    n_centers = sum(_USUAL_K if problem.n_new is None else problem.n_new for problem in problems)
    share = min(max(_MOST_PAID_CENTERS / max(n_centers, 1), _LEAST_SHARE_OF_EFFORT), 1)
    return replace(options, effort=options.effort * share)


def _cautions(
    request: GroupedRequest, groups: Groups, solutions: Mapping[int, Sequence[Solution]]
) -> list[str]:
    """Each is said once, with the groups that it is true of."""
    asked, found = (
        max(request.ks, default=request.arguments.get("n_clusters", "auto")),
        dict[str, list[str]](),
    )
    for group, name in enumerate(groups.names):
        if group not in solutions:
            texts = ["There is no demand, so the rows get no site."]
        elif asked != "auto" and solutions[group][-1].k < asked:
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
    for parameter, table in request.sites.tables.items():
        keys, sites = _site_keys(table, groups.column), option("centers" if request.are_given else parameter)
        if keys is None and len(table):
            cautions.append(
                f"{sites} has no column {shown(groups.column)}, so every group gets all its sites."
            )
        elif unused := sorted(set(keys or ()) - set(groups.names)):
            cautions.append(f"Sites of {sites} are left out, as no point has their key: {listed(unused, 5)}.")
    return cautions
