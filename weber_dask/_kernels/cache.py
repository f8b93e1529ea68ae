"""Numba's disk cache, made harmless: whatever cannot be read, trusted or written is compiled instead.

Numba notices changes to a function's own file alone, but the machine code also holds the functions that it
calls and the constants that it reads, wherever they are defined. So the key is a `fingerprint` of all those.
"""

import hashlib
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_PACKAGE = __name__.partition(".")[0]

# These files define options and operators, which a kernel uses without naming them.
_LANGUAGE = [str(Path(__file__).with_name(name)) for name in ("compiler.py", "lanes.py")]


class KernelCache(caching.NullCache):
    """The cache of one kernel. It touches the disk only when the kernel is first used."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.before_loading: Callable[[], object] = lambda: None
        """Waits for another process that is known to be compiling this kernel."""

    @cached_property
    def _on_disk(self) -> Any:
        cache = caching.FunctionCache(self._function)  # Raises if no folder is writable.
        stamp = fingerprint(self._function)
        cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp)
        return cache

    @property
    def is_empty(self) -> bool:
        """Whether there is a folder for this kernel, with no current code in it."""
        try:
            return not self._on_disk._cache_file._load_index()
        except Exception:
            return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        self.before_loading()
        try:
            # Numba's own `load_overload` first imports its whole compiler. Running code needs only this.
            rtsys.initialize(context)
            return self._on_disk._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            self._on_disk.save_overload(signature, result)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each data file holds a checksum, and says what it was compiled from and for.

    Damaged machine code would crash the process. And the index is written apart from the data, so after a
    full disk, or a race between two processes, it can point at another signature's or an older source's code.
    """

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((self._version, self._source_stamp, key, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        if checksum != zlib.crc32(content):
            return None
        *origin, data = pickle.loads(content)
        return data if origin == [self._version, self._source_stamp, key] else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}  # The next save replaces it.


def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the content of each file that the function reaches, and with each constant."""
    parts = [*map(_file_digest, _LANGUAGE), *_describe_function(function, set())]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe(value: Any, seen: set[Any]) -> Iterator[str]:
    # A compiled function and an intrinsic both keep their Python function as `__wrapped__`.
    function = getattr(value, "__wrapped__", value)
    if isinstance(function, FunctionType):
        if function is not value or _is_ours(function.__module__):
            yield from _describe_function(function, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, int | float | str | np.generic | types.Type):
        yield repr(value)
    elif isinstance(value, type) and issubclass(value, tuple):
        yield repr(getattr(value, "_fields", ()))


def _describe_function(function: Any, seen: set[Any]) -> Iterator[str]:
    yield function.__qualname__
    if function in seen:
        return
    seen.add(function)
    yield _file_digest(function.__code__.co_filename)
    names = list(_names(function.__code__))
    for value in [function.__globals__.get(name) for name in names]:
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            value = tuple(vars(value).get(name) for name in names)
        yield from _describe(value, seen)
    yield from _describe(function.__defaults__, seen)
    yield from _describe(tuple(cell.cell_contents for cell in function.__closure__ or ()), seen)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names, with those of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == _PACKAGE


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
