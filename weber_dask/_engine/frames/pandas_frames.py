"""Until fit_groups has moved to `_readers.frames.paired`."""

import warnings
from typing import Any

from ..kinds import is_a


def warn_of_another_order(frame: Any, series: Any, parameter: str) -> None:
    if is_a(frame, "pandas", "DataFrame") and is_a(series, "pandas", "Series"):  # noqa: SIM102
        if not frame.index.equals(series.index) and frame.index.isin(series.index).all():
            warnings.warn(f"{parameter} has the index of X in another order.", stacklevel=2)
