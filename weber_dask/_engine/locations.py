"""Paths and URLs that mean the same to every worker, and folders in which workers make files."""

import os
import posixpath
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._errors import InputError

Location: TypeAlias = str | os.PathLike[str]
MARK = ".incomplete-"
"""How the name of a mark begins."""
_UPLOAD_BYTES = 16 << 20


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+(://|::)", location) is not None


def absolute(location: Location) -> str:
    """A URL as it is; a local path, or a file:// URL, as an absolute path."""
    text = re.sub(r"^(file|local)://", "", os.fspath(location))
    return text.rstrip("/") if is_url(text) else str(Path(text).expanduser().absolute())


def filesystem(location: str) -> tuple[Any, str]:
    """The fsspec filesystem that holds an absolute location, and the path within it."""
    import fsspec

    if not is_url(location):
        return fsspec.filesystem("file"), location
    try:
        system, path = fsspec.url_to_fs(location)
    except ImportError as error:
        hint = " Install weber-dask[s3]." if location.startswith(("s3:", "s3a:")) else ""
        raise InputError(f"Cannot open {location}: {str(error).rstrip('.')}.{hint}", parameter="X") from error
    system.invalidate_cache(path)
    return system, path


def zarr_store(location: str, *, read_only: bool) -> Any:
    """The Zarr store at an absolute location. Nothing is read or made yet."""
    from zarr.storage import FsspecStore, LocalStore, ZipStore

    if is_url(location):
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

        # Zarr would make an asynchronous filesystem that nothing closes, which complains at exit.
        system, path = filesystem(location)
        return FsspecStore(AsyncFileSystemWrapper(system, asynchronous=True), read_only, path)
    if read_only and location.lower().endswith(".zip") and Path(location).is_file():
        return ZipStore(location, mode="r")
    return LocalStore(location, read_only=read_only)


def any_chunk_grid() -> Any:
    """A context in which Zarr also opens arrays with chunks of uneven sizes, which it refuses by default."""
    import zarr

    return zarr.config.set({"array.rectilinear_chunks": True})


def require_vacant(location: str) -> None:
    """Refuse to write where there is anything but an empty folder."""
    system, path = filesystem(location)
    if system.exists(path) and (not system.isdir(path) or system.ls(path)):
        raise FileExistsError(f"{location} already exists, and is left as it is.")


@dataclass(frozen=True)
class SharedFolder:
    """A folder in which workers make files.

    A task may run twice, and a worker that was given up for lost may carry on at any later time. Every
    attempt writes the same bytes, so two things suffice: a file appears whole or not at all, and none appears
    once the folder has been given up. Both rest on a mark, which the driver puts in the folder.

    On a disk the mark is a subfolder, in which files are written before they are renamed. It goes when the
    work is done, and no rename can then succeed. An upload cannot be stopped so. Behind a URL the mark stays
    for as long as the files are wanted, and a worker that finds it gone deletes what it has just uploaded.
    """

    location: str
    mark: str
    is_scratch: bool
    """Whether the files are soon deleted, so that they need never reach a disk."""

    def create(self, name: str) -> AbstractContextManager[IO[bytes]]:
        """Open a file, which appears only if the block ends well."""
        return self._upload(name) if is_url(self.location) else self._create_on_disk(name)

    def write(self, name: str, content: bytes) -> None:
        if is_url(self.location):  # That takes one request, where an upload in parts takes three.
            with self._checked(name) as (system, path):
                system.pipe_file(path, content)
        else:
            with self.create(name) as file:
                file.write(content)

    @contextmanager
    def _create_on_disk(self, name: str) -> Iterator[IO[bytes]]:
        partial, whole = Path(self.location, self.mark, uuid.uuid4().hex), Path(self.location, name)
        if not partial.parent.is_dir():
            raise self._gone()
        try:
            with partial.open("wb") as file:
                # The location itself is never made here, since it may have been discarded.
                for folder in reversed(Path(name).parents[:-1]):
                    Path(self.location, folder).mkdir(exist_ok=True)
                yield file
            if not self.is_scratch and hasattr(os, "posix_fadvise"):
                # This starts writing the file to the disk, or the driver would wait for all at the end.
                with partial.open("rb") as written:
                    os.posix_fadvise(written.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            partial.replace(whole)
        finally:
            partial.unlink(missing_ok=True)

    @contextmanager
    def _upload(self, name: str) -> Iterator[IO[bytes]]:
        with self._checked(name) as (system, path):
            # By default, closing would publish the file even after an error, in the place of a whole one.
            file = system.open(path, "wb", block_size=_UPLOAD_BYTES, autocommit=False)
            try:
                with file:
                    yield file
            except BaseException:
                with suppress(Exception):
                    file.discard()
                raise
            file.commit()

    @contextmanager
    def _checked(self, name: str) -> Iterator[tuple[Any, str]]:
        """Where to upload a file, which is deleted again if it turns out not to be wanted."""
        system, root = filesystem(self.location)
        path = f"{root}/{name}"
        if not system.async_impl:  # Object stores have no folders.
            system.makedirs(posixpath.dirname(path), exist_ok=True)
        yield system, path
        if not system.exists(f"{root}/{self.mark}"):
            system.rm_file(path)
            raise self._gone()

    def _gone(self) -> FileNotFoundError:
        # This is also what a worker meets that has no share in the driver's file system.
        return FileNotFoundError(f"The folder {self.location}, made for the output, is not there.")


@contextmanager
def shared_folder(location: str, *, is_scratch: bool = False) -> Iterator[SharedFolder]:
    """Open a vacant place to the workers. A URL must be one that no later run writes to."""
    folder = SharedFolder(absolute(location), MARK + uuid.uuid4().hex, is_scratch)
    require_vacant(folder.location)
    system, root = filesystem(folder.location)
    mark = f"{root}/{folder.mark}"
    if is_url(folder.location):
        if not system.async_impl:
            system.makedirs(root, exist_ok=True)
        system.pipe_file(mark, b"")
        try:
            yield folder
        except BaseException:
            with suppress(OSError):
                system.rm_file(mark)
            raise
        return
    Path(mark).mkdir(parents=True)
    try:
        yield folder
    finally:
        with suppress(OSError):
            # Renamed first, so that no worker adds a file to it while it is emptied.
            shutil.rmtree(Path(mark).rename(f"{mark}-closed"))
