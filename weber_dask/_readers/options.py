"""What the user may say about how the inputs are to be read."""

import codecs
from dataclasses import dataclass

from .._crs import system_named
from .._errors import InputError, option
from .limits import JSON_VALUE_CHARACTERS

WHITESPACE = " "
"""As a delimiter: any run of spaces and tabs."""

_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_ENCODINGS = {"ansi": "cp1252"}


@dataclass(frozen=True)
class ReadOptions:
    """How to read the inputs. Whatever is None is worked out from the file."""

    columns: tuple[str, ...] | None = None
    """The coordinates, by name or by number from 1."""
    weight: str | None = None
    load: str | None = None
    """The column with what each point uses of a site's capacity."""
    name: str | None = None
    """The column that names the rows."""
    by: str | None = None
    """The column whose values put the rows in groups."""
    strict: bool = False
    """Whether a row that would be skipped is an error."""
    skip_bad: bool = False
    """Whether a row that would be an error is skipped, and listed with its reason."""
    delimiter: str | None = None
    decimal: str | None = None
    """The decimal mark of numbers that could be read two ways, such as 1,234."""
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    crs: str | None = None
    """The reference system of a table that declares none."""
    distances: str | None = None
    """A matrix of distances from these points to the sites. The points then need no coordinates."""
    id: str | None = None
    """The column of the points' ids, in the input or in the matrix."""
    site_id: str | None = None
    distance_column: str | None = None
    """Of a matrix that has a row for each pair."""
    is_matrix: bool = False
    """Whether the table is itself the matrix, so that its headings may be numbers."""
    degrees: bool = False
    """Whether the metric takes latitude and longitude, whatever the columns are called."""
    feature_characters: int = JSON_VALUE_CHARACTERS
    """The limit for one GeoJSON feature."""

    def __post_init__(self) -> None:
        if isinstance(self.columns, str):
            raise TypeError("columns must be a sequence of names, not one text.")
        if self.columns is not None:
            object.__setattr__(self, "columns", tuple(self.columns))
            if not self.columns or not all(name.strip() for name in self.columns):
                raise _refusal(
                    "columns", f"has an empty name. Write it as in {option('columns', ['lat', 'lon'])}."
                )
        for name in ("id", "site_id", "distance_column"):
            if getattr(self, name) is not None and self.distances is None:
                raise _refusal(name, f"is for a matrix, so it needs {option('distances')}.")
        if self.strict and self.skip_bad:
            raise _refusal("skip_bad", f"skips rows, and {option('strict')} forbids that. Give one of them.")
        settlers = {"delimiter": _delimiter, "decimal": _decimal, "encoding": _encoding, "crs": _crs}
        for name, settle in settlers.items():
            if (text := getattr(self, name)) is not None:
                object.__setattr__(self, name, settle(text))


def _refusal(parameter: str, fault: str) -> InputError:
    return InputError(f"{option(parameter)} {fault}", parameter=parameter)


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise _refusal("delimiter", f"must be one punctuation mark, 'tab' or 'space', not {text!r}.")
    return delimiter


def _decimal(text: str) -> str:
    if text.lower() not in _DECIMALS:
        raise _refusal("decimal", f"must be '.' or ',', not {text!r}.")
    return _DECIMALS[text.lower()]


def _encoding(text: str) -> str:
    name = _ENCODINGS.get(text.lower(), text)
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise _refusal(
            "encoding", f"{text!r} is not a known encoding. Examples: utf-8, utf-16, cp1251, shift_jis."
        ) from None
    return codecs.lookup(name).name


def _crs(name: str) -> str:
    if (crs := system_named(name)) is None:
        raise _refusal("crs", f"must be a geographic or a projected system, and {name} is neither.")
    return crs
