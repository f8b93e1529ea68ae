"""Reference systems: what the coordinates of some data mean on the Earth. None stands for an unknown one."""

WGS84 = "EPSG:4326"
"""Latitude and longitude in degrees, in that order."""


def is_geographic(crs: str | None) -> bool:
    """Whether coordinates in this system are latitude and longitude."""
    return crs == WGS84
