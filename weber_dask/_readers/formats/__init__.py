"""The input formats. A new one is a subclass of `TableFile` in a file of its own, and a line in `FORMATS`."""

from typing import Any

from ..files import File, find_files
from ..options import ReadOptions
from ..remarks import Remarks, reading
from ..table import TableFile
from .arrays import Npy, Zarr
from .delimited import Delimited
from .excel import Excel
from .frame import Frame
from .json_tables import GeoJson, RouterJson
from .parquet import Parquet
from .raster import Raster
from .tsplib import Tsplib
from .vector import Vector

FORMATS: tuple[type[TableFile], ...] = (
    Frame,
    Zarr,  # Folders and archives come early: the others look at a file's first bytes.
    Excel,
    Vector,
    Raster,
    Parquet,
    Npy,
    RouterJson,
    GeoJson,
    Tsplib,
    Delimited,  # Takes whatever is left.
)
SUFFIXES = frozenset(suffix for kind in FORMATS for suffix in kind.suffixes)


def open_table(file: File, options: ReadOptions, remarks: Remarks) -> TableFile:
    """Open a file in the first format that recognizes it."""
    with reading(file.name, "a compressed file or a workbook"):
        kind = next(kind for kind in FORMATS if kind.recognizes(file))
    with reading(file.name, kind.kind):
        return kind(file, options, remarks)


def open_tables(source: Any, options: ReadOptions, remarks: Remarks) -> list[TableFile]:
    """The tables of a path, a folder, a glob, a frame or an array, whatever their role."""
    return [open_table(file, options, remarks) for file in find_files(source, SUFFIXES, remarks)]
