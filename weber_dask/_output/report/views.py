"""How data lies on a map: on a line, a plane or a projection, or on the Earth with coasts and borders."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import shapely
from pyproj import Transformer

from ..._arrays import Floats
from ..._geo import natural_earth
from ..place_names import EARTH_RADIUS, KILOMETRES, unit_vectors
from . import drawing
from .drawing import Axis, Frame, Shape, paths_of
from .numbers import percent, round_below, rounded, ticks, to_step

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
    quantiles = partial(np.quantile, xy, [trimmed, 1 - trimmed], axis=0, method="inverted_cdf")
    bounds = np.concatenate([quantiles(weights=weights), quantiles()])
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    span = np.maximum(high - low, 0.4 * (high - low).max())
    if not span.any():
        return everything

    def near(positions: Floats, reach: float) -> Floats:
        return positions[((positions >= low - reach * span) & (positions <= high + reach * span)).all(axis=1)]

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


class Window(NamedTuple):
    """The part of the globe that a map may show, in degrees. Its longitudes may run on past the date line."""

    west: float
    south: float
    east: float
    north: float


class Earth(NamedTuple):
    """How a map of the Earth lies on the globe."""

    project: Callable[[Floats], Floats]
    """From latitude and longitude to positions, in kilometres."""
    window: Window


@dataclass(frozen=True, kw_only=True)
class View:
    """How the data's coordinates lie on the map, and what is drawn behind them."""

    kind: Literal["line", "plane", "projection", "earth"]
    frame: Frame
    project: Callable[[Floats], Floats]
    """From the data's coordinates to positions, shape (n, 2)."""
    locate: Callable[[Floats], Floats] | None
    """The inverse, with NaN where a position is no place. None if many places share a position."""
    backdrop: Sequence[Shape]
    x_axis: Axis
    y_axis: Axis
    scale_bar: tuple[float, str] | None = None
    """The length that the frame's width stands for, and its unit."""
    way_to: Callable[[Floats, Floats], str] | None = None
    """How far it is from a position to a place, in words."""
    caption: str = ""
    earth: Earth | None = None

    def fractions(self, places: Floats) -> Floats:
        """Where places are drawn in the frame. NaN for one without coordinates, as a matrix's may be."""
        fractions, known = np.full((len(places), 2), np.nan), np.isfinite(places).all(axis=1)
        fractions[known] = self.frame.fractions(self.frame.snapped(self.project(places[known])))
        return fractions


def flat_view(
    points: Floats, weights: Floats, sites: Floats, columns: Sequence[str], scale: Floats | None
) -> View:
    """The view that suits the number of columns. `scale` holds their standard deviations, if those count."""
    if points.shape[1] == 1:
        return _line(points, weights, sites, columns[0])
    if points.shape[1] == 2:
        return _plane(points, weights, sites, columns, scale)
    return _projection(points, weights, sites, scale)


def _line(points: Floats, weights: Floats, sites: Floats, column: str) -> View:
    (middle,), (width,) = extent(subject(points, weights, sites), fallback=2.0)
    # Sites stand on the line y = 0, and bars of demand rise from it to at most 1.
    frame = Frame(middle - width / 2, middle + width / 2, -0.14, 1.1, aspect=2.8)
    return View(
        kind="line",
        frame=frame,
        project=lambda rows: np.column_stack([rows[:, 0], np.zeros(len(rows))]),
        locate=lambda xy: xy[:, :1],
        backdrop=[Shape([np.array([[frame.left, 0.0], [frame.right, 0.0]])], stroke=drawing.BORDER)],
        x_axis=Axis(column, ticks(frame.left, frame.right)),
        y_axis=Axis(),
    )


