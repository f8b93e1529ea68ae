"""The map of a run, composed once for the page and for Matplotlib alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._crs import WGS84, convert
from ..._metrics.matrix import Matrix
from ..._metrics.roads import RoadDistance
from ..._model.solution import Solution
from ..._phrases import counted
from ..._summaries.draws import Density
from ..place_names import TOWNS_CREDIT, Towns, ground_unit, public_towns, stated_site_places
from ..territories import NO_SITE
from . import drawing
from .background import OSM_CREDIT, Background, is_from_osm
from .charts import evenly
from .drawing import Dots, Mark, Shape, territories
from .map_plan import MapPlan, MapSample, centers_at, conceal, map_plan
from .markers import Label, Marker, Name, Pin, labels_of, markers_of, pins_of, place_names
from .numbers import percent, printable, round_below, rounded
from .views import View, earth_view, flat_view

_MOST_DOTS = 50_000
_MOST_TERRITORIES = 3000
_MOST_SEGMENTS = 120_000
_MOST_PLACES = 600
_MOST_FLOWS = 2000
_MOST_AREAS = 500
_MOST_ASTRAY = 0.05
"""With more of the demand than this served from outside its territory, territories would mislead."""


@dataclass(frozen=True)
class Space:
    columns: tuple[str, ...]
    crs: str | None = None
    scale: Floats | None = None
    """The columns' standard deviations, if distances are measured in those."""
    unit: str | None = None
    """Of the plan's distances. A scale bar follows it where it can."""

    def view(self, points: Floats, weights: Floats, sites: Floats) -> View:
        if self.crs is not None and points.shape[1] == 2:
            places, site_places = self.in_degrees(points), self.in_degrees(sites)
            if (np.abs(np.append(places[:, 0], site_places[:, 0])) <= 90).all():
                view = earth_view(places, weights, site_places, ground_unit(self.unit))
                return self._in_own_coordinates(view, eastward=bool(places[:, 1].max() > 180))
        return flat_view(points, weights, sites, self.columns, self.scale)

    def in_degrees(self, points: Floats) -> Floats:
        return convert(points, self.crs, WGS84)

    def _in_own_coordinates(self, view: View, *, eastward: bool) -> View:
        """`eastward` longitudes run from 0 to 360, and a flat metric must meet them in that range."""

        def locate(xy: Floats) -> Floats:
            assert view.locate is not None
            places = view.locate(xy)
            if eastward:
                places[:, 1] %= 360
            return convert(places, WGS84, self.crs)

        def way_to(position: Floats, place: Floats) -> str:
            return view.way_to(position, self.in_degrees(place[None])[0]) if view.way_to else ""

        return replace(
            view, project=lambda rows: view.project(self.in_degrees(rows)), locate=locate, way_to=way_to
        )


@dataclass(frozen=True)
class Overlay:
    """What one plan adds to the map."""

    tints: Sequence[Shape] = ()
    """The territories' colours. They lie under everything else, so that the sea dims them."""
    territories: Sequence[Shape] = ()
    """Their borders, which lie over the demand."""
    marks: Sequence[Mark] = ()
    """The demand and any roads, where they differ from plan to plan."""
    markers: Sequence[Marker] = ()
    pins: Sequence[Pin] = ()
    labels: Sequence[Label] = ()
    remarks: Sequence[str] = ()
    off_map: str = ""
    """A sentence on what lies outside the frame, if anything does."""


def sample_size(detail: float, n_plans: int) -> int:
    """How many points to draw. They are fewer for many plans, each of which may colour them anew."""
    return math.ceil(_MOST_DOTS * detail / n_plans**0.5)


