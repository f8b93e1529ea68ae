"""A large input read by the workers, once: each parses some pieces, and stores their points."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial, reduce
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._engine.scan import Scan
from .._engine.shared_folder import SharedFolder, shared_folder
from .._engine.side_tasks import bundled, run_side_tasks, while_wanted
from .._engine.sources.segments import SegmentSource, segment_name
from .._engine.store import usual_chunk_rows
from .._errors import InputError
from .arrow_arrays import is_text_type
from .files import File
from .formats.delimited import Delimited
from .formats.parquet import Parquet
from .formats.raster import Raster
from .inference.totals import TotalsFinder
from .pieces import Census, Piece, PieceReader, runs_of
from .remarks import Remarks, reading

LEAST_BYTES = 8 << 20
"""Less input than this is read by the driver, and is not worth a task of its own."""
_FILES_IN_A_LOOK = 16


class ReadingPlan(NamedTuple):
    bundles: list[list[Piece]]
    """The pieces of each task."""
    here: bool
    """Whether the tasks must run on this process's threads, as the workers cannot see the files."""


def plan_reading(reader: PieceReader, files: Sequence[File], remarks: Remarks) -> ReadingPlan | None:
    """How the files are shared out. None if there is too little to share."""
    if not isinstance(reader.first, Parquet | Delimited | Raster) or any(file.is_folder for file in files):
        return None
    if len(files) == 1 and len(_pieces_of(reader, files)) == 1:
        return None
    if not any(size >= LEAST_BYTES for size in accumulate(file.version()[0] or 0 for file in files)):
        return None
    looks = [files[start : start + _FILES_IN_A_LOOK] for start in range(0, len(files), _FILES_IN_A_LOOK)]
    look = partial(run_side_tasks, partial(_pieces_of, reader), looks, len(looks))
    try:
        found, here = list(look()), False
    except (FileNotFoundError, PermissionError):
        found, here = list(look(here=True)), True
        remarks.note("The workers cannot see the input, so this process reads it and writes its assignments.")
    pieces, sizes = zip(*chain.from_iterable(found), strict=True)
    return ReadingPlan(bundled(pieces, sizes, LEAST_BYTES, here=here), here)


def _pieces_of(reader: PieceReader, files: Sequence[File]) -> list[tuple[Piece, int | None]]:
    """The pieces of some files, each with its bytes, or with None if it is a run and so a task of its own."""
    pieces: list[tuple[Piece, int | None]] = []
    for file in files:
        version = file.version()
        size = version[0] or 0
        runs = _runs(reader, file) if size >= LEAST_BYTES else []
        pieces += [(Piece(file, version, run), None) for run in runs]
        if not runs:
            pieces.append((Piece(file, version), size))
    return pieces


def _runs(reader: PieceReader, file: File) -> list[range]:
    """No runs for a file with numbers as text, since earlier rows settle the decimal mark of later ones."""
    try:
        with reading(file.name, "a table"):
            has_groups = Parquet.recognizes(file) or Raster.recognizes(file)
            table = reader.open(file, Remarks()) if has_groups else None
        if not isinstance(table, Parquet | Raster) or len(runs := runs_of(table.group_rows)) == 1:
            return []
        columns = reader.layout_of(table, Remarks()).columns
    except InputError:  # It is raised again when the file's turn comes, after any of an earlier file.
        return []
    kinds = (table.schema.field(name).type for name in columns)
    return [] if any(is_text_type(kind) or pa.types.is_dictionary(kind) for kind in kinds) else runs


def read_shared(reader: PieceReader, plan: ReadingPlan, scratch: str, census: Census) -> Scan:
    """Copy the points to `scratch`, and fill the census as a reading from first row to last would."""
    sizes, runs = [], []
    with shared_folder(scratch) as folder:
        copy = partial(_copy_points, reader, folder)
        with closing(
            run_side_tasks(copy, enumerate(plan.bundles), len(plan.bundles), here=plan.here)
        ) as answers:
            for number, own in enumerate(answers):
                piece = plan.bundles[number][0]
                sizes.append(own.n_rows)
                if piece.groups is None:
                    census.absorb(own)
                    continue
                runs.append(own)
                if piece.groups.stop == len(own.parts[0].group_rows):
                    if (above := _sums_above_a_total(runs)) is not None:
                        runs[-1] = copy((number, [piece._replace(above=above)]))
                    census.absorb(_of_one_file(runs))
                    runs = []
    d = len(reader.layout.coordinates)
    tails = {"points": (d,), "keys": (len(reader.options.key_columns),)}
    sources = {
        name: SegmentSource(folder.location, name, sizes, dtype, tails.get(name, ()), usual_chunk_rows(d))
        for name, dtype in _arrays(reader).items()
    }
    skipped = sources["skipped"] if census.n_skipped else None
    return Scan(
        sources["points"],
        sources.get("weights"),
        skipped,
        loads=sources.get("loads"),
        keys=sources.get("keys"),
    )


def _arrays(reader: PieceReader) -> dict[str, str]:
    """The fields of `PointBatch` that are kept, with their types."""
    layout, options = reader.layout, reader.options
    present = {
        "points": True,
        "skipped": True,
        "weights": layout.weight or options.scale,
        "loads": layout.load,
        "keys": options.key_columns,
    }
    return {name: {"skipped": "?", "keys": "<i8"}.get(name, "<f8") for name in present if present[name]}


def _copy_points(reader: PieceReader, folder: SharedFolder, task: tuple[int, list[Piece]]) -> Census:
    number, pieces = task
    census, arrays = Census(from_the_top=number == 0), _arrays(reader)
    with ExitStack() as stack:
        files = {name: stack.enter_context(folder.create(segment_name(name, number))) for name in arrays}
        for piece in pieces:
            for rows in while_wanted(reader.read(piece, census)):
                for name, file in files.items():
                    file.write(np.ascontiguousarray(getattr(rows, name), arrays[name]).data.cast("B"))
    return census


def _sums_above_a_total(runs: Sequence[Census]) -> TotalsFinder | None:
    """The sums of all runs but the last, if the file may end in a row of totals: that run is read again."""
    *earlier, last = filter(None, (run.totals for run in runs))
    above = reduce(TotalsFinder.followed_by, earlier)
    return above if above.followed_by(last).may_end_in_a_sum else None


def _of_one_file(runs: Sequence[Census]) -> Census:
    whole = Census(from_the_top=False)
    for run in runs:
        whole.absorb(run)
    whole.parts = [whole.parts[0]._replace(n_rows=whole.n_rows)]
    return whole
