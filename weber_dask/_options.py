"""Options, each declared once, on the field of the frozen dataclass that holds it.

    amount: Annotated[float, Option("budget", AMOUNT, Section.MONEY, "The most investment.")]

The command's flag, the key of a study file, the saved setting and the reference page all come from that.
"""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, fields, replace
from datetime import timedelta
from enum import Enum
from functools import cache, partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np

from ._crs import metres_in
from ._errors import InputError, option

LENGTHS = {"km": 1000.0, "m": 1.0, "mi": 1609.344, "ft": 0.3048}
"""In metres."""
_TIMES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
_WITH_UNIT = re.compile(rf"\s*([-+0-9.eE]+)\s*({'|'.join([*LENGTHS, *_TIMES])})\s*", re.IGNORECASE)
_SPEED = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(LENGTHS)})\s*/\s*({'|'.join(_TIMES)})\s*")


class Section(Enum):
    """The question that an option answers. `--help` and the reference have one section for each."""

    DEMAND = "Who is the demand?"
    SITES = "How many sites, and where may they go?"
    DISTANCE = "How is distance measured?"
    GOAL = "What is the goal?"
    LOADS = "How much can a site take?"
    MONEY = "What does it cost?"
    READING = "How is the input read?"
    OUTPUT = "What is written?"
    SEARCH = "How hard to search?"
    RUNNING = "How is it run?"


@dataclass(frozen=True, eq=False)
class Kind:
    """The type of an option's value."""

    metavar: str
    """What stands for the value in the help. A switch has none, and a list has a comma in it."""
    check: Callable[[str, Any], Any]
    """Takes the option's name and a value, and gives the value in its usual form or refuses it."""
    parse: Callable[[str], Any] = str
    """The value that a flag's text stands for. Its ValueError says what it expects."""
    is_file: bool = False
    """Whether a text is the location of something that the run reads."""

    @property
    def is_optional(self) -> bool:
        """Whether its flag may stand without a value."""
        return self.metavar.startswith("[")


@dataclass(frozen=True, eq=False)
class Option:
    name: str
    """In messages, in saved settings, and as an argument of the estimator."""
    kind: Kind
    section: Section
    help: str
    key: str = ""
    """In a study file, and after the dashes of the flag. By default it is the name with hyphens."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", self.key or self.name.replace("_", "-"))

    @property
    def flag(self) -> str:
        return f"-{self.key}" if len(self.key) == 1 else f"--{self.key}"

    def checked(self, value: Any) -> Any:
        return self.kind.check(self.name, value)


class Declared:
    """A frozen dataclass whose options are checked when it is made. None is valid where it is the default."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __post_init__(self) -> None:
        for field, declared in self.declared().items():
            if getattr(self, field.name) is not None or field.default is not None:
                value = declared.kind.check(field.name, getattr(self, field.name))
                object.__setattr__(self, field.name, value)

    @classmethod
    @cache
    def declared(cls) -> dict[Field[Any], Option]:
        annotations = ((field, getattr(field.type, "__metadata__", ())) for field in fields(cls))
        return {field: own for field, marks in annotations for own in marks if isinstance(own, Option)}

    @classmethod
    def option_names(cls) -> set[str]:
        return {declared.name for declared in cls.declared().values()}

    @classmethod
    def of(cls, settings: Mapping[str, Any], asked_by: str = "", **others: Any) -> Self:
        """From values by option name, where None means not given. `asked_by` is what needs this class."""
        for field, declared in cls.declared().items():
            if settings.get(declared.name) is not None:
                # Checked here too, so that an error has the option's name and not the field's.
                others.setdefault(field.name, declared.checked(settings[declared.name]))
            elif field.default is MISSING and field.name not in others:
                what = re.sub(r"^With [^:]*: ", "", declared.help)
                raise InputError(
                    f"{asked_by or cls.__name__} needs {option(declared.name)}: {what[0].lower()}{what[1:]}",
                    parameter=declared.name,
                )
        return cls(**others)

    def settings(self) -> dict[str, Any]:
        """The inverse of `of`: the options that are not at their defaults."""
        values = ((field, own, getattr(self, field.name)) for field, own in self.declared().items())
        return {own.name: value for field, own, value in values if not _is_same(value, field.default)}

    def converted(self, kind: Kind, convert: Callable[[str, Any], Any]) -> Self:
        """With `convert(name, value)` in place of each given option of one kind."""
        given = ((field.name, own) for field, own in self.declared().items() if own.kind is kind)
        changes = {
            name: convert(own.name, getattr(self, name))
            for name, own in given
            if getattr(self, name) is not None
        }
        return replace(self, **changes) if changes else self

    def __repr__(self) -> str:
        given = self.settings()
        shown = (f"{f.name}={given[own.name]!r}" for f, own in self.declared().items() if own.name in given)
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_same(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, Real | str | tuple) and value == default)