def _plane(
    points: Floats, weights: Floats, sites: Floats, columns: Sequence[str], scale: Floats | None
) -> View:
    x_unit, y_unit = units = np.ones(2) if scale is None else scale
    box = frame_around(subject(points / units, weights, sites / units))
    frame = Frame(box.left * x_unit, box.right * x_unit, box.bottom * y_unit, box.top * y_unit, box.aspect)
    x_axis, y_axis, grid = _ruled(frame, columns)
    return View(
        kind="plane",
        frame=frame,
        project=lambda rows: rows,
        locate=lambda xy: xy,
        backdrop=[grid],
        x_axis=x_axis,
        y_axis=y_axis,
        scale_bar=None if scale is None else (box.width, "SD"),
        caption="" if scale is None else "A standard deviation (SD) has the same length along both axes.",
    )


def _projection(points: Floats, weights: Floats, sites: Floats, scale: Floats | None) -> View:
    units = np.ones(points.shape[1]) if scale is None else scale
    origin = np.median(points, axis=0)
    offsets = (points - origin) / units
    # A single far point would claim the first component for itself.
    reach = np.abs(offsets).max(axis=1)
    bulk = reach <= (10 * np.quantile(reach, 0.9) or np.inf)
    mean = np.average(offsets[bulk], axis=0, weights=weights[bulk])
    spread = (offsets[bulk] - mean) * np.sqrt(weights[bulk] / weights[bulk].sum())[:, None]
    # Two rows of zeros change nothing, and ensure two components.
    _, singular, directions = np.linalg.svd(np.pad(spread, ((0, 2), (0, 0))), full_matrices=False)
    directions = directions[:2]
    directions *= np.sign(directions[[0, 1], np.abs(directions).argmax(axis=1)])[:, None]
    variances = (singular / singular[0]) ** 2 if singular[0] else np.zeros(2)
    shares = variances[:2] / (variances.sum() or 1.0)

    def project(rows: Floats) -> Floats:
        return ((rows - origin) / units - mean) @ directions.T

    frame = frame_around(subject(project(points), weights, project(sites)))
    titles = [f"Principal component {n} ({percent(share)} of variance)" for n, share in enumerate(shares, 1)]
    x_axis, y_axis, grid = _ruled(frame, titles)
    return View(
        kind="projection",
        frame=frame,
        project=project,
        locate=None,
        backdrop=[grid],
        x_axis=x_axis,
        y_axis=y_axis,
        caption=(
            f"This is a projection of {points.shape[1]:,} {'' if scale is None else 'standardised '}columns "
            "onto their first two principal components. Distances are measured in all the columns, so a "
            "point may look nearer to another centre than to its own."
        ),
    )


def _ruled(frame: Frame, titles: Sequence[str]) -> tuple[Axis, Axis, Shape]:
    across, up = ticks(frame.left, frame.right), ticks(frame.bottom, frame.top, 6)
    lines = [np.array([[x, frame.bottom], [x, frame.top]]) for x, _ in across]
    lines += [np.array([[frame.left, y], [frame.right, y]]) for y, _ in up]
    return Axis(titles[0], across), Axis(titles[1], up), Shape(lines, stroke=drawing.GRID, width=0.7)


def wrapped(longitudes: Floats) -> Floats:
    return (longitudes + 180) % 360 - 180


