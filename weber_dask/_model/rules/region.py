"""New sites lie inside some polygons and outside others."""

from dataclasses import dataclass
from typing import Annotated, Any

from ..._options import FILE, Kind, Option, Section, anything
from .rule import Rule

_INSIDE = Option(
    "region",
    Kind("FILE|land|anywhere", anything, is_file=True),
    Section.SITES,
    "New sites lie in these polygons, on land, or anywhere. By default they keep out of open water if the "
    "demand is on land.",
)
_AVOID = Option("avoid", FILE, Section.SITES, "New sites lie outside these polygons.")


@dataclass(frozen=True, eq=False, repr=False)
class Region(Rule):
    """Where new sites may go. A formulation has it as its domain.

    Parameters
    ----------
    inside, avoid : path, GeoDataFrame, Shapely geometry or "land", optional
        A geometry is in x, y (longitude, latitude) order. Without `inside`, new sites keep out of open water
        if the demand is on land; ``Region("anywhere")`` lifts that.

    Examples
    --------
    >>> from weber_dask import Region
    >>> Region("land", avoid="parks.gpkg")
    Region(inside='land', avoid='parks.gpkg')
    """

    inside: Annotated[Any, _INSIDE] = None
    avoid: Annotated[Any, _AVOID] = None
