"""Output in the making: checked before the work starts, written out of sight, and shown all at once.

The staged files replace the earlier ones in steps that can all be repeated. A flag file records how far this
swap has come, so whoever next opens the folder can finish one that was cut short. The earlier marker goes
first and the new one comes last, so a mixture never looks complete.
"""

import contextlib
import json
import os
import posixpath
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from .._engine.store import ATTRIBUTE
from .._errors import InputError, option
from .._progress import warn
from . import summary
from .folder import Folder, folders_at

LABELS = "labels.zarr"
REPORT = "report.html"
PARTITIONS = "assignments"
BAD_ROWS = "bad_rows.csv"
SITE_FLOWS = "site_flows.csv"
CHANGES = "changes.csv"

WORK = ".weber-dask"
"""The subfolder for all that is not yet, or will never be, part of the output."""
_STAGED = f"{WORK}/staged"
"""How the name of a folder of staged files begins."""
_REPLACED = f"{WORK}/replaced"
_NEW_FLAG = f"{_STAGED}.flag"
_LOCK = f"{WORK}/lock"
_SCRATCH = f"{WORK}/scratch"
_RESULT_FILE = re.compile(
    r"centers\.(csv|geojson)|assignments\.(csv|parquet)|labels\.zarr|report\.html|cost_by_[a-z_-]+\.csv"
    r"|closed\.csv|flows\.csv|inbound\.csv|bad_rows\.csv|plan\.[a-z]+"
    r"|[a-z_-]+=[-+.e0-9inf]+/(centers\.csv|closed\.csv|inbound\.csv|summary\.json)"
    r"|assignments(/(?!\.\.?(/|$))[^/]+)+"
)
_ARRAY_FILE = re.compile(r"zarr\.json|c(/[0-9]+)+")
"""Of the files inside one of our Zarr arrays, those that belong to it."""


@dataclass(frozen=True)
class Layout:
    """A kind of folder that we write, and how to tell our own files in it from anyone else's."""

    noun: str
    marker: str
    """The file that is written last, and so marks the folder complete."""
    entries: Callable[[bytes], list[str] | None]
    """From a marker's content, the files and Zarr arrays that go with it. None if it is not ours."""


def with_partitions_as_one(names: Iterable[str]) -> list[str]:
    """The names, with the folder of partitioned assignments in the place of its many files."""
    return list(dict.fromkeys(PARTITIONS if name.startswith(f"{PARTITIONS}/") else name for name in names))


def _result_entries(content: bytes) -> list[str] | None:
    record = summary.decode_summary(content)
    if record is None or not isinstance(record.get("files"), list):
        return None
    # The list may have been edited, so it cannot name anything that we never write.
    return [name for name in record["files"] if isinstance(name, str) and _RESULT_FILE.fullmatch(name)]


def _store_entries(content: bytes) -> list[str] | None:
    try:
        record = json.loads(content)["attributes"][ATTRIBUTE]
        entries = {
            "weights": record["weight_column"] is not None,
            "loads": record.get("load_column") is not None,
            "keys": record.get("key_columns"),
            BAD_ROWS: "skip_bad" in record.get("attributes", ()),
        }
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return ["points", "skipped", *filter(entries.get, entries)]


def _comparison_entries(content: bytes) -> list[str] | None:
    is_ours = content.removeprefix(b"\xef\xbb\xbf").startswith(b"scenario,objective,sites,total_cost,")
    # The tables came with the figures for each unit. Beside an older comparison, such files are not ours.
    tables = [SITE_FLOWS, CHANGES] * (b",cost_per_unit" in content.partition(b"\n")[0])
    return [REPORT, *tables] if is_ours else None


COMPARISON = Layout("comparison", "comparison.csv", _comparison_entries)
RESULT = Layout("result", summary.NAME, _result_entries)
STORE = Layout("point store", "zarr.json", _store_entries)


