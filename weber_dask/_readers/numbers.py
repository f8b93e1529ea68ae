"""Numbers as people write them. Each text is read twice: with a decimal point, and with a decimal comma."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats, Mask
from .angles import LATITUDE, LONGITUDE, decimal_degrees
from .arrow_arrays import from_numpy, matches, text_array, to_floats

_GAP = " '’_\u00a0\u202f\u2009"


def _pattern(mark: str, group: str) -> str:
    """For both RE2 and Python. Groups have three digits, or two before the last as in India."""
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:[{_GAP}][0-9]{{3}})+)"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    )
    grouped = grouped if group == "," else grouped.partition("|[1-9]")[0]
    fraction = rf"{mark}[0-9]{'*' if group == ',' else '+'}"
    return rf"^[+-]?(?:(?:[0-9]+|{grouped})(?:{fraction})?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?$"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_EITHER = re.compile("|".join(_PATTERNS.values()))
_EMPTY = r"(?i)^(?:|na|n/a|#n/a|#nv|<na>|[+-]?nan|null|\(null\)|none|\\N|[-–—.?])$"
_IS_EMPTY = re.compile(_EMPTY)
_WORDY = re.compile(r"^\D*$|[^\W\d_]{4}")
_FINE = r"""(?=.*(?:\d[.,]\d|\d[: ]\d+[: ]\d))[\d .,:'"dm]+"""
_SURELY_ANGLE = re.compile(rf"[°º˚]|度.*分|^[NSEW]{_FINE}$|^{_FINE}[NSEW]$")
"""Without a degree sign, "12E" and "N5" are more likely to be codes, and "12:30:00" and "1.5s" times."""

_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑﹣", "-")
    | dict.fromkeys("\0\ufeff\u200b\u200e\u200f\u202a\u202c\u202d", "")
    | dict.fromkeys("º˚ᵒ", "°")
    | dict.fromkeys("′‘’´", "'")
    | dict.fromkeys("″“”", '"')
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
)
_MONEY = r"(?:(?:US|R)?\$|[€£¥₹₽]|EUR|USD|GBP|CHF|PLN|SEK|kr\.?|zł)"
_CURRENCY = re.compile(rf"^([-+(]?) ?{_MONEY} ?| ?{_MONEY}(?=[-)]?$)")


class Reading(NamedTuple):
    """A column of texts as numbers. NaN marks a text that is no number with that decimal mark."""

    point: Floats
    comma: Floats
    empty: Mask


def read_numbers(texts: pa.Array, letters: str = "") -> Reading:
    """Read strings without nulls. With the `letters` of an axis, they may be angles such as 48°51'N."""
    texts = pc.utf8_trim_whitespace(texts)
    point, comma = _values(texts, "."), _values(texts, ",")
    empty = np.isnan(point) & np.isnan(comma)
    if empty.any():
        empty &= matches(texts, _EMPTY)
    odd = np.flatnonzero(np.isnan(point) & np.isnan(comma) & ~empty)
    if len(odd):  # Python sees only what may still be a number, or nothing but invisible characters.
        odd = odd[matches(texts.take(from_numpy(odd)), r"\p{Nd}|^\pC+$")]
    if len(odd):
        tidied = text_array([_tidy(text, letters) for text in texts.take(from_numpy(odd)).to_pylist()])
        point[odd], comma[odd], empty[odd] = _values(tidied, "."), _values(tidied, ","), matches(tidied, "^$")
    return Reading(point, comma, empty)


def _values(texts: pa.Array, mark: str) -> Floats:
    values = np.full(len(texts), np.nan)
    valid = matches(texts, _PATTERNS[mark])
    if valid.any():
        plain = texts.filter(from_numpy(valid))
        plain = pc.replace_substring_regex(plain, f"[{_GAP}+{',' if mark == '.' else '.'}]", "")
        values[valid] = to_floats(plain if mark == "." else pc.replace_substring(plain, ",", "."))
    return values


def is_empty(text: str) -> bool:
    """Whether a cell is blank, or holds one of the words that programs write for a blank."""
    return _IS_EMPTY.match(text.strip()) is not None


def is_number(text: str) -> bool:
    """Whether a cell is a number or an angle, with either decimal mark."""
    text = text.strip()
    if _EITHER.match(text):
        return True
    if _WORDY.search(text):
        return False
    return is_angle(text) if _SURELY_ANGLE.search(text) else _EITHER.match(_tidy(text, "")) is not None


def is_angle(text: str) -> bool:
    """Whether a cell can be read as a latitude or a longitude, in a column that is known to hold such."""
    return _EITHER.match(_tidy(text.strip(), LATITUDE + LONGITUDE)) is not None


def _tidy(text: str, letters: str) -> str:
    """Rewrite the rarer forms of a number in plain digits. Any other text stays unreadable."""
    if len(text) > 100:
        return text
    text = " ".join(text.translate(_PLAIN).split())
    if not text.isascii():
        text = re.sub(r"\d", lambda digit: str(unicodedata.decimal(digit[0])), text)
    text = re.sub(r"""^="(.+)"$|^'(.+?)'?$""", r"\1\2", text)  # How spreadsheets are told "this is text".
    if letters and (angle := decimal_degrees(text, letters)):
        return angle
    text = _CURRENCY.sub(r"\1", text)
    text = re.sub(r"^\( ?([0-9.,].*?) ?\)$|^([0-9.,].*?) ?-$", r"-\1\2", text)
    text = re.sub(r"^([+-]) ", r"\1", text)
    text = re.sub(r"(?<=[0-9])[dD](?=[+-][0-9]+$)", "e", text)  # Fortran's exponent.
    text = re.sub(r"[.,](?:[0-9]{3} )+[0-9]{1,3}$", lambda digits: digits[0].replace(" ", ""), text)
    return re.sub(r"(?<=[0-9]) ?°$", "", re.sub(r"(?<=[0-9]) ?%$", "e-2", text))