def split_unit(text: str) -> tuple[str, str]:
    """The number and its unit, or else the whole text and ""."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2].lower()) if match else (text, "")


def split_speed(text: str) -> tuple[float, str] | None:
    """The length that a speed such as "5km/h" covers in a minute, and its unit. None if it is no speed."""
    match = _SPEED.fullmatch(re.sub("km?ph|kmh", "km/h", text.lower()).replace("mph", "mi/h"))
    return (float(match[1]) / _TIMES[match[3]], match[2]) if match else None


def conversion(source: str | None, target: str | None) -> float | None:
    """How many of the target unit one of the source makes. None if they do not measure the same thing."""
    for sizes in (LENGTHS | _survey_lengths(source, target), _TIMES):
        if source in sizes and target in sizes:
            return sizes[source] / sizes[target]
    return None


def _survey_lengths(*names: str | None) -> dict[str, float]:
    """Units that only the plane of a reference system has, such as the US survey foot."""
    others = (name for name in names if name and name not in LENGTHS | _TIMES)
    return {name: metres for name in others if (metres := metres_in(name))}


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{option(name)} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{option(name)} must be at least {least}, not {value}.", parameter=name)
    return int(value)


def number(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    """A number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{option(name)} must be a number, not {value!r}.")
    amount = float(value)
    if not (amount > 0 if positive else amount >= 0) or (finite and amount == math.inf):
        kind = "positive" if positive else "0 or more"
        raise InputError(
            f"{option(name)} must be {kind}{' and finite' * finite}, not {amount:g}.", parameter=name
        )
    return amount


def truth(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{option(name)} must be True or False, not {value!r}.")
    return bool(value)


def anything(name: str, value: Any) -> Any:
    """For a value that only its reader can check, such as a frame."""
    if isinstance(value, str) and not value:
        raise InputError(f"{option(name)} is empty.", parameter=name)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{option(name)} must be a text, not {value!r}.")
    return value


def _texts(name: str, value: Any) -> tuple[str, ...]:
    return tuple(_text(name, own) for own in (value.split(",") if isinstance(value, str) else value))


def _share(name: str, value: Any) -> float:
    if (share := number(name, value, positive=True)) > 1:
        raise InputError(
            f"{option(name)} is a share from 0 to 1, such as 0.95 for 95%, not {share:g}.", parameter=name
        )
    return share


def _distance(name: str, value: Any) -> float | str:
    """A number, or a text of a number and its unit."""
    size, unit = split_unit(value) if isinstance(value, str) else (value, "")
    if not unit:
        return number(name, size, finite=False)
    try:
        return f"{number(name, float(size)):.15g}{unit}"
    except ValueError:
        raise InputError(f"{option(name, value)} is no distance.", parameter=name) from None


def _distances(name: str, value: Any) -> tuple[float | str, ...]:
    distances = {_distance(name, own) for own in ([value] if isinstance(value, str | Real) else value)}
    return tuple(sorted(distances, key=lambda own: float(split_unit(str(own))[0])))


def parse_whole(text: str) -> int:
    if not re.fullmatch(r"\s*-?[0-9]{1,18}\s*", text):
        raise ValueError(f"{text!r} is not a whole number.")
    return int(text)


def parse_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a number. Write it like 2.5 or 1e6, with no thousands separator."
        ) from None


def parse_share(text: str) -> float:
    """95% or 0.95."""
    return round(parse_number(text.removesuffix("%")) / (100 if text.endswith("%") else 1), 15)


def _parse_distance(text: str) -> float | str:
    return text if split_unit(text)[1] else parse_number(text)


def _parse_distances(text: str) -> list[float | str]:
    parts = text.split(",")
    if any(re.fullmatch(r"0[0-9]{2}(\.[0-9]*)?", split_unit(part)[0]) for part in parts[1:]):
        raise ValueError(f"commas separate the distances in {text!r}. Write a thousand as 1000.")
    return [_parse_distance(part) for part in parts]


def choice(*words: str) -> Kind:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            raise InputError(
                f"{option(name)} must be one of {', '.join(words)}, not {value!r}.", parameter=name
            )
        return value

    return Kind("|".join(words), check, str.lower)


def text(metavar: str) -> Kind:
    return Kind(metavar, _text)


def texts(metavar: str) -> Kind:
    return Kind(metavar, _texts)


def _parse_duration(text: str) -> float:
    match = re.fullmatch(r"\s*([0-9.eE+-]+)\s*(s|m|min|h|)\s*", text.lower())
    if match is None:
        raise ValueError(f"{text!r} is not a time such as 90s, 5m or 2h.")
    return parse_number(match[1]) * {"m": 60, "min": 60, "h": 3600}.get(match[2], 1)


def _duration(name: str, value: Any) -> float:
    try:
        seconds = _parse_duration(value) if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"{option(name)}: {error}", parameter=name) from None
    return number(name, seconds.total_seconds() if isinstance(seconds, timedelta) else seconds, positive=True)


DURATION = Kind("90s|5m", _duration)
"""In seconds."""
SWITCH = Kind("", truth)
COUNT = Kind("N", whole, parse_whole)
COUNT_OR_ZERO = Kind("N", partial(whole, least=0), parse_whole)
AMOUNT = Kind("N", number, parse_number)
POSITIVE = Kind("N", partial(number, positive=True), parse_number)
SHARE = Kind("SHARE", _share, parse_share)
COLUMN = text("COLUMN")
FILE = Kind("FILE", anything, is_file=True)
DISTANCE = Kind("D", _distance, _parse_distance)
"""It may carry a unit, as in "500mi". A formulation has it as a number in the metric's unit."""
DISTANCES = Kind("D,D,...", _distances, _parse_distances)
SITES = Kind("FILE", anything, is_file=True)
"""Places in any form that sites take. A formulation has them as a `SiteTable`."""
PER_SITE = Kind("N|COLUMN", partial(number, finite=False), parse_number)
"""A site attribute's value for the sites that state none. Its flag may also name the site files' column."""
NUMBERS = (COUNT, COUNT_OR_ZERO, AMOUNT, POSITIVE, SHARE, DISTANCE, PER_SITE)
