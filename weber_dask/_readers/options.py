"""What the user may say about how the inputs are to be read."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from .._crs import system_named
from .._errors import InputError, option
from .._options import COLUMN, FILE, SWITCH, Declared, Kind, Option, Section, anything, text, texts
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


KEY_ROLES = ("breakdown", "current", "must")
"""The options that name a column of `Block.keys`."""


def _table(name: str, value: Any) -> Any:
    """A frame is wrapped as a file, so that options can be compared."""
    from .files import File, in_memory  # Not at the top: the command's help needs only the declarations.
    from .frames import as_frame

    source = anything(name, value)
    return source if isinstance(source, str | File) else in_memory(as_frame(source), f"the frame of {name}")


_TABLE = Kind(FILE.metavar, _table, is_file=True)


def _of_demand(name: str, help: str, kind: Kind = COLUMN) -> Option:
    return Option(name, kind, Section.DEMAND, help)


def _of_reading(name: str, kind: Kind, help: str) -> Option:
    return Option(name, kind, Section.READING, help)


def _of_distances(name: str, help: str, kind: Kind = COLUMN) -> Option:
    return Option(name, kind, Section.DISTANCE, help)


@dataclass(frozen=True, repr=False)
class ReadOptions(Declared):
    """How to read the inputs. Whatever is None is worked out from the file."""

    columns: Annotated[
        tuple[str, ...] | None,
        _of_demand(
            "columns",
            "The coordinates. Default: latitude and longitude, else x, y, z, else the number columns.",
            texts("A,B,..."),
        ),
    ] = None
    weight: Annotated[
        str | None, _of_demand("weight", "The demand at each point. Default: every row counts 1.")
    ] = None
    load: Annotated[
        str | None, _of_demand("load", "What each point uses of a capacity. Default: its weight.")
    ] = None
    name: Annotated[str | None, _of_demand("name", "The names of the rows, for the report to show.")] = None
    by: Annotated[
        str | None, _of_demand("by", "One plan for each value of this column, which also splits site files.")
    ] = None
    current: Annotated[str | None, _of_demand("current", "Each point's site today, by its name or id.")] = (
        None
    )
    must: Annotated[str | None, _of_demand("must", "The site that a point must keep, where not empty.")] = (
        None
    )
    breakdown: Annotated[
        str | None, _of_demand("breakdown", "Service figures for each value of this column, under one plan.")
    ] = None
    per_km2: Annotated[
        bool,
        _of_demand("per_km2", "A raster's values are densities for a square kilometre, not counts.", SWITCH),
    ] = False
    places: Annotated[
        Any,
        _of_demand(
            "places",
            "A table of postcodes or towns, which locates the rows that have no coordinates.",
            _TABLE,
        ),
    ] = None
    strict: Annotated[
        bool,
        _of_reading(
            "strict", SWITCH, "Stop at a row with an empty coordinate or weight, instead of skipping it."
        ),
    ] = False
    skip_bad: Annotated[
        bool, _of_reading("skip_bad", SWITCH, "Skip rows that cannot be read, and list them in bad_rows.csv.")
    ] = False
    delimiter: Annotated[
        str | None,
        _of_reading("delimiter", text("C"), "The separator of cells, such as ';' or tab. Default: detected."),
    ] = None
    decimal: Annotated[
        str | None, _of_reading("decimal", text("C"), "The decimal mark, '.' or ','. Default: detected.")
    ] = None
    encoding: Annotated[
        str | None,
        _of_reading("encoding", text("NAME"), "The text encoding, such as cp1252. Default: detected."),
    ] = None
    sheet: Annotated[
        str | None,
        _of_reading(
            "sheet", text("NAME"), "The sheet of an Excel workbook. For any file: study.xlsx:Depots."
        ),
    ] = None
    layer: Annotated[
        str | None,
        _of_reading("layer", text("NAME"), "The layer of a GeoPackage. For any file: city.gpkg:depots."),
    ] = None
    crs: Annotated[
        str | None,
        _of_reading(
            "crs", text("CODE"), "The reference system of a table that declares none, such as EPSG:27700."
        ),
    ] = None
    distances: Annotated[
        Any,
        _of_distances(
            "distances", "A table of distances, with a column for each site or a row for each pair.", _TABLE
        ),
    ] = None
    id: Annotated[
        str | None,
        _of_distances("id", "The ids that join the demand to a table of pairs. Default: detected."),
    ] = None
    site_id: Annotated[
        str | None,
        _of_distances("site_id", "The ids that join site files to a table of pairs. Default: detected."),
    ] = None
    distance_column: Annotated[
        str | None,
        _of_distances("distance_column", "The distances, if a table of pairs or of edges has several."),
    ] = None
    scale: Mapping[str, Mapping[Any, float]] | None = None
    """By column and value, the factors on the weight and load of the rows that match."""
    role: str = "demand"
    """What the table is for, as the name of its parameter. It helps to choose among a workbook's sheets."""
    demand_part: tuple[str, str | None] | None = None
    """For another role, the `TableFile.origin` of the demand."""
    is_matrix: bool = False
    """Whether the table is itself the matrix, so that its headings may be numbers."""
    degrees: bool = False
    """Whether the metric takes latitude and longitude, whatever the columns are called."""
    node_names: tuple[str, ...] = ()
    """If the points are nodes of a graph and go by texts, those texts in the order of the nodes' numbers."""
    feature_characters: int = JSON_VALUE_CHARACTERS
    """The limit for one GeoJSON feature."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.columns is not None and not (self.columns and all(map(str.strip, self.columns))):
            raise _refusal(
                "columns", f"has an empty name. Write it as in {option('columns', ['lat', 'lon'])}."
            )
        if self.strict and self.skip_bad:
            raise _refusal("skip_bad", f"skips rows, and {option('strict')} forbids that. Give one of them.")
        settlers = {"delimiter": _delimiter, "decimal": _decimal, "encoding": _encoding, "crs": _crs}
        for name, settle in settlers.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, settle(given))

    @property
    def key_columns(self) -> dict[str, str]:
        """For each of the `KEY_ROLES` that is asked for, its column."""
        return {role: column for role in KEY_ROLES if (column := getattr(self, role)) is not None}

    @property
    def text_columns(self) -> list[tuple[str, str]]:
        """The columns that are named for their texts, and so are no coordinates, each after its option."""
        named = [("name", self.name), ("by", self.by), *self.key_columns.items()]
        return [(parameter, column) for parameter, column in named if column] + [
            ("scale", column) for column in self.scale or ()
        ]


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
