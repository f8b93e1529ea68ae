"""Results side by side: the public `Comparison`, and its files."""

import os
from collections.abc import Mapping, Sequence

import pyarrow as pa

from ..._errors import InputError
from ..._model.solution import NoPlan
from ..._progress import announce
from ..draft import CHANGES, COMPARISON, REPORT, SITE_FLOWS, drafting
from ..report.page import Report
from ..tables import as_table, write_table
from .changes import write_changes
from .page import render_comparison
from .scenario import Compared, Scenario, names_of, require_alike
from .side_by_side import FLOW_COLUMNS, SideBySide, headline

MOST_SCENARIOS = 40


def compare(
    results: Sequence[str | os.PathLike[str]] | Mapping[str, Compared],
    *,
    confidential: bool = False,
    command: Sequence[str] = (),
) -> "Comparison":
    """Compare saved results. By name, they may also be solutions with their data, or `NoPlan`."""
    named = results if isinstance(results, Mapping) else dict(zip(names_of(results), results, strict=True))
    fewest = 1 if named is results else 2  # A study may have one scenario.
    if not fewest <= len(named) <= MOST_SCENARIOS:
        raise InputError(f"A comparison takes 2 to {MOST_SCENARIOS} results, not {len(named)}.")
    scenarios = [
        Scenario.in_memory(name, *own) if isinstance(own, tuple) else Scenario.saved(name, own)
        for name, own in named.items()
        if not isinstance(own, NoPlan)
    ]
    unsolved = {name: own.reason for name, own in named.items() if isinstance(own, NoPlan)}
    if not scenarios:
        raise InputError(
            f"No scenario has a plan. {' '.join(f'{name}: {why}' for name, why in unsolved.items())}"
        )
    for other in scenarios[1:]:
        require_alike(scenarios[0], other)
    return Comparison(SideBySide(list(named), scenarios, unsolved, confidential, command))


class Comparison:
    """Plans side by side, each measured against the first that has one. `compare` makes it.

    A site has one number and one name in all its tables and maps.

    Attributes
    ----------
    table : pyarrow.Table
        A row of figures for each scenario, as in comparison.csv.
    flows : pyarrow.Table
        The demand that goes from one site to another in each scenario, as in site_flows.csv.
    """

    def __init__(self, compared: SideBySide) -> None:
        self._compared = compared

    @property
    def table(self) -> pa.Table:
        return as_table(self._compared.columns())

    @property
    def flows(self) -> pa.Table:
        return as_table(self._compared.flow_columns()).cast(pa.schema(FLOW_COLUMNS))

    def report(self) -> Report:
        """The page, which shows in a notebook and has `save(path)`."""
        return Report(render_comparison(self._compared))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write comparison.csv, site_flows.csv, changes.csv and report.html to a folder."""
        compared = self._compared
        inputs = [name for own in compared.scenarios for name in own.record.get("file_sizes", ())]
        results = [own.folder.url() for own in compared.scenarios if own.folder is not None]
        with drafting(folder, COMPARISON, overwrite=overwrite) as draft:
            draft.require_room([REPORT, SITE_FLOWS, CHANGES], [*results, *filter(os.path.isfile, inputs)])
            write_table(draft, SITE_FLOWS, compared.flow_columns())
            with draft.create(CHANGES) as file:
                changes = list(compared.changes.values())
                write_changes(file, changes, compared.titles, confidential=compared.confidential)
            announce("Drawing the report")
            draft.write(REPORT, self.report().html.encode(errors="replace"))
            write_table(draft, COMPARISON.marker, compared.columns())
            draft.commit()

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._compared.names)} scenarios: {headline(self._compared)}>"


__all__ = ["Comparison", "compare"]
