"""The assignments as many files, each written by a worker from the input file that it mirrors."""

import lzma
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import IO, Any, NamedTuple
from urllib.parse import urlsplit

import pyarrow as pa

from .._engine.locations import SharedFolder, is_url
from .._engine.scan import Excerpt
from .._engine.tasks import bundle_items, map_tasks, while_wanted
from .assignments import (
    AddedCells,
    AddedColumns,
    AssignedRows,
    Stretch,
    TableRows,
    assigned_batches,
    write_assignments,
)
from .files import SMALL_READS, File, fetched_ahead, packing_of
from .formats.delimited import Delimited
from .formats.parquet import Parquet
from .pieces import RUN_ROWS, PieceReader
from .rows import BadRow
from .table import TableFile


class _Task(NamedTuple):
    files: list[tuple[str, Stretch]]
    points: Excerpt
    bad_rows: list[BadRow]


def write_partitions(rows: TableRows, verdicts: AddedColumns, folder: SharedFolder) -> list[str]:
    """Write a file for each input file, or for each run of an only one. Gives their names."""
    stretches = list(rows.stretches(cut=len(rows.parts) == 1))
    names = _names([stretch.piece.file for stretch in stretches])
    return _share_out(rows, verdicts, folder, list(zip(names, stretches, strict=True)), as_fragments=False)


def write_fragments(rows: TableRows, verdicts: AddedColumns, folder: SharedFolder) -> list[str]:
    """Write files that, joined in the order of the names given, are the assignments as one CSV file."""
    files = [(str(number), stretch) for number, stretch in enumerate(rows.stretches(cut=True))]
    return _share_out(rows, verdicts, folder, files, as_fragments=True)


def _share_out(
    rows: TableRows,
    verdicts: AddedColumns,
    folder: SharedFolder,
    files: list[tuple[str, Stretch]],
    *,
    as_fragments: bool,
) -> list[str]:
    bundles = bundle_items(files, [stretch.n_rows for _, stretch in files], RUN_ROWS // 4, here=rows.here)
    write = partial(_write, rows.reader, rows.heading(verdicts), verdicts, folder, as_fragments)
    written = map_tasks(write, _tasks(rows, bundles), len(bundles), here=rows.here)
    return [name for names in written for name in names]


def _tasks(rows: TableRows, bundles: Sequence[list[tuple[str, Stretch]]]) -> Iterator[_Task]:
    bad_rows = iter(rows.bad_rows)
    bad = next(bad_rows, None)
    for files in bundles:
        start, stop, own = files[0][1].start, files[-1][1].start + files[-1][1].n_rows, []
        while bad is not None and bad.row < stop:
            own.append(bad)
            bad = next(bad_rows, None)
        yield _Task(files, rows.points.excerpt(start, stop), own)


def _write(
    reader: PieceReader,
    heading: AssignedRows,
    verdicts: AddedColumns,
    folder: SharedFolder,
    as_fragments: bool,
    task: _Task,
) -> list[str]:
    bad_rows = task.bad_rows if reader.options.skip_bad else None
    answers = AddedCells(verdicts, task.points.blocks(), task.points.start, bad_rows)
    written = []
    files = fetched_ahead([stretch.piece.file for _, stretch in task.files], again=True)
    for (name, stretch), fetched in zip(task.files, files, strict=True):
        stretch = stretch._replace(piece=stretch.piece._replace(file=fetched))
        table = reader.reopen(stretch.piece)
        rows = heading._replace(batches=while_wanted(assigned_batches(table, stretch, heading, answers)))
        if as_fragments:
            with folder.create(name) as file:
                write_assignments(file, "csv", rows, heading=stretch.start == 0)
        else:
            name += "" if isinstance(table, Parquet | Delimited) else ".csv"
            with folder.create(name) as file:
                _write_like(table, stretch, file, rows)
        written.append(name)
    return written


def _write_like(table: TableFile, stretch: Stretch, file: IO[bytes], rows: AssignedRows) -> None:
    """In the format, compression and dialect of the input file."""
    if isinstance(table, Parquet):
        # Readers take a key from the name of the folder, and refuse a column that repeats it as text.
        kept = [place for place, name in enumerate(rows.schema.names) if name not in table.folder_keys]
        schema = pa.schema([rows.schema.field(place) for place in kept], rows.schema.metadata)
        batches = ([batch[place] for place in kept] for batch in rows.batches)
        write_assignments(file, "parquet", rows._replace(schema=schema, batches=batches), codec=table.codec)
        return
    with _packed_like(table.file, file) if isinstance(table, Delimited) else nullcontext(file) as packed:
        write_assignments(packed, "csv", rows._replace(delimiter=stretch.delimiter, decimal=stretch.decimal))


@contextmanager
def _packed_like(model: File, file: IO[bytes]) -> Iterator[Any]:
    """No date is stored, so that equal runs give equal bytes."""
    with model.raw(SMALL_READS) as stream:
        packing = packing_of(stream.read(10))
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
