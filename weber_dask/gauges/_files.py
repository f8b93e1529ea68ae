"""Reading a gauge file."""

import json
import os
from pathlib import Path
from typing import Any

from .._errors import InputError
from ._descriptions import build_gauge
from ._gauge import Gauge

FORMAT_VERSION = 1


def read_gauge(path: str | os.PathLike[str]) -> Gauge:
    """The gauge in a JSON file."""
    file = Path(path)
    if not file.exists():
        raise FileNotFoundError(f"The gauge file {file} does not exist.")
    if file.is_dir():
        raise InputError(f"The gauge file {file} is a folder.")
    try:
        return build_gauge(_description(file.read_bytes()))
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None


def _description(content: bytes) -> Any:
    # All that counts is ASCII, so a comment in some other 8-bit encoding does no harm.
    text = content.decode(json.detect_encoding(content), errors="replace")
    try:
        description = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"This is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise InputError("The brackets are nested too deeply for a gauge.") from None
    if isinstance(description, dict):
        description.pop("comment", None)
        version = description.pop("format_version", 1)
        if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
            raise InputError(f'"format_version" must be the number {FORMAT_VERSION}, not {version!r}.')
        if version != FORMAT_VERSION:
            raise InputError(
                f"The file has format version {version}, but this weber-dask reads only version "
                f"{FORMAT_VERSION}. A newer weber-dask may read it."
            )
    return description


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"The key {key!r} is given twice.")
        found[key] = value
    return found
