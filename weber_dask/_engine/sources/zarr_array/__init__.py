"""Zarr arrays of any layout as sources."""

from .array import ZarrSource
from .chunks import describe

__all__ = ["ZarrSource", "describe"]
