"""The sites as an RFC 7946 feature collection."""

import json
import math

from .._crs import WGS84, convert
from .._model.solution import Solution

GEOJSON = "centers.geojson"


def centers_geojson(solution: Solution) -> str:
    """One point for each site of a solution whose reference system is known.

    The properties are `center`, `existing`, the solution's name columns, `points`, `weight`, `cost`,
    `mean_distance` and `max_distance`. The last two are null for a site that serves nothing.
    """
    places = convert(solution.centers, solution.crs, WGS84).tolist()
    features = [
        json.dumps(_feature(solution, site, *places[site]), ensure_ascii=False, allow_nan=False)
        for site in range(solution.k)
    ]
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def _feature(solution: Solution, site: int, latitude: float, longitude: float) -> dict[str, object]:
    weight, cost = float(solution.score.weights[site]), float(solution.score.costs[site])
    properties: dict[str, object] = {
        "center": site,
        "existing": site < solution.n_existing,
        "points": int(solution.score.counts[site]),
        "weight": weight,
        "cost": cost,
        "mean_distance": cost / weight if weight else None,
        "max_distance": float(solution.levels.max_distances[site]) if weight else None,
    }
    for column, texts in solution.site_names.items():
        key = column
        while key in properties:
            key = f"site_{key}"
        properties[key] = texts[site]
    if solution.places is not None:
        properties.setdefault("place", solution.titles[site])
    point = {"type": "Point", "coordinates": [math.remainder(longitude, 360.0), latitude]}
    return {
        "type": "Feature",
        "id": site,
        "geometry": None if math.isnan(latitude) else point,
        "properties": properties,
    }
