"""Text on its way to the user: in the command's own terms, without secrets, and safe on a terminal."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

_FLAGS = {
    "n_clusters": "-k",
    "max_clusters": "--max-clusters",
    "fixed_centers": "--fixed",
    "outlier_distance": "--outlier-distance",
    "n_init": "--starts",
    "random_state": "--seed",
    "sample_weight": "the weight",
    **{name: f"--{name}" for name in "penalty candidates metric solver effort standardize overwrite".split()},  # noqa: SIM905
}
_PHRASES = {
    "give n_clusters, or a penalty": "give -k, or --penalty",
    "(n_samples=": "(",
    " Raise max_iter or tol.": "",
    ", or start afresh in another folder": "",
}
_ASSIGNED = rf"\b(?P<name>{'|'.join(_FLAGS)})=(?:True\b|\"(?P<text>\w+)\"|(?=(?P<number>\d)))"
# A plain word, such as "penalty", is an argument only where it is given a value.
_NAMED = rf"\b(?P<bare>{'|'.join(name for name in _FLAGS if '_' in name)})\b"
_DATA = r"(?P<data>^X(?= (?:has|contains|must|is)\b)|(?:(?<= in )|(?<= of )|(?<= but ))X\b)"
_QUOTED = r"(?<!\w)'[^']*'"

# A secret key may hold a "/", so only a port tells "host:8080/a@b" from "key:secret@host".
_USER_INFO = re.compile(
    r"(?<=://)(?:[^\s/:@]*:(?!\d+/)(?:(?!://)[^\s@])*@(?:[^\s/@]*@)*|[^\s/:@]+@(?=[^\s/]))"
)
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s=]*=[^\s'\"]*")
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def in_flag_terms(message: str, own_words: Iterable[str] = ()) -> str:
    """Name flags where the library names Python arguments. Quoted text and `own_words` are left alone."""
    for phrase, ours in _PHRASES.items():
        message = message.replace(phrase, ours)
    kept = [re.escape(word) for word in own_words if any(name in word for name in _FLAGS)]

    def reword(match: re.Match[str]) -> str:
        if match["name"]:
            value = " " if match["number"] else f" {match['text']}" if match["text"] else ""
            return _FLAGS[match["name"]] + value
        if match["data"]:
            return "the input" if match.start() else "The input"
        return _FLAGS[match["bare"]] if match["bare"] else match[0]

    return re.sub("|".join([_ASSIGNED, *kept, _QUOTED, _NAMED, _DATA]), reword, message)


def without_credentials(text: str) -> str:
    """Drop the user, password and query, which may be a signature or a token, from every URL."""
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))


def printable(text: str) -> str:
    """One line in which the characters that a terminal would obey are spelt out."""
    return "".join(
        repr(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _REORDERING
        else char
        for char in text
    )


def listed(names: Sequence[str], most: int = 30) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def show(lines: Iterable[str], *, stderr: bool = False) -> None:
    """Print lines that may hold anything, whatever the stream's encoding."""
    stream = sys.stderr if stderr else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = "\n".join(printable(without_credentials(line)) for line in lines)
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # A log on a full disk, or a `| head` that has seen enough, is no reason to lose a run.
        if not (stderr or isinstance(error, BrokenPipeError)):
            raise
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # Or Python would fail on the same text at exit.
