"""Choosing what a map shows, so that a few far points do not squeeze the rest into a corner."""

import numpy as np

from ..._arrays import Floats
from .drawing import Frame

_TRIMMED = 0.02
_POINT_REACH = 0.3
_SITE_REACH = 0.5
_MARGIN = 0.045
_ASPECTS = (1.3, 2.1)


def subject(xy: Floats, weights: Floats, sites: Floats) -> Floats:
    """The points and sites that the frame must hold: all of them, unless some lie far from the bulk."""
    everything = np.concatenate([xy, sites])
    if len(xy) < 8:
        return everything
    trimmed = max(_TRIMMED, 1.01 / len(xy))
    # The bulk holds nearly all the weight, and nearly all the rows too.
    bounds = np.concatenate(
        [
            np.quantile(xy, [trimmed, 1 - trimmed], axis=0, method="inverted_cdf", weights=by)
            for by in (weights, None)
        ]
    )
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    span = np.maximum(high - low, 0.4 * (high - low).max())
    if not span.any():
        return everything

    def near(positions: Floats, reach: float) -> Floats:
        return positions[
            np.all((positions >= low - reach * span) & (positions <= high + reach * span), axis=1)
        ]

    kept = np.concatenate([near(xy, _POINT_REACH), near(sites, _SITE_REACH)])
    # Crop far points only if that magnifies the map this much. With few points, each is missed more.
    worthwhile = 1.5 if len(xy) > 500 else 5.0
    return kept if np.ptp(everything, axis=0).max() > worthwhile * np.ptp(kept, axis=0).max() else everything


def extent(values: Floats, fallback: float) -> tuple[Floats, Floats]:
    """The middle and the size, with a margin, of the box around rows. One place gets the size `fallback`."""
    low, high = values.min(axis=0), values.max(axis=0)
    middle, size = low / 2 + high / 2, (high - low) * (1 + 2 * _MARGIN)
    if not size.any():
        size = np.full_like(size, fallback)
    # Floats must be able to tell the frame's pixels apart.
    return middle, np.maximum(size, 1e-11 * np.abs(middle).max())


def frame_around(xy: Floats, fallback: float = 2.0) -> Frame:
    """A frame of pleasant proportions around positions, with one scale for both axes."""
    (x, y), (width, height) = extent(xy, fallback)
    width = max(width, _ASPECTS[0] * height)
    height = max(height, width / _ASPECTS[1])
    return Frame(x - width / 2, x + width / 2, y - height / 2, y + height / 2, width / height)
