"""Places that the user gives: existing sites, and candidates for new ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import key_code

ATTRIBUTES = {
    "capacity": math.inf,
    "min_load": 0.0,
    "cost": 0.0,
    "handling": 0.0,
    "closing_cost": 0.0,
    "investment": 0.0,
    "attraction": 1.0,
    "price": 0.0,
    "plot": -1.0,
}
"""What a site can have besides a place, and the values that mean no limit and no cost."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Sites with attributes of their own: existing ones, candidates, suppliers or competitors.

    Each attribute is a number, one value for each site, or the name of a column if `places` is a table or a
    frame. A site whose value is NaN or empty gets the problem's own, such as its `capacity` or `penalty`.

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
        Carried through to the plan's sites and the report.
    handling, closing_cost, investment : optional
        Money for each unit of load, paid if a closable site closes, and taken from a `Budget`.
    attraction : optional
        A site's pull under `MarketShare`.
    price : optional
        What a supplier asks for a unit.
    plot : optional
        Sites with one value are sizes of one site, of which at most one opens.

    Examples
    --------
    >>> from weber_dask import Sites, WeberClustering
    >>> depots = Sites([[0.0], [10.0]], cost=[2.0, 3.0], names=["West", "East"])
    >>> model = WeberClustering(2, fixed_centers=depots).fit([[1.0], [9.0]])
    >>> model.penalized_objective_, model.sites_["name"].to_pylist()
    (7.0, ['West', 'East'])
    """

    places: Any
    _: KW_ONLY
    capacity: Any = None
    min_load: Any = None
    cost: Any = None
    names: Any = None
    handling: Any = None
    closing_cost: Any = None
    investment: Any = None
    attraction: Any = None
    price: Any = None
    plot: Any = None


@dataclass(frozen=True, eq=False)
class SiteTable:
    """Sites once they are read and checked: a row for each, in the user's order."""

    places: Floats
    values: Mapping[str, Floats] = field(default_factory=dict)
    """Those of the `ATTRIBUTES` that are stated or have a default. Until `with_defaults`, NaN marks a gap."""
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Text columns, such as names and ids."""
    stated: frozenset[str] = frozenset()
    """Which of the `values` the user gave for these very sites."""
    confidential: bool = False
    """Whether some come from a confidential result, so that any plan with them is confidential too."""

    @classmethod
    def at(cls, places: Floats, names: Mapping[str, Sequence[str]] | None = None, **stated: Floats) -> Self:
        return cls(places, stated, names or {}, frozenset(stated))

    def __len__(self) -> int:
        return len(self.places)

    def column(self, name: str) -> Floats:
        """One of the `ATTRIBUTES`, for each site."""
        return self.values[name] if name in self.values else np.full(len(self), ATTRIBUTES[name])

    @property
    def capacity(self) -> Floats:
        """The most load; infinite if there is no limit."""
        return self.column("capacity")

    @property
    def min_load(self) -> Floats:
        """The least load if the site is open."""
        return self.column("min_load")

    @property
    def cost(self) -> Floats:
        """Paid if the site is open, in money. A candidate that states none costs the penalty."""
        return self.column("cost")

    @property
    def attributes(self) -> dict[str, Floats]:
        """Those that were stated."""
        return {name: self.column(name) for name in ATTRIBUTES if name in self.stated}

    @cached_property
    def keys(self) -> Indices:
        """A number for each site that is the same in any table: from its texts, or else from its place."""
        texts = (
            "\0".join(sorted({own[row] for own in self.names.values()} - {""})) for row in range(len(self))
        )
        places = (self.places + 0.0).tolist()
        return np.array(
            [key_code(text or repr(place)) for text, place in zip(texts, places, strict=True)], np.int64
        )

    def lacks(self, name: str) -> bool:
        """Before `with_defaults`, whether some site states no value of an attribute."""
        return bool(np.isnan(self.values[name]).any() if name in self.stated else len(self))

    def with_defaults(self, **defaults: float) -> Self:
        """Give the sites that state no value of an attribute these ones."""
        filled = {name: np.full(len(self), value) for name, value in defaults.items()}
        for name, own in self.attributes.items():
            filled[name] = np.where(np.isnan(own), defaults.get(name, ATTRIBUTES[name]), own)
        return replace(self, values={**self.values, **filled})

    def all_stated(self) -> Self:
        """With its defaults as the sites' own values, which another problem's do not replace."""
        return replace(self, stated=frozenset(self.values))

    def without(self, attributes: set[str]) -> Self:
        values = {name: own for name, own in self.values.items() if name not in attributes}
        return replace(self, values=values, stated=self.stated - attributes)

    def take(self, rows: Indices) -> "SiteTable":
        names = {column: [texts[row] for row in rows] for column, texts in self.names.items()}
        values = {name: own[rows] for name, own in self.values.items()}
        return SiteTable(self.places[rows], values, names, self.stated, self.confidential)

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
    values = {
        name: np.concatenate([table.column(name) for table in tables])
        for name in ATTRIBUTES
        if any(name in table.values for table in tables)
    }
    stated = frozenset[str]().union(*(table.stated for table in tables))
    places = np.concatenate([table.places for table in tables])
    return SiteTable(places, values, names, stated, any(table.confidential for table in tables))


def display_names(columns: Mapping[str, Sequence[str]], n_sites: int) -> list[str]:
    """For each site, the first of its texts that is not empty, names before ids."""
    ranked = [
        columns[h]
        for h in sorted(columns, key=lambda h: ("name" not in h.casefold(), _looks_like_an_id(columns[h])))
    ]
    return [next((texts[site] for texts in ranked if texts[site]), "") for site in range(n_sites)]


def _looks_like_an_id(texts: Sequence[str]) -> bool:
    sample = texts[:: 1 + len(texts) // 1000]
    return 2 * sum(any(map(str.isdigit, text)) for text in sample) > sum(map(bool, sample))
