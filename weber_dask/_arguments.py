"""Checks on single arguments, whose errors name the argument."""

import hashlib
import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ._errors import InputError, option

T = TypeVar("T")


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{option(name)} must be at least {least}, not {value}.", parameter=name)
    return int(value)


def number(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    """A number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    amount = float(value)
    if not (amount > 0 if positive else amount >= 0) or (finite and amount == math.inf):
        kind = "positive" if positive else "0 or more"
        raise InputError(
            f"{option(name)} must be {kind}{' and finite' * finite}, not {value}.", parameter=name
        )
    return amount


def truth(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def optional(arguments: Mapping[str, Any], name: str, check: Callable[..., T], **limits: Any) -> T | None:
    """The checked argument, or None if it is None or absent."""
    return None if arguments.get(name) is None else check(name, arguments[name], **limits)


def digest(value: Any) -> Any:
    """A short text that stands for an array in a fingerprint. Other values stand for themselves."""
    if isinstance(value, Mapping):
        return {name: digest(part) for name, part in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    checksum = hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()[:16]
    return f"{len(value)} rows with the digest {checksum}"
