"""A share of the weight must lie within a radius of its site."""

from dataclasses import dataclass
from typing import Annotated, Any

from ..objectives.objective import COVER, RADIUS
from .rule import Rule


@dataclass(frozen=True, repr=False)
class RequiredShare(Rule):
    """A promise of service. With no k and no costs, the plan has the fewest sites that keep it.

    Parameters
    ----------
    share : float
        Of the weight, from 0 to 1.
    radius : float or str
        That share lies at most this far from its site.

    Examples
    --------
    >>> from weber_dask import RequiredShare
    >>> RequiredShare(0.95, radius="600mi")
    RequiredShare(share=0.95, radius='600mi')
    """

    share: Annotated[float, COVER]
    radius: Annotated[Any, RADIUS]
