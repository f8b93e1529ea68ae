"""The members of a GeoJSON object that are more than cells: its geometry and its reference system."""

import json
import re
from typing import Any

from ..files import File
from ..table import Number

_TAIL_BYTES = 1 << 16


def json_text(value: Any) -> str:
    """A parsed value as JSON again, with its numbers as they were written."""
    if isinstance(value, list):
        return f"[{', '.join(map(json_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{json_text(key)}: {json_text(item)}' for key, item in value.items())}}}"
    return value if type(value) is Number else json.dumps(value, ensure_ascii=False)


def geometry_text(geometry: Any) -> str:
    """Like `json_text`, and much faster for a long list of coordinates."""
    if not isinstance(geometry, dict) or "coordinates" not in geometry:
        return json_text(geometry)
    coordinates = json.dumps(geometry["coordinates"]).replace('"', "")
    return f'{{"type": {json_text(geometry.get("type"))}, "coordinates": {coordinates}}}'


def crs_name(member: Any) -> str | None:
    """What a "crs" member names. RFC 7946 dropped it, but GIS programs still write it."""
    if not isinstance(member, dict):
        return None
    about = member.get("properties") or {}
    return str(about.get("name") or f"EPSG:{about.get('code', 4326)}")


def crs_at_the_end(file: File) -> str | None:
    """A "crs" member after the features, which must be known before the first of them is read."""
    with file.unpacked() as stream:
        if stream.seekable() and not file.members:
            stream.seek(max(0, stream.seek(0, 2) - _TAIL_BYTES))
        tail = b""
        while piece := stream.read(1 << 20):
            tail = (tail + piece)[-_TAIL_BYTES:]
    for found in list(re.finditer(rb'"crs"\s*:', tail))[-3:]:
        try:  # Only a member of the outermost object is followed by just one closing brace too many.
            return crs_name(json.loads(b"{" + tail[found.start() :])["crs"])
        except (ValueError, RecursionError):
            continue
    return None