def places_of(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


AZIMUTHAL = "laea"
"""Lambert's equal-area projection: true at its centre, and blind to the date line and the poles."""
EQUAL_EARTH = "eqearth"
"""The whole world, cut open opposite the central longitude."""


class Projection:
    """One of PROJ's projections of the sphere, between (latitude, longitude) and kilometres on the map."""

    def __init__(self, name: str, latitude: float, longitude: float) -> None:
        self.latitude, self.longitude = latitude, longitude
        # With +over, the two edges of a world map stay apart, as longitudes of −180 and 180.
        self._proj = Transformer.from_pipeline(f"+proj={name} +lat_0={latitude} +R={EARTH_RADIUS} +over")

    def project(self, places: Floats) -> Floats:
        return self.project_relative(places[:, 0], wrapped(places[:, 1] - self.longitude))

    def project_relative(self, latitudes: Floats, eastward: Floats) -> Floats:
        """Project longitudes that are counted from the central one."""
        xy = self._transformed(eastward, latitudes, "FORWARD")
        # The antipode of an azimuthal map is its whole rim, so PROJ gives it no position.
        xy[np.isinf(xy).any(axis=1)] = 2 * EARTH_RADIUS, 0
        return xy

    def locate(self, xy: Floats) -> Floats:
        """NaN for a position that is no place."""
        eastward, latitudes = np.nan_to_num(self._transformed(xy[:, 0], xy[:, 1], "INVERSE"), posinf=360).T
        places = np.column_stack([latitudes, wrapped(eastward + self.longitude)])
        places[np.abs(eastward) > 180] = np.nan
        return places

    def _transformed(self, x: Floats, y: Floats, direction: str) -> Floats:
        # pyproj would take an array of one number for a scalar, so a row is added.
        xy = self._proj.transform(np.append(x, 0), np.append(y, 0), direction=direction)
        return np.column_stack(xy)[:-1]


_OUTLINES_CREDIT = f"Coasts, lakes and borders: {natural_earth.CREDIT}."
_STEPS_ACROSS = 5000
"""Details smaller than the window's width over this are left out."""


def outlines(
    window: Window, project: Callable[[Floats], Floats], rim: Floats, *, states: bool
) -> list[Shape]:
    """`project` takes (latitude, longitude). Land is a hole in the sea, whose `rim` runs anticlockwise."""
    land, lakes = (_rings(natural_earth.areas(layer), window) for layer in ("land", "lakes"))
    shores = [line for ring in land + lakes for line in _without_cuts(ring, window)]
    state_lines = paths_of(_cut(natural_earth.borders("subunits"), window)) if states else []
    frontiers = paths_of(_cut(natural_earth.borders("countries"), window))

    def projected(paths: list[Floats]) -> list[Floats]:
        ends = np.cumsum([len(path) for path in paths])[:-1]
        return np.split(project(np.concatenate(paths)[:, ::-1]), ends) if paths else []

    return [
        Shape(projected(state_lines), stroke=drawing.STATE_LINE, width=0.7),
        Shape(projected(frontiers), stroke=drawing.FRONTIER, width=0.9),
        Shape([rim, *projected(land), *projected([ring[::-1] for ring in lakes])], fill=drawing.SEA),
        Shape(projected(shores), stroke=drawing.BORDER, width=0.5),
    ]


def _rings(polygons: np.ndarray, window: Window) -> list[Floats]:
    """Outer rings run clockwise, and holes anticlockwise."""
    parts = shapely.orient_polygons(_cut(polygons, window), exterior_cw=True)
    return paths_of(shapely.get_rings(parts))


def _cut(geometries: np.ndarray, window: Window) -> np.ndarray:
    """What lies in the window, in steps that are short enough to bend with a projection."""
    pieces = []
    for turn in (-360, 0, 360):
        inside = shapely.clip_by_rect(
            geometries, window.west - turn, window.south, window.east - turn, window.north
        )
        xy = shapely.get_coordinates(inside)
        xy[:, 0] += turn
        pieces.append(shapely.get_parts(shapely.set_coordinates(inside, xy)))
    tolerance = min(window.east - window.west, 2 * (window.north - window.south)) / _STEPS_ACROSS
    parts = shapely.get_parts(shapely.simplify(np.concatenate(pieces), tolerance, preserve_topology=False))
    return shapely.segmentize(parts[shapely.length(parts) > 0], 1.0)


def _without_cuts(ring: Floats, window: Window) -> list[Floats]:
    """A ring without its stretches along the window's side, the date line or the pole, which are no shore."""
    longitudes, latitudes = ring.T
    cut = (longitudes <= window.west + 1e-6) | (longitudes >= window.east - 1e-6) | (latitudes <= -89.99)
    cut |= np.abs(longitudes % 360 - 180) < 0.01
    pieces = np.split(ring, np.flatnonzero(cut[:-1] & cut[1:]) + 1) if cut.any() else [ring]
    return [piece for piece in pieces if len(piece) > 1]


# Beyond 65° from its centre, the azimuthal projection changes lengths by more than a fifth.
_REGIONAL_REACH = 2 * EARTH_RADIUS * math.sin(math.radians(65 / 2))
# The outlines are off by a few kilometres: on a narrower map they would put a port in the sea.
_NARROWEST_WITH_LAND = 120.0


def earth_view(places: Floats, weights: Floats, sites: Floats, unit: str) -> View:
    """An equal-area map, centred on the demand. `unit` is "km" or "mi"."""
    projection = Projection(AZIMUTHAL, *places_of((weights / weights.max() @ unit_vectors(places))[None])[0])
    held = subject(projection.project(places), weights, projection.project(sites))
    if np.hypot(*held.T).max() < 1.9 * EARTH_RADIUS:
        middle = (held.min(axis=0) + held.max(axis=0)) / 2
        centered = Projection(AZIMUTHAL, *projection.locate(middle[None])[0])
        held = centered.project(projection.locate(held))
        if np.hypot(*held.T).max() <= _REGIONAL_REACH:
            # To the millimetre, so that one place is not spread out by rounding.
            return _regional(centered, frame_around(held.round(6)), unit)
    return _worldwide(Projection(EQUAL_EARTH, 0.0, _quietest_meridian(places, weights, sites) % 360 - 180))


def _regional(projection: Projection, frame: Frame, unit: str) -> View:
    window = _window(projection, frame)
    x_axis, y_axis, graticule = _graticule(projection, frame, window)
    backdrop, caption = [graticule], "Lambert azimuthal equal-area projection."
    if frame.width >= _NARROWEST_WITH_LAND:
        corners = frame.positions(np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]))
        backdrop = [*outlines(window, projection.project, corners, states=True), graticule]
        caption += " " + _OUTLINES_CREDIT

    def way_to(position: Floats, place: Floats) -> str:
        start, end = unit_vectors(np.array([projection.locate(position[None])[0], place]))
        length = EARTH_RADIUS * math.acos(np.clip(start @ end, -1, 1)) / KILOMETRES[unit]
        return f"{rounded(float(f'{length:.2g}'))}\xa0{unit} beyond" if length > 0 else ""

    return View(
        kind="earth",
        frame=frame,
        project=projection.project,
        locate=projection.locate,
        backdrop=backdrop,
        x_axis=x_axis,
        y_axis=y_axis,
        scale_bar=(frame.width / KILOMETRES[unit], unit),
        way_to=way_to,
        caption=caption,
        earth=Earth(projection.project, window),
    )


