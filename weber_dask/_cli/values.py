"""The values of flags, read from text. Each raises a ValueError that says what it expects."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from .._units import split_unit

_MOST_KS = 10_000
_NUMBER = re.compile(r"[-+]?[0-9.]+([eE][-+]?[0-9]+)?")
_K_RANGE = re.compile(r"([0-9]+)(?:\s*(?:\.\.|-)\s*([0-9]+)(?:\s*:\s*([0-9]+))?)?")


def location(text: str) -> str:
    if not text:
        raise ValueError("the path is empty.")
    return text


def count(text: str, least: int = 1) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,18}\s*", text) or int(text) < least:
        raise ValueError(f"{text!r} is not a whole number of {least} or more.")
    return int(text)


def seed(text: str) -> int:
    if (value := count(text, least=0)) >= 2**32:
        raise ValueError(f"a seed is less than {2**32}.")
    return value


def one_k(text: str) -> int | None:
    """None stands for "auto"."""
    text = text.removeprefix("=")  # click leaves it on after a short flag, as in -k=3.
    if re.search(r"[0-9]\s*(\.\.|-|,)\s*[0-9]", text):
        raise ValueError(f"{text!r} is not one number. To compare several, use `weber-dask sweep`.")
    return None if text == "auto" else count(text)


def many_ks(text: str) -> tuple[int, ...]:
    ks: set[int] = set()
    for part in text.removeprefix("=").split(","):
        if not (match := _K_RANGE.fullmatch(part.strip())):
            raise ValueError(
                f"{text!r} is not a range such as 1..30 or 10..100:10, or a list such as 2,5,10."
            )
        first, last, step = count(match[1]), count(match[2] or match[1]), count(match[3] or "1")
        if last < first:
            raise ValueError(f"the range {part.strip()} runs backwards. Write {last}..{first}.")
        values = range(first, last + 1, step)
        if len(ks) + len(values) > _MOST_KS:
            raise ValueError(f"a sweep takes at most {_MOST_KS:,} values. Add a step, as in 100..5000:100.")
        ks.update(values)
    return tuple(sorted(ks))


def amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a number. Write it like 2.5 or 1e6, with no thousands separator."
        ) from None
    if not 0 <= value < math.inf:
        raise ValueError(f"it must be finite and not negative, but is {text}.")
    return value


def positive_amount(text: str) -> float:
    if (value := amount(text)) == 0:
        raise ValueError("it must be more than 0.")
    return value


def distance(text: str) -> float | str:
    """A number, or else the text, if it is one with a unit."""
    number, unit = split_unit(text)
    return f"{amount(number):.15g}{unit}" if unit else amount(text)


def positive_distance(text: str) -> float | str:
    positive_amount(split_unit(text)[0])
    return distance(text)


def distances(text: str) -> tuple[float | str, ...]:
    parts = text.split(",")
    if any(re.fullmatch(r"0[0-9]{2}(\.[0-9]*)?", split_unit(part)[0]) for part in parts[1:]):
        raise ValueError(f"commas separate the distances in {text!r}. Write a thousand as 1000.")
    return tuple(sorted({distance(part) for part in parts}, key=lambda own: float(split_unit(str(own))[0])))


def names(text: str) -> tuple[str, ...]:
    return tuple(text.split(","))


def share(text: str) -> float:
    """95% or 0.95."""
    value = amount(text.removesuffix("%")) / 100 if text.endswith("%") else amount(text)
    if value > 1:
        raise ValueError(f"{text!r} is more than the whole. Write a share as 95% or 0.95.")
    return round(value, 15)


def gap(text: str) -> bool | float:
    return True if text == "auto" else share(text)


def limits(texts: Sequence[str]) -> tuple[str | None, float | None]:
    """The name of a column and a number, either of which may be missing."""
    if any(re.fullmatch(r"[0-9][0-9,_ ]*[, ][0-9]{3}|[0-9.]+[kKM]", text) for text in texts):
        raise ValueError("write a number like 30000000 or 3e7, with no thousands separator and no suffix.")
    numbers = [amount(text) for text in texts if _NUMBER.fullmatch(text)]
    columns = [text for text in texts if not _NUMBER.fullmatch(text)]
    if len(numbers) > 1 or len(columns) > 1:
        raise ValueError("it takes at most one column of the site files, and one number for the other sites.")
    return next(iter(columns), None), next(iter(numbers), None)


def result_folder(text: str) -> str:
    """A name like a file's shows that its giver expects one file. A folder that has such a name is fine."""
    found = re.search(r"\.(xlsx?|gpkg|csv|parquet|html?|geojson|shp|pdf)$", location(text), re.IGNORECASE)
    if found is None or "://" in text or Path(text).exists():
        return text
    export = {"xlsx": "xlsx", "xls": "xlsx", "gpkg": "gpkg", "shp": "gpkg"}.get(found[1].lower())
    instead = f"--out {text[: found.start()] or 'plan'}" + (f" --export {export}" if export else "")
    holds = f"plan.{export}" if export else "report.html, centers.csv and the assignments"
    raise ValueError(f"--out is a folder, not a file. Give {instead}, and it will hold {holds}.")
