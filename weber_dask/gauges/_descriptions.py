"""Metrics from their JSON descriptions, as results and gauge files hold them."""

import json
import math
import os
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._metrics.names import describe_metric, metric_label
from ._compiled import CompiledGauge, Ellipsoid, Lp
from ._gauge import Gauge
from ._polytope import Polytope

_KINDS: dict[str, type[CompiledGauge]] = {kind._type: kind for kind in (Lp, Ellipsoid, Polytope)}
_OPTIONAL = {"center"}

FORMAT_VERSION = 1


def restore_metric(description: Any, own: Any = None) -> Any:
    """The inverse of `describe_metric`. A user's gauge is never imported: it must be given as `own`."""
    if isinstance(description, dict) and description.get("type") == "custom":
        return _matching(description, own)
    saved = describe_metric(description) if isinstance(description, str) else build_gauge(description)
    if own is None:
        return saved
    if _essence(own) != _essence(saved):
        raise InputError(
            f"The result was made with the metric {metric_label(saved)}, and {own!r} is another. "
            "Leave metric out: only a Gauge class of your own has to be passed."
        )
    return own


def _essence(metric: Any) -> Any:
    return metric_label(metric) if type(metric) is Lp else describe_metric(metric)


def _matching(description: dict[str, Any], own: Any) -> Any:
    made = f"The result was made with a Gauge class of your own, {description.get('class')!r}"
    if own is None:
        raise InputError(f"{made}, which files do not store. In Python, use load(folder, metric=your_gauge).")
    given = describe_metric(own, description.get("n_columns"))
    if not isinstance(given, dict) or given["type"] != "custom":
        raise InputError(f"{made}, not with {own!r}.")
    pairs = zip(given.get("values", ()), description.get("values", ()), strict=False)
    if not all(math.isclose(now, then, rel_tol=1e-6) for now, then in pairs):
        raise InputError(f"{made}, and the metric that you passed gives other distances than it did.")
    return own


def build_gauge(description: Any) -> CompiledGauge:
    """The compiled gauge that a JSON object describes. Anything amiss is a ValueError."""
    kinds = ", ".join(f'"{name}"' for name in _KINDS)
    if not isinstance(description, dict) or "type" not in description:
        raise InputError(f'A gauge must be a JSON object with a "type", one of {kinds}.')
    arguments = dict(description)
    name = arguments.pop("type")
    kind = _KINDS.get(name.lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f'"type" must be one of {kinds}, not {name!r}.')
    takes = f'The type "{kind._type}" takes ' + " and ".join(f'"{field}"' for field in kind._fields)
    for key in arguments:
        if key not in kind._fields:
            raise InputError(f"{takes}, not {key!r}.")
        if _holds_truth_value(arguments[key]):
            raise InputError(f'"{key}" must hold numbers, not true or false.')
    for field in kind._fields:
        if field not in arguments and field not in _OPTIONAL:
            raise InputError(f'{takes}, but "{field}" is missing.')
    if arguments.get("p") == "inf":
        arguments["p"] = math.inf
    try:
        return kind(**arguments)
    except (TypeError, OverflowError) as error:
        raise InputError(str(error)) from None


def _holds_truth_value(value: Any) -> bool:
    """NumPy would take one among numbers for 0 or 1."""
    return any(map(_holds_truth_value, value)) if isinstance(value, list) else isinstance(value, bool)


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
