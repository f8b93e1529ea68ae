"""Moved to sites.py."""

from .sites import column_names

__all__ = ["column_names"]
