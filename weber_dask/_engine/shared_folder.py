"""A folder in which workers make files."""

import posixpath
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from .locations import absolute, filesystem, require_vacant

_UPLOAD_BYTES = 16 << 20


@dataclass(frozen=True)
class SharedFolder:
    location: str
    mark: str
    """A file that is there for as long as this run wants files made."""

    @contextmanager
    def create(self, name: str) -> Iterator[IO[bytes]]:
        system, path = filesystem(self.location)
        # Without this, a worker with no shared file system would write to its own disk, unnoticed.
        if not system.exists(f"{path}/{self.mark}"):
            raise FileNotFoundError(f"The folder {self.location}, made for the output, is not there.")
        if not system.async_impl:  # Object stores have no folders.
            system.makedirs(posixpath.dirname(f"{path}/{name}"), exist_ok=True)
        with system.open(f"{path}/{name}", "wb", block_size=_UPLOAD_BYTES) as file:
            yield file


@contextmanager
def shared_folder(location: str) -> Iterator[SharedFolder]:
    """Open a vacant place to the workers. Afterwards, a task that is still running can begin no file."""
    folder = SharedFolder(absolute(location), f".incomplete-{uuid.uuid4().hex}")
    require_vacant(folder.location)
    system, path = filesystem(folder.location)
    if not system.async_impl:
        system.makedirs(path, exist_ok=True)
    system.pipe_file(f"{path}/{folder.mark}", b"")
    try:
        yield folder
    finally:
        with suppress(OSError):
            system.rm_file(f"{path}/{folder.mark}")
