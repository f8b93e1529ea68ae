"""Numbers and angles as people write them.

Each text is read twice: with a decimal point, and with a decimal comma. A latitude or a longitude may be in
degrees, minutes and seconds, and may name its hemisphere.
"""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats, Mask
from .arrow_arrays import as_text, contents, is_text_type, matches, text_array, to_floats

LATITUDE, LONGITUDE = "NS", "EW"
"""The letters that may stand for the sign of each."""

# "O" is missing: it is east in German and Dutch, and west in French, Spanish, Italian and Portuguese.
_HEMISPHERES = {
    "N": r"north|norte|nord|lu|с\.? ?ш\.?|пн\.? ?ш\.?|北[緯纬]?|북위",
    "S": r"south|sur|sul|s[uü]d|ls|ю\.? ?ш\.?|пд\.? ?ш\.?|南[緯纬]?|남위",
    "E": r"east|este?|leste|ost|bt|в\.? ?д\.?|сх\.? ?д\.?|[東东][經経经]?|동경",
    "W": r"west|oeste|ouest|ovest|bb|з\.? ?д\.?|зх\.? ?д\.?|西[經経经]?|서경",
}
_SIDE = "|".join(f"(?P<{letter}>{words}|{letter})" for letter, words in _HEMISPHERES.items())
_SIDE_FIRST = re.compile(rf"(?i)(?:{_SIDE}) ?(?P<rest>[-+\d].*)")
_SIDE_LAST = re.compile(rf"(?i)(?P<rest>.*?) ?(?:{_SIDE})")

_PART = r"[0-9]+(?:[.,][0-9]+)?"
_DEGREE, _MINUTE, _SECOND = r"°|度|도|deg(?:rees?)?\.?|[d*]", r"'|分|분|min\.?|m", r"\"|''|秒|초|sec\.?|s"
_SEPARATED = re.compile(
    rf"({_PART}) ?(?:{_DEGREE}|[-:](?= ?[0-9]))? ?"
    rf"(?:(?<![0-9])({_PART}) ?(?:{_MINUTE}|[-:](?= ?[0-9]))? ?(?:(?<![0-9])({_PART}) ?(?:{_SECOND})?)?)?"
)
_DOTTED = re.compile(r"([0-9]{1,3})\.([0-9]{2})\.([0-9]{2}(?:[.,][0-9]+)?)")
_PACKED = re.compile(r"([0-9]{4,7})([.,][0-9]+)?")
_UNMISTAKABLE = re.compile(rf"{_DEGREE}|:|[0-9] [0-9]+[ .,][0-9]")
"""What shows an angle without a hemisphere to be one. "12 34" and "1-2" do not."""

_GAP = " '’_\u00a0\u202f\u2009"

# For both RE2 and Python. Groups have three digits, or two before the last as in India.
_GROUPED = rf"[1-9][0-9]{{0,2}}(?:(?:GROUP[0-9]{{3}})+|(?:[{_GAP}][0-9]{{3}})+)"
_INDIAN = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_MANTISSAS = {
    ".": rf"(?:[0-9]+|{_GROUPED.replace('GROUP', ',')}|{_INDIAN})(?:\.[0-9]*)?|\.[0-9]+",
    ",": rf"(?:[0-9]+|{_GROUPED.replace('GROUP', '[.]')})(?:,[0-9]+)?|,[0-9]+",
}
_PATTERNS = {mark: rf"^[+-]?(?:{own})(?:[eE][+-]?[0-9]+)?$" for mark, own in _MANTISSAS.items()}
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
_DOLLARS = re.compile(r"-?(?:US)?[$£¥₹] ?[1-9][0-9]{0,2},[0-9]{3}")
"""Beside these signs, a comma separates thousands."""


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
        odd = odd[matches(texts.take(odd), r"\p{Nd}|^\pC+$")]
    if len(odd):
        tidied = text_array([_tidy(text, letters) for text in texts.take(odd).to_pylist()])
        point[odd], comma[odd], empty[odd] = _values(tidied, "."), _values(tidied, ","), matches(tidied, "^$")
    return Reading(point, comma, empty)


