"""Centres that the search may open, move or close."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Placement:
    """Open centres other than the fixed ones, or places where such centres could be."""

    centers: Floats
    """In the user's coordinates."""
    ids: Indices
    """Rows of the problem's `sites`, or −1 for a free place."""

    @classmethod
    def free(cls, centers: Floats) -> "Placement":
        return cls(centers, np.full(len(centers), -1))

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: "Placement") -> "Placement":
        return Placement(np.concatenate([self.centers, other.centers]), np.concatenate([self.ids, other.ids]))

    def __getitem__(self, rows: Indices | Mask | slice) -> "Placement":
        return Placement(self.centers[rows], self.ids[rows])

    @property
    def is_free(self) -> Mask:
        return self.ids < 0

    def moved(self, free_centers: Floats) -> "Placement":
        centers = self.centers.copy()
        centers[self.is_free] = free_centers
        return Placement(centers, self.ids)

    def followed_by(self, others: "Placement") -> "Placement":
        """These in their order, and then those of `others` that are not among them, once each."""
        both = self + others
        firsts = np.unique(np.column_stack([both.ids, both.centers]), axis=0, return_index=True)[1]
        return self + both[np.sort(firsts[firsts >= len(self)])]
