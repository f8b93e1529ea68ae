"""What OpenStreetMap's tags say of who may go where, in which direction, and how fast."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

Tags = Mapping[str, str]


class Mode(NamedTuple):
    """A way of travelling. Speeds are in km/h."""

    access_keys: tuple[str, ...]
    """The most specific first."""
    speeds: Mapping[str, float]
    """The kinds of highway that are open unless tagged otherwise, with their usual speeds."""
    other_speed: float
    """On another kind that is tagged as open, and between a place and its road."""
    top_speed: float


_DRIVEN = {
    "motorway": 100.0,
    "motorway_link": 60.0,
    "trunk": 80.0,
    "trunk_link": 50.0,
    "primary": 60.0,
    "primary_link": 40.0,
    "secondary": 50.0,
    "secondary_link": 40.0,
    "tertiary": 40.0,
    "tertiary_link": 30.0,
    "unclassified": 30.0,
    "residential": 30.0,
    "road": 30.0,
    "service": 15.0,
    "living_street": 10.0,
}
_STREETS = [kind for kind in _DRIVEN if not kind.startswith("motorway")]
_CYCLED = dict.fromkeys([*_STREETS, "cycleway"], 15.0) | dict.fromkeys(["track", "path"], 10.0)
_WALKED = dict.fromkeys([*_STREETS, "track", "path", "footway", "pedestrian", "corridor"], 5.0) | {
    "steps": 2.5
}
_KINDS = {*_DRIVEN, *_CYCLED, *_WALKED, "bridleway", "busway"}

MODES = {
    "drive": Mode(("motorcar", "motor_vehicle", "vehicle", "access"), _DRIVEN, 15.0, 140.0),
    "bike": Mode(("bicycle", "vehicle", "access"), _CYCLED, 10.0, 15.0),
    "walk": Mode(("foot", "access"), _WALKED, 5.0, 5.0),
}

_OPEN = {"yes", "designated", "permissive", "destination", "customers", "official", "dismount"}
_CLOSED = {
    *("no", "private", "permit", "restricted", "use_sidepath", "impassable"),
    *("agricultural", "forestry", "delivery", "military", "emergency", "emergency_access"),
    *("psv", "bus", "taxi"),
}
_DIRECTIONS = {
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),  # It changes with the hour, so no plan can count on it.
}
_SIDES = "forward", "backward"
_CYCLE_LANES = "cycleway", "cycleway:left", "cycleway:right", "cycleway:both"

_CROSSING_SPEEDS = {"ferry": 5.0, "shuttle_train": 10.0}  # With no `duration`. They allow for the wait.
_CLOCK = re.compile(r"(?:(\d+):)?(\d+(?:\.\d+)?)(?::(\d+))?")
_PERIOD = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?")

_PASSED_BY_CARS = {
    *("no", "entrance", "arch", "cattle_grid", "height_restrictor", "toll_booth", "border_control"),
    *("checkpoint", "gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "sally_port", "kerb"),
}
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "city_wall"}
_STILES = {"stile", "turnstile", "full-height_turnstile", "kissing_gate"}

_SPEED = re.compile(r"(\d+(?:\.\d+)?)\s*(mph|knots|km/h|kmh|kph)?")
_ZONE = re.compile(r"([a-z]{2})(?:-\w+)?:(?:zone:?)?(\d+)")
_ZONE_KEYS = "maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic"
_KILOMETRES = {"mph": 1.609344, "knots": 1.852}
_IN_MILES = {"gb", "uk", "us"}
_WALKING_PACE = 5.0
_NAMED_LIMITS = {
    **{"none": 130.0, "walk": _WALKING_PACE, "living_street": 10.0, "bicycle_road": 30.0},
    **{"urban": 50.0, "rural": 90.0, "trunk": 110.0, "motorway": 130.0},
    **{"nsl_restricted": 48.28, "nsl_single": 96.56, "nsl_dual": 112.65},
}
_COUNTRIES_WITH_OTHER_LIMITS: dict[str, dict[float, str]] = {
    "living_street": {7: "de", 20: "ru lv"},
    "urban": {30: "be-bru", 40: "ar ph", 60: "by ru za"},
    "rural": {70: "be-bru be-vlg", 80: "ca-on ch dk fr nl no ph", 100: "at de za", 110: "ar"},
    "trunk": {90: "es", 100: "at ch nl ro"},
    "motorway": {100: "ph", 110: "by no ru", 112.65: "gb uk", 120: "be ch", 140: "bg pl"},
}
_NATIONAL_LIMITS = {
    (country, zone): float(limit)
    for zone, limits in _COUNTRIES_WITH_OTHER_LIMITS.items()
    for limit, countries in limits.items()
    for country in countries.split()
}


def speeds(tags: Tags, mode_name: str) -> tuple[float, float]:
    """The speeds along the way and against it: 0 where one may not go."""
    mode, is_open = MODES[mode_name], _open_sides(tags, mode_name)
    if not any(is_open):
        return 0.0, 0.0
    if is_crossing(tags):
        return is_open[0] * _CROSSING_SPEEDS[tags["route"]], is_open[1] * _CROSSING_SPEEDS[tags["route"]]
    usual = mode.speeds.get(tags["highway"], mode.other_speed)
    if mode_name == "bike" and tags.get("bicycle") == "dismount":
        usual = _WALKING_PACE
    top = mode.top_speed if mode_name == "drive" else usual
    forward, backward = (min(_speed_limit(tags, side) or usual, top) for side in _SIDES)
    return is_open[0] * forward, is_open[1] * backward


def is_crossing(tags: Tags) -> bool:
    """Whether the way is a ferry, or a train that carries cars."""
    return tags.get("route") in _CROSSING_SPEEDS


def crossing_minutes(tags: Tags) -> float:
    """A crossing's `duration`, such as 20, 00:20, 0:20:30 or PT20M. Otherwise 0."""
    text = tags.get("duration", "").strip() if is_crossing(tags) else ""
    match = _CLOCK.fullmatch(text) or _PERIOD.fullmatch(text)
    parts = reversed(match.groups()) if match else ()
    return sum(float(part or 0) * size for part, size in zip(parts, (1 / 60, 1, 60, 1440), strict=False))


