"""Units of distance, and distances that carry their own, such as "500mi"."""

import re

LENGTHS = {"km": 1000.0, "m": 1.0, "mi": 1609.344, "ft": 0.3048}
"""In metres."""
_TIMES = {"min": 1.0, "h": 60.0}
_WITH_UNIT = re.compile(rf"\s*([-+0-9.eE]+)\s*({'|'.join([*LENGTHS, *_TIMES])})\s*", re.IGNORECASE)
_MINUTES = _TIMES | {"s": 1 / 60}
_SPEED = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(LENGTHS)})\s*/\s*({'|'.join(_MINUTES)})\s*")


def split_unit(text: str) -> tuple[str, str]:
    """The number and its unit, or else the whole text and ""."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2].lower()) if match else (text, "")


def split_speed(text: str) -> tuple[float, str] | None:
    """The length that a speed such as "5km/h" covers in a minute, and its unit. None if it is no speed."""
    match = _SPEED.fullmatch(re.sub("km?ph|kmh", "km/h", text.lower()).replace("mph", "mi/h"))
    return (float(match[1]) / _MINUTES[match[3]], match[2]) if match else None


def conversion(source: str | None, target: str | None) -> float | None:
    """How many of the target unit one of the source makes. None if they do not measure the same thing."""
    for sizes in (LENGTHS | _survey_lengths(source, target), _TIMES):
        if source in sizes and target in sizes:
            return sizes[source] / sizes[target]
    return None


def _survey_lengths(*names: str | None) -> dict[str, float]:
    """Units that only the plane of a reference system has, such as the US survey foot."""
    from ._crs import metres_in  # Here, as `--help` loads this file and must not wait for NumPy.

    others = (name for name in names if name and name not in LENGTHS | _TIMES)
    return {name: metres for name in others if (metres := metres_in(name))}
