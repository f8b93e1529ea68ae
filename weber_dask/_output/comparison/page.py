"""The page of a comparison."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Labels
from ..report import drawing
from ..report.compose import road_credit
from ..report.document import MOST_ROWS, Layers, Sheet, filled, within_size_limit
from ..report.map_plan import MapPlan, MapSample, SiteKind, served
from ..report.numbers import printable
from ..report.scene import Scene, Space, sample_size
from . import wording
from .comparison import Comparison
from .scenario import Scenario


def render_comparison(comparison: Comparison, command: str = "") -> str:
    return within_size_limit(partial(_render, comparison, command))


def _render(comparison: Comparison, command: str, detail: float) -> str:
    scenarios, most = comparison.scenarios, math.ceil(MOST_ROWS * detail / len(comparison.scenarios))
    sheet, layers = _maps(comparison, detail, most)
    credits = (road_credit(scenario.record["metric"]) for scenario in scenarios)
    return filled(
        "comparison",
        names=[printable(scenario.name, 40) for scenario in scenarios],
        headline=wording.headline(comparison),
        differences=[wording.differences(comparison, index) for index in range(len(scenarios))],
        notes=comparison.remarks(),
        figures=wording.figure_tables(comparison),
        sites=wording.site_tables(comparison, most),
        sheet=sheet,
        layers=layers,
        credit=max(credits),
        command=printable(command, 5000),
    )


def _maps(comparison: Comparison, detail: float, most: int) -> tuple[Sheet | None, list[Layers]]:
    """There are none if the sites have no coordinates."""
    scenarios, first = comparison.scenarios, comparison.scenarios[0]
    if first.is_matrix or (first.assignment is None and first.centers.shape[1] == 1):
        return None, []
    if comparison.density is None:
        sample = MapSample.empty(
            first.centers.shape[1], "The demand could not be read again, so it is not drawn."
        )
    else:
        size = sample_size(detail, len(scenarios))
        sample = MapSample.of(comparison.density, size, confidential=comparison.confidential)
    labels = [_labels(scenario, sample) for scenario in scenarios]
    plans = [_plan(comparison, index, labels, len(sample.points)) for index in range(len(scenarios))]
    scale = None if first.record["scale"] is None else np.array(first.record["scale"], dtype=float)
    columns = tuple(printable(str(name)) for name in first.record["columns"][:2])
    scene = Scene(sample, plans, Space(columns, first.provenance.crs, scale, first.unit), detail)
    overlays = [scene.overlay(plan, np.flatnonzero(plan.numbers < most).tolist()) for plan in plans]
    return Sheet.of(scene), [Layers.of(overlay, scene.view.frame) for overlay in overlays]


def _labels(scenario: Scenario, sample: MapSample) -> Labels | None:
    if scenario.has_labels and (sample.rows >= 0).all():
        return scenario.labels_at(sample.rows)
    return None if scenario.assignment is None else served(scenario.assignment, sample)[0]


def _plan(comparison: Comparison, index: int, labels: Sequence[Labels | None], n_points: int) -> MapPlan:
    """Sites are existing, new or closed as against the first scenario. Marked points change site."""
    scenario, own, closed = comparison.scenarios[index], comparison.numbers[index], comparison.closed(index)
    kinds: list[SiteKind] = [
        "new" if is_new else "existing" for is_new in np.isin(own, comparison.opened(index))
    ]
    kinds.extend(["closed"] * len(closed))
    before, after, numbers = labels[0], labels[index], np.append(own, closed)
    moved = (
        np.zeros(n_points, bool) if before is None or after is None else np.append(own, -1)[after] != before
    )
    return MapPlan(
        sites=np.concatenate([scenario.centers, comparison.scenarios[0].centers[closed]]),
        numbers=numbers,
        kinds=kinds,
        titles=[comparison.titles[number] for number in numbers.tolist()],
        labels=after,
        marked=moved,
        marked_color=drawing.CHANGING,
        rule=scenario.assignment and scenario.assignment.for_new_points(),
    )