class Draft:
    """New files for a folder. Until `commit`, nothing outside the folder's work area changes."""

    def __init__(self, folder: Folder, layout: Layout, *, overwrite: bool) -> None:
        self.folder, self.layout, self.overwrite = folder, layout, overwrite
        self.written: list[str] = []
        # A worker that an earlier run gave up for lost may still write. It must not find our names.
        own = f"-{uuid.uuid4().hex[:12]}"
        self.staged, self._scratch = _STAGED + own, _SCRATCH + own

    def require_room(self, names: Iterable[str] = (), inputs: Iterable[str] = ()) -> None:
        """Refuse if writing `names` would change one of the `inputs`, or any file without leave to."""
        folder, marker = self.folder, self.layout.marker
        earlier = own_entries(folder, self.layout)
        touched = with_partitions_as_one([marker, *names, *(earlier or [])])
        for read in folders_at(inputs):
            if read.holds(folder):
                raise InputError(
                    f"The output {folder.shown} would change {read.shown}, which this run reads."
                )
            if folder.holds(read) and any(folder.holds(read, name) for name in [*touched, WORK]):
                raise InputError(f"The output would replace {read.shown}, which this run reads.")
        if self.overwrite:
            return
        if earlier is not None:
            raise FileExistsError(
                f"{folder.shown} already holds a {self.layout.noun}. Use {option('overwrite', True)} to "
                f"replace it."
            )
        if taken := [name for name in folder.near(touched) if folder.exists(name)]:
            raise FileExistsError(
                f"{folder.show(taken[0])} already exists. Choose another folder, or use "
                f"{option('overwrite', True)}."
            )

    def url(self, name: str = "") -> str:
        """Where a Zarr writer, on any worker, puts `name`."""
        if name:
            self.written.append(name)
        return self.folder.url(f"{self.staged}/{name}".rstrip("/"))

    @property
    def scratch(self) -> str:
        """A vacant place that workers can reach as they reach the output, and that goes with the draft."""
        return self.folder.url(self._scratch)

    def create(self, name: str) -> contextlib.AbstractContextManager[BinaryIO]:
        self.written.append(name)
        return self.folder.create(f"{self.staged}/{name}")

    def write(self, name: str, content: bytes) -> None:
        with self.create(name) as file:
            file.write(content)

    def write_summary(self, record: Mapping[str, Any], within: str = "") -> None:
        """Record a result and the files written for it so far, at the top or in the subfolder `within`."""
        prefix = f"{within}/" if within else ""
        files = [name.removeprefix(prefix) for name in self.written if name.startswith(prefix)]
        self.write(prefix + summary.NAME, summary.encode_summary(record, files))

    def commit(self) -> None:
        self.require_room(self.written)  # Other files may have appeared there during the run.
        self.folder.flush(self.staged)
        self.folder.write(_NEW_FLAG, self.staged.removeprefix(_STAGED).encode())
        # From this move on, the new files count and the earlier ones do not.
        self.folder.move(_NEW_FLAG, _flag("clear", self.layout))
        _finish_swap(self.folder)


@contextlib.contextmanager
def drafting(
    location: str | os.PathLike[str], layout: Layout = RESULT, *, overwrite: bool = False
) -> Iterator[Draft]:
    """Take hold of a folder, which need not exist. What is not committed by the end is cleared away."""
    folder = Folder(location)
    if folder.is_file():
        raise FileExistsError(f"{folder.shown} is a file, but the output needs a folder.")
    with _locked(folder):
        _finish_swap(folder)
        _discard(folder)
        try:
            yield Draft(folder, layout, overwrite=overwrite)
        finally:
            # What cannot be cleared now is cleared by the next run, and must not hide why this one ended.
            with contextlib.suppress(OSError):
                if not _pending(folder):
                    _discard(folder)


def holds_result(location: str | os.PathLike[str]) -> bool:
    """Whether a run has written, or begun to write, a result here."""
    folder = Folder(location)
    return not folder.is_file() and (folder.is_file(summary.NAME) or folder.exists(WORK))


def open_result(location: str | os.PathLike[str]) -> tuple[Folder, summary.Record]:
    """A complete result and its record. If its writer died in the last steps, they are taken now."""
    folder = Folder(location)
    if not folder.is_file() and _pending(folder):
        with _locked(folder):
            _finish_swap(folder)
    return folder, summary.read_summary(folder)


def _discard(folder: Folder) -> None:
    for name in folder.names(WORK):
        if f"{WORK}/{name}".startswith((_STAGED, _SCRATCH)):
            folder.remove(f"{WORK}/{name}")


