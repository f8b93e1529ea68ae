"""Places that the user gives: existing sites, and candidates for new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class SiteTable:
    """A row for each site, in the user's order."""

    places: Floats
    capacity: Floats
    """The most load; infinite if there is no limit."""
    min_load: Floats
    """The least load if the site is open."""
    cost: Floats
    """Paid if the site is open, in money."""
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Text columns, such as names and ids."""

    @classmethod
    def at(cls, places: Floats, names: Mapping[str, Sequence[str]] | None = None) -> Self:
        """Sites with no limits and no cost."""
        n = len(places)
        return cls(places, np.full(n, np.inf), np.zeros(n), np.zeros(n), names or {})

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Indices) -> "SiteTable":
        names = {column: [texts[row] for row in rows] for column, texts in self.names.items()}
        return SiteTable(self.places[rows], self.capacity[rows], self.min_load[rows], self.cost[rows], names)

    def to_json(self) -> Any:
        return self.places if len(self) else None


def joined(tables: Sequence[SiteTable]) -> SiteTable:
    """One table after another. Text columns are matched by heading in any case, and are "" where absent."""
    names: dict[str, list[str]] = {}
    total, start = sum(map(len, tables)), 0
    for table in tables:
        earlier = {heading.casefold(): heading for heading in names if heading not in table.names}
        for column, texts in table.names.items():
            heading = earlier.pop(column.casefold(), column)
            names.setdefault(heading, [""] * total)[start : start + len(table)] = texts
        start += len(table)
    places, capacity, min_load, cost = (
        np.concatenate([getattr(table, name) for table in tables])
        for name in ("places", "capacity", "min_load", "cost")
    )
    return SiteTable(places, capacity, min_load, cost, names)
