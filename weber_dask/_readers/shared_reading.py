"""A large input read by the workers, once: each parses some pieces, and stores their points."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial, reduce
from itertools import accumulate, chain, islice
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa

from .._engine.locations import SharedFolder, shared_folder
from .._engine.scan import Scan
from .._engine.sources import NO_FILE, ArrayFiles, SegmentSource, point_files
from .._engine.store import usual_chunk_rows
from .._engine.tasks import bundle_items, map_tasks, task_size, while_wanted
from .._errors import InputError
from .arrow_arrays import is_text_type
from .files import File, fetched_ahead
from .formats.delimited import Delimited
from .formats.parquet import Parquet
from .formats.raster import Raster
from .inference.totals import TotalsFinder
from .pieces import Census, Piece, PieceReader, runs_of
from .remarks import Remarks, reading
from .rows import BadRow, BadRowLog

LEAST_BYTES = 8 << 20
"""Less input than this is read by the driver, and is not worth a task of its own."""
_REQUEST_BYTES = 1 << 18
"""A file in an object store is as much work as one of this size, however small it is."""
_LEAST_IN_A_LOOK = 16
_MOST_CUT_TEXTS = 64
"""More text files than this are not cut, since the last span of each is read only after the others."""


class ReadingPlan(NamedTuple):
    bundles: list[list[Piece]]
    """The pieces of each task."""
    here: bool
    """Whether the tasks must run on this process's threads, as the workers cannot see the files."""


_Copied: TypeAlias = tuple[int, Census]
"""The number of the files that a task has written, and what it found."""
_Again: TypeAlias = Callable[[int, Piece], _Copied]


def plan_reading(reader: PieceReader, files: Sequence[File], remarks: Remarks) -> ReadingPlan | None:
    """How the files are shared out. None if there is too little to share."""
    if not isinstance(reader.first, Parquet | Delimited | Raster) or any(file.is_folder for file in files):
        return None
    if not any(size >= LEAST_BYTES for size in accumulate(_work(file, _version(file)) for file in files)):
        return None
    if len(files) == 1 and len(_pieces_of(reader, 1, files)[0]) == 1:
        return None
    # A listing tells all there is to know of a file that is no more than one task's work. The others may have
    # to be cut. The first is looked at in any case, to see whether the workers can.
    small = task_size(sum(file.listed[0] for file in files if file.listed), LEAST_BYTES)
    unknown = [i for i, file in enumerate(files) if not (i and file.listed and file.listed[0] < small)]
    looks = bundle_items([files[i] for i in unknown], [1] * len(unknown), _LEAST_IN_A_LOOK)
    look = partial(map_tasks, partial(_pieces_of, reader, len(files)), looks, len(looks))
    try:
        answers, here = list(look()), False
    except (FileNotFoundError, PermissionError):
        answers, here = list(look(here=True)), True
        remarks.note("The workers cannot see the input, so this process reads it and writes its assignments.")
    found = dict(zip(unknown, chain.from_iterable(answers), strict=True))
    pieces = [own for i, file in enumerate(files) for own in found.get(i) or [Piece(file, _version(file))]]
    sizes = [_work(piece.file, piece.version) if piece.groups is None else None for piece in pieces]
    return ReadingPlan(bundle_items(pieces, sizes, LEAST_BYTES, here=here), here)


def _version(file: File) -> tuple[Any, ...]:
    return file.listed or file.version()


def _work(file: File, version: tuple[Any, ...]) -> int:
    return max(version[0] or 0, _REQUEST_BYTES if file.listed else 0)


def _pieces_of(reader: PieceReader, n_files: int, files: Sequence[File]) -> list[list[Piece]]:
    """For each of some files, its runs, or else one piece for all of it."""
    pieces = []
    for file in files:
        whole = Piece(file, file.version())
        try:
            with reading(file.name, "a table"):
                is_large = (whole.version[0] or 0) >= LEAST_BYTES
                pieces.append((_runs(reader, whole, n_files) if is_large else []) or [whole])
        except InputError:  # It is raised again when the file's turn comes, after any of an earlier file.
            pieces.append([whole])
    return pieces


def _runs(reader: PieceReader, whole: Piece, n_files: int) -> list[Piece]:
    has_groups = Parquet.recognizes(whole.file) or Raster.recognizes(whole.file)
    table = reader.open(whole.file, Remarks()) if has_groups or n_files <= _MOST_CUT_TEXTS else None
    if isinstance(table, Delimited) and (count := table.count_spans()) > 1:
        marks = reader.marks_at_the_top(table)
        spans = [whole._replace(groups=range(i, i + 1), marks=marks if i else None) for i in range(count)]
        return spans if len(marks.in_use) <= 1 else []
    if not isinstance(table, Parquet | Raster) or len(runs := runs_of(table.group_rows)) == 1:
        return []
    # Where numbers are stored as text, earlier rows settle the decimal mark of later ones.
    kinds = (table.schema.field(name).type for name in reader.layout_of(table).columns)
    has_text = any(is_text_type(kind) or pa.types.is_dictionary(kind) for kind in kinds)
    return [] if has_text else [whole._replace(groups=run) for run in runs]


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


class _Task(NamedTuple):
    number: int
    """That of the files to write."""
    pieces: list[Piece]
    is_tentative: bool = False
    """Whether it is a span of text that may have been cut at the wrong place, so that it may fail."""


