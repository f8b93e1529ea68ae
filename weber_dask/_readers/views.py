"""A table seen with other rows or columns than its file has."""

import pyarrow as pa

from .files import File
from .table import TableFile

_SHARED = (
    "file",
    "name",
    "kind",
    "unit",
    "named",
    "declared",
    "keys",
    "assignments",
    "has_dialect",
    "delimiter",
    "_skip_bad",
)


class TableView(TableFile):
    """A subclass has `read`. It is written back in the format and dialect of its `table`."""

    def __init__(
        self, table: TableFile, names: list[str], added: dict[str, pa.DataType] | None = None
    ) -> None:
        vars(self).update({name: getattr(table, name) for name in _SHARED})
        self.table, self.names = table, [*names, *(added or {})]
        kinds = [pa.string() if table.schema is None else table.schema.field(name).type for name in names]
        self.schema = pa.schema([*zip(names, kinds, strict=True), *(added or {}).items()])
        self.metadata = table.metadata

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return False

    @property
    def origin(self) -> tuple[str, str | None]:
        return self.table.origin
