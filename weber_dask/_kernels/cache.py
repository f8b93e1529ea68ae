"""Numba's disk cache, made harmless: whatever cannot be read, trusted or written is compiled instead."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys

from .fingerprint import fingerprint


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
