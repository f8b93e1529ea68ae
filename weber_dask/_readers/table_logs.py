"""Delta Lake, Iceberg and Hudi tables, whose folders also keep the rows that were deleted or rewritten.

Only a table's log says which of its Parquet files count. Delta Lake's is read; the others are refused.
"""

import posixpath
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache, lru_cache
from typing import Any
from urllib.parse import unquote

from .._errors import InputError
from .._phrases import counted
from .listing import Listing
from .remarks import Remarks, reading, require_extra

_DEEPEST = 4
"""How many folders, besides those named key=value, may lie between a table's root and its files."""
_EXPORT = "Export its rows to plain Parquet first."


def live_files(
    listing: Listing, names: list[str], shown: str, remarks: Remarks, folder: str = ""
) -> list[str]:
    """Those of some files that hold current rows. If they are all of a `folder`, none may be missing."""
    system = listing.system

    @cache
    def table_above(parent: str) -> str | None:
        for root in _possible_roots(parent):
            if listing.is_folder(f"{root}/_delta_log"):
                return root
            if kind := _other_kind(listing, root):
                raise InputError(
                    f"{shown} is of {kind} table, whose files also hold deleted and rewritten rows. {_EXPORT}"
                )
        return None

    roots = {name: table_above(_unpartitioned(name)) for name in names if name.lower().endswith(".parquet")}
    live: set[str] = set()
    for root in sorted(set(filter(None, roots.values()))):
        log = tuple(sorted(str(entry) for entry in system.ls(f"{root}/_delta_log", detail=True)))
        live |= _delta_files(system, root, log)
    if missing := sorted(name for name in live - set(names) if folder and name.startswith(f"{folder}/")):
        raise InputError(f"{shown} is of a Delta table whose file {missing[0]} is missing.")
    kept = [name for name in names if roots.get(name) is None or name in live]
    if len(kept) < len(names):
        if not kept:
            raise InputError(
                f"All rows of {shown} were deleted from its Delta table, or rewritten elsewhere. Name the "
                "table's folder to read its current rows."
            )
        remarks.note(
            f"Not read, as the Delta log of {shown} says: {counted(len(names) - len(kept), 'old file')}."
        )
    return kept


def _unpartitioned(name: str) -> str:
    return re.sub(r"(/[^/]*=[^/]*)+$", "", posixpath.dirname(name))


def _possible_roots(folder: str) -> Iterator[str]:
    for _ in range(_DEEPEST):
        if not folder.strip("/") or "://" in folder:  # A web server lists no folders.
            return
        yield folder
        folder = posixpath.dirname(folder)


def _other_kind(listing: Listing, root: str) -> str | None:
    if listing.is_folder(f"{root}/.hoodie"):
        return "a Hudi"
    metadata = listing.system.ls(own, detail=False) if listing.is_folder(own := f"{root}/metadata") else []
    return "an Iceberg" if any(re.search(r"\.metadata\.json(\.gz)?$", name) for name in metadata) else None


@lru_cache(maxsize=4)
def _delta_files(system: Any, root: str, log: tuple[str, ...]) -> frozenset[str]:
    """The files of a table's latest version. `log` lists the log, so that a new version is read anew."""
    require_extra("deltalake", "delta", f"{root} is a Delta table, which")
    import pyarrow as pa
    from deltalake import DeltaTable

    with ExitStack() as stack, reading(root, "a Delta table"):
        local = root
        if "file" not in system.protocol:  # A copy needs no second set of credentials for deltalake.
            local = stack.enter_context(tempfile.TemporaryDirectory(prefix="weber-dask-"))
            system.get(f"{root}/_delta_log", f"{local}/_delta_log", recursive=True)
        table = DeltaTable(local)
        metadata, features = table.metadata(), table.protocol().reader_features or ()
        paths = [unquote(path) for path in pa.table(table.get_add_actions())["path"].to_pylist()]
        if metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
            fault = "keeps its columns' names in its log"
        elif "deletionVectors" in features and pa.table(table.deletion_vectors()).num_rows:
            fault = "marks deleted rows by deletion vectors"
        elif any("://" in path or path.startswith(("/", "file:")) for path in paths):
            fault = "has files outside its folder"
        elif any(
            f"/{key}=" not in f"/{unquote(path)}" for key in metadata.partition_columns for path in paths
        ):
            fault = "keeps the values of its partitions in its log"
        else:
            return frozenset(f"{root}/{path}" for path in paths)
    raise InputError(f"The Delta table {root} {fault}, so its files cannot be read as they are. {_EXPORT}")
