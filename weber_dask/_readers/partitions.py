"""The assignments as many files, each written by a worker from the input file that it mirrors."""

import lzma
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from typing import IO, Any
from urllib.parse import urlsplit

import pyarrow as pa

from .._engine.locations import SharedFolder, is_url
from .assignments import (
    AddedColumns,
    AssignedRows,
    assigned_parts,
    assigned_table,
    assignments_heading,
    write_assignments,
)
from .files import File
from .formats.delimited import Delimited
from .formats.parquet import Parquet
from .table import TableFile
from .table_rows import TableRows


def write_partitions(rows: TableRows, added: AddedColumns, folder: SharedFolder) -> list[str]:
    """Write a file for each input file, or for each run of an only one. Gives their names."""
    parts = rows.runs() if len(rows.parts) == 1 else rows.parts
    names = _names([part.piece.file for part in parts])
    parts = [part._replace(output=name) for part, name in zip(parts, names, strict=True)]
    write = partial(_write_partitions, assignments_heading(rows, added), added, folder)
    return list(chain.from_iterable(rows.map(write, parts)))


def _write_partitions(
    heading: AssignedRows, added: AddedColumns, folder: SharedFolder, share: TableRows
) -> list[str]:
    names = []
    for part, table, rows in assigned_parts(share, heading, added):
        names.append(part.output if isinstance(table, Parquet | Delimited) else f"{part.output}.csv")
        with folder.create(names[-1]) as file:
            _write_like(table, file, rows.in_dialect_of(part))
    return names


def write_fragments(rows: TableRows, added: AddedColumns, folder: SharedFolder) -> list[str]:
    """Write files that, joined in the order of the names given, are the assignments as one CSV file."""
    return list(
        rows.map(partial(_write_fragment, assignments_heading(rows, added), added, folder), rows.runs())
    )


def _write_fragment(
    heading: AssignedRows, added: AddedColumns, folder: SharedFolder, share: TableRows
) -> str:
    start = share.parts[0].start
    with folder.create(str(start)) as file:
        write_assignments(file, "csv", assigned_table(share, heading, added), heading=start == 0)
    return str(start)


def _write_like(table: TableFile, file: IO[bytes], rows: AssignedRows) -> None:
    """In the format, compression and dialect of the input file."""
    if isinstance(table, Parquet):
        # Readers take a key from the name of the folder, and refuse a column that repeats it as text.
        kept = [place for place, name in enumerate(rows.schema.names) if name not in table.folder_keys]
        schema = pa.schema([rows.schema.field(place) for place in kept], rows.schema.metadata)
        batches = ([batch[place] for place in kept] for batch in rows.batches)
        write_assignments(file, "parquet", rows._replace(schema=schema, batches=batches), codec=table.codec)
        return
    with _packed_like(table.file, file) if isinstance(table, Delimited) else nullcontext(file) as packed:
        write_assignments(packed, "csv", rows)


@contextmanager
def _packed_like(model: File, file: IO[bytes]) -> Iterator[Any]:
    """No date is stored, so that equal runs give equal bytes."""
    packing = model.packing()
    if packing == "zip":
        member = zipfile.ZipInfo(posixpath.basename(model.members[0]))
        member.compress_type = zipfile.ZIP_DEFLATED
        with zipfile.ZipFile(file, "w") as archive, archive.open(member, "w", force_zip64=True) as inner:
            yield inner
    elif packing == "xz":
        with lzma.LZMAFile(file, "wb", preset=1) as inner:
            yield inner
    elif packing is not None:
        with pa.CompressedOutputStream(file, packing) as inner:
            yield inner
    else:
        yield file


def _names(files: Sequence[File]) -> list[str]:
    """Each file's path below the folder that they share, or below the first of their key=value folders."""
    paths = [_steps(file) for file in files]
    shared = posixpath.commonprefix([path[:-1] for path in paths])
    keys = {key for file in files for key in file.partitions}
    top = next(
        (at for at, step in enumerate(shared) if "=" in step and step.split("=")[0] in keys), len(shared)
    )
    names = ["/".join(path[top:]) for path in paths]
    counts, seen = Counter(name.casefold() for name in names), Counter[str]()
    for place, name in enumerate(names):
        if counts[folded := name.casefold()] > 1:
            names[place] = re.sub(r"(\.[^/]*)?$", rf".part-{seen[folded]:05}\1", name, count=1)
            seen[folded] += 1
    return names


def _steps(file: File) -> list[str]:
    """The folders and the name of a file. Of a web address, the login and the query are left out."""
    path = file.path or file.location
    path = urlsplit(path).path if is_url(path) else path
    return [step for step in posixpath.normpath(f"/{path}").split("/") if step] or ["part"]
