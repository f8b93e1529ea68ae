"""The sizes past which an input is refused, so that no file can exhaust the memory."""

from .._errors import InputError

MIB = 1 << 20

LINE_BYTES = 4 * MIB
"""One row of a text table, quoted line breaks included."""
COLUMNS = 20_000
KEYS = 200_000
"""The different texts in a column of current sites, of sites that must be kept, or of a breakdown."""
JSON_VALUE_CHARACTERS = 4 * MIB
"""One feature. The file as a whole is streamed, and has no limit."""
ROUTER_BYTES = 256 * MIB
"""A router's answer in JSON, which is parsed whole."""
WORKBOOK_BYTES = 1024 * MIB
"""All parts of a workbook, unpacked."""
WORKBOOK_TEXT_BYTES = 128 * MIB
"""Its table of shared texts, which must be held in memory."""
WORKBOOK_TEXTS = 3_000_000
WORKBOOK_PART_BYTES = 8 * MIB
"""Any other part that is parsed whole, such as the styles."""
SHEETS = 200
"""The visible sheets among which one is chosen, by the first rows of each. One that is named is found."""
SHEET_ROWS = 1 << 20
KML_BYTES = 128 * MIB
"""Unpacked. GDAL holds the whole file, in about twenty times its size."""
RASTER_CELLS = 100_000_000_000
"""The whole Earth in cells of 100 m has fewer."""
RASTER_TILE_BYTES = 128 * MIB
"""One tile or strip, which cannot be unpacked in parts."""
DELTA_LOG_BYTES = 1024 * MIB
"""A Delta table's latest checkpoint and the commits after it, whose list of files is held in memory."""

# The tables beside the demand are held in memory.
SITE_VALUES = 20_000_000
"""The cells of a table of sites, where a text counts as eight."""
SUPPLIERS = 10_000
"""Each has a cost to every site."""
COMPETITORS = 100_000
"""Each pulls on every point."""
PLACES = 5_000_000
"""The rows of a table of postcodes or towns."""
DISTANCE_IDS = 20_000_000
"""The points, or the sites, that a table of pairs names."""
LANES = 100_000_000
"""The pairs of a table of costs."""
ROAD_EDGES = 50_000_000
"""The rows of a list of edges, or the stretches of road in an OpenStreetMap file."""
PBF_BYTES = 2048 * MIB
"""An OpenStreetMap file. The places of all its nodes are held while its roads are read."""
REGION_VERTICES = 10_000_000


def check_width(count: int, place: str) -> None:
    check_count(count, COLUMNS, place, "columns")


def check_count(count: int, limit: int, place: str, things: str, advice: str = "") -> None:
    if count > limit:
        raise InputError(f"{place} has more than {limit:,} {things}, which is the limit. {advice}".strip())
