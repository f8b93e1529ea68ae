"""A saved result, as a plan and as a fitted estimator."""

import json
import os
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.dataset

from .._errors import InputError
from .._model.formulation import SITE_ARGUMENTS
from .._model.sites import Sites
from .._model.solution import Solution
from .._output import summary
from .._output.draft import LABELS, REPORT, open_result
from .._output.folder import Folder
from .._output.restore import restore_solution
from .._output.tables import CENTERS
from .._readers.formats import open_tables
from .._readers.options import ReadOptions
from .._readers.remarks import Remarks
from .._solvers.continuous.paper import PaperSolver
from .estimator import WeberClustering
from .plan import Plan

if TYPE_CHECKING:
    from .._output.report.page import Report


def load(folder: str | os.PathLike[str], *, metric: Any = None) -> Any:
    """Read a result that `save` or the `weber-dask` command wrote.

    Parameters
    ----------
    folder : str or path
        A folder or an fsspec URL.
    metric : gauges.Gauge, optional
        If the fit used a gauge class of your own, an instance of it: files never hold code.

    Returns
    -------
    Plan and WeberClustering
        It is both, so it has `value` and `sites` as well as `predict` and `cluster_centers_`. If the folder
        has labels, `labels_` is a Dask array that reads them when computed. A sweep gives a dict of these,
        by k or by the value that was varied.

    Examples
    --------
    >>> import tempfile
    >>> from weber_dask import WeberClustering, load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     WeberClustering(1).fit([[0.0], [1.0], [5.0]]).save(folder)
    ...     round(load(folder).value, 6)
    5.0
    """
    place, record = open_result(folder)
    if record.get("kind") == "sweep":
        names = sorted({name.partition("/")[0] for name in record["files"] if "/" in name})
        values = {json.loads(name.partition("=")[2]): name for name in names}
        return {value: load(place.url(values[value]), metric=metric) for value in sorted(values)}
    solution = restore_solution(place, record, metric, grouped=True)
    result = SavedResult(**_arguments(solution))
    result._adopt(solution)
    result._origin = place, record
    if LABELS in record["files"] and place.exists(LABELS):
        from .._output.restore import lazy_labels

        result.labels_ = lazy_labels(place, solution.totals.n_points + solution.totals.n_skipped)
    return result


class SavedResult(WeberClustering, Plan):  # type: ignore[misc]
    """A plan that has its folder in the place of its data. Fitted again, it is a plain estimator."""

    _origin: tuple[Folder, summary.Record] | None = None

    def __getattr__(self, name: str) -> Any:
        if name == "problem":
            raise AttributeError(
                "A result does not store its demand, so a loaded plan has no problem. State one, and give "
                "this plan to its `keeping`."
            )
        return super().__getattribute__(name)

    @property
    def sites(self) -> pa.Table:  # type: ignore[override]
        return self.sites_

    @property
    def assignments(self) -> pa.RecordBatchReader:
        """The saved rows with their sites, as a stream."""
        folder, record = self._saved()
        name = next((own for own in record["files"] if own.startswith("assignments")), None)
        if name is None:
            raise InputError(f"{folder.shown} has no table of assignments. Use labels_, or predict.")
        if name.endswith(".csv"):
            return _csv_rows(folder.url(name))
        system, path = fsspec.url_to_fs(folder.url(name.partition("/")[0]))
        return pyarrow.dataset.dataset(path, filesystem=system, partitioning="hive").scanner().to_reader()

    def report(self, X: Any = None, **arguments: Any) -> "Report":  # type: ignore[override]
        """The saved page, or with `X` one for those points."""
        from .._output.report.page import Report

        if X is not None:
            return super().report(X, **arguments)
        folder, record = self._saved()
        if arguments or REPORT not in record["files"]:
            raise InputError(
                f"{folder.shown} has no such report, so it needs the points: give X.", parameter="X"
            )
        return Report(folder.read(REPORT).decode())

    @property
    def _location(self) -> str:
        return self._saved()[0].url()

    @property
    def _measured(self) -> Solution:  # type: ignore[override]
        return self._solution

    @property
    def _scored(self) -> Solution:  # type: ignore[override]
        return self._current()

    def _adopt(self, solution: Solution, rows: Any = None) -> None:
        super()._adopt(solution, rows)
        self._origin = None

    def _saved(self) -> tuple[Folder, summary.Record]:
        if self._origin is None:
            raise InputError("This model was fitted again after it was loaded. Save it first.")
        return self._origin

    def _record(self) -> summary.Record:
        """A loaded result keeps all that its record said."""
        is_as_saved = self._origin and self._current().score.is_known
        return self._saved()[1] if is_as_saved else super()._record()

    def _save_alone(self, folder: Any, overwrite: bool) -> None:
        target = Folder(folder)
        is_source = (
            self._origin is not None
            and self._origin[1]["files"] != [CENTERS]
            and target.is_file(summary.NAME)
            and summary.decode_summary(target.read(summary.NAME)) == self._origin[1]
        )
        if not (is_source and overwrite):
            super()._save_alone(folder, overwrite)
        elif not self._current().score.is_known:  # Or the folder holds this very result, with its labels.
            raise InputError(
                f"{target.shown} holds labels and a report for the centres as they were before the edit, and "
                "they would be lost. Give X to make them anew, or save to another folder.",
                parameter="X",
            )


def _csv_rows(location: str) -> pa.RecordBatchReader:
    """The file is in the dialect of the input that it copies, and the input's own columns stay text."""
    [table] = open_tables(location, ReadOptions(), Remarks())
    texts = pyarrow.csv.open_csv(
        fsspec.open(location).open(),
        parse_options=pyarrow.csv.ParseOptions(delimiter=table.delimiter, newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(table.names, pa.string()), null_values=[""], strings_can_be_null=True
        ),
    )
    names = texts.schema.names
    # Our columns come last, and have other headings if the input had taken theirs.
    first = max(place for place, (a, b) in enumerate(pairwise(names)) if "center" in a and "distance" in b)
    added = {name: pa.float64() for name in names[first:] if "center" not in name}
    added[names[first]] = pa.int32()
    schema = pa.schema((name, added.get(name, pa.string())) for name in names)

    def typed(batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = [
            pc.replace_substring(batch[name], ",", ".") if name in added else batch[name]
            for name in schema.names
        ]
        return pa.record_batch(columns, schema.names).cast(schema)

    return pa.RecordBatchReader.from_batches(schema, map(typed, texts))


def _arguments(solution: Solution) -> dict[str, Any]:
    problem = solution.problem
    arguments = {**problem.to_json(), **problem.domain.shapes, **solution.diagnostics.options}
    arguments["metric"] = problem.distance.metric
    if isinstance(solver := arguments.get("solver"), dict):
        arguments["solver"] = PaperSolver(**solver)
    if arguments.get("init") is not None:
        arguments["init"] = np.array(arguments["init"], dtype=float)
    for name in SITE_ARGUMENTS:
        if isinstance(sites := arguments.get(name), dict):
            arguments[name] = Sites(**sites)
    return {name: arguments[name] for name in WeberClustering().get_params() if name in arguments}
