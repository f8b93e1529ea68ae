"""The sites as an RFC 7946 feature collection."""

import json
import math

from .run import Plan


def centers_geojson(plan: Plan) -> str:
    """One point for each site of a plan whose centres are (latitude, longitude).

    The properties are `center`, `existing`, the plan's name columns, `points`, `weight`, `cost`,
    `mean_distance` and `max_distance`. The last two are null for a site that serves nothing.
    """
    features = [
        json.dumps(_feature(plan, site), ensure_ascii=False, allow_nan=False) for site in range(plan.k)
    ]
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def _feature(plan: Plan, site: int) -> dict[str, object]:
    latitude, longitude = map(float, plan.assignment.centers[site])
    weight, cost = float(plan.weights[site]), float(plan.costs[site])
    properties: dict[str, object] = {
        "center": site,
        "existing": site < plan.n_fixed,
        "points": int(plan.counts[site]),
        "weight": weight,
        "cost": cost,
        "mean_distance": cost / weight if weight else None,
        "max_distance": float(plan.service.max_distances[site]) if weight else None,
    }
    for column, texts in plan.names.items():
        key = column
        while key in properties:
            key = f"site_{key}"
        properties[key] = texts[site]
    return {
        "type": "Feature",
        "id": site,
        "geometry": {"type": "Point", "coordinates": [math.remainder(longitude, 360.0), latitude]},
        "properties": properties,
    }