def _worldwide(projection: Projection) -> View:
    latitudes, middle = np.linspace(-90, 90, 91), projection.longitude

    def project_uncut(places: Floats) -> Floats:
        return projection.project_relative(places[:, 0], places[:, 1] - middle)

    def meridian(eastward: float) -> Floats:
        return projection.project_relative(latitudes, np.full_like(latitudes, eastward))

    rim = np.concatenate([meridian(180), meridian(-180)[::-1]])
    x, y = map(float, 1.01 * rim.max(axis=0))
    longitudes = np.arange(-180.0, 180, 30)
    meridians = [meridian(eastward) for eastward in wrapped(longitudes - projection.longitude)]
    parallels = {
        latitude: projection.project_relative(np.full(2, float(latitude)), np.array([-180.0, 180.0]))
        for latitude in range(-60, 61, 30)
    }
    across = zip(longitudes, meridians, strict=True)
    x_ticks = [
        (line[0, 0], _longitude_label(longitude, 1)) for longitude, line in across if not longitude % 90
    ]
    y_ticks = [(line[0, 1], _latitude_label(latitude, 1)) for latitude, line in parallels.items()]
    land = outlines(Window(middle - 180, -90, middle + 180, 90), project_uncut, rim, states=False)
    return View(
        kind="earth",
        frame=Frame(-x, x, -y, y, x / y),
        project=projection.project,
        locate=projection.locate,
        backdrop=[*land, Shape([*meridians, *parallels.values()], stroke=drawing.GRID, width=0.7)],
        x_axis=Axis(ticks=x_ticks),
        y_axis=Axis(ticks=y_ticks),
        caption="Equal Earth projection. " + _OUTLINES_CREDIT,
        earth=Earth(projection.project, Window(-180, -90, 180, 90)),
    )


