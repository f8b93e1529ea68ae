"""The sizes past which an input is refused, so that no file can exhaust the memory."""

from .._errors import InputError

MIB = 1 << 20

LINE_BYTES = 4 * MIB
"""One row of a text table, quoted line breaks included."""
COLUMNS = 20_000
JSON_DEPTH = 100
JSON_VALUE_CHARACTERS = 4 * MIB
"""One feature. The file as a whole is streamed, and has no limit."""
WORKBOOK_BYTES = 1024 * MIB
"""All parts of a workbook, unpacked."""
WORKBOOK_TEXT_BYTES = 128 * MIB
"""Its table of shared texts, which must be held in memory."""
WORKBOOK_TEXTS = 3_000_000
WORKBOOK_PART_BYTES = 8 * MIB
"""Any other part that is parsed whole, such as the styles."""
SHEET_ROWS = 1 << 20
SITE_VALUES = 20_000_000
"""The cells of a site file, which is held in memory."""
ROAD_EDGES = 50_000_000
"""The rows of a list of edges, or the stretches of road in an OpenStreetMap file."""
PBF_BYTES = 2048 * MIB
"""An OpenStreetMap file. The places of all its nodes are held while its roads are read."""
DISTANCE_IDS = 20_000_000
"""The points, or the sites, that a table of distances names."""
LANES = 100_000_000
"""The pairs of a table of costs, which is held in memory."""
ROUTER_BYTES = 256 * MIB
"""A router's answer in JSON, which is parsed whole."""
PLACES = 5_000_000
"""The rows of a table of postcodes or towns, which is held in memory."""
REGION_VERTICES = 10_000_000
KML_BYTES = 128 * MIB
"""Unpacked. GDAL holds the whole file, in about twenty times its size."""


def check_width(count: int, place: str) -> None:
    check_count(count, COLUMNS, place, "columns")


def check_count(count: int, limit: int, place: str, things: str, advice: str = "") -> None:
    if count > limit:
        raise InputError(f"{place} has more than {limit:,} {things}, which is the limit. {advice}".strip())
