"""What the tags of an OpenStreetMap way say of who may use it, in which direction, and how fast."""

import re
from collections.abc import Mapping
from typing import NamedTuple

Tags = Mapping[str, str]


class Mode(NamedTuple):
    """A way of travelling. Speeds are in km/h."""

    access_keys: tuple[str, ...]
    """The most specific first."""
    speeds: Mapping[str, float]
    """The kinds of highway that are open unless tagged otherwise, with their usual speeds."""
    other_speed: float
    """On another kind that is tagged as open, and between a place and its node."""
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

_OPEN = {"yes", "designated", "permissive", "destination", "customers", "official"}
_CLOSED = {
    "no",
    "private",
    "agricultural",
    "forestry",
    "delivery",
    "military",
    "emergency",
    "permit",
    "use_sidepath",
}
_DIRECTIONS = {
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),  # It changes with the hour, so no plan can count on it.
}
_SPEED = re.compile(r"(\d+(?:\.\d+)?)\s*(mph|knots|km/h|kmh|kph)?")
_KILOMETRES = {"mph": 1.609344, "knots": 1.852}
_WALKING_PACE = 5.0


def speeds(tags: Tags, mode_name: str) -> tuple[float, float]:
    """The speeds along the way and against it: 0 where one may not go."""
    mode = MODES[mode_name]
    if not _is_open(tags, mode_name):
        return 0.0, 0.0
    usual = mode.speeds.get(tags["highway"], mode.other_speed)
    if mode_name == "bike" and tags.get("bicycle") == "dismount":
        usual = _WALKING_PACE
    top = mode.top_speed if mode_name == "drive" else usual
    forward, backward = (
        min(_limit(tags.get(f"maxspeed:{side}") or tags.get("maxspeed", "")) or usual, top) * allowed
        for side, allowed in zip(("forward", "backward"), _directions(tags, mode_name), strict=True)
    )
    return forward, backward


def _is_open(tags: Tags, mode_name: str) -> bool:
    mode, kind = MODES[mode_name], tags.get("highway")
    if kind not in _KINDS or (tags.get("area") == "yes" and mode_name != "walk"):
        return False
    usually = kind in mode.speeds and (mode_name == "drive" or tags.get("motorroad") != "yes")
    for key in mode.access_keys:
        values = {value.strip() for value in tags.get(key, "").split(";")}
        if values & _OPEN or "dismount" in values:
            # A general "yes" opens no footpath to cars, and no motorway to walkers.
            return usually or key not in ("access", "vehicle") or kind == "track"
        if values & _CLOSED:
            return False
    return usually


def _directions(tags: Tags, mode_name: str) -> tuple[bool, bool]:
    for key in MODES[mode_name].access_keys[:-1]:
        if (own := tags.get(f"oneway:{key}")) in _DIRECTIONS:
            return _DIRECTIONS[own]
    lanes = (tags.get(key, "") for key in ("cycleway", "cycleway:left", "cycleway:right"))
    if mode_name == "walk" or (mode_name == "bike" and any(lane.startswith("opposite") for lane in lanes)):
        return True, True
    implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] == "motorway"
    return _DIRECTIONS.get(tags.get("oneway", ""), (True, not implied))


def _limit(text: str) -> float:
    """A `maxspeed` in km/h, or 0 if it gives no number, as "none", "signals" and "RO:urban" do."""
    if text == "walk":
        return _WALKING_PACE
    match = _SPEED.match(text.strip())
    return float(match[1]) * _KILOMETRES.get(match[2], 1.0) if match else 0.0
