"""Which of the files in a folder, or among a glob's matches, are the user's data.

Behind a URL, all is learnt from one listing, not by a request for each file. A folder may hold tens of
thousands of files, so their names are handled as strings, which is many times quicker than as paths.
"""

import json
import os
import posixpath
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .._errors import InputError
from .._phrases import counted
from . import limits
from .remarks import Remarks, listed, reading, require_extra

ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")

_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".zst", ".zstd", ".xz", ".zip")
_RESULT_FILE = re.compile(
    r"summary\.json|centers\.\w+|plan\.\w+|assignments\.\w+|labels\.zarr|report\.html"
    r"|(cost_by_k|bad_rows|closed|flows|inbound)\.csv"
)


HIDDEN = re.compile(r"/(\.|_[^/=]*(/|$)|~\$)")
_DEEPEST = 4
"""How many folders, besides those named key=value, may lie between a table's root and its files."""
_EXPORT = "Export its rows to plain Parquet first."


class Listing:
    """A file system, with what has been seen of it. `facts` has the details of the paths that were listed."""

    def __init__(self, system: Any) -> None:
        self.system = system
        self.facts: dict[str, Any] = {}
        self._known: set[str] = set()
        """The folders that were listed in full, and all those within them."""
        self._asked: dict[str, bool] = {}

    def is_folder(self, path: str) -> bool:
        if path in self._known or posixpath.dirname(path) in self._known:
            return path in self._known
        if path not in self._asked:
            kind = self.facts.get(path, {}).get("type")
            self._asked[path] = kind != "file" and self.system.isdir(path)
        return self._asked[path]

    def files_below(self, folder: str) -> list[str]:
        if "file" in self.system.protocol:
            return _walk(folder)
        found = self.system.find(folder, detail=True)
        self.facts |= found
        self._known.add(folder)
        for path in found:
            while len(path := posixpath.dirname(path)) > len(folder) and path not in self._known:
                self._known.add(path)
        return list(found)

    def matches(self, pattern: str, root: str) -> list[str]:
        """The paths behind a URL that match a glob, whose wildcards follow `root`."""
        from fsspec.utils import glob_translate

        if "/" not in pattern[len(root) :] or not root or "://" in root:
            self.facts |= (found := self.system.glob(pattern, detail=True))
            return list(found)
        # fsspec would list each folder on the way by itself.
        paths = [*self.files_below(root.rstrip("/")), *self._known]
        return list(filter(re.compile(glob_translate(pattern)).match, paths))


def _walk(folder: str) -> list[str]:
    """All files below a folder. Links to folders are followed, unless they lead where the walk has been."""
    files, seen, pending = [], set(), [folder]
    # Links join the end of this list, so a folder is read under its own name if it can be.
    for top in pending:
        for here, folders, names in os.walk(top, onerror=_unreadable):
            if (real := os.path.realpath(here)) in seen:
                folders.clear()
                continue
            seen.add(real)
            files += [f"{here}/{name}" for name in names]
            pending += sorted(f"{here}/{name}" for name in folders if Path(here, name).is_symlink())
    return files


def _unreadable(error: OSError) -> None:
    if not HIDDEN.search(f"/{Path(error.filename).name}") and Path(error.filename).name != "lost+found":
        raise InputError(f"The folder {error.filename} cannot be read: {error.strerror}.", parameter="inputs")


def data_in(
    listing: Listing, folder: str, shown: str, suffixes: Collection[str], remarks: Remarks
) -> dict[str, bool]:
    """The paths to read below a folder, in order, and for each whether it is a Zarr array or group."""
    below = [name[len(folder) :] for name in listing.files_below(folder)]
    arrays = {name.rpartition("/")[0] for name in below if name.rpartition("/")[2] in ZARR_MARKS}
    entries = {_array_or_file(name, arrays) for name in below} if arrays else below
    names = [folder + name for name in entries if not HIDDEN.search(name)]
    data = without_results(listing.system, names, remarks, folder)
    if names and not data:
        raise InputError(f"{shown} holds results of weber-dask, and no other data. Name the file to read.")
    data = live_files(listing, data, shown, remarks, folder)
    zarrs = {folder + name for name in arrays}
    return {name: name in zarrs for name in _of_one_kind(data, zarrs, suffixes, shown, remarks)}


def data_among(
    listing: Listing,
    found: list[str],
    pattern: str,
    root: str,
    shown: str,
    suffixes: Collection[str],
    remarks: Remarks,
) -> list[str]:
    """A glob's matches that are data by the rules of a folder, in order. `root` precedes its wildcards."""
    spelled_out = [part for part in pattern[len(root) :].split("/") if HIDDEN.match(f"/{part}")]

    def is_hidden(name: str) -> bool:
        *folders, file = name[len(root) :].split("/")
        # A table that a wildcard matches is meant even if its name begins with an underscore.
        parts = folders if suffix(file) in suffixes and not file.startswith(("~$", ".")) else [*folders, file]
        return any(
            HIDDEN.match(f"/{part}") and not any(fnmatchcase(part, own) for own in spelled_out)
            for part in parts
        )

    data = sorted((name for name in found if not is_hidden(name)), key=natural)
    if hidden := [name for name in set(found) - set(data) if suffix(name) in suffixes]:
        remarks.note(f"Not read, as they are temporary or hidden: {_file_names(hidden)}.")
    data = live_files(listing, data, shown, remarks)
    return without_results(listing.system, data, remarks) or data


