"""The input formats. A new one is a subclass of `TableFile` and a line in `FORMATS`."""

from dataclasses import replace
from typing import Any

from ..._engine.checks import is_path
from ..._errors import InputError, option
from ..decoding import is_utf8
from ..files import File, InMemory, find_files, in_memory
from ..options import ReadOptions
from ..remarks import Remarks, reading
from ..table import TableFile
from .arrays import Npy, Zarr
from .delimited import Delimited
from .excel import Excel
from .frame import Frame
from .json_tables import GeoJson
from .parquet import Parquet
from .raster import Raster
from .router import RouterJson
from .tsplib import Tsplib
from .vector import Vector

# Folders and archives come early, as the others look at a file's first bytes. Text takes whatever is left.
FORMATS = Frame, Zarr, Excel, Vector, Raster, Parquet, Npy, RouterJson, GeoJson, Tsplib, Delimited
SUFFIXES = frozenset(suffix for kind in FORMATS for suffix in kind.suffixes)


def open_tables(source: Any, options: ReadOptions, remarks: Remarks) -> list[TableFile]:
    """The tables of paths, folders, globs, a frame or an array, whatever their role."""
    return [open_table(file, options, remarks) for file in files_of(source, options.role, remarks)]


def open_table(file: File, options: ReadOptions, remarks: Remarks) -> TableFile:
    """Open a file in the first format that recognizes it."""
    with reading(file.name, "a compressed file or a workbook"):
        kind = next(kind for kind in FORMATS if kind.recognizes(file))
    with reading(file.name, kind.kind):
        if options.encoding and options.role != "demand" and not _needs_an_encoding(file):
            options = replace(options, encoding=None)  # It was given for the demand.
        return kind(file, options, remarks)


def _needs_an_encoding(file: File) -> bool:
    if file.is_folder or isinstance(file, InMemory) or len(file.members) > 1:
        return False
    with file.unpacked() as stream:
        return not is_utf8(stream.read(1 << 20).rpartition(b"\n")[0])


def are_paths(source: Any) -> bool:
    paths = source if isinstance(source, list | tuple) else [source]
    return bool(paths) and all(map(is_path, paths))


def files_of(source: Any, role: str, remarks: Remarks) -> list[File]:
    if isinstance(source, File):
        return [source]
    if not are_paths(source):
        return [in_memory(source, "the frame" if role == "demand" else f"the frame of {option(role)}")]
    paths = [source] if is_path(source) else source
    return [file for path in paths for file in find_files(path, SUFFIXES, remarks)]


def single_file(source: Any, role: str) -> File:
    if len(files := files_of(source, role, Remarks())) != 1:
        raise InputError(f"{option(role)} must be one table, not {len(files):,} files.", parameter=role)
    return files[0]
