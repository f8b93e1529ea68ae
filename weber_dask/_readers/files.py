"""From what the user typed to files: globs, folders, URLs and compression."""

import glob
import os
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

from .._engine.locations import absolute, filesystem, is_url
from .._errors import InputError
from .folders import ZARR_MARKS, data_in, natural, suffix, without_results
from .remarks import Remarks, listed


@dataclass(frozen=True)
class File:
    """One input: a file, or the folder of a Zarr array."""

    name: str
    """As it is shown in messages."""
    location: str
    is_folder: bool = False
    partitions: dict[str, str] = field(default_factory=dict)
    """The key=value folders that it lies in, below the folder or glob that the user named."""

    @property
    def suffix(self) -> str:
        """In lower case, and without that of any compression."""
        return suffix(self.location)

    def version(self) -> tuple[Any, ...]:
        """A value that changes when the file is written to."""
        system, path = filesystem(self.location)
        facts = system.info(path)
        return tuple(facts.get(key) for key in ("size", "mtime", "ETag", "etag"))

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        system, path = filesystem(self.location) if is_url(self.location) else (None, self.location)
        with system.open(path, "rb") if system else Path(path).open("rb") as stream:
            yield stream

    @contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        """The content, whose compression is known by its first bytes and not by the file's name."""
        with self.raw() as stream, ExitStack() as stack:
            magic = stream.read(10)
            stream.seek(0)
            inner = self._unpack(stream, magic)
            yield stream if inner is None else stack.enter_context(inner)

    def _unpack(self, stream: IO[bytes], magic: bytes) -> Any:
        if magic.startswith(b"\x1f\x8b"):
            import gzip

            return gzip.GzipFile(fileobj=stream)
        if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", magic):
            import bz2

            return bz2.BZ2File(stream)
        if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
            import pyarrow as pa

            return pa.CompressedInputStream(stream, "zstd")
        if magic.startswith(b"\xfd7zXZ\0"):
            import lzma

            return lzma.LZMAFile(stream)
        if magic.startswith(b"PK\3\4"):
            import zipfile

            if len(self.members) != 1:
                raise InputError(
                    f"{self.name} is an archive of {len(self.members)} files ({listed(self.members, 5)}). "
                    "Unpack it, and name the files to read."
                )
            return zipfile.ZipFile(stream).open(self.members[0])
        return None

    @cached_property
    def members(self) -> list[str]:
        """The files inside, if this is a zip archive."""
        with self.raw() as stream:
            if stream.read(4) != b"PK\3\4":
                return []
            import zipfile

            names = zipfile.ZipFile(stream).namelist()
        return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]

    @cached_property
    def start(self) -> bytes:
        """The first bytes of the content."""
        with self.unpacked() as stream:
            return stream.read(4096)


def find_files(text: str, suffixes: Collection[str], remarks: Remarks) -> list[File]:
    """The files that one input stands for. In a folder, those are the ones with any of `suffixes`."""
    if text == "-":
        raise InputError(
            "Standard input cannot be read, as an input is read more than once. Save it to a file."
        )
    if not text:
        raise InputError("The name of an input is empty.")
    location = absolute(text)
    system, path = filesystem(location)

    def file(found: str, root: str, is_folder: bool = False) -> File:
        where = system.unstrip_protocol(found) if is_url(location) else found
        name = where if is_url(location) or Path(text).is_absolute() else os.path.relpath(where)
        pairs = (part.split("=", 1) for part in PurePosixPath(found[len(root) :]).parts[:-1] if "=" in part)
        return File(name, where, is_folder, {key: unquote(value) for key, value in pairs})

    def expand(found: str, root: str) -> list[File]:
        if not system.isdir(found):
            if not is_url(location) and not Path(found).is_file():
                raise InputError(
                    f"{text} is a pipe or a device, which cannot be read twice. Save it to a file."
                )
            return [file(found, root)]
        if any(system.exists(f"{found}/{mark}") for mark in ZARR_MARKS):
            return [file(found, root, True)]
        inside = data_in(system, found, text, suffixes, remarks)
        return [file(name, root, is_zarr) for name, is_zarr in inside.items()]

    if system.isfile(path):
        return [File(text, location)]
    if system.exists(path):
        return expand(path, path)
    if magic := re.search(r"[*?[]", path):
        found = system.glob(path) if is_url(location) else _local_glob(text)
        found = [name for name in found if not PurePosixPath(name).name.startswith(("_SUCCESS", "~$"))]
        found = without_results(system, found, remarks) or found
        if not found and re.search(r"[*?]", text):
            raise FileNotFoundError(f"No file matches {text}.")
        root = path[: path.rfind("/", 0, magic.start()) + 1]
        if found:
            return [each for name in sorted(found, key=natural) for each in expand(name, root)]
    raise FileNotFoundError(
        f"{text} does not exist.{'' if is_url(location) else _suggestion(Path(location))}"
    )


def _local_glob(text: str) -> list[str]:
    # Matched as typed: the working folder's own name may hold brackets.
    pattern = text.removeprefix("file://")
    pattern = str(Path(pattern).expanduser()) if pattern.startswith("~/") else pattern
    return [absolute(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207


def _suggestion(path: Path) -> str:
    import difflib

    try:
        near = difflib.get_close_matches(path.name, [other.name for other in path.parent.iterdir()], 1, 0.75)
    except OSError:
        return ""
    return f" Did you mean {near[0]}?" if near else ""