def _array_or_file(name: str, arrays: Collection[str]) -> str:
    """The outermost array that a file is part of, or else the file."""
    parents = (name[: slash.start()] for slash in re.finditer("/", name))
    return next((parent for parent in parents if parent in arrays), name)


def without_results(system: Any, names: list[str], remarks: Remarks, root: str = "") -> list[str]:
    """Leave out what earlier runs wrote: their assignments and centres would pass for more demand.

    Only results at or below `root` count, so that a folder of partitioned assignments can itself be read.
    """

    @cache
    def written(folder: str) -> set[str]:
        try:
            record = json.loads(system.cat_file(f"{folder}/summary.json"))
            return (
                {"summary.json", *record["files"]} if record["generator"].startswith("weber-dask") else set()
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return set()

    def is_ours(name: str) -> bool:
        folder, _, file = name.rpartition("/")
        if _RESULT_FILE.fullmatch(file) and file in written(folder):
            return True
        above = (found.start() for found in re.finditer("(?=/assignments/)", name))
        return any(at >= len(root) and name[at + 1 :] in written(name[:at]) for at in above)

    ours = set(filter(is_ours, names))
    if 0 < len(ours) < len(names):
        remarks.note(f"Not read, as they are earlier results: {_file_names(ours)}.")
    return [name for name in names if name not in ours]


def _of_one_kind(
    names: list[str], zarrs: Collection[str], suffixes: Collection[str], folder: str, remarks: Remarks
) -> list[str]:
    kind_of = {name: ".zarr" if name in zarrs else suffix(name) for name in names}
    kinds = set(kind_of.values()) & {*suffixes, ".zarr"}
    # Hive and Athena write Parquet files with no suffix.
    kinds = (
        kinds & {".parquet", ".parq", ".pq"}
        or kinds - {".txt", ".json", ".zarr", ".tif", ".tiff"}
        or kinds & {".zarr"}
        or kinds & {".tif", ".tiff"}
        or kinds
        or {""}
    )
    chosen = sorted((name for name in names if kind_of[name] in kinds), key=natural)
    if not chosen:
        raise InputError(f"The folder {folder} holds no table and no Zarr array.")
    if len(kinds) > 1:
        raise InputError(
            f"The folder {folder} holds files of several kinds ({', '.join(sorted(kinds))}). "
            f"Name the ones to read, as in '{folder.rstrip('/')}/*{min(kinds)}'."
        )
    if others := set(names) - set(chosen):
        remarks.note(f"Not read, in the folder {folder}: {_file_names(others)}.")
    return chosen


def live_files(
    listing: Listing, names: list[str], shown: str, remarks: Remarks, folder: str = ""
) -> list[str]:
    """Those of some files that hold current rows. If they are all of a `folder`, none may be missing.

    Delta Lake, Iceberg and Hudi tables also keep the rows that were deleted or rewritten, and only a table's
    log says which of its Parquet files count. Delta Lake's is read; the others are refused.
    """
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

    parents = {name: name.rpartition("/")[0] for name in names if name.lower().endswith(".parquet")}
    tables = {parent: table_above(_unpartitioned(parent)) for parent in dict.fromkeys(parents.values())}
    roots = {name: tables[parent] for name, parent in parents.items()}
    live: set[str] = set()
    for root in sorted(set(filter(None, roots.values()))):
        log = system.ls(f"{root}/_delta_log", detail=True)
        latest = max((entry["name"].rpartition(".checkpoint")[0] for entry in log), default="")
        n_bytes = sum(entry["size"] for entry in log if entry["name"] >= latest)
        things = "bytes in its log since the latest checkpoint"
        limits.check_count(n_bytes, limits.DELTA_LOG_BYTES, root, things, _EXPORT)
        live |= _delta_files(system, root, tuple(sorted(map(str, log))))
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


def _unpartitioned(folder: str) -> str:
    return re.sub(r"(/[^/]*=[^/]*)+$", "", folder)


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


def _file_names(paths: Collection[str]) -> str:
    return listed(sorted({posixpath.basename(path) for path in paths}), 5)


def suffix(location: str) -> str:
    """In lower case, and without that of any compression."""
    stem, last = posixpath.splitext(location.lower().rstrip("/"))
    return posixpath.splitext(stem)[1] if last in _PACKED_SUFFIXES else last


def natural(name: str) -> list[Any]:
    """A key by which part.2 comes before part.10, as in the table that they were cut from."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]
