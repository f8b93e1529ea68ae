"""Limits on the load of a centre."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from ..._errors import InputError, option
from ..._options import PER_SITE, SWITCH, Option, Section, number
from ..sites import SiteTable
from .rule import Rule

_MOST = Option(
    "capacity",
    PER_SITE,
    Section.LOADS,
    "The most load of a site: a column of the site files, a number for the other sites, or both.",
)
_LEAST = Option("min_load", PER_SITE, Section.LOADS, "The least load of an open site, likewise.")
_SPLIT = Option("split", SWITCH, Section.LOADS, "Let sites share a point.")


@dataclass(frozen=True, repr=False)
class Capacity(Rule):
    """Limits on the load of each site that states none of its own.

    Parameters
    ----------
    capacity, min_load : float, optional
        The most load, and the least load of an open site.
    split : bool
        Let sites share a point.

    Examples
    --------
    >>> from weber_dask import Capacity
    >>> Capacity(5000, split=True)
    Capacity(capacity=5000.0, split=True)
    """

    capacity: Annotated[float, _MOST] = math.inf
    min_load: Annotated[float, _LEAST] = 0.0
    split: Annotated[bool, _SPLIT] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if number("min_load", self.min_load) > number("capacity", self.capacity, positive=True, finite=False):
            raise InputError(
                f"{option('min_load', self.min_load)} is more than {option('capacity', self.capacity)}.",
                parameter="min_load",
            )

    def if_binding(self, tables: Iterable[SiteTable]) -> Self | None:
        """None if neither it nor any of these sites sets a limit."""
        limited = self.capacity < math.inf or self.min_load > 0
        for table in tables:
            if (crossed := np.flatnonzero(table.min_load > table.capacity)).size:
                least, most = table.min_load[crossed[0]], table.capacity[crossed[0]]
                raise InputError(
                    f"A site has a {option('min_load')} of {least:g}, more than its {option('capacity')} of "
                    f"{most:g}.",
                    parameter="min_load",
                )
            limited |= bool(np.isfinite(table.capacity).any() or table.min_load.any())
        if self.split and not limited:
            raise InputError(
                f"{option('split', True)} shares points among full sites, so it needs {option('capacity')} "
                f"or {option('min_load')}.",
                parameter="split",
            )
        return self if limited else None
