"""The state of L-BFGS for a batch of functions."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._kernels.quasi_newton import N_SCALARS, STEPS, advance

# How many past steps are remembered: fewer where they would take more memory than a sample does.
_MOST_STEPS, _MOST_VALUES = 16, 1 << 21


class Minimizer(NamedTuple):
    scalars: Floats
    vectors: Floats

    @classmethod
    def of(cls, n_functions: int, size: int) -> "Minimizer":
        memory = int(np.clip(_MOST_VALUES // max(size, 1), 1, _MOST_STEPS))
        return cls(
            np.zeros((n_functions, N_SCALARS)),
            np.zeros((n_functions, STEPS + 2 * memory, size)),
        )

    def advance(
        self,
        which: Indices,
        values: Floats,
        gradients: Floats,
        inverse_curvatures: Floats,
        *,
        searching: bool,
    ) -> tuple[Mask, Floats]:
        """Take in some functions' values after their last steps. Gives which steps stand, and the next."""
        accepted, steps = np.empty(len(which), dtype=bool), np.empty(gradients.shape)
        measured = values, np.array(gradients, order="C"), inverse_curvatures
        advance(self.scalars, self.vectors, which, *measured, searching, accepted, steps)
        return accepted, steps

    def restart(self, which: Indices) -> None:
        """Forget these functions' pasts. Their next values are taken to be at their base points."""
        self.scalars[which] = 0.0
