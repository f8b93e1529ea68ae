"""Files for other programs, and the tables that several of them hold."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import InputError, option
from ..._model.formulation import Formulation
from ..._model.sites import SiteTable
from ..._model.solution import Solution
from ..._readers.arrow_arrays import is_number_type, is_text_type, matches, whole
from ..._readers.assignments import AssignedRows
from ..._readers.dataset import Dataset
from ..._readers.point_cells import spelled
from ..._readers.remarks import require_extra
from ..._summaries.draws import Density
from ..cost_to_serve import added_columns
from ..draft import Draft
from ..summary import record_of
from ..tables import as_table, center_columns, inbound_columns, with_columns

FIXED_DATE = datetime(2000, 1, 1)
"""It stands wherever a format wants the time of writing, so that the same plan gives the same bytes."""
_BLANK = r"^\s*(NA|#?N/A|NaN|NULL|null)?\s*$"
_WHOLE = r"^\s*-?(0|[1-9][0-9]{0,14})"
"""More digits, a plus or a leading zero are those of a code, such as a postcode or a telephone number."""


@dataclass(frozen=True)
class Export:
    suffix: str
    """The value of the argument `export`. The file is plan.SUFFIX."""
    module: str
    """Of this package, with `check(problem, data)` and `write(path, contents)`. It loads when asked for."""
    library: str
    extra: str
    """The package's extra that installs the library."""

    @property
    def file_name(self) -> str:
        return f"plan.{self.suffix}"

    def require(self, problem: Formulation, data: Dataset) -> None:
        """Refuse, before any work, a problem that has no such file."""
        require_extra(self.library, self.extra, option("export", self.suffix))
        import_module(f".{self.module}", __name__).check(problem, data)

    def add_to(self, draft: Draft, contents: "Contents") -> str | None:
        """Write the file, or else say why not. A fault in one more file must not cost the whole result."""
        # The libraries write only to local paths, and the result may lie behind a URL.
        with tempfile.TemporaryDirectory(prefix="weber-dask-") as folder:
            path = Path(folder, self.file_name)
            try:
                import_module(f".{self.module}", __name__).write(path, contents)
            except Exception as error:
                cause = str(error).rstrip(".") or type(error).__name__
                return f"{self.file_name} could not be written: {cause}. The rest of the result is whole."
            with path.open("rb") as made, draft.create(self.file_name) as file:
                shutil.copyfileobj(made, file)
        return None


EXPORTS = {
    "gpkg": Export("gpkg", "geopackage", "pyogrio", "gis"),
    "xlsx": Export("xlsx", "workbook", "xlsxwriter", "excel"),
    "tif": Export("tif", "geotiff", "rasterio", "gis"),
}


def exports_named(names: Iterable[str] | str) -> list[Export]:
    wanted = names.split(",") if isinstance(names, str) else names
    suffixes = dict.fromkeys(name.strip().lstrip(".").lower() for name in wanted)
    if unknown := [suffix for suffix in suffixes if suffix not in EXPORTS]:
        raise InputError(
            f"{option('export')} takes {', '.join(EXPORTS)}, not {unknown[0]!r}.", parameter="export"
        )
    return [EXPORTS[suffix] for suffix in suffixes]


@dataclass(frozen=True)
class Contents:
    """What an export can draw on."""

    solutions: Sequence[Solution]
    """Measured: one, or for a sweep one for each step."""
    data: Dataset
    density: Density

    @property
    def is_sweep(self) -> bool:
        return self.solutions[0].step is not None

    def sites(self) -> pa.Table:
        return self._stacked(lambda solution: center_columns(record_of(solution)))

    def costs(self) -> pa.Table | None:
        """The parts of the cost, beside today's. None unless the problem is in money."""
        return self._stacked(_cost_columns) if self.solutions[-1].problem.is_in_money else None

    def suppliers(self) -> pa.Table | None:
        return self._stacked(_supplier_columns) if self._has_supply else None

    def inbound(self) -> pa.Table | None:
        return self._stacked(lambda own: inbound_columns(record_of(own))) if self._has_supply else None

    @property
    def _has_supply(self) -> bool:
        return all(own.supply is not None and own.suppliers is not None for own in self.solutions)

    def _stacked(self, columns_of: Callable[[Solution], Mapping[str, Any]]) -> pa.Table:
        """One solution's table under another's. In a sweep, the first column has the varied option."""
        tables = []
        for solution in self.solutions:
            table = as_table(columns_of(solution))
            if (step := solution.step) is not None:
                names = [f"site_{name}" if name == step.name else name for name in table.column_names]
                values = [np.full(len(table), step.value)]
                table = table.rename_columns(names).add_column(0, step.name, values)
            tables.append(table)
        return pa.concat_tables(tables, promote_options="permissive")


