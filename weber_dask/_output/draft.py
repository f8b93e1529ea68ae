"""Output in the making: checked before the work starts, written out of sight, and shown all at once."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import InputError, option
from . import summary
from .folder import Folder, folders_at
from .layouts import RESULT, Layout, with_partitions_as_one
from .lock import locked
from .swap import STAGED, WORK, finish_swap, own_entries, swap, swap_is_pending

_LOCK = f"{WORK}/lock"
_SCRATCH = f"{WORK}/scratch"


class Draft:
    """New files for a folder. Until `commit`, nothing outside the folder's work area changes."""

    def __init__(self, folder: Folder, layout: Layout, *, overwrite: bool) -> None:
        self.folder, self.layout, self.overwrite = folder, layout, overwrite
        self.written: list[str] = []
        # A worker that an earlier run gave up for lost may still write. It must not find our names.
        own = f"-{uuid.uuid4().hex[:12]}"
        self.staged, self._scratch = STAGED + own, _SCRATCH + own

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
        swap(self.folder, self.layout, self.staged)


@contextlib.contextmanager
def drafting(
    location: str | os.PathLike[str], layout: Layout = RESULT, *, overwrite: bool = False
) -> Iterator[Draft]:
    """Take hold of a folder, which need not exist. What is not committed by the end is cleared away."""
    folder = Folder(location)
    if folder.is_file():
        raise FileExistsError(f"{folder.shown} is a file, but the output needs a folder.")
    with _holding(folder):
        finish_swap(folder)
        _discard(folder)
        try:
            yield Draft(folder, layout, overwrite=overwrite)
        finally:
            # What cannot be cleared now is cleared by the next run, and must not hide why this one ended.
            with contextlib.suppress(OSError):
                if not swap_is_pending(folder):
                    _discard(folder)


def holds_result(location: str | os.PathLike[str]) -> bool:
    """Whether a run has written, or begun to write, a result here."""
    folder = Folder(location)
    return not folder.is_file() and (folder.is_file(summary.NAME) or folder.exists(WORK))


def open_result(location: str | os.PathLike[str]) -> tuple[Folder, summary.Record]:
    """A complete result and its record. If its writer died in the last steps, they are taken now."""
    folder = Folder(location)
    if not folder.is_file() and swap_is_pending(folder):
        with _holding(folder):
            finish_swap(folder)
    return folder, summary.read_summary(folder)


def _discard(folder: Folder) -> None:
    for name in folder.names(WORK):
        if f"{WORK}/{name}".startswith((STAGED, _SCRATCH)):
            folder.remove(f"{WORK}/{name}")


@contextlib.contextmanager
def _holding(folder: Folder) -> Iterator[None]:
    """Lock the folder, which also shows at once whether it can be written to."""
    new = _missing_folders(folder)
    with contextlib.ExitStack() as stack:
        stack.callback(_remove_empty, new)
        try:
            if folder.local:
                stack.enter_context(locked(Path(folder.path(_LOCK)), folder.shown))
            else:
                folder.write(_LOCK, b"")
        except OSError as error:
            if error.errno is None and isinstance(error, FileExistsError):
                raise
            raise type(error)(f"Cannot write to {folder.shown}: {error.strerror or error}.") from error
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                folder.remove(_LOCK)
                folder.prune(WORK)


def _missing_folders(folder: Folder) -> Sequence[Path]:
    root = Path(folder.root)
    return [path for path in (root, *root.parents) if not path.exists()] if folder.local else []


def _remove_empty(paths: Sequence[Path]) -> None:
    with contextlib.suppress(OSError):
        for path in paths:
            path.rmdir()
