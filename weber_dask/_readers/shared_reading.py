"""A large input read by the workers, once: each parses some pieces, and stores their points.

The pieces of one file are read side by side, each knowing only the top of the file. Nearly always that gives
what one reading from first row to last would. Where it may not, the file is read on from there by one task.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import accumulate, chain, islice, pairwise
from typing import Any, NamedTuple, TypeAlias

from .._engine.locations import SharedFolder, shared_folder
from .._engine.scan import Scan
from .._engine.sources import NO_FILE, ArrayFiles, SegmentSource, point_files
from .._engine.store import usual_chunk_rows
from .._engine.tasks import bundle_items, map_tasks, task_size, while_wanted
from .._errors import InputError
from .files import File, fetched_ahead
from .formats.delimited import Delimited
from .formats.parquet import Parquet
from .formats.raster import Raster
from .pieces import Census, Piece, PieceReader, runs_of
from .remarks import Remarks, reading
from .rows import BadRowLog, EarlierRows

LEAST_BYTES = 8 << 20
"""Less input than this is read by the driver, and is not worth a task of its own."""
_REQUEST_BYTES = 1 << 18
"""A file in an object store is as much work as one of this size, however small it is."""
_LEAST_CUT_FILES = 16
"""A task that finds where to cut files takes at least so many."""
_MOST_CUT_TEXTS = 64
"""More text files than this are not cut, since the last span of each is read only after the others."""


class ReadingPlan(NamedTuple):
    bundles: list[list[Piece]]
    """The pieces of each task. A piece that is not a whole file has a task of its own."""
    here: bool
    """Whether the tasks must run on this process's threads, as the workers cannot see the files."""


_Task: TypeAlias = tuple[int, list[Piece]]
"""The number of the files of points to write, and the pieces to read."""
_Copied: TypeAlias = tuple[int, Census]
"""That number, and what the task found."""


def plan_reading(reader: PieceReader, files: Sequence[File], remarks: Remarks) -> ReadingPlan | None:
    """How the files are shared out. None if there is too little to share."""
    if not isinstance(reader.first, Parquet | Delimited | Raster) or any(file.is_folder for file in files):
        return None
    if not any(size >= LEAST_BYTES for size in accumulate(_work(_whole(file)) for file in files)):
        return None
    if len(files) == 1 and len(_cut(reader, 1, files)[0]) == 1:
        return None
    # A listing tells all there is to know of a file that is no more than one task's work. The others may have
    # to be cut. The first is looked at in any case, to see whether the workers can.
    small = task_size(sum(file.listed[0] for file in files if file.listed), LEAST_BYTES)
    unknown = [i for i, file in enumerate(files) if not (i and file.listed and file.listed[0] < small)]
    bundles = bundle_items([files[i] for i in unknown], [1] * len(unknown), _LEAST_CUT_FILES)
    cut = partial(map_tasks, partial(_cut, reader, len(files)), bundles, len(bundles))
    try:
        answers, here = list(cut()), False
    except (FileNotFoundError, PermissionError):
        answers, here = list(cut(here=True)), True
        remarks.note("The workers cannot see the input, so this process reads it and writes its assignments.")
    found = dict(zip(unknown, chain.from_iterable(answers), strict=True))
    pieces = [own for i, file in enumerate(files) for own in found.get(i) or [_whole(file)]]
    sizes = [_work(piece) if piece.groups is None else None for piece in pieces]
    return ReadingPlan(bundle_items(pieces, sizes, LEAST_BYTES, here=here), here)


def _whole(file: File) -> Piece:
    return Piece(file, file.listed or file.version())


def _work(whole: Piece) -> int:
    return max(whole.version[0] or 0, _REQUEST_BYTES if whole.file.listed else 0)


def _cut(reader: PieceReader, n_files: int, files: Sequence[File]) -> list[list[Piece]]:
    """For each of some files, its runs, or else one piece for all of it."""
    pieces = []
    for whole in (Piece(file, file.version()) for file in files):
        try:
            with reading(whole.file.name, "a table"):
                pieces.append(_runs(reader, whole, n_files) or [whole])
        except InputError:  # It is raised again when the file's turn comes, after any of an earlier file.
            pieces.append([whole])
    return pieces


def _runs(reader: PieceReader, whole: Piece, n_files: int) -> list[Piece]:
    file = whole.file
    if (whole.version[0] or 0) < LEAST_BYTES:
        return []
    if n_files > _MOST_CUT_TEXTS and not (Parquet.recognizes(file) or Raster.recognizes(file)):
        return []
    if (table := reader.open(file, Remarks())) is None:
        return []
    runs = table.spans() if isinstance(table, Delimited) else runs_of(table.group_rows)
    if len(runs) < 2:
        return []
    rows = reader.rows_of(table, Remarks())
    next(rows.read(), None)
    top = EarlierRows(rows.fields.marks.known)
    return [whole._replace(groups=run, earlier=top if run.start else None) for run in runs]