def _values(texts: pa.Array, mark: str) -> Floats:
    values = np.full(len(texts), np.nan)
    valid = matches(texts, _PATTERNS[mark])
    if valid.any():
        plain = texts.filter(valid)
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
    if _DOLLARS.fullmatch(text):
        text = text.replace(",", "")
    text = _CURRENCY.sub(r"\1", text)
    text = re.sub(r"^\( ?([0-9.,].*?) ?\)$|^([0-9.,].*?) ?-$", r"-\1\2", text)
    text = re.sub(r"^([+-]) ", r"\1", text)
    text = re.sub(r"(?<=[0-9])[dD](?=[+-][0-9]+$)", "e", text)  # Fortran's exponent.
    text = re.sub(r"[.,](?:[0-9]{3} )+[0-9]{1,3}$", lambda digits: digits[0].replace(" ", ""), text)
    return re.sub(r"(?<=[0-9]) ?°$", "", re.sub(r"(?<=[0-9]) ?%$", "e-2", text))


def decimal_degrees(text: str, letters: str) -> str | None:
    """An angle as a plain number, or None if it is none. `letters` are the hemispheres that it may name.

    The text has plain digits and quotes, and single spaces.
    """
    text, letter = _without_hemisphere(text)
    sign, text = (text[0], text[1:].lstrip()) if text.startswith(("+", "-")) else ("", text)
    if letter not in letters or (letter and sign) or not (letter or _UNMISTAKABLE.search(text)):
        return None
    sign = "-" if letter in ("S", "W") else sign
    text = re.sub(r"""([°'"])([.,][0-9]+)$""", r"\2\1", text)  # Navigators write 15'.5 for 15.5'.
    if not (parts := _parts(text, letter)):
        return None
    if len(parts) == 1:
        return sign + parts[0]
    values = [float(part.replace(",", ".")) for part in parts]
    if max(values[1:]) > 60 or any(value % 1 for value in values[:-1]):
        return None
    return f"{sign}{sum(value / 60**power for power, value in enumerate(values)):.15f}"


def _without_hemisphere(text: str) -> tuple[str, str]:
    """The rest of an angle, and the letter of its hemisphere, or ""."""
    found = _SIDE_FIRST.fullmatch(text)
    if not found and not re.search(r"m ?[0-9.,]+ ?s$", text):  # In 48d15m30s, the s is for seconds.
        found = _SIDE_LAST.fullmatch(text)
    if not found:
        return text, ""
    return found["rest"], next(letter for letter in _HEMISPHERES if found[letter])


def _parts(text: str, letter: str) -> list[str]:
    """The degrees, and any minutes and seconds."""
    if letter and (packed := _PACKED.fullmatch(text)):
        digits, fraction = packed[1], packed[2] or ""
        # Five digits are DMMSS in a latitude, but DDDMM in a longitude.
        if len(digits) > 5 or (len(digits) == 5 and letter in LATITUDE):
            return [digits[:-4], digits[-4:-2], digits[-2:] + fraction]
        return [digits[:-2], digits[-2:] + fraction]
    found = _DOTTED.fullmatch(text) or _SEPARATED.fullmatch(text)
    return list(filter(None, found.groups())) if found else []


def pad_packed_longitudes(latitudes: pa.Array, longitudes: pa.Array) -> pa.Array:
    """Write 22100E as 022100E beside a latitude such as 485100N, which shows that both end in seconds."""
    if not (is_text_type(latitudes.type) and is_text_type(longitudes.type)):
        return longitudes
    texts = as_text(longitudes)
    if contents(texts)[0].max(initial=0) < ord("A"):  # No letter, so nothing is packed.
        return longitudes
    with_seconds = pc.match_substring_regex(as_text(latitudes), r"^[^\d.,]*\d{5,6}(?:[.,]\d+)?\D*$")
    padded = pc.replace_substring_regex(texts, r"^([^\d.,]*)(\d{5}(?:[.,]\d+)?\D*)$", r"\10\2")
    return pc.if_else(with_seconds, padded, texts)