class Scene:
    """The view and the demand, which the plans share. `detail`, at most 1, scales the number of marks."""

    def __init__(
        self,
        sample: MapSample,
        plans: Sequence[MapPlan],
        space: Space,
        detail: float = 1.0,
        background: Background | None = None,
    ) -> None:
        self.sample, self.space, self._share = sample, space, detail / len(plans)
        suppliers = [spot.place[None] for plan in plans for spot in plan.spots if spot.kind == "supplier"]
        sites = np.concatenate([*(plan.sites for plan in plans), *suppliers])
        framed = (sample.points, sample.weights) if len(sample.points) else (sites, np.ones(len(sites)))
        self.view = view = space.view(framed[0], framed[1] / framed[1].max(), sites)
        self.backdrop, self._districts = [*view.backdrop], []
        if background is not None:
            has_roads = any(plan.rule and isinstance(plan.rule.metric, RoadDistance) for plan in plans)
            self.backdrop += background.shapes(view, space.crs, detail, has_roads=has_roads)
            self._districts = background.districts
        xy = view.project(sample.points)
        self._shown = view.frame.contains(xy)
        self._xy = xy[self._shown]
        self._weights = sample.weights[self._shown] / framed[1].max()
        self._astray = {id(plan): self._share_astray(plan) for plan in plans}
        self.by_site = any(self._wants_colors(plan) for plan in plans)
        """Whether colours, and not territories, show who goes where."""
        self.demand: Sequence[Mark] = []
        self.shaded = False
        """Whether the colour of a dot tells the density around it."""
        if len(self._xy) and not self.by_site:
            self._draw_demand()
        weighted = view.kind != "line" and len(self._xy) and np.ptp(self._weights) > 0
        credits = [TOWNS_CREDIT * (view.earth is not None), "" if background is None else background.credit]
        remarks = [sample.remark, "Larger dots weigh more." * bool(weighted), view.caption, *credits]
        self.caption = " ".join(filter(None, remarks))

    def overlay(self, plan: MapPlan, listed: Sequence[int] | None = None) -> Overlay:
        """The plan's marks. Sites that are not `listed` get a plain dot in place of a marker."""
        overlay, colors = self._colored(plan) if self.by_site else self._divided(plan), self._colors(plan)
        listed = range(len(plan.sites)) if listed is None else listed
        markers, pins = markers_of(plan, listed, colors, self.view), pins_of(plan, self.view)
        xy = self.view.project(plan.sites)
        inside = self.view.frame.contains(xy)
        unlisted = np.setdiff1d(np.flatnonzero(inside), listed)
        drawn = unlisted[evenly(len(unlisted), math.ceil(_MOST_DOTS * self._share))]
        undrawn = [f"{len(unlisted) - len(drawn):,} sites are not drawn."] * (len(drawn) < len(unlisted))
        marks: list[Mark] = [
            *self._marked(plan),
            *self._flows(plan, xy),
            Dots(xy[drawn], 1.5, drawing.NEW_SITE),
        ]
        return replace(
            overlay,
            marks=[*overlay.marks, *marks],
            markers=markers,
            pins=pins,
            labels=labels_of(markers, pins, self._names(plan), self.view.frame.aspect),
            remarks=[*overlay.remarks, *undrawn],
            off_map=self._outside(int(np.count_nonzero(~inside))),
        )

    def marked_areas(self, plan: MapPlan) -> list[tuple[str, float]]:
        """The towns around which the marked demand lies, each with its share of all, the largest first."""
        if self.view.earth is None or not plan.marked.any():
            return []
        # Only the larger towns are tried, or a city would be lost among its own suburbs.
        public, large = public_towns(), self.towns[0][:_MOST_AREAS]
        if not len(large):
            return []
        towns = Towns([public.names[own] for own in large], public.places[large], public.sizes[large])
        # A grid of a hundredth of the map is fine enough, and spares a search for each point.
        places, side = self.space.in_degrees(self.sample.points[plan.marked]), self.view.frame.width / 100
        cells = self.view.earth.project(places) // side
        _, firsts, cell_of = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        areas = towns.landmarks(places[firsts], 4 * side, max(15 * side, 25.0))[cell_of, 0]
        weights = self.sample.weights[plan.marked] * self.sample.share / self.sample.weights.sum()
        shares = np.bincount(areas[areas >= 0], weights[areas >= 0])
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return [(f"{towns.names[own]} ({public.regions[large[own]]})", shares[own]) for own in order]

    def bounds(self, plan: MapPlan, centers: Indices) -> list[float]:
        """The left, bottom, right and top of some centres and their demand, in fractions of the frame."""
        own = np.isin(plan.labels[self._shown], centers) if plan.labels is not None else slice(0)
        at = self.view.frame.fractions(
            np.concatenate([self._xy[own], self.view.project(plan.sites[centers])])
        )
        box: list[float] = np.append(at.min(axis=0), at.max(axis=0)).round(3).tolist()
        return box

    def scale_bar(self) -> tuple[float, str] | None:
        """The bar's share of the map's width, and its label."""
        if self.view.scale_bar is None:
            return None
        width, unit = self.view.scale_bar
        length = round_below(width / 5)
        return length / width, f"{rounded(length)} {unit}".strip()

    @cached_property
    def towns(self) -> tuple[Indices, Floats]:
        """The public towns on the map, from the largest down, and where they lie in the frame."""
        if self.view.earth is None:
            return np.empty(0, np.int64), np.empty((0, 2))
        at = self.view.frame.fractions(self.view.earth.project(public_towns().places))
        inside = np.flatnonzero(np.abs(at - 0.5).max(axis=1) <= 0.5)
        return inside, at[inside]

    def _names(self, plan: MapPlan) -> list[Name]:
        """Of the user's named rows, or else of the public towns and the background's districts."""
        most, view, rows = math.ceil(_MOST_PLACES * self._share**0.7), self.view, plan.places
        if rows is not None and view.kind in ("earth", "plane"):
            return place_names(rows.names, view.fractions(rows.points), "row", plan.titles, most)
        if view.earth is None:
            return []
        towns, at = self.towns[0][:most], self.towns[1][:most]
        names = [public_towns().names[town] for town in towns]
        if districts := [own for own in self._districts[:most] if own[1] not in names]:
            places = view.earth.project(np.array([own[2:] for own in districts]))
            names += [own[1] for own in districts]
            at = np.concatenate([at, view.frame.fractions(places)])
        return place_names(names, at, "town", plan.titles, most)

    def _flows(self, plan: MapPlan, sites: Floats) -> list[Shape]:
        """A line from each supplier to each of its sites, whose width tells the amount."""
        flows = [(spot.place, *flow) for spot in plan.spots for flow in spot.flows]
        flows = sorted(flows, key=lambda flow: -flow[2])[: math.ceil(_MOST_FLOWS * self._share)]
        return [
            Shape(
                [np.concatenate([self.view.project(place[None]), self.view.frame.snapped(sites[[center]])])],
                stroke=drawing.SUPPLY + "99",
                width=round(1 + 5 * amount / flows[0][2], 1),
            )
            for place, center, amount in flows
        ]

    def _draw_demand(self) -> None:
        frame = self.view.frame
        if self.view.kind == "line":
            self.demand = [drawing.bars(self._xy[:, 0], self._weights, frame)]
            return
        shades = drawing.density_shades(self._xy, self._weights, frame)
        self.shaded = shades is not None
        shades = np.full(len(self._xy), 3) if shades is None else shades
        self.demand = drawing.dots(self._xy, self._weights, frame, shades, drawing.DENSITY_RAMP)

    def _share_astray(self, plan: MapPlan) -> float:
        """Of the demand, what a plan with capacities serves from outside the territory that it lies in."""
        if plan.rule is None or plan.rule.is_nearest or plan.labels is None or not len(plan.labels):
            return 0.0
        astray = (centers_at(plan.rule, self.sample.points) != plan.labels) & (plan.labels != NO_SITE)
        return float(np.average(astray, weights=self.sample.weights))

    def _wants_colors(self, plan: MapPlan) -> bool:
        if self.view.kind == "line" or (plan.labels is None and self.view.locate):
            return False
        no_areas = self.view.locate is None or plan.rule is None or plan.rule.metric.is_discrete
        return no_areas or self._astray[id(plan)] > _MOST_ASTRAY

    def _colors(self, plan: MapPlan) -> list[str]:
        palette = drawing.SITE_COLORS
        return [
            palette[number % len(palette)] if self.by_site and number >= 0 else drawing.SITE_KINDS[kind]
            for number, kind in zip(plan.numbers.tolist(), plan.kinds, strict=True)
        ]

    def _divided(self, plan: MapPlan) -> Overlay:
        rule, locate = plan.rule, self.view.locate
        if rule is None or locate is None or rule.metric.is_discrete:
            return Overlay()
        if plan.k > _MOST_TERRITORIES * math.sqrt(self._share):
            return Overlay(remarks=["The territories are too many to draw."])
        cells = math.ceil(min(640, 400 + plan.k) * self._share**0.3)
        tints, borders = territories(
            lambda xy: centers_at(rule, locate(xy), plan.reach), self.view.frame, cells
        )
        astray = self._astray[id(plan)]
        remarks = {
            "Territories end at the radius.": math.isfinite(plan.reach),
            "Territories end at the outlier distance.": rule.max_cost < plan.reach,
            "Territories follow distance plus each site’s price.": rule.prices.any(),
            f"To fit the capacities, {percent(astray)} of the demand goes to another site.": astray > 0,
        }
        borders = [replace(border, site=int(plan.numbers[border.site])) for border in borders]
        return Overlay(tints, borders, remarks=[text for text, applies in remarks.items() if applies])

    def _colored(self, plan: MapPlan) -> Overlay:
        palette, frame = (drawing.BORDER, *drawing.SITE_COLORS), self.view.frame

        def shades(labels: Labels, left_out: Mask | bool = False) -> np.ndarray:
            return np.where((labels == NO_SITE) | left_out, 0, 1 + plan.numbers[labels] % (len(palette) - 1))

        labels = np.full(len(self._xy), NO_SITE) if plan.labels is None else plan.labels[self._shown]
        marks: list[Mark] = []
        if plan.rule is not None and isinstance(plan.rule.metric, RoadDistance) and self.view.locate:
            *ends, leads_to, distances = plan.rule.metric.segments(plan.rule.centers)
            xy: Floats = np.stack([self.view.project(places) for places in ends], axis=1)
            own = shades(leads_to, distances > min(plan.reach, plan.rule.max_cost))
            marks += drawing.road_shapes(xy, own, palette, frame, math.ceil(_MOST_SEGMENTS * self._share))
        # Over roads the dots are faint, or they would hide them.
        dots = drawing.dots(self._xy, self._weights, frame, shades(labels), palette, "50" if marks else "c8")
        repeats = [f"The colours repeat every {len(palette) - 1} sites."] * (plan.k >= len(palette))
        return Overlay(marks=[*dots, *marks], remarks=repeats)

    def _marked(self, plan: MapPlan) -> list[Dots]:
        if self.view.kind == "line":
            return []
        shades = np.where(plan.marked[self._shown], 0, -1)
        return drawing.dots(self._xy, self._weights, self.view.frame, shades, [drawing.MARKED], "e6")

    def _outside(self, n_sites: int) -> str:
        parts = [counted(n_sites, "site")] if n_sites else []
        if not self._shown.all():
            parts.append(f"{percent(np.average(~self._shown, weights=self.sample.weights))} of the demand")
        return f"Off the map: {' and '.join(parts)}." if parts else ""


