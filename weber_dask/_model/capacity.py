"""Limits on the load of a centre."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arguments import number, optional, truth
from .._errors import InputError, option
from .sites import SiteTable


@dataclass(frozen=True)
class Capacity:
    """The limits of a centre that states none of its own."""

    capacity: float = math.inf
    min_load: float = 0.0
    split: bool = False
    """Whether a point may be shared among centres."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        most = optional(arguments, "capacity", number, positive=True, finite=False) or math.inf
        least = optional(arguments, "min_load", number) or 0.0
        if least > most:
            raise InputError(
                f"{option('min_load', least)} is more than {option('capacity', most)}.", parameter="min_load"
            )
        return cls(most, least, truth("split", arguments.get("split", False)))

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

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value != getattr(Capacity, name)}
