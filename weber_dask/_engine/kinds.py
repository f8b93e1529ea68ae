"""Telling what kind of object an argument is, without importing the libraries that it might come from."""

import os
import sys
from typing import Any


def is_a(value: Any, module: str, *classes: str) -> bool:
    """`isinstance`, with no import: an object of a class can exist only if its module is loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))


def is_dask_array(value: Any) -> bool:
    return is_a(value, "dask.array", "Array")


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)
