"""The sum of weight times distance: the Weber problem."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ..._options import AMOUNT, FILE, PER_SITE, SITES, Option, Section, number
from .objective import Objective

_HANDLING = Option(
    "handling",
    PER_SITE,
    Section.MONEY,
    "Money for each unit of a site's load: a column of the site files, a number for the other sites, or "
    "both.",
)
_CLOSING_COST = Option("closing_cost", PER_SITE, Section.MONEY, "Paid if a closable site closes, likewise.")
_SUPPLIERS = Option(
    "suppliers",
    SITES,
    Section.MONEY,
    "Plants or ports that send each site its load. Their columns capacity, price (for a unit) and cost (paid "
    "if one is used) count.",
)
_INBOUND_RATE = Option(
    "inbound_rate",
    AMOUNT,
    Section.MONEY,
    "Money for a unit of load times distance from a supplier. Default: --rate.",
)
_INBOUND = Option(
    "inbound", FILE, Section.MONEY, "A table of money for a unit of load, from each supplier to each site."
)
_LANE_COSTS = Option(
    "lane_costs",
    FILE,
    Section.MONEY,
    "A table of money for a unit of weight between a point and a site. An absent pair costs --rate times "
    "its distance, and is barred without a rate.",
)


@dataclass(frozen=True, kw_only=True, repr=False)
class TotalCost(Objective):
    """The least sum of weight times distance, plus the costs of the sites and of their supply.

    With listed sites this is the p-median problem, or facility location if the sites have costs. With free
    sites it is the multi-source Weber problem.

    Parameters
    ----------
    rate : float, optional
        Money for one unit of weight times distance.
    outlier_distance : float or str, optional
        A point farther than this from every site costs as if at this distance, and gets no site.
    radius : float or str, optional
        The plan reports the share of the weight within this distance.
    handling, closing_cost : float, optional
        Money for each unit of load, and for closing, at the sites that state none of their own.
    suppliers : path, frame, array or Sites, optional
        They send each site its load. They may have a `capacity`, a `price` for a unit, and a `cost` that is
        paid only if they send anything.
    inbound_rate : float, optional
        Money for one unit of load times distance from a supplier. By default it is `rate`.
    inbound : path, frame or array, optional
        Money for one unit of load from each supplier to each site, wide or long.
    lane_costs : path, frame or array, optional
        Money for one unit of weight between each point and each site, wide or long. In both tables an absent
        pair costs its rate times distance, and is barred if there is no rate.

    Examples
    --------
    >>> from weber_dask import TotalCost
    >>> TotalCost(rate=0.16, outlier_distance="900mi")
    TotalCost(rate=0.16, outlier_distance='900mi')
    """

    name = "total"
    title = "Total cost"
    quantity = "travel"

    handling: Annotated[float, _HANDLING] = 0.0
    closing_cost: Annotated[float, _CLOSING_COST] = 0.0
    suppliers: Annotated[Any, _SUPPLIERS] = None
    inbound_rate: Annotated[float | None, _INBOUND_RATE] = None
    inbound: Annotated[Any, _INBOUND] = None
    lane_costs: Annotated[Any, _LANE_COSTS] = None
    """In a `Formulation`, this and `inbound` are a `LaneTable` each."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("handling", "closing_cost"):
            number(name, getattr(self, name))
        for name in ("inbound", "inbound_rate"):
            if getattr(self, name) is not None and self.suppliers is None:
                raise InputError(f"{option(name)} needs {option('suppliers')}.", parameter=name)

    @property
    def supply_rate(self) -> float | None:
        """Money for a unit of load times distance from a supplier. None if only tables give such costs."""
        if self.inbound_rate is not None:
            return self.inbound_rate
        return self.rate or (1.0 if self.inbound is None and self.lane_costs is None else None)

    def check_lanes(self, *, has_free_sites: bool) -> None:
        """Refuse tables of costs, once they are read, and suppliers that leave some way without a price."""
        if self.lane_costs is not None and self.lane_costs.lanes is None:
            raise InputError(
                f"The plan was made with {option('lane_costs')}, so these points need theirs too.",
                parameter="lane_costs",
            )
        rates = ("lane_costs", "rate", self.rate), ("inbound", "inbound_rate", self.supply_rate)
        for name, rate, value in rates if has_free_sites else ():
            if value is None and getattr(self, name) is not None:
                raise InputError(
                    f"{option(name)} has no lanes to sites that may go anywhere. Give "
                    f"{option('candidates')}, or {option(rate)} to price those by distance.",
                    parameter=name,
                )
        if self.suppliers is None or self.inbound is not None:
            return
        if np.isnan(self.suppliers.places).any():
            raise InputError(
                f"No distance leads from {option('suppliers')} to the sites: they have no coordinates, or "
                f"distances come from a matrix. Give their costs with {option('inbound')}.",
                parameter="inbound",
            )
        if self.supply_rate is None:
            raise InputError(
                f"{option('suppliers')} needs {option('inbound_rate')} or {option('inbound')}.",
                parameter="inbound_rate",
            )

    def point_cost(self, distances: Floats) -> Floats:
        return distances if self.outlier_distance is None else np.minimum(distances, self.outlier_distance)

    def to_json(self) -> dict[str, Any]:
        settings = super().to_json()
        if self.suppliers is not None:
            settings["suppliers"] = self.suppliers.to_json()
        if self.inbound is not None:
            # JSON has one null for both an absent lane and a barred one, so the barred are −1.
            costs = np.nan_to_num(self.inbound.lanes.dense(slice(None)), nan=np.nan, posinf=-1.0)
            settings["inbound"] = {"sites": self.inbound.site_keys, "costs": costs}
        if self.lane_costs is not None:
            settings["lane_costs"] = {"checksum": self.lane_costs.checksum}
        return settings
