"""Latitudes and longitudes that are written in degrees, minutes and seconds, or with a hemisphere."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from .arrow_arrays import as_text, contents, is_text_type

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
    if contents(texts := as_text(longitudes))[0].max(initial=0) < ord(
        "A"
    ):  # No letter, so nothing is packed.
        return longitudes
    with_seconds = pc.match_substring_regex(as_text(latitudes), r"^[^\d.,]*\d{5,6}(?:[.,]\d+)?\D*$")
    padded = pc.replace_substring_regex(texts, r"^([^\d.,]*)(\d{5}(?:[.,]\d+)?\D*)$", r"\10\2")
    return pc.if_else(with_seconds, padded, texts)