@contextlib.contextmanager
def _locked(folder: Folder) -> Iterator[None]:
    """Lock the folder, which also shows at once whether it can be written to."""
    root = Path(folder.root)
    new = [path for path in (root, *root.parents) if not path.exists()] if folder.local else []
    with contextlib.ExitStack() as stack:
        stack.callback(_remove_empty, new)
        try:
            stack.enter_context(folder.locked(_LOCK, folder.shown))
            if not folder.local:
                folder.write(_LOCK, b"")
        except OSError as error:
            if error.errno is None and isinstance(error, FileExistsError):
                raise
            raise type(error)(f"Cannot write to {folder.shown}: {error.strerror or error}.") from error
        yield


def _remove_empty(paths: Sequence[Path]) -> None:
    with contextlib.suppress(OSError):
        for path in paths:
            path.rmdir()


def _finish_swap(folder: Folder) -> None:
    """Carry on with a swap, if one was begun."""
    for layout in _pending(folder):
        clear, move = _flag("clear", layout), _flag("move", layout)
        staged = _staged_folder(folder, move if folder.exists(move) else clear)
        if folder.exists(clear):
            if not folder.exists(move):
                _clear(folder, layout, _entries(folder, layout, staged))
            folder.move(clear, move)
        for name in with_partitions_as_one(_entries(folder, layout, staged)):
            if folder.exists(f"{staged}/{name}"):
                folder.move(f"{staged}/{name}", name)
        folder.remove(_REPLACED)
        folder.remove(move)


def own_entries(folder: Folder, layout: Layout, marker: str | None = None) -> list[str] | None:
    """The files and arrays that a marker of ours lists. None if there is no such marker."""
    marker = marker or layout.marker
    return layout.entries(folder.read(marker)) if folder.is_file(marker) else None


def _flag(step: str, layout: Layout) -> str:
    return f"{WORK}/{step}-for-{layout.marker}"


def _pending(folder: Folder) -> list[Layout]:
    found = {f"{WORK}/{name}" for name in folder.names(WORK)}
    return [
        layout
        for layout in (RESULT, STORE, COMPARISON)
        if found & {_flag("clear", layout), _flag("move", layout)}
    ]


def _staged_folder(folder: Folder, flag: str) -> str:
    # Only letters and digits count, so that an edited flag cannot lead out of the work area.
    return _STAGED + re.sub(r"[^\w-]", "", folder.read(flag).decode(errors="ignore"))


def _entries(folder: Folder, layout: Layout, staged: str) -> list[str]:
    entries = own_entries(folder, layout, f"{staged}/{layout.marker}")
    return [] if entries is None else [*entries, layout.marker]


def _clear(folder: Folder, layout: Layout, staged: list[str]) -> None:
    if not staged:
        return  # Someone has deleted the new files, so the earlier ones stay.
    if own_entries(folder, layout) is not None:
        folder.move(layout.marker, _REPLACED)
    earlier = own_entries(folder, layout, _REPLACED) or []
    # Backwards, since a sweep's subfolders have markers of their own.
    for name in reversed(with_partitions_as_one(earlier)):
        if name == PARTITIONS:
            _remove_partitions(folder, earlier)
        else:
            _remove_own(folder, name)
    for name in folder.near(staged):
        if in_the_way := [
            above for above in _parents(name) if folder.is_link(above) or folder.is_file(above)
        ]:
            _set_aside(folder, in_the_way[0])
        elif folder.exists(name):
            _set_aside(folder, name)


def _parents(name: str) -> list[str]:
    """The folders that a name lies in, the outermost first."""
    return [name[:place] for place, letter in enumerate(name) if letter == "/"]


def _remove_partitions(folder: Folder, listed: list[str]) -> None:
    present = set(listed).intersection(folder.files(PARTITIONS))
    folder.remove_files([name for name in present if not any(map(folder.is_link, [*_parents(name), name]))])
    folder.prune(PARTITIONS)


def _remove_own(folder: Folder, name: str) -> None:
    parent = posixpath.dirname(name)
    if folder.is_link(name) or folder.is_link(parent):
        return  # We write no links.
    inside = {file: file.removeprefix(name).lstrip("/") for file in folder.files(name)}
    folder.remove_files([file for file, part in inside.items() if not part or _ARRAY_FILE.fullmatch(part)])
    folder.prune(parent or name)


def _set_aside(folder: Folder, name: str) -> None:
    stem, extension = posixpath.splitext(name)
    free = next(kept for n in count(1) if not folder.exists(kept := f"{stem}.kept-{n}{extension}"))
    folder.move(name, free)
    warn(
        f"{folder.show(name)} was in the way, and no record shows that weber-dask wrote it. "
        f"It is kept as {free}."
    )