def _quietest_meridian(places: Floats, weights: Floats, sites: Floats) -> float:
    """Where to cut the world open: in the Pacific or the Atlantic, unless elsewhere is much emptier."""
    cuts = np.array([180.0, -170.0, -30.0, *range(-160, 180, 10)])
    shares = np.append(weights / weights.sum(), np.full(len(sites), 0.25 / len(sites)))
    sectors = (np.append(places[:, 1], sites[:, 1]) // 10).astype(int) % 36
    in_sector = np.bincount(sectors, shares, minlength=36)
    east = (cuts // 10).astype(int) % 36
    beside = in_sector[east] + in_sector[east - 1]
    return float(cuts[np.argmax(beside <= beside.min() + 0.05)])


def _window(projection: Projection, frame: Frame) -> Window:
    """The degrees that a frame spans, and a little more."""
    steps = np.linspace(-0.02, 1.02, 41)
    seen = projection.locate(frame.positions(np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)))
    south, north = float(np.nanmin(seen[:, 0])), float(np.nanmax(seen[:, 0]))
    eastward = wrapped(seen[:, 1] - projection.longitude)
    west, east = float(np.nanmin(eastward)), float(np.nanmax(eastward))
    if east - west > 270:  # A pole is on the map.
        west, east = -180.0, 180.0
        south, north = (south, 90.0) if projection.latitude > 0 else (-90.0, north)
    return Window(west + projection.longitude, south, east + projection.longitude, north)


def _graticule(projection: Projection, frame: Frame, window: Window) -> tuple[Axis, Axis, Shape]:
    """Parallels and meridians at round degrees, labelled where they leave at the left and the bottom."""
    west, south, east, north = window
    lines, axes = [], []
    for edge, low, high, label in ((1, west, east, _longitude_label), (0, south, north, _latitude_label)):
        step, labels = 30.0 if high - low > 90 else round_below((high - low) / 3.5), []
        for at in step * np.arange(math.ceil(low / step), math.ceil(high / step)):
            ends = ((south, at), (north, at), 60) if edge else ((at, west), (at, east), 120)
            lines.append(projection.project(np.linspace(*ends)))
            labels += [(crossing, label(at, step)) for crossing in _exits(lines[-1], frame, edge)]
        axes.append(Axis(ticks=labels))
    return axes[0], axes[1], Shape(lines, stroke=drawing.GRID, width=0.7)


def _exits(line: Floats, frame: Frame, edge: int) -> list[float]:
    """Where a line first crosses the left (0) or bottom (1) edge away from the corners, if it does."""
    beyond = frame.fractions(line)[:, edge]
    for index in np.flatnonzero((beyond[:-1] < 0) != (beyond[1:] < 0)):
        part = beyond[index] / (beyond[index] - beyond[index + 1])
        crossing = line[index] + part * (line[index + 1] - line[index])
        if 0.03 < frame.fractions(crossing)[1 - edge] < 0.97:
            return [float(crossing[1 - edge])]
    return []


def _latitude_label(latitude: float, step: float) -> str:
    side = "" if abs(latitude) < step / 2 else "N" if latitude > 0 else "S"
    return f"{to_step(abs(latitude), step)}°{side}"


def _longitude_label(longitude: float, step: float) -> str:
    longitude = math.remainder(longitude, 360)
    side = "" if abs(math.remainder(longitude, 180)) < step / 2 else "E" if longitude > 0 else "W"
    return f"{to_step(abs(longitude), step)}°{side}"
