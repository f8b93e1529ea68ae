"""The named places that a page's search box can find, with the site that serves each in each plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._model.solution import Solution
from ..._phrases import counted
from .answer import places_left_out
from .map_plan import MapPlan
from .markers import place_fractions
from .numbers import printable
from .ruler import Ruler
from .views import View


def directory(
    plans: Sequence[Solution], mapped: Sequence[MapPlan], view: View | None, ruler: Ruler, most: int
) -> dict[str, Any] | None:
    """JSON for the page's script. A place is [name, x, y], and its entry in a plan [place, site, remark]."""
    if plans[0].places is None:
        return None
    places: dict[tuple[Any, ...], int] = {}
    entries: dict[int, list[Any]] = {}
    for plan, drawn in zip(plans, mapped, strict=True):
        assert plan.places is not None
        own, left_out = plan.places, set(places_left_out(plan))
        positions: list[Any] = [()] * len(own.names)
        if view is not None and view.kind in ("earth", "plane"):
            positions = np.nan_to_num(place_fractions(own, view), nan=-1).round(4).tolist()
        sites = np.where(own.labels < 0, None, drawn.numbers[own.labels]).tolist()  # type: ignore[call-overload]
        entries[plan.k] = [
            [
                places.setdefault((printable(own.names[row], 60), *positions[row]), len(places)),
                sites[row],
                ruler.distance(own.distances[row])
                + ", not covered" * (row in left_out and sites[row] is not None),
            ]
            for row in range(min(most, len(own.names)))
        ]
    held, named = min(map(len, entries.values())), plans[0].places.n_named
    which = "largest" if plans[0].provenance.weight_column else "first"
    among = "named places" if named is None else f"of the {named:,} named places"
    scope = (
        f"The search holds all {counted(named, 'named place')}."
        if named is not None and held >= named
        else f"The search holds {held:,} {among}: the {which}"
        + (", and those that sites are called after." if held < most else ".")
    )
    return {"places": list(places), "plans": entries, "scope": scope}
