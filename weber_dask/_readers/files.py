"""From what the user typed to files: globs, folders, URLs and compression."""

import bz2
import difflib
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from .._engine.checks import is_path
from .._engine.locations import absolute, filesystem, is_url
from .._errors import InputError
from .folders import ZARR_MARKS, Listing, data_among, data_in, live_files, suffix
from .frames import as_frame
from .remarks import Remarks, listed

SMALL_READS = 1 << 16
"""How far to read ahead of a jump in a file behind a URL. The default for S3 is 50 MB."""
_FETCHED_BYTES, _FETCHED_AT_ONCE = 1 << 20, 32
_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
}
_UNPACKERS: dict[str, Any] = {
    "gzip": gzip.open,
    "bz2": bz2.open,
    "xz": lzma.open,
    "zstd": partial(pa.CompressedInputStream, compression="zstd"),
}


def _packing_of(stream: IO[bytes]) -> str | None:
    magic = stream.read(10)
    stream.seek(0)
    return next((name for name, pattern in _PACKINGS.items() if re.match(pattern, magic)), None)


@dataclass(frozen=True)
class File:
    """One input: a file, or the folder of a Zarr array."""

    name: str
    """As it is shown in messages."""
    location: str
    is_folder: bool = False
    partitions: dict[str, str] = field(default_factory=dict)
    """The key=value folders that it lies in, below the folder or glob that the user named."""
    path: str = ""
    """Within its filesystem. In a chain of URLs this is not the end of `location`."""
    layer: str | None = None
    """The layer or sheet that the user named with it, as in city.gpkg:depots or study.xlsx:Depots."""
    listed: tuple[Any, ...] | None = field(default=None, compare=False)
    """Its `version` by the listing of an object store, where asking again would take a request."""
    listed_time: float | None = field(default=None, compare=False)
    """When it was written, if that listing says so."""
    content: bytes | None = field(default=None, compare=False, repr=False)
    """All its bytes, if they were fetched ahead."""

    def __getstate__(self) -> dict[str, Any]:
        """A task tells the driver of thousands of files, and their first bytes are of no use there."""
        return {name: value for name, value in vars(self).items() if name != "start"}

    @property
    def suffix(self) -> str:
        """In lower case, and without that of any compression."""
        return suffix(self.path or self.location)

    def beside(self, ending: str) -> "File":
        """The file with the same name but for its last suffix. It need not exist."""
        own = PurePosixPath(self.path or self.location)

        def renamed(text: str) -> str:
            before, found, after = text.rpartition(own.name)
            return before + own.stem + ending + after if found else text

        return File(renamed(self.name), renamed(self.location), path=renamed(self.path))

    def exists(self) -> bool:
        system, path = filesystem(self.location)
        return bool(system.isfile(path))

    def version(self) -> tuple[Any, ...]:
        """A value that changes when the file is written to."""
        if self.listed and self.content is not None:
            return self.listed
        system, path = filesystem(self.location)
        return _version(system.info(path))

    @contextmanager
    def raw(self, block_size: int | None = None) -> Iterator[IO[bytes]]:
        if self.content is not None:
            yield io.BytesIO(self.content)
            return
        system, path = filesystem(self.location) if is_url(self.location) else (None, self.location)
        sizes = {"block_size": block_size} if block_size else {}
        with system.open(path, "rb", **sizes) if system else Path(path).open("rb") as stream:
            yield stream

    def packing(self) -> str | None:
        """The compression, which is known by the first bytes and not by the file's name."""
        with self.raw(SMALL_READS) as stream:
            return _packing_of(stream)

    @contextmanager
    def unpacked(self, block_size: int | None = None) -> Iterator[IO[bytes]]:
        with self.raw(block_size) as stream:
            if (packing := _packing_of(stream)) is None:
                yield stream
                return
            with self._only_member(stream) if packing == "zip" else _UNPACKERS[packing](stream) as inner:
                yield inner

    def _only_member(self, stream: IO[bytes]) -> IO[bytes]:
        if len(self.members) != 1:
            raise InputError(
                f"{self.name} is an archive of {len(self.members)} files ({listed(self.members, 5)}). "
                "Unpack it, and name the files to read."
            )
        return zipfile.ZipFile(stream).open(self.members[0])

    @cached_property
    def members(self) -> list[str]:
        """The files inside, if this is a zip archive."""
        with self.raw(SMALL_READS) as stream:
            names = zipfile.ZipFile(stream).namelist() if _packing_of(stream) == "zip" else []
        return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]

    @cached_property
    def start(self) -> bytes:
        """The first bytes of the content."""
        with self.unpacked(SMALL_READS) as stream:
            return stream.read(4096)