def read_shared(reader: PieceReader, plan: ReadingPlan, scratch: str, census: Census) -> Scan:
    """Copy the points to `scratch`, and fill the census as a reading from first row to last would."""
    layout, options, segments, skipping = reader.layout, reader.options, [], []
    with shared_folder(scratch, is_scratch=True) as folder:
        amounts = {"weights": bool(layout.weight or options.scale), "loads": bool(layout.load)}
        arrays = point_files(folder.location, len(layout.coordinates), len(options.key_columns), **amounts)
        skipped = ArrayFiles(folder.location, "skipped", "?")
        for number, own in _copy_all(partial(_copy_points, reader, folder, arrays, skipped), plan):
            segments.append((number, 0, own.n_rows))
            skipping.append((number if own.n_skipped else NO_FILE, 0, own.n_rows))
            census.absorb(own)
    chunk_rows = usual_chunk_rows(len(layout.coordinates))
    sources: dict[str, Any] = {files.array: SegmentSource(files, segments, chunk_rows) for files in arrays}
    return Scan(**sources, skipped=SegmentSource(skipped, skipping, chunk_rows) if census.n_skipped else None)


def _copy_points(
    reader: PieceReader, folder: SharedFolder, arrays: Sequence[ArrayFiles], skipped: ArrayFiles, task: _Task
) -> _Copied:
    """Write a file for each of the `arrays`, and one for `skipped` if any row is."""
    number, pieces = task
    census, fetched = Census(from_the_top=number == 0), fetched_ahead([piece.file for piece in pieces])
    with ExitStack() as stack:
        files = {array: stack.enter_context(folder.create(array.name(number))) for array in arrays}
        for piece, file in zip(pieces, fetched, strict=True):
            for rows in while_wanted(reader.read(piece, census, file)):
                if census.n_skipped and skipped not in files:
                    files[skipped] = stack.enter_context(folder.create(skipped.name(number)))
                    files[skipped].write(bytes(census.n_rows - len(rows.skipped)))
                for array, stream in files.items():
                    stream.write(array.as_bytes(getattr(rows, array.array)))
    return number, census


def _try_copying(copy: Callable[[_Task], _Copied], task: _Task) -> _Copied | None:
    """A run may fail only because it was cut within a quoted cell, or lacks what the rows above it show."""
    try:
        return copy(task)
    except InputError:
        if task[1][0].groups is None:
            raise
        return None


def _copy_all(copy: Callable[[_Task], _Copied], plan: ReadingPlan) -> Iterator[_Copied]:
    """For all rows in order, the number of the files that have their points, and their census."""
    n_tasks, unneeded = len(plan.bundles), set[int]()
    tasks = ((number, [] if number in unneeded else own) for number, own in enumerate(plan.bundles))
    # The later runs of a file follow its first, and are taken together with it.
    starts = [number for number, own in enumerate(plan.bundles) if own[0].earlier is None]
    with closing(map_tasks(partial(_try_copying, copy), tasks, n_tasks, here=plan.here)) as answers:
        for start, stop in pairwise([*starts, n_tasks]):
            found, last = islice(answers, stop - start), plan.bundles[stop - 1][0].groups
            if last is None:
                yield from filter(None, found)
                continue
            kept, earlier = _sound_runs(found, last)
            if (number := start + len(kept)) < stop:
                unneeded.update(range(number, stop))
                run = plan.bundles[number][0]
                rest = range(run.groups.start, last.stop) if kept and run.groups else None
                # Under another number, since a lost worker may yet finish the first attempt.
                task = n_tasks + number, [run._replace(groups=rest, earlier=earlier)]
                kept += map_tasks(copy, [task], 1, here=plan.here)
                deque(found, maxlen=0)
            yield from kept


def _sound_runs(found: Iterable[_Copied | None], last: range) -> tuple[list[_Copied], EarlierRows | None]:
    """The first runs of a file, for as long as each was read as it would be in turn; and what they showed.

    That ends with a run that failed, or met a total, a second decimal mark or anything new to remark on.
    """
    kept, earlier = list[_Copied](), None
    for answer in found:
        if answer is None or (ending := answer[1].ending) is None:
            break
        census = answer[1]
        both = earlier.followed_by(ending) if earlier else ending
        has_news = kept and census.remarks.sentences - kept[0][1].remarks.sentences
        is_last = census.parts[0].piece.groups == last
        if has_news or both.bears_on_later_rows or (is_last and both.may_end_in_a_footer):
            break
        if earlier and earlier.line:  # A span of text numbers its lines from 0.
            census.remarks.shift_places(earlier.line)
            census.bad_rows = BadRowLog(row.shifted(earlier.line) for row in census.bad_rows)
        kept.append(answer)
        earlier = both
    return kept, earlier