def is_joinable(tags: Tags) -> bool:
    """Whether one can get onto the way from beside it."""
    is_level = tags.get("tunnel", "no") == tags.get("bridge", "no") == "no"
    return is_level and not is_crossing(tags) and not tags["highway"].startswith("motorway")


def is_on_land(tags: Tags, mode_name: str) -> bool:
    """Whether the way shows that its two ends are not parted by water, though it may be closed."""
    kinds = (*_DRIVEN, "track") if mode_name == "drive" else _KINDS
    return tags.get("highway") in kinds and not is_crossing(tags)


def is_barrier(tags: Tags, mode_name: str) -> bool:
    """Whether a node stops those who come to it."""
    kind, (_, is_open) = tags.get("barrier"), _access(tags, MODES[mode_name].access_keys)
    if kind is None:
        # On a crossing or an entrance, the tags are about those who cross the road or leave it.
        is_of_road = tags.keys().isdisjoint(("highway", "crossing", "railway", "entrance", "amenity"))
        return is_open is False and is_of_road
    if is_open is not None:
        return not is_open
    if tags.get("locked") == "yes":
        return True
    if mode_name == "drive":
        is_passed = kind in _PASSED_BY_CARS or tags.get("bollard") == "rising"
        return tags.get("kerb") == "raised" or not is_passed
    return kind in _WALLS or (mode_name == "bike" and kind in _STILES)


def turn_rule(tags: Tags, mode_name: str) -> str:
    """What a relation asks of this mode: "no" for a banned turn, "only" for a required one, or else ""."""
    vehicles = MODES[mode_name].access_keys[:-1]
    kind, _, vehicle = tags.get("type", "").partition(":")
    if kind != "restriction" or vehicle not in ("", *vehicles) or _values(tags, "except") & {*vehicles}:
        return ""
    keys = [f"restriction:{own}" for own in vehicles]
    keys += ["restriction"] if mode_name != "walk" or vehicle else []
    value = next((tags[key] for key in keys if key in tags), "")
    rule = value.partition("_")[0]
    return rule if rule in ("no", "only") and not value.endswith("_on_red") else ""


