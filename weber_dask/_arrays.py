"""Names for the array types that pass between the layers, and a short text that stands for an array."""

import hashlib
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = NDArray[np.int32]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def digest(value: Any) -> Any:
    """A short text that stands for an array in a fingerprint. Other values stand for themselves."""
    if isinstance(value, Mapping):
        return {name: digest(part) for name, part in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    checksum = hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()[:16]
    return f"{len(value)} rows with the digest {checksum}"
