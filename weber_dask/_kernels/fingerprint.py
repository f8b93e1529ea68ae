"""A digest of all the source that goes into one kernel.

Numba notices changes to a function's own file alone, but the machine code also holds the functions that it
calls and the constants that it reads, wherever they are defined.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

_PACKAGE = __name__.partition(".")[0]

# These files define options and operators, which a kernel uses without naming them.
_LANGUAGE = [str(Path(__file__).with_name(name)) for name in ("compiler.py", "lanes.py")]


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
