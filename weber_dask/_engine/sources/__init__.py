"""The kinds of array that points are read from, a file for each.

Those that need Zarr or Dask are imported from their own files, so that neither is loaded without need.
"""

from .memory import MemorySource
from .source import Source

__all__ = ["MemorySource", "Source"]
