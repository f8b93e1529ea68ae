"""Places that the user gives: existing sites, and candidates for new ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._arrays import Floats, Indices

ATTRIBUTES = {"capacity": math.inf, "min_load": 0.0, "cost": 0.0}
"""What a site can have besides a place, and the values that mean no limit and no cost."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Sites with attributes of their own, for `fixed_centers`, `closable_centers` or `candidates`.

    Each attribute is a number, one value for each site, or the name of a column if `places` is a table or a
    frame. A site whose value is NaN or empty gets the estimator's `capacity`, `min_load` or `penalty`.

    Parameters
    ----------
    places : array, dataframe or path
    capacity : optional
        The most load that a site can take.
    min_load : optional
        The least load that an open site must get.
    cost : optional
        Paid if the site is open.
    names : optional
        Carried through to `sites_` and the report.

    Examples
    --------
    >>> from weber_dask import Sites, WeberClustering
    >>> depots = Sites([[0.0], [10.0]], cost=[2.0, 3.0], names=["West", "East"])
    >>> model = WeberClustering(2, fixed_centers=depots).fit([[1.0], [9.0]])
    >>> model.penalized_objective_, model.sites_["name"].to_pylist()
    (7.0, ['West', 'East'])
    """

    places: Any
    capacity: Any = field(default=None, kw_only=True)
    min_load: Any = field(default=None, kw_only=True)
    cost: Any = field(default=None, kw_only=True)
    names: Any = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class SiteTable:
    """Sites once they are read and checked: a row for each, in the user's order."""

    places: Floats
    capacity: Floats
    """The most load; infinite if there is no limit."""
    min_load: Floats
    """The least load if the site is open."""
    cost: Floats
    """Paid if the site is open, in money. A candidate that states none costs the penalty."""
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Text columns, such as names and ids."""
    stated: frozenset[str] = frozenset()
    """Which of the `ATTRIBUTES` the user gave. Until `with_defaults`, NaN marks a site that has none."""

    @classmethod
    def at(cls, places: Floats, names: Mapping[str, Sequence[str]] | None = None, **stated: Floats) -> Self:
        values = {name: stated.get(name, np.full(len(places), plain)) for name, plain in ATTRIBUTES.items()}
        return cls(
            places, values["capacity"], values["min_load"], values["cost"], names or {}, frozenset(stated)
        )

    def __len__(self) -> int:
        return len(self.places)

    @property
    def attributes(self) -> dict[str, Floats]:
        """Those that were stated."""
        return {name: getattr(self, name) for name in ATTRIBUTES if name in self.stated}

    def with_defaults(self, **defaults: float) -> Self:
        """Give the sites that state no value of an attribute these ones."""
        filled: dict[str, Any] = {name: np.full(len(self), value) for name, value in defaults.items()}
        for name, own in self.attributes.items():
            filled[name] = np.where(np.isnan(own), defaults.get(name, ATTRIBUTES[name]), own)
        return replace(self, **filled)

    def take(self, rows: Indices) -> "SiteTable":
        names = {column: [texts[row] for row in rows] for column, texts in self.names.items()}
        return SiteTable(
            self.places[rows], self.capacity[rows], self.min_load[rows], self.cost[rows], names, self.stated
        )

    def to_json(self) -> Any:
        """The places alone, or with any stated attributes an object of them all."""
        if not len(self):
            return None
        return {"places": self.places, **self.attributes} if self.stated else self.places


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
        np.concatenate([getattr(table, name) for table in tables]) for name in ("places", *ATTRIBUTES)
    )
    stated = frozenset[str]().union(*(table.stated for table in tables))
    return SiteTable(places, capacity, min_load, cost, names, stated)


def own_names(columns: Mapping[str, Sequence[str]], n_sites: int) -> list[str]:
    """For each site, the first of its texts that is not empty, names before ids."""
    ranked = [
        columns[h]
        for h in sorted(columns, key=lambda h: ("name" not in h.casefold(), _looks_like_an_id(columns[h])))
    ]
    return [next((texts[site] for texts in ranked if texts[site]), "") for site in range(n_sites)]


def _looks_like_an_id(texts: Sequence[str]) -> bool:
    return 2 * sum(any(map(str.isdigit, text)) for text in texts) > sum(map(bool, texts))
