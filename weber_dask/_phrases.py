"""Counts, lists and URLs as they are worded in messages, in the terminal and in saved files."""

import re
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


def listed_columns(names: Sequence[str], most: int = 30) -> str:
    """Like `first_few`, but many that are only numbered read "vector_1 to vector_384"."""
    is_numbered = len(names) > 6 and len({name.rstrip("0123456789") for name in names}) == 1
    numbers = [int("0" + name[len(name.rstrip("0123456789")) :]) for name in names if is_numbered]
    if is_numbered and numbers == list(range(numbers[0], numbers[0] + len(names))):
        return f"{names[0]} to {names[-1]}"
    return first_few(names, most)


# A secret key may hold a "/", so only a port tells "host:8080/a@b" from "key:secret@host".
_USER_INFO = re.compile(
    r"(?<=://)(?:[^\s/:@]*:(?!\d+/)(?:(?!://)[^\s@])*@(?:[^\s/@]*@)*|[^\s/:@]+@(?=[^\s/]))"
)
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s=]*=[^\s'\"]*")


def without_credentials(text: str) -> str:
    """Drop the user, password and query, which may be a signature or a token, from every URL."""
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))
