"""Which columns of a table are the coordinates, the weight and the load."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._crs import is_geographic


class Field(NamedTuple):
    """One number of each row: a whole column, or a part of the point in it."""

    name: str
    column: str
    part: int | None = None
    geometry: bool = False
    """Whether the parts are those of well-known text or binary."""
    is_far_side: bool = False
    """Whether its heading says that it counts degrees south or west."""
    hemisphere: str | None = None
    """A column beside it with the letter of each row's hemisphere."""


@dataclass(frozen=True)
class ColumnLayout:
    coordinates: tuple[Field, ...]
    crs: str | None
    """The reference system, if it is known. In a geographic one the latitude comes first."""
    weight: Field | None = None
    load: Field | None = None
    target: str | None = None
    """The system to which the coordinates are converted as they are read, if both are known."""
    origin_is_stray: bool = False
    """Whether a row at (0, 0) is a failed geocode, and no point."""

    @property
    def geographic(self) -> bool:
        return is_geographic(self.crs)

    @property
    def fields(self) -> tuple[Field, ...]:
        return (*self.coordinates, *filter(None, [self.weight, self.load]))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.coordinates)

    @property
    def columns(self) -> list[str]:
        """The table's columns that are read."""
        return list(dict.fromkeys(field.column for field in self.fields))


def of_columns(names: Sequence[str], crs: str | None = None) -> ColumnLayout:
    return ColumnLayout(tuple(Field(name, name) for name in names), crs)
