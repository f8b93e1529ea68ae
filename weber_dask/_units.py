"""Units of distance, and distances that carry their own, such as "500mi"."""

import re

LENGTHS = {"km": 1000.0, "m": 1.0, "mi": 1609.344, "ft": 0.3048}
"""In metres."""
_TIMES = {"min": 1.0, "h": 60.0}
_WITH_UNIT = re.compile(rf"\s*([-+0-9.eE]+)\s*({'|'.join([*LENGTHS, *_TIMES])})\s*", re.IGNORECASE)


def split_unit(text: str) -> tuple[str, str]:
    """The number and its unit, or else the whole text and ""."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2].lower()) if match else (text, "")


def conversion(source: str | None, target: str | None) -> float | None:
    """How many of the target unit one of the source makes. None if they do not measure the same thing."""
    for sizes in (LENGTHS, _TIMES):
        if source in sizes and target in sizes:
            return sizes[source] / sizes[target]
    return None
