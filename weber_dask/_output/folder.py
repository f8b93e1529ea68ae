"""A folder on a disk or behind an fsspec URL, and the sizes and times that show whether files changed."""

import contextlib
import math
import os
import posixpath
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from .._engine.locations import MARK, absolute, filesystem, is_url
from .._engine.tasks import map_tasks
from .._errors import InputError
from .._phrases import without_credentials
from .._readers.files import File

_REQUESTS_AT_ONCE = 16
_COPIES_IN_A_TASK = 256


class Folder:
    """Names are relative and use "/". None of them is ever taken for a glob, and links are not followed."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.shown = os.fspath(location)
        """The folder as the user named it."""
        if not self.shown:
            raise InputError("The name of the folder is empty.")
        self._url = absolute(location)
        self.local = not is_url(self._url)
        self._system, path = filesystem(self._url)
        self.root: str = Path(path).resolve().as_posix() if self.local else path.rstrip("/")

    @property
    def fs(self) -> Any:
        # Workers write here too, so a remembered listing would be wrong.
        self._system.invalidate_cache()
        return self._system

    def path(self, name: str = "") -> str:
        """Where `name` is in this folder's own file system."""
        return posixpath.join(self.root, name) if name else self.root

    def url(self, name: str = "") -> str:
        """What any process, in any working directory, opens to reach `name`."""
        return self.path(name) if self.local else f"{self._url}/{name}".rstrip("/")

    def show(self, name: str = "") -> str:
        """`name` as the user would write it."""
        return f"{self.shown.rstrip('/')}/{name}" if name else self.shown

    def exists(self, name: str = "") -> bool:
        return os.path.lexists(self.path(name)) if self.local else bool(self.fs.exists(self.path(name)))

    def is_link(self, name: str) -> bool:
        return self.local and os.path.islink(self.path(name))  # noqa: PTH114

    def holds(self, other: "Folder", name: str = "") -> bool:
        """Whether `other` is `name` or lies under it, by whatever links it is reached."""
        inside = f"{other.root}/".startswith(self.path(name).rstrip("/") + "/")
        return inside and type(other._system) is type(self._system)

    def names(self, name: str = "") -> list[str]:
        """What lies directly in the subfolder `name`."""
        try:
            found = self.fs.ls(self.path(name), detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(own for path in found if (own := path.removeprefix(self.path(name)).strip("/")))

    def is_file(self, name: str = "") -> bool:
        return bool(self.fs.isfile(self.path(name)))

    def near(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that may exist, found with one listing instead of a round trip for each."""
        present = {name.casefold() for name in self.names()}
        return [name for name in names if name.partition("/")[0].casefold() in present]

    def files(self, name: str = "") -> list[str]:
        """Every file under the subfolder `name`, or `name` itself if it is a file."""
        found = self.fs.find(self.path(name))
        return [path.removeprefix(self.root).lstrip("/") for path in found]

    def modified(self, name: str = "") -> float:
        """When the newest file under `name` was written, as a Unix time: 0 if none, inf if unknown."""
        times = [0.0]
        for path, details in self.fs.find(self.path(name), detail=True).items():
            # S3 gives the time with the listing, where asking would cost a round trip for each file.
            try:
                times.append((details.get("LastModified") or self.fs.modified(path)).timestamp())
            except NotImplementedError:
                return math.inf
        return max(times)

    def size(self) -> int:
        """The bytes in all the files here, or in the file that this is."""
        if self.local and os.path.isfile(self.root):  # noqa: PTH113 This is asked of thousands of files.
            return os.stat(self.root).st_size  # noqa: PTH116
        if self.is_file():
            return int(self.fs.size(self.root) or 0)
        return sum(details["size"] or 0 for details in self.fs.find(self.root, detail=True).values())

    def read(self, name: str) -> bytes:
        return bytes(self.fs.cat_file(self.path(name)))

    @contextlib.contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        """Open a file for writing, in a subfolder that need not exist yet."""
        self._make_parents(name)
        with Path(self.path(name)).open("wb") if self.local else self.fs.open(self.path(name), "wb") as file:
            yield file

    def write(self, name: str, content: bytes) -> None:
        with self.create(name) as file:
            file.write(content)

    def write_whole(self, files: Mapping[str, bytes]) -> None:
        """Write files side by side, each of which appears whole or not at all."""

        def write_file(name: str) -> None:
            self.write(written := f"{name}.partial" if self.local else name, files[name])
            if self.local:
                Path(self.path(written)).replace(self.path(name))

        self._each(write_file, list(files))

    @contextlib.contextmanager
    def locked(self, name: str, guarded: str) -> Iterator[None]:
        """Hold the lock file `name`, which the system lets go of if its holder dies. URLs have no locks."""
        try:
            held = (
                FileLock(self.path(name)).acquire(blocking=False) if self.local else contextlib.nullcontext()
            )
        except Timeout:
            raise FileExistsError(
                f"Another run is writing to {guarded}. Wait for it, or use another folder."
            ) from None
        with held:
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    self.remove(name)
                    if parent := posixpath.dirname(name):
                        self.prune(parent)

    def flush(self, name: str) -> None:
        """Force the files under `name` to the disk. Network drives report a lack of space only then."""

        def flush_file(file: str) -> None:
            with Path(self.path(file)).open("rb+") as opened:
                os.fsync(opened.fileno())

        if self.local:
            self._each(flush_file, self.files(name))

    def move(self, source: str, target: str) -> None:
        """Move a file or a subfolder. If cut short, moving it again finishes the work."""
        if self.local and not self.exists(target):
            self._make_parents(target)
            Path(self.path(source)).rename(self.path(target))
            return
        found = self.files(source)
        files = [file for file in found if not posixpath.basename(file).startswith(MARK)]
        if self.local:
            for file in files:
                self._make_parents(moved := target + file.removeprefix(source))
                Path(self.path(file)).replace(self.path(moved))
        else:
            # Behind a URL each file must be copied, and many files are a job for the workers.
            tasks = [files[at : at + _COPIES_IN_A_TASK] for at in range(0, len(files), _COPIES_IN_A_TASK)]
            list(map_tasks(partial(self._copy, source, target), tasks, len(tasks), here=len(tasks) <= 1))
            self.remove_files(found)
        self.prune(source)

    def _copy(self, source: str, target: str, files: list[str]) -> None:
        def copy_file(file: str) -> None:
            self._make_parents(copied := target + file.removeprefix(source))
            self.fs.cp_file(self.path(file), self.path(copied))

        self._each(copy_file, files)

    def remove(self, name: str) -> None:
        """Delete a file, or a subfolder with all that it holds."""
        if self.local and not self.is_link(name) and Path(self.path(name)).is_dir():
            shutil.rmtree(self.path(name))
        elif self.local:
            Path(self.path(name)).unlink(missing_ok=True)
        else:
            # A worker may upload a file before its mark has gone, and after the first listing.
            if files := self.files(name):
                self.remove_files(files)
                self.remove_files(self.files(name))
            self.prune(name)

    def remove_files(self, names: list[str]) -> None:
        paths = [self.path(name) for name in names]
        # An object store deletes a thousand files in one request, but would take some names for globs.
        if self.fs.async_impl and len(paths) > 1 and not any(re.search(r"[*?[]", path) for path in paths):
            self.fs.rm(paths)
        else:
            self._each(self.fs.rm_file, paths)

    def prune(self, name: str = "") -> None:
        """Delete the empty folders under `name`, and then `name` if it is empty."""
        if self._has_folders and not self.is_link(name) and self.fs.isdir(self.path(name)):
            for path, _, _ in list(self.fs.walk(self.path(name), topdown=False)):
                with contextlib.suppress(OSError):
                    self.fs.rmdir(path)

    def _each(self, act: Callable[[str], object], names: list[str]) -> None:
        # An object store or a network drive takes a round trip for each file, and an array has thousands.
        if len(names) > 1 and (self.local or self.fs.async_impl):
            with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
                list(pool.map(act, names))
        else:
            list(map(act, names))

    @property
    def _has_folders(self) -> bool:
        # Object stores have only keys, and making a "folder" there would create a mistyped bucket.
        return not self.fs.async_impl

    def _make_parents(self, name: str) -> None:
        if self._has_folders:
            self.fs.makedirs(posixpath.dirname(self.path(name)), exist_ok=True)


def folders_at(locations: Iterable[str]) -> Iterator[Folder]:
    """A `Folder` for each of many files. What their paths have in common is resolved once."""

    @cache
    def folder_at(location: str) -> Folder:
        parent, _, name = location.rpartition("/")
        if not re.fullmatch(r"(/|\w+://)[^:?]+", parent) or name in ("", ".", ".."):
            return Folder(location)
        above = folder_at(parent)
        if above.is_link(name):
            return Folder(location)
        folder = copy(above)
        folder.shown, folder._url, folder.root = location, f"{above._url}/{name}", above.path(name)
        return folder

    return map(folder_at, locations)


def manifest_of(files: Sequence[File]) -> dict[str, int]:
    """For each source, the bytes in that file, or in all the files of that folder."""
    return {
        without_credentials(file.name): file.listed[0] if file.listed else place.size()
        for file, place in zip(files, folders_at(file.location for file in files), strict=True)
    }


def modified_at(file: File) -> float:
    """When a source was last written, as `Folder.modified` gives it."""
    return file.listed_time or Folder(file.location).modified()


def first_change(then: Mapping[str, int], now: Mapping[str, int]) -> str | None:
    """What differs, in words; None if nothing does."""
    for name in {**then, **now}:
        if name not in now:
            return f"{name} is no longer among the inputs"
        if name not in then:
            return f"{name} has joined the inputs"
        if now[name] != then[name]:
            return f"{name} has changed, from {then[name]:,} to {now[name]:,} bytes"
    return None
