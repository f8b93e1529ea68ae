"""Make weber_dask/_output/towns.csv.gz, the list by which sites and maps are named.

    python workflows/towns.py --data FOLDER

FOLDER holds world_cities.csv and us_cities.csv: GeoNames' places of 15,000 and of 1,000 people or more, with
the columns name, country, latitude, longitude and population. GeoNames publishes them as cities15000 and
cities1000, under CC BY 4.0.
"""

import argparse
import csv
import gzip
import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

PACKAGE = Path(__file__).parents[1] / "weber_dask"
SMALLEST_US_TOWN = 5000
BORDER_DOUBT = 0.04
"""In degrees. The outlines are this coarse, so a town as close to another state gets none."""


def read_towns(folder: Path) -> dict[tuple[str, tuple[float, float], str], int]:
    towns = {}
    for name in ("world_cities.csv", "us_cities.csv"):
        with (folder / name).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                place = round(float(row["latitude"]), 3), round(float(row["longitude"]), 3)
                if int(row["population"]) >= SMALLEST_US_TOWN:
                    towns[row["country"], place, row["name"]] = int(row["population"])
    return dict(sorted(towns.items()))


def state_outlines() -> Iterator[tuple[str, shapely.MultiPolygon]]:
    """The postal code and the outline of each state of the USA, from the package's own TopoJSON."""
    topology = json.loads((PACKAGE / "_geo" / "natural_earth_50m.topojson").read_bytes())
    scale, origin = (np.array(topology["transform"][key]) for key in ("scale", "translate"))
    arcs = [np.cumsum(steps, axis=0) * scale + origin for steps in topology["arcs"]]
    for state in topology["objects"]["subunits"]["geometries"]:
        if state["properties"]["gu"] == "USA":
            polygons = state["arcs"] if state["type"] == "MultiPolygon" else [state["arcs"]]
            rings = [[arcs[a] if a >= 0 else arcs[~a][::-1] for a in rings[0]] for rings in polygons if rings]
            yield state["id"], shapely.MultiPolygon([shapely.Polygon(np.concatenate(r)) for r in rings])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    towns = read_towns(parser.parse_args().data)
    codes, outlines = zip(*state_outlines(), strict=True)
    states = shapely.STRtree(outlines)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "region", "latitude", "longitude", "thousands"])
    for (country, (latitude, longitude), name), people in towns.items():
        close = states.query(shapely.Point(longitude, latitude), "dwithin", BORDER_DOUBT)
        region = f"{codes[close[0]]}, US" if country == "US" and len(close) == 1 else country
        writer.writerow([name, region, latitude, longitude, round(people / 1000)])
    (PACKAGE / "_output" / "towns.csv.gz").write_bytes(gzip.compress(text.getvalue().encode(), mtime=0))


if __name__ == "__main__":
    main()