def _copy_points(
    reader: PieceReader, folder: SharedFolder, arrays: Sequence[ArrayFiles], skipped: ArrayFiles, task: _Task
) -> Census | None:
    """Write a file for each of the `arrays`, and one for `skipped` if any row is."""
    census, fetched = Census(from_the_top=task.number == 0), fetched_ahead([own.file for own in task.pieces])
    batches = (
        rows
        for piece, file in zip(task.pieces, fetched, strict=True)
        for rows in reader.read(piece, census, file)
    )
    try:
        with ExitStack() as stack:
            files = {own: stack.enter_context(folder.create(own.name(task.number))) for own in arrays}
            for rows in while_wanted(batches):
                if census.n_skipped and skipped not in files:
                    files[skipped] = stack.enter_context(folder.create(skipped.name(task.number)))
                    files[skipped].write(bytes(census.n_rows - len(rows.skipped)))
                for array, file in files.items():
                    file.write(array.as_bytes(getattr(rows, array.array)))
    except InputError:
        if not task.is_tentative:
            raise
        return None
    return census


def _copy_all(copy: Callable[[_Task], Any], plan: ReadingPlan) -> Iterator[_Copied]:
    """For all rows in order, the number of the files that have their points, and their census."""
    n_tasks, given_up = len(plan.bundles), set[int]()
    cut_files = {numbers[0]: numbers for numbers in _runs_by_file(plan.bundles)}
    spans = {i for own in cut_files.values() if plan.bundles[own[-1]][0].marks for i in own}
    last_spans = spans & {own[-1] for own in cut_files.values()}

    def again(number: int, piece: Piece) -> _Copied:
        # Under another number, since a lost worker may yet finish the first attempt.
        [census] = map_tasks(copy, [_Task(n_tasks + number, [piece])], 1, here=plan.here)
        return n_tasks + number, census

    tasks = (
        _Task(i, [] if i in last_spans or i in given_up else pieces, i in spans)
        for i, pieces in enumerate(plan.bundles)
    )
    with closing(map_tasks(copy, tasks, n_tasks, here=plan.here)) as answers:
        numbered = enumerate(answers)
        for number, census in numbered:
            if number not in cut_files:
                yield number, census
                continue
            numbers = cut_files[number]
            pieces = [plan.bundles[i][0] for i in numbers]
            runs = chain([(number, census)], islice(numbered, len(numbers) - 1))
            yield from _as_one_file((_joined_spans if number in spans else _joined_runs)(pieces, runs, again))
            given_up.update(numbers)
            deque(runs, maxlen=0)


def _runs_by_file(bundles: Sequence[list[Piece]]) -> list[list[int]]:
    """For each file that is cut, the numbers of its tasks."""
    files: list[list[int]] = []
    for number, (piece, *_) in enumerate(bundles):
        if piece.groups is not None:
            files += [[]] if piece.groups.start == 0 else []
            files[-1].append(number)
    return files


def _joined_runs(pieces: Sequence[Piece], found: Iterable[_Copied], again: _Again) -> list[_Copied]:
    """If a file may end in a row of totals, its last run is read again with the sums of the others."""
    *earlier, (number, last) = runs = list(found)
    above = _sums(earlier)
    if last.totals and above.followed_by(last.totals).may_end_in_a_sum:
        runs[-1] = again(number, pieces[-1]._replace(above=above))
    return runs


def _joined_spans(pieces: Sequence[Piece], found: Iterable[_Copied], again: _Again) -> list[_Copied]:
    """Keep the spans of a text file that were read as they would be in turn, and then read the rest.

    A span was read knowing only the top of the file. That is enough if all before it ended with a whole row,
    and none met a total, a second decimal mark or anything else that bears on later rows.
    """
    kept: list[_Copied] = []
    line = 0
    for number, census in islice(found, len(pieces) - 1):
        if census is None:
            break
        kept.append((number, _shifted(census, line)))
        line += census.next_line
        if _bears_on_later_rows(kept[0][1], census):
            break
    whole = pieces[0]._replace(groups=None)
    marks = set[str]().union(*(census.marks.in_use for _, census in kept if census.marks))
    if not kept or len(marks) > 1 or _bears_on_later_rows(kept[0][1], kept[-1][1]):
        return [again(number, whole)]
    known = max((census.marks for _, census in kept if census.marks), key=lambda own: len(own.in_use))
    rest = whole._replace(groups=range(len(kept), len(pieces)), above=_sums(kept), marks=known, line=line)
    kept.append(again(number, rest))
    part = kept[0][1].parts[0]._replace(decimal=kept[-1][1].parts[0].decimal)
    if len(kept) == len(pieces):
        part = part._replace(group_rows=[census.n_rows for _, census in kept])
    kept[0][1].parts = [part]
    return kept


def _bears_on_later_rows(first: Census, span: Census) -> bool:
    return bool((span.totals and span.totals.found) or span.remarks.sentences - first.remarks.sentences)


def _shifted(census: Census, n_lines: int) -> Census:
    """The census of a span, whose lines were numbered from 0, with their numbers in the file."""

    def shifted(row: BadRow) -> BadRow:
        unit, number = row.place.split()
        return row._replace(place=f"{unit} {int(number) + n_lines}")

    census.remarks.shift_places(n_lines)
    census.bad_rows = BadRowLog(map(shifted, census.bad_rows))
    return census


def _sums(runs: Sequence[_Copied]) -> TotalsFinder:
    return reduce(TotalsFinder.followed_by, filter(None, (census.totals for _, census in runs)))


def _as_one_file(runs: list[_Copied]) -> list[_Copied]:
    """The first run gets one part for all of the file, and the others none."""
    parts = runs[0][1].parts[:1]
    for _, census in runs:
        census.parts = []
    runs[0][1].parts = [part._replace(n_rows=sum(census.n_rows for _, census in runs)) for part in parts]
    return runs