@dataclass(frozen=True)
class InMemory(File):
    """A frame or an array in the place of a file. Its `location` only tells it from others."""

    value: Any = field(default=None, compare=False, repr=False)

    def version(self) -> tuple[Any, ...]:
        return (None,)

    def exists(self) -> bool:
        return False


def in_memory(value: Any, name: str = "the frame") -> InMemory:
    return InMemory(name, f"<{id(value)}>", value=as_frame(value))


def _version(facts: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(facts.get(key) for key in ("size", "mtime", "ETag", "etag"))


def fetched_ahead(files: Sequence[File], *, again: bool = False) -> Iterator[File]:
    """The files in order. Small ones in an object store come with their content, many in one round trip.

    If they are read `again`, one that has changed since the listing comes without, and so shows the change.
    """

    def fetched(file: File) -> File:
        if file.listed is None or not 0 < file.listed[0] <= _FETCHED_BYTES:
            return file
        system, path = filesystem(file.location)
        # Without a range, the store would first be asked for the size.
        content = system.cat_file(path, start=0, end=file.listed[0] + 1)
        is_as_listed = len(content) == file.listed[0] and not (again and file.version() != file.listed)
        return replace(file, content=content) if is_as_listed else file

    if not any(file.listed for file in files):
        yield from files
        return
    with ThreadPoolExecutor(_FETCHED_AT_ONCE) as pool:
        for start in range(0, len(files), _FETCHED_AT_ONCE):
            yield from pool.map(fetched, files[start : start + _FETCHED_AT_ONCE])


def split_layer(text: str) -> tuple[str, str | None]:
    """A file and any layer or sheet of it: city.gpkg:depots, or city.gpkg|layername=depots as in QGIS."""
    found = re.fullmatch(r"(?i)(.+\.(?:gpkg|kml|kmz|zip|xlsx|xlsm))(?::|\|layername=)([^:/][^/]*)", text)
    return (text, None) if found is None or os.path.lexists(text) else (found[1], found[2])


def find_files(source: Any, suffixes: Collection[str], remarks: Remarks) -> list[File]:
    """The files that one input stands for. In a folder, those are the ones with any of `suffixes`."""
    if not is_path(source):
        return [source if isinstance(source, File) else in_memory(source)]
    text: str = os.fspath(source)
    if text == "-":
        raise InputError(
            "Standard input cannot be read, as an input is read more than once. Save it to a file."
        )
    if not text:
        raise InputError("The name of an input is empty.")
    text, layer = split_layer(text)
    if layer is not None:
        return [replace(file, layer=layer) for file in find_files(text, suffixes, remarks)]
    location = absolute(text)
    system, path = filesystem(location)
    listing, is_remote = Listing(system), is_url(location)
    is_relative, relative = not is_remote and not Path(text).is_absolute(), cache(os.path.relpath)

    def file(found: str, root: str, is_folder: bool = False) -> File:
        name = where = _url_of(found, location, system, path) if is_remote else found
        if is_relative:
            parent, base = os.path.split(where)
            name = os.path.normpath(f"{relative(parent)}/{base}")
        pairs = (part.split("=", 1) for part in found[len(root) :].split("/")[:-1] if "=" in part)
        facts = listing.facts.get(found, {})
        listed = _version(facts) if facts.get("ETag") or facts.get("etag") else None
        time = facts["LastModified"].timestamp() if facts.get("LastModified") else None
        partitions = {key: unquote(value) for key, value in pairs}
        return File(name, where, is_folder, partitions, found, listed=listed, listed_time=time)

    def expand(found: str, root: str) -> list[File]:
        if not listing.is_folder(found):
            if not is_remote and not Path(found).is_file():
                raise InputError(
                    f"{text} is a pipe or a device, which cannot be read twice. Save it to a file."
                )
            return [file(found, root)]
        if is_zarr_folder(system, found):
            return [file(found, root, True)]
        inside = data_in(listing, found, text, suffixes, remarks)
        return [file(name, root, is_zarr) for name, is_zarr in inside.items()]

    # A web server answers for a folder with an index page, or not at all, so only what is in it can tell.
    if re.match("https?://[^?*]*$", path) and suffix(path) not in suffixes and is_zarr_folder(system, path):
        return [File(text, location, is_folder=True)]
    if system.isfile(path):
        live_files(listing, [path], text, remarks)  # A shell's wildcard also matches a table's old files.
        return [File(text, location, path=path)]
    if system.exists(path):
        return expand(path, path)
    if magic := re.search(r"[*?[]", path):
        root = path[: path.rfind("/", 0, magic.start()) + 1]
        found = listing.matches(path, root) if is_remote else _local_glob(text)
        found = data_among(listing, found, path, root, text, suffixes, remarks)
        if not found and re.search(r"[*?]", text):
            raise FileNotFoundError(f"No file matches {text}.")
        if found:  # With **, a file may be matched both itself and through its folder.
            return list({each.location: each for name in found for each in expand(name, root)}.values())
    raise FileNotFoundError(f"{text} does not exist.{'' if is_remote else _suggestion(Path(location))}")


def is_zarr_folder(system: Any, path: str) -> bool:
    marks = (mark for mark in (f"{path}/{name}" for name in ZARR_MARKS) if system.exists(mark))
    if not path.startswith(("http://", "https://")):
        return any(marks)
    # Some web servers answer at every address, so the description must be read as well as found.
    for mark in marks if "?" not in path else ():
        with system.open(mark, "rb", block_size=0) as stream:
            if re.match(rb"(?s)\s*\{.*(zarr_format|attributes)", stream.read(1 << 16)):
                return True
    return False


def _url_of(found: str, location: str, system: Any, path: str) -> str:
    """The URL of a file that was found at `location`: that URL, with `found` in the place of its `path`.

    This keeps what a filesystem's own paths leave out: the host, the login and the other links of a chain.
    """
    links, inner = location.split("::"), path.strip("/")
    for index, link in enumerate(links):
        if "://" in link and link.rstrip("/" * bool(inner)).endswith(inner):
            base = link.rstrip("/" * bool(inner)).removesuffix(inner)
            links[index] = base + ("/" if base and not base.endswith("/") else "") + found.lstrip("/")
            return "::".join(links)
    return str(system.unstrip_protocol(found))


def _local_glob(text: str) -> list[str]:
    # Matched as typed: the working folder's own name may hold brackets.
    pattern = text.removeprefix("file://")
    pattern = str(Path(pattern).expanduser()) if pattern.startswith("~/") else pattern
    found = [absolute(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207
    # Links may lead to one folder by several ways, of which the shortest is kept.
    real = cache(os.path.realpath)
    paths = (name.rpartition("/") for name in sorted(found, key=len, reverse=True))
    return list({(real(folder), file): f"{folder}/{file}" for folder, _, file in paths}.values())


def _suggestion(path: Path) -> str:
    try:
        near = difflib.get_close_matches(path.name, [other.name for other in path.parent.iterdir()], 1, 0.75)
    except OSError:
        return ""
    return f" Did you mean {near[0]}?" if near else ""