def compose_scene(
    solutions: Sequence[Solution],
    numbers: Sequence[Indices],
    density: Density,
    detail: float = 1.0,
    background: Background | None = None,
) -> tuple[Scene | None, list[MapPlan]]:
    """There is no scene if the points have no coordinates. `numbers` are those of each solution's centres."""
    last, size = solutions[-1], sample_size(detail, len(solutions))
    metric, confidential = last.problem.metric, last.provenance.confidential
    sample = MapSample.of(density, None if confidential else size)
    plans = [map_plan(*pair, sample) for pair in zip(solutions, numbers, strict=True)]
    if isinstance(metric, Matrix) and last.map_sites is not None:
        is_guessed = any(np.isnan(stated_site_places(own)).any() for own in solutions)
        remark = " Sites with no coordinates are drawn at the point of the map that is closest to them."
        located = sample.at(metric.map_places(sample.points), remark * is_guessed)
        known = np.isin(sample.rows, located.rows)
        sample, plans = located, [_beside_matrix(*pair, known) for pair in zip(plans, solutions, strict=True)]
        space = Space(tuple(map(printable, metric.map_columns)), metric.map_crs, None, metric.unit_name)
    elif metric.centers_are_numbers:
        return None, plans
    else:
        columns = tuple(printable(name) for name in last.columns[:2])
        space = Space(columns, last.crs, last.problem.scale, metric.unit_name)
    if confidential:
        sample, plans = conceal(sample, plans, size)
    return Scene(sample, plans, space, detail, background), plans


def _beside_matrix(plan: MapPlan, solution: Solution, known: Mask) -> MapPlan:
    """The plan at the coordinates that came with a matrix, for the points whose coordinates are `known`."""
    sites = plan.sites if solution.map_sites is None else solution.map_sites
    labels = None if plan.labels is None else plan.labels[known]
    return replace(plan, sites=sites, labels=labels, marked=plan.marked[known], rule=None)


def road_credit(description: Any) -> str:
    """What OpenStreetMap's licence asks of a page, if the metric so described takes its distances from it."""
    return f"Roads: {OSM_CREDIT}" * is_from_osm(description)
