"""L-BFGS for many independent functions at once, turned inside out so that the caller evaluates them.

Each function has a row of `scalars` and a slab of `vectors`, all zero at first. The caller evaluates every
function at its base point plus its step, calls `advance`, and moves the base points that were accepted.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .compiler import compiled, inlined, reordered

# `scalars`: the value at the base, the step's length as a multiple of the direction, a bracket on that
# length with the slopes at its ends, and how many pairs have been stored. A length of 0 asks for a restart.
VALUE, LENGTH, LOW, HIGH, LOW_SLOPE, HIGH_SLOPE, PAIRS, N_SCALARS = range(8)
# `vectors`: the gradient at the base, the direction, and a ring of steps followed by one of gradient changes.
BASE_GRADIENT, DIRECTION, STEPS = range(3)

_ROUNDING = 1e-14

# How many past steps are remembered: fewer where they would take more memory than a sample does.
_MOST_STEPS, _MOST_VALUES = 16, 1 << 21


class Minimizer(NamedTuple):
    """The state of a batch of functions."""

    scalars: Floats
    vectors: Floats

    @classmethod
    def of(cls, n_functions: int, size: int) -> "Minimizer":
        memory = int(np.clip(_MOST_VALUES // max(size, 1), 1, _MOST_STEPS))
        return cls(np.zeros((n_functions, N_SCALARS)), np.zeros((n_functions, STEPS + 2 * memory, size)))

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
        _advance(self.scalars, self.vectors, which, *measured, searching, accepted, steps)
        return accepted, steps

    def restart(self, which: Indices) -> None:
        """Forget these functions' pasts. Their next values are taken to be at their base points."""
        self.scalars[which] = 0.0


@reordered
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@inlined
def _retry(own: Floats, value: float, start: float, slope: float, has_risen: bool) -> None:
    """Narrow the bracket after a step that is refused. `start` and `slope` are the slopes at its two ends."""
    length = own[LENGTH]
    if has_risen:
        own[HIGH], own[HIGH_SLOPE] = length, max(slope, -start)
    else:
        own[LOW], own[LOW_SLOPE] = length, slope
    share = min(max(own[LOW_SLOPE] / (own[LOW_SLOPE] - own[HIGH_SLOPE]), 0.1), 0.5)
    if own[LOW] == 0:
        # Where the line through the start meets the tangent at the trial: exact for a kink.
        kink = (value - own[VALUE] - slope * length) / (start - slope) / length
        share = min(kink, share) if slope > 0 and kink > 1e-4 else share
    own[LENGTH] = own[LOW] + share * (own[HIGH] - own[LOW]) if own[HIGH] else 4 * length


@inlined
def _two_loop_recursion(held: Floats, n_pairs: int, diagonal: Floats, shares: Floats) -> None:
    """Multiply the direction by the inverse Hessian that the stored pairs estimate, from a `diagonal`."""
    direction, memory, scale = held[DIRECTION], len(shares), 1.0
    for age in range(min(n_pairs, memory)):
        slot = (n_pairs - 1 - age) % memory
        step, change = held[STEPS + slot], held[STEPS + memory + slot]
        shares[slot] = _dot(step, direction) / _dot(step, change)
        stretch = 0.0
        for j in range(len(direction)):
            direction[j] -= shares[slot] * change[j]
            stretch += change[j] * diagonal[j] * change[j]
        if age == 0 and stretch > 0:
            scale = _dot(step, change) / stretch
    for j in range(len(direction)):
        direction[j] *= scale * diagonal[j]
    for age in range(min(n_pairs, memory) - 1, -1, -1):
        slot = (n_pairs - 1 - age) % memory
        step, change = held[STEPS + slot], held[STEPS + memory + slot]
        share = shares[slot] - _dot(change, direction) / _dot(step, change)
        for j in range(len(direction)):
            direction[j] += share * step[j]


@compiled
def _advance(
    scalars: Floats,
    vectors: Floats,
    which: Indices,
    values: Floats,
    gradients: Floats,
    inverse_curvatures: Floats,
    searching: bool,
    accepted: Mask,
    steps: Floats,
) -> None:
    """Judge the steps that the functions `which` have just tried, and write the next.

    Any step that lowers the value is accepted, unless `searching`, which is for convex functions:
    then it must also bring the slope nearer to zero (Wolfe's condition), and may be lengthened to do so.
    """
    size, memory = gradients.shape[1], (vectors.shape[1] - STEPS) // 2
    shares = np.empty(memory)
    for f in range(len(values)):
        own, held = scalars[which[f]], vectors[which[f]]
        gradient, direction, length = gradients[f], held[DIRECTION], own[LENGTH]
        start, slope = _dot(held[BASE_GRADIENT], direction), _dot(gradient, direction)
        has_risen = not values[f] < own[VALUE] + searching * _ROUNDING * abs(own[VALUE])
        accepted[f] = length == 0 or not (has_risen or (searching and slope < 0.9 * start))
        if not accepted[f]:
            _retry(own, values[f], start, slope, has_risen)
        else:
            curved = slope - start > 1e-8 * abs(start)
            if length == 0:
                own[PAIRS] = 0
            elif curved:
                slot = int(own[PAIRS]) % memory
                own[PAIRS] += 1
                for j in range(size):
                    held[STEPS + slot, j] = length * direction[j]
                    held[STEPS + memory + slot, j] = gradient[j] - held[BASE_GRADIENT, j]
            for j in range(size):
                held[BASE_GRADIENT, j], direction[j] = gradient[j], -gradient[j]
            _two_loop_recursion(held, int(own[PAIRS]), inverse_curvatures[f], shares)
            # A step that met no curvature taught nothing about the right length, but that it is longer.
            own[LENGTH] = 3 * length if length and not curved else 1.0
            own[VALUE], own[LOW], own[HIGH] = values[f], 0.0, 0.0
            own[LOW_SLOPE] = _dot(gradient, direction)
        for j in range(size):
            steps[f, j] = own[LENGTH] * direction[j] if own[LOW_SLOPE] < 0 else 0.0
