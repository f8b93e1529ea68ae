"""Text on its way to the user: in the command's own terms, without secrets, and safe on a terminal."""

import os
import shlex
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._api.settings import FIT_OPTIONS
from .._phrases import without_credentials

_WORDS = {"sample_weight": "the weight", "X": "the input", "n_samples": ""}
"""What the command calls the arguments that are no option of its own."""
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def as_flag(parameter: str, value: Any = None) -> str:
    """An argument of the library, with a value or without, as a user of the command would give it."""
    own = parameter if " " in parameter else f"--{parameter.removeprefix('Sites.').replace('_', '-')}"
    flag = _WORDS.get(parameter, next((known.flag for known in FIT_OPTIONS if known.name == parameter), own))
    if value is None or value is True:
        return flag
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    text = text.removesuffix(".0") if isinstance(value, float) else text
    return f"{flag} {text if text.replace('_', '').isalnum() else shlex.quote(text)}".strip()


def escaped(text: str) -> str:
    """One line in which the characters that a terminal would obey are spelt out."""
    return "".join(
        repr(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _REORDERING
        else char
        for char in text
    )


def show(lines: Iterable[str], *, stderr: bool = False) -> None:
    """Print lines that may hold anything, whatever the stream's encoding."""
    stream = sys.stderr if stderr else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = "\n".join(escaped(without_credentials(line)) for line in lines)
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # A log on a full disk, or a `| head` that has seen enough, is no reason to lose a run.
        if not (stderr or isinstance(error, BrokenPipeError)):
            raise
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # Or Python would fail on the same text at exit.
