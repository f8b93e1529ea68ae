"""The public `Plan`: a solution that knows its problem and its data, so that nothing is passed twice."""

import html
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from .._errors import spelling_by_default
from .._model.solution import NoPlan, Solution
from .._output.cost_to_serve import added_columns
from .._output.exports import typed_rows
from .._output.publication import Outputs, Publication
from .._output.summary import record_of
from .._output.tables import center_table, flow_table
from .._readers.arrow_arrays import is_text_type
from .problem import Problem, as_keyword

if TYPE_CHECKING:
    from .._output.comparison import Comparison
    from .._output.report.page import Report

_MOST_SHOWN_SITES = 20


class Plan:
    """The sites, who goes to which, and what it all costs. `solve` makes one.

    Attributes
    ----------
    problem : Problem
    notes, warnings : tuple of str
        What was decided on the way, and what you should know about the result.

    Examples
    --------
    >>> import weber_dask as wd
    >>> plan = wd.solve(wd.Problem([[0], [1], [5]], k=1, objective=wd.TotalCost(rate=2)))
    >>> round(plan.value, 6), round(plan.costs["transport"], 6), plan.assignments["center"].to_pylist()
    (10.0, 10.0, [0, 0, 0])
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self._solution = problem, solution

    @property
    def value(self) -> float:
        """What was optimised: the objective with all costs, or k where the fewest sites were sought.

        Under `MarketShare` more is better: it is the weight won times the rate, less the costs.
        """
        return self._scored.value

    @property
    def costs(self) -> Mapping[str, float]:
        """The parts of the cost: transport, inbound, handling, sites, closing, suppliers and unserved."""
        return self._scored.costs

    @property
    def covered(self) -> float | None:
        """The share of the weight within the problem's radius, if it has one."""
        return self._scored.score.covered

    @property
    def captured(self) -> float | None:
        """Under `MarketShare`, the weight that the sites win. `sites` has each one's part."""
        return self._scored.captured

    @property
    def lower_bound(self) -> float | None:
        """With `certify`, a `value` that no plan can beat.

        Under `MarketShare` it bounds the sum of `costs`, in which lost demand counts. `gap` is of `value`.
        """
        return self._solution.lower_bound

    @property
    def gap(self) -> float | None:
        """With `certify`, the share by which the best plan can at most be better."""
        return self._solution.gap

    @property
    def stop_reason(self) -> str:
        """Why the search ended: "converged", "max_iter" or "time_limit"."""
        return self._solution.diagnostics.stop_reason

    @property
    def notes(self) -> tuple[str, ...]:
        return self._measured.provenance.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._measured.provenance.warnings

    @cached_property
    def sites(self) -> pa.Table:
        """The open sites, with the columns of centers.csv."""
        return center_table(record_of(self._measured))

    @property
    def assignments(self) -> pa.Table | pa.RecordBatchReader:
        """The demand's rows, each with its site and distance.

        For demand that is not held in memory it is a stream of batches, which `read_all()` collects.
        """
        data = self.problem._data
        rows = data.assigned_rows(added_columns(self._measured))
        if any(is_text_type(field.type) for field in rows.schema if field.name in rows.numbers):
            rows = typed_rows(data, self._measured, data.n_rows)  # A file of text has no types of its own.
        batches = (pa.RecordBatch.from_arrays(columns, schema=rows.schema) for columns in rows.batches)
        stream = pa.RecordBatchReader.from_batches(rows.schema, batches)
        return stream.read_all() if data.is_in_memory else stream

    @property
    def flows(self) -> pa.Table:
        """The `row`, `center` and `share` of each part of the points that sites share."""
        return flow_table(self._solution.assignment)

    def report(
        self, *, within: Sequence[float | str] = (), confidential: bool = False, background: Any = None
    ) -> "Report":
        """The page of this plan. It shows in a notebook, and has `save(path)`. See `save` for the rest."""
        with spelling_by_default(as_keyword):
            outputs = Outputs(within=within, confidential=confidential, background=background)
            return Publication(self.problem._data, outputs).report([self._solution])

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        within: Sequence[float | str] = (),
        assignments: str | None = None,
        export: Sequence[str] | str = (),
        confidential: bool = False,
        background: Any = None,
        overwrite: bool = False,
    ) -> None:
        """Write the files that the command writes. Each argument is as the flag of the same name."""
        with spelling_by_default(as_keyword):
            outputs = Outputs(within, assignments, export, confidential, background)
            Publication(self.problem._data, outputs).save(self._solution, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<Plan: {', '.join(f'{label} {text}' for label, text in self._facts())}>"

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Any) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(_shown(cell))}</{tag}>' for cell in cells)}</tr>"

        parts = [
            (f"of which {name}", cost)
            for name, cost in self.costs.items()
            if 0 < cost < self.value and self.captured is None
        ]
        facts = "".join(row("td", fact) for fact in [*self._facts(), *parts])
        sites = "".join(
            row("td", site.values()) for site in self.sites.slice(0, _MOST_SHOWN_SITES).to_pylist()
        )
        return f"<table>{facts}</table><table>{row('th', self.sites.column_names)}{sites}</table>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scored": self._scored}

    def _facts(self) -> list[tuple[str, str]]:
        facts = {
            "sites": f"{self._solution.k:,}",
            "covered": None if self.covered is None else f"{self.covered:.1%}",
            "gap": None if self.gap is None else f"{self.gap:.2%}",
            "value": _shown(self.value),
        }
        return [(label, text) for label, text in facts.items() if text is not None]

    @cached_property
    def _measured(self) -> Solution:
        """With the service levels and the sites' names, which take a pass."""
        [solution], _ = Publication(self.problem._data).measured([self._solution])
        return solution

    @cached_property
    def _scored(self) -> Solution:
        return self._solution if self._solution.score.is_known else self._measured


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    return "" if value is None else str(value)


def compare(plans: Mapping[Any, Any] | Sequence[Any], *, confidential: bool = False) -> "Comparison":
    """Set plans side by side. The others are measured against the first.

    Parameters
    ----------
    plans : mapping or sequence
        Plans, or the folders of saved results, by name. The demand may differ among them.
    confidential : bool
        Keep the position of every single point out of the report. A confidential result always does.

    Returns
    -------
    Comparison
        With `table`, `flows`, `report()` and `save(folder)`.

    Examples
    --------
    >>> import weber_dask as wd
    >>> problem = wd.Problem([[0], [1], [2], [10], [11], [12]], k=2, fixed=[[1]])
    >>> both = wd.compare({"today": wd.solve(problem.today()), "two": wd.solve(problem)})
    >>> both.table["scenario"].to_pylist()
    ['today', 'two']
    """
    from .._output import comparison

    if isinstance(plans, str | os.PathLike | Plan):
        raise TypeError("compare takes several plans, as in compare({'today': one, 'new': other}).")
    if not isinstance(plans, Mapping) and any(isinstance(own, Plan) for own in plans):
        plans = {f"plan {place}": own for place, own in enumerate(plans, 1)}
    if isinstance(plans, Mapping):
        plans = {str(name): _compared(own) for name, own in plans.items()}
    return comparison.compare(plans, confidential=confidential)


def _compared(plan: Any) -> Any:
    if isinstance(plan, Plan):
        return getattr(plan, "_location", None) or (plan._solution, plan.problem._data)
    if not isinstance(plan, str | os.PathLike | NoPlan):
        raise TypeError(f"compare takes what solve or load gave, or a folder, not {type(plan).__name__}.")
    return plan
