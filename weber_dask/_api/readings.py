"""What has been read, so that problems which share an input read it once."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields
from numbers import Real
from typing import Any, TypeVar

from .._model.sites import Sites
from .._options import Declared
from .remarks import Transcript

T = TypeVar("T")


class Readings:
    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Any, Transcript, Any]] = {}

    def of(self, read: Callable[..., T], *arguments: Any, said: Transcript) -> T:
        """`read(*arguments)`. What it noted and warned of, now or the first time, is added to `said`."""
        key = read, _identity(arguments)
        if key not in self._known:
            with (own := Transcript()).recording():
                # The arguments are kept, so that no other object can take the id of one.
                self._known[key] = read(*arguments), own, arguments
        value: T = self._known[key][0]
        said.extend(self._known[key][1])
        return value

    def without(self, values: Iterable[Any]) -> "Readings":
        """Those that came from no file or frame within these values, which may have changed since."""
        stale, rest = set(_sources(tuple(values))), Readings()
        rest._known = {key: own for key, own in self._known.items() if stale.isdisjoint(_sources(own[2]))}
        return rest

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Let every problem that is made within the block use these readings."""
        token = _shared.set(self)
        try:
            yield
        finally:
            _shared.reset(token)

    def __reduce__(self) -> tuple[Any, ...]:
        return Readings, ()  # Ids mean nothing in another process.


_shared: ContextVar[Readings | None] = ContextVar("readings", default=None)


def current_readings() -> Readings:
    return _shared.get() or Readings()


def _sources(value: Any) -> Iterator[Hashable]:
    """The identities of the paths, frames and arrays within a value."""
    if isinstance(value, Declared | Sites):
        value = tuple(getattr(value, own.name) for own in fields(value))
    if isinstance(value, tuple):
        for own in value:
            yield from _sources(own)
    elif not (value is None or isinstance(value, Real)):
        yield os.fspath(value) if isinstance(value, os.PathLike) else _identity(value)


def _identity(value: Any) -> Any:
    """Equal for equal settings, and for the very same frame or array."""
    if value is None or isinstance(value, str | Real):
        return value
    if isinstance(value, tuple):
        return tuple(map(_identity, value))
    if isinstance(value, Mapping):
        return Mapping, _identity(tuple(value.items()))
    if isinstance(value, Declared | Sites):
        return type(value), *(_identity(getattr(value, own.name)) for own in fields(value))
    return object, id(value)
