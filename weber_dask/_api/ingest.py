"""Moved to `job`."""

from .job import ingest

__all__ = ["ingest"]
