"""Which of the files in a folder, or among a glob's matches, are the user's data."""

import json
import re
from collections.abc import Collection
from fnmatch import fnmatchcase
from functools import cache
from pathlib import PurePosixPath
from typing import Any

from .._errors import InputError
from .listing import HIDDEN, Listing
from .remarks import Remarks, listed
from .table_logs import live_files

ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")

_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".zst", ".zstd", ".xz", ".zip")
_RESULT_FILE = re.compile(
    r"summary\.json|centers\.\w+|plan\.\w+|assignments\.\w+|labels\.zarr|report\.html"
    r"|(cost_by_k|bad_rows|closed|flows|inbound)\.csv"
)


def data_in(
    listing: Listing, folder: str, shown: str, suffixes: Collection[str], remarks: Remarks
) -> dict[str, bool]:
    """The paths to read below a folder, in order, and for each whether it is a Zarr array or group."""
    below = [name[len(folder) :] for name in listing.files_below(folder)]
    arrays = {name.rpartition("/")[0] for name in below if name.rpartition("/")[2] in ZARR_MARKS}
    entries = {_array_or_file(name, arrays) for name in below}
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


def _file_names(paths: Collection[str]) -> str:
    return listed(sorted({PurePosixPath(path).name for path in paths}), 5)


def suffix(location: str) -> str:
    """In lower case, and without that of any compression."""
    path = PurePosixPath(location.lower())
    return (path.with_suffix("") if path.suffix in _PACKED_SUFFIXES else path).suffix


def natural(name: str) -> list[Any]:
    """A key by which part.2 comes before part.10, as in the table that they were cut from."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]
