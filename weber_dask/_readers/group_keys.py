"""Moved to keys.py."""

from .keys import MOST_GROUPS, group_keys, key_text

__all__ = ["MOST_GROUPS", "group_keys", "key_text"]