def _values(tags: Tags, key: str) -> set[str]:
    return {value.strip() for value in tags.get(key, "").split(";")}


def _access(tags: Tags, keys: Iterable[str]) -> tuple[str, bool | None]:
    """The first of the keys that opens or closes, and whether it opens."""
    for key in filter(tags.__contains__, keys):
        if (values := _values(tags, key)) & (_OPEN | _CLOSED):
            return key, bool(values & _OPEN)
    return "", None


def _open_sides(tags: Tags, mode_name: str) -> list[bool]:
    mode, kind = MODES[mode_name], tags.get("highway")
    is_road = kind in _KINDS and (tags.get("area") != "yes" or mode_name == "walk")
    is_impassable = tags.get("impassable") == "yes" or tags.get("status") == "impassable"
    if mode_name != "walk" and tags.get("smoothness") == "impassable":
        is_impassable = True
    if is_impassable or not (is_road or is_crossing(tags)):
        return [False, False]
    is_barred = (
        tags.get("service") == "emergency_access" if mode_name == "drive" else tags.get("motorroad") == "yes"
    )
    usually, sides = is_crossing(tags) or (kind in mode.speeds and not is_barred), []
    for side, may_go in zip(_SIDES, _directions(tags, mode_name), strict=True):
        key, is_open = _access(tags, (own for key in mode.access_keys for own in (f"{key}:{side}", key)))
        # A general "yes" opens no footpath to cars, and no motorway to walkers.
        is_general = key.partition(":")[0] in ("access", "vehicle")
        if is_open is None or (is_open and is_general and kind != "track"):
            is_open = usually
        sides.append(is_open and (may_go or (key.endswith(side) and not is_general)))
    return sides


def _directions(tags: Tags, mode_name: str) -> tuple[bool, bool]:
    for key in MODES[mode_name].access_keys[:-1]:
        if (own := tags.get(f"oneway:{key}")) in _DIRECTIONS:
            return _DIRECTIONS[own]
    if mode_name == "walk" or (mode_name == "bike" and _has_contraflow(tags)):
        return True, True
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    return _DIRECTIONS.get(tags.get("oneway", ""), (True, not implied))


def _has_contraflow(tags: Tags) -> bool:
    return any(
        tags.get(lane, "").startswith("opposite") or tags.get(f"{lane}:oneway") in ("-1", "no")
        for lane in _CYCLE_LANES
    )


def _speed_limit(tags: Tags, side: str) -> float:
    """In km/h, or 0 if none is stated."""
    limit = _limit(tags.get(f"maxspeed:{side}") or tags.get("maxspeed", ""))
    # A driveway or a track may lie in a zone, but is not driven at the zone's limit.
    if limit or _DRIVEN.get(tags["highway"], 0) < _DRIVEN["residential"]:
        return limit
    return next(filter(None, (_limit(tags[key]) for key in _ZONE_KEYS if ":" in tags.get(key, ""))), 0.0)


@lru_cache(maxsize=1024)
def _limit(text: str) -> float:
    """The km/h of "50", "30 mph", "DE:zone30", "RU:urban" or "none", or 0 as for "signals"."""
    text = text.strip().lower()
    if match := _SPEED.match(text):
        return float(match[1]) * _KILOMETRES.get(match[2], 1.0)
    if match := _ZONE.fullmatch(text):
        return float(match[2]) * (_KILOMETRES["mph"] if match[1] in _IN_MILES else 1.0)
    region, _, zone = text.rpartition(":")
    national = _NATIONAL_LIMITS.get((region, zone)) or _NATIONAL_LIMITS.get((region[:2], zone))
    return national or _NAMED_LIMITS.get(zone, 0.0)
