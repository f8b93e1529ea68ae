"""Paths and URLs, made absolute so that they mean the same to a worker, and the Zarr stores behind them."""

import os
import re
from pathlib import Path
from typing import Any, TypeAlias

from .._errors import InputError

Location: TypeAlias = str | os.PathLike[str]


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