def _cost_columns(solution: Solution) -> dict[str, Any]:
    today = solution.today if solution.today is not None and solution.today.score.is_known else None
    plans = {"cost": solution} | ({} if today is None else {"cost_today": today})
    parts = [part for part in solution.costs if any(plan.costs[part] for plan in plans.values())]
    columns = {
        name: np.array([*map(plan.costs.get, parts), plan.penalized_objective])
        for name, plan in plans.items()
    }
    change = {} if today is None else {"change": columns["cost"] - columns["cost_today"]}
    return {"part": [*parts, "total"], **columns, **change}


def _supplier_columns(solution: Solution) -> dict[str, Any]:
    """What each supplier sends in all, and what that costs with its price."""
    suppliers, supply = solution.suppliers, solution.supply
    assert suppliers is not None and supply is not None
    columns = {
        "supplier": np.arange(len(suppliers)),
        "amount": np.bincount(supply.supplier, supply.amount, len(suppliers)),
        "inbound_cost": np.bincount(supply.supplier, supply.cost, len(suppliers)),
    }
    return with_site_columns(columns, suppliers)


def with_site_columns(columns: dict[str, Any], sites: SiteTable) -> dict[str, Any]:
    """Some columns, and then the texts and the numbers that the sites' own file gave them."""
    stated = {name: np.where(np.isfinite(own), own, np.nan) for name, own in sites.attributes.items()}
    return with_columns(columns, [*sites.names.items(), *stated.items()])


def typed_rows(data: Dataset, solution: Solution, most_rows: int) -> AssignedRows:
    """The assignments in the types that spreadsheets and GIS programs have, so that numbers can be summed.

    A file of text has no types, so a column of it becomes numbers if its first `most_rows` cells all are.
    """
    added = added_columns(solution)
    rows = data.assigned_rows(added)
    kinds = _types_of(data.assigned_rows(added), most_rows)

    def typed(cells: pa.Array, kind: pa.DataType) -> pa.Array:
        cells = whole(cells)
        if kind == pa.string() and not is_text_type(cells.type):
            return spelled(cells)
        if is_number_type(kind) and is_text_type(cells.type):
            texts = pc.replace_substring(pc.utf8_trim_whitespace(cells), rows.decimal, ".")
            cells = pc.if_else(pc.match_substring_regex(cells, _BLANK), None, texts)
        # By way of its digits, a decimal becomes the nearest float.
        return (cells.cast(pa.string()) if pa.types.is_decimal(cells.type) else cells).cast(kind)

    batches = (list(map(typed, batch, kinds)) for batch in rows.batches)
    return rows._replace(schema=pa.schema(zip(rows.schema.names, kinds, strict=True)), batches=batches)


def _plain_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _plain_type(kind.value_type)
    if is_number_type(kind):
        is_whole = pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)
        return pa.int64() if is_whole else pa.float64()
    is_kept = pa.types.is_boolean(kind) or pa.types.is_date32(kind) or pa.types.is_timestamp(kind)
    return kind if is_kept else pa.string()


def _types_of(rows: AssignedRows, most_rows: int) -> list[pa.DataType]:
    """The type to write for each column. Rows are read only while it depends on their values."""
    kinds, own = [_plain_type(kind) for kind in rows.schema.types], rows.schema.types[: -len(rows.added)]
    is_text = all(map(is_text_type, own))
    # Whole numbers of the widest types may be ids too long for any other program.
    open_places = [
        place
        for place, kind in enumerate(own)
        if is_text or kind == pa.uint64() or (pa.types.is_decimal(kind) and kind.scale == 0)
    ]
    fraction = rf"({re.escape(rows.decimal)}[0-9]+([eE][-+]?[0-9]{{1,2}})?|e[-+][0-9]{{2}})"
    while open_places and most_rows > 0 and (batch := next(rows.batches, None)) is not None:
        most_rows -= len(batch[0])
        for place in list(open_places):
            cells = spelled(batch[place])
            cells = cells.filter(pc.invert(pc.match_substring_regex(cells, _BLANK)))
            if not matches(cells, rf"{_WHOLE}{fraction}?\s*$").all():
                kinds[place] = pa.string()
                open_places.remove(place)
            elif len(cells) and kinds[place] != pa.float64():
                kinds[place] = pa.int64() if matches(cells, rf"{_WHOLE}\s*$").all() else pa.float64()
    return kinds
