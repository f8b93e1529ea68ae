"""Numbers, distances and texts as a reader wants them: few digits, round steps, and nothing unprintable."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# Control characters and direction overrides would disturb the text around them, and lone surrogates, which
# stand for undecodable bytes of a file name, cannot be written as UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, most: int = 80, dots: str = "…") -> str:
    """A user's text, cut to a length and safe to put among other words. Markup is the template's concern."""
    return _UNPRINTABLE.sub("\ufffd", text if len(text) <= most else text[: most - len(dots)] + dots)


def sentences(texts: Mapping[str, object]) -> str:
    """Those of some texts whose conditions hold, as one paragraph."""
    return " ".join(text for text, applies in texts.items() if text and applies)


def told_apart(texts: Sequence[str], most: int, dots: str = "…") -> list[str]:
    """`printable` texts. Long ones that begin alike lose their middle, and keep the part that differs."""
    alike: dict[str, set[str]] = {}
    for text in texts:
        alike.setdefault(text[: most // 2], set()).add(text)
    shared = {head: os.path.commonprefix(list(own)) for head, own in alike.items() if len(own) > 1}  # noqa: RUF071

    def shortened(text: str) -> str:
        if len(text) <= most or (common := shared.get(text[: most // 2])) is None:
            return text
        start = max(common.rfind(" ") + 1, len(common) - most // 4, most // 3)
        return (text[: most // 3].rpartition(" ")[0] or text[: most // 3]) + dots + text[start:]

    cut = [printable(shortened(text), most, dots) for text in texts]
    # Where even that fails, as among many names that differ late, the end is kept.
    sources: dict[str, set[str]] = {}
    for text, own in zip(texts, cut, strict=True):
        sources.setdefault(own, set()).add(text)
    return [
        printable(text[: most // 3] + dots + text[most // 3 + len(dots) - most :], most)
        if len(sources[own]) > 1 and len(text) > most
        else own
        for text, own in zip(texts, cut, strict=True)
    ]


def rounded(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with thousands separated and no needless exponent."""
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def in_words(value: float) -> str:
    """Like `rounded`, but short enough for a headline."""
    for power, word in ((12, "trillion"), (9, "billion"), (6, "million")):
        if 10**power <= abs(value) < 1e15:
            return f"{rounded(value / 10**power, 4)}\xa0{word}"
    return rounded(value, 4)


def percent(share: float, *, padded: bool = False) -> str:
    """A share that reads 0% or 100% only if it is exactly that. `padded` keeps a final ".0", for a column."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{100 * share:z.1f}".removesuffix("" if padded else ".0") + "%"


def exact_percent(share: float) -> str:
    """A share that the user gave, with all its digits."""
    return f"{rounded(100 * share, 9)}%"


def aligned(values: Sequence[float], digits: int = 3) -> list[str]:
    """A column with one number of decimals, enough to give a typical value `digits` digits. NaN is a dash."""
    column = np.nan_to_num(np.asarray(values, dtype=float), nan=np.nan, posinf=np.nan)
    sizes = np.abs(column[np.isfinite(column) & (column != 0)])
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    if not 1e-4 <= typical < 1e15:
        return ["–" if math.isnan(value) else f"{value:.{digits}g}" for value in column]
    decimals = max(0, digits - 1 - math.floor(math.log10(typical))) if (sizes % 1).any() else 0
    return ["–" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in column]


def round_below(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * (5 if value >= 5 * power else 2 if value >= 2 * power else 1)


def to_step(value: float, step: float, *, compact: bool = False) -> str:
    """A value with just the digits that tell it from another one `step` away."""
    if abs(value) < step / 2:
        return "0"
    place = math.floor(math.log10(step) + 1e-9)
    if place < -7 or abs(value) >= 1e15:
        return f"{value:.{min(17, max(1, math.floor(math.log10(abs(value))) - place + 1))}g}"
    if compact:
        for power, suffix in ((12, "T"), (9, "B"), (6, "M")):
            if abs(value) >= 10**power and place >= power - 3:
                return to_step(value / 10**power, step / 10**power) + suffix
    return f"{value:,.{max(0, -place)}f}"


def ticks(low: float, high: float, most: int = 7, *, least_step: float = 0.0) -> list[tuple[float, str]]:
    """Round values between `low` and `high`, and their labels."""
    step = max(round_below(2.5 * (high - low) / most), least_step)
    values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1, dtype=float)
    labels = [(float(value), to_step(value, step, compact=True)) for value in values]
    return labels[::2] if any(len(text) > 9 for _, text in labels) else labels


def within_heading(distance: float) -> str:
    """The key, and the heading in a file, of the share within a distance."""
    return f"within_{distance:.15g}"


def with_shares_within(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Service figures as summary.json has them, and each share within a distance under its own heading."""
    return {**figures, **{within_heading(own["distance"]): own["share"] for own in figures.get("within", ())}}


@dataclass(frozen=True)
class Ruler:
    unit: str
    """Such as "km" or "min"; "" if it is not known."""
    backup: int = 1
    """How many sites must be near for a point to be within a distance."""

    @property
    def noun(self) -> str:
        return "travel time" if self.unit in ("s", "min", "h") else "distance"

    def distance(self, value: float) -> str:
        if not math.isfinite(value):
            return "out of reach"
        if self.unit == "km" and 0 < value < 0.9995:
            return f"{rounded(1000 * value)}\xa0m"
        return f"{rounded(value)}\xa0{self.unit}".strip()

    def limit(self, value: float) -> str:
        """A distance that the user gave, with all its digits."""
        return f"{rounded(value, 10)}\xa0{self.unit}".strip()

    def reach(self, limit: float, unknown_unit: str = "") -> str:
        """What follows the word "within"."""
        sites = f" of {self.backup} sites" * (self.backup > 1)
        return self.limit(limit) + unknown_unit * (not self.unit) + sites

    def within(self, limit: float) -> str:
        """The heading of the share within a distance."""
        return "Within " + self.reach(limit, "\xa0units")

    def titled(self, quantity: str) -> str:
        """The heading of a column or an axis. In `quantity`, {} stands for the noun."""
        title = quantity.format(self.noun)
        return title[0].upper() + title[1:] + f" ({self.unit})" * bool(self.unit)
