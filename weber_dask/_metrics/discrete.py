"""Distances that lead only to listed sites: they are looked up, and have no formula or gradient."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Floats, Labels
from .._errors import InputError, option
from .metric import Addresses, Metric


class DiscreteMetric(Metric):
    """A distance may be infinite: the point cannot reach the site. Such a point has the label 0."""

    is_discrete = True
    asymmetry = np.inf
    tile_size = 1 << 21  # Each table may start with a search along roads, so few large ones are quicker.
    site_names: Mapping[str, Sequence[str]] = {}
    """Text columns for `all_sites`."""

    def __init__(self, n_columns: int, scale: Floats | None) -> None:
        if scale is not None:
            raise InputError(
                f"{option('standardize')} cannot go with {self.title}, whose distances have their own unit.",
                parameter="standardize",
            )
        super().__init__(n_columns)

    @property
    @abstractmethod
    def title(self) -> str:
        """The argument that chose this metric, for messages."""

    @abstractmethod
    def all_sites(self) -> Floats:
        """The candidates, if the user gives none."""

    @property
    def centers_are_numbers(self) -> bool:
        return self.n_center_columns == 1

    def _addresses(self) -> Addresses:
        raise InputError(f"This needs a distance with a formula, so it cannot go with {self.title}.")

    def assign(self, points: Floats, centers: Floats) -> tuple[Labels, Floats]:
        return self.two_nearest(points, centers)[:2]
