"""Counts and lists in words, for messages, the terminal and the report."""

from collections.abc import Callable, Sequence


def counted(count: int, noun: str) -> str:
    """As in "1 site" and "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def and_joined(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def first_few(names: Sequence[str], most: int = 30, spell: Callable[[str], str] = str) -> str:
    """As in "a, b and 7 more"."""
    text = ", ".join(map(spell, names[:most]))
    return text if len(names) <= most else f"{text} and {len(names) - most:,} more"
