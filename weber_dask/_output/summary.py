"""summary.json: the record of a result, and the mark that its folder is complete."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._version import __version__
from .folder import Folder

NAME = "summary.json"
FORMAT_VERSION = 3
_GENERATOR = "weber-dask"

Record: TypeAlias = dict[str, Any]


def encode_summary(record: Mapping[str, Any], files: Sequence[str]) -> bytes:
    """The file's content. `files` are the result's other files: all that a later run may replace."""
    whole = {
        "format_version": FORMAT_VERSION,
        "generator": f"{_GENERATOR} {__version__}",
        **record,
        "files": list(files),
    }
    lines = [f"  {_json(key)}: {_layout(plain(value))}" for key, value in whole.items()]
    # A file name that is no valid Unicode becomes a JSON escape.
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode(errors="backslashreplace")


def decode_summary(content: bytes) -> Record | None:
    """The record in a summary of any version. None if we did not write it, or it is damaged."""
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        return None
    ours = isinstance(record, dict) and str(record.get("generator")).startswith(_GENERATOR)
    return record if ours and isinstance(record.get("format_version"), int) else None


def read_summary(folder: Folder) -> Record:
    """The record of a complete result that this release can read."""
    if not folder.exists():
        raise FileNotFoundError(f"There is no result at {folder.shown}: the folder does not exist.")
    if folder.is_file():
        raise InputError(f"{folder.shown} is a file. A result is the folder that holds {NAME}.")
    if not folder.is_file(NAME):
        raise FileNotFoundError(
            f"{folder.shown} has no {NAME}: it is no result, or the run that wrote it did not finish."
        )
    record = decode_summary(folder.read(NAME))
    if record is None:
        raise InputError(f"{folder.show(NAME)} is damaged, or was not written by weber-dask.")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder.show(NAME)} has format version {record['format_version']}, newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade weber-dask."
        )
    return record


def plain(value: Any) -> Any:
    """Without NumPy's types, and with null for the infinities and NaN that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _layout(value: Any) -> str:
    """One centre, iteration or setting to a line, where `indent` would give one number to a line."""
    if isinstance(value, dict) and value:
        return "{\n" + ",\n".join(f"    {_json(key)}: {_json(item)}" for key, item in value.items()) + "\n  }"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(f"    {_json(item)}" for item in value) + "\n  ]"
    return _json(value)
