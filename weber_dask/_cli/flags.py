"""Every flag, in the groups that subcommands share and `--help` shows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from . import values


class Flag(click.Option):
    """An option under a heading of the help."""

    def __init__(self, heading: str, *names: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.heading = heading


def _switch(heading: str, name: str, text: str) -> Flag:
    return Flag(heading, name, is_flag=True, help=text)


def _value(heading: str, usage: str, read: Callable[[str], Any], text: str, **settings: Any) -> Flag:
    name, metavar = usage.split()
    names = [name, *settings.pop("more_names", ())]

    def convert(context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> Any:
        # Left to itself, click would keep the last value and drop the others in silence.
        if "," not in metavar and len(set(given)) > 1:
            raise click.BadParameter(f"it takes one value, but was given {' and '.join(map(repr, given))}.")
        try:
            return read(",".join(dict.fromkeys(given))) if given else None
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return Flag(heading, *names, metavar=metavar, multiple=True, callback=convert, help=text, **settings)


def _limit(name: str, text: str) -> Flag:
    """A flag that may be given twice: as a column of the site files, and as a number."""

    def convert(context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> Any:
        try:
            return values.limits(list(dict.fromkeys(given)))
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return Flag(_LOADS, name, metavar="N|COLUMN", multiple=True, callback=convert, help=text)


def _choice(heading: str, name: str, choices: list[str], text: str) -> Flag:
    return Flag(heading, name, type=click.Choice(choices, case_sensitive=False), help=text)


_SITES, _SEARCH, _INPUT, _DISTANCE, _OUTPUT, _RUN = (
    "Sites",
    "Search",
    "Input",
    "Distance",
    "Output",
    "Running",
)

_GOAL, _LOADS = "Goal", "Capacities and money"

INPUTS = click.Argument(["inputs"], nargs=-1, required=True, metavar="INPUT...")
RESULTS = click.Argument(["inputs"], nargs=-1, required=True, metavar="DIR...")

HOW_MANY = [
    _value(
        _SITES,
        "-k N",
        values.one_k,
        "The number of sites, existing ones included.",
    ),
    _value(
        _SITES,
        "--penalty COST",
        values.amount,
        "Instead of -k: the cost of one new site, in weight times distance. A site opens if it saves more.",
    ),
    _value(_SITES, "--max-clusters N", values.count, "Without -k: the most sites allowed."),
]
RANGE_OF_K = _value(
    _SITES,
    "-k RANGE",
    values.many_ks,
    "The numbers of sites, existing ones included: 1..30, 10..100:10 or 2,5,10.",
    more_names=["ks"],
    required=True,
)
BY = _value(
    _SITES, "--by COLUMN", str, "One plan for each value of this column, which also splits site files."
)
SITE_FILES = [
    _value(_SITES, "--fixed FILE", values.location, "A table of existing sites, which stay where they are."),
    _value(_SITES, "--candidates FILE", values.location, "A table of the only places allowed for new sites."),
    _value(_SITES, "--closable FILE", values.location, "A table of existing sites that may stay or close."),
    _value(_SITES, "--max-new N", partial(values.count, least=0), "The most new sites."),
    _value(_SITES, "--region FILE|land", values.location, "New sites lie in these polygons, or on land."),
    _value(_SITES, "--avoid FILE", values.location, "New sites lie outside these polygons."),
]
GOAL = [
    _value(
        _GOAL,
        "--objective NAME",
        str.lower,
        "What to minimise: the total distance (total, the default), the demand beyond --radius (coverage), "
        "or the greatest distance (worst).",
    ),
    _value(_GOAL, "--radius R", values.distance, "Demand within this distance of its site is covered."),
    _value(
        _GOAL,
        "--cover SHARE",
        values.share,
        "The share, such as 95%, that must be within --radius. Without -k, the fewest sites that can do it.",
    ),
    _value(
        _GOAL,
        "--certify [GAP]",
        values.gap,
        "Prove how far from the best the answer can be, and stop at a gap such as 1%.",
        is_flag=False,
        flag_value="auto",
    ),
]
LOADS = [
    _limit(
        "--capacity", "The most load of a site: a column of the site files, a number for the rest, or both."
    ),
    _limit("--min-load", "The least load of an open site, likewise."),
    _switch(_LOADS, "--split", "Let sites share a point."),
    _value(_LOADS, "--site-cost COLUMN", str, "The site files' column with what an open site costs."),
    _value(
        _LOADS, "--rate R", values.positive_amount, "Money for one unit of weight times distance. Default 1."
    ),
]
CENTERS = _value(
    _SITES,
    "--centers DIR|FILE",
    values.location,
    "A result folder, whose metric, standardisation and outlier distance are used; or a table of sites.",
    required=True,
)

SOLVER = [
    _choice(
        _SEARCH, "--solver", ["auto", "paper"], "auto (default), or the published method, which is slower."
    ),
    _value(_SEARCH, "--starts N", values.count, "Independent starts, of which the best is kept. Default 1."),
]
SEARCH = [
    _value(
        _SEARCH, "--effort E", values.amount, "How hard to search: 0 is local, 10 is thorough. Default 1."
    ),
    _value(_SEARCH, "--seed N", values.seed, "The same seed gives the same answer. Default 0."),
]

READING = [
    _value(
        _INPUT,
        "--columns A,B,...",
        values.names,
        "The coordinates. Default: latitude and longitude, else x, y, z, else the number columns.",
    ),
    _value(_INPUT, "--weight COLUMN", str, "The demand at each point. Default: every row counts 1."),
    _value(_INPUT, "--load COLUMN", str, "What each point uses of a capacity. Default: its weight."),
    _value(
        _INPUT, "--name COLUMN", str, "Names the rows, and so the places near each site. Default: detected."
    ),
    _switch(_INPUT, "--strict", "Stop at a row with an empty coordinate or weight, instead of skipping it."),
    _switch(_INPUT, "--skip-bad", "Skip rows that cannot be read, and list them in bad_rows.csv."),
    _value(_INPUT, "--delimiter C", str, "The separator of cells, such as ';' or tab. Default: detected."),
    _value(_INPUT, "--decimal C", str, "The decimal mark, '.' or ','. Default: detected."),
    _value(_INPUT, "--encoding NAME", str, "The text encoding, such as cp1252. Default: detected."),
    _value(_INPUT, "--sheet NAME", str, "The sheet of an Excel workbook."),
    _value(_INPUT, "--layer NAME", str, "The layer of a GeoPackage. For any file: city.gpkg:depots."),
    _value(
        _INPUT, "--crs CODE", str, "The reference system of a table that declares none, such as EPSG:27700."
    ),
]

DISTANCE = [
    _value(
        _DISTANCE,
        "--metric NAME",
        str.lower,
        "great_circle (km; the default for latitude and longitude), l2 (straight line; the default "
        "otherwise), l1 (street grid), linf, l with any power, such as l1.5, or angular (radians between "
        "vectors, for embeddings).",
    ),
    _value(_DISTANCE, "--gauge FILE", values.location, "Instead of --metric: a JSON file with a unit ball."),
    _value(
        _DISTANCE,
        "--distances FILE",
        values.location,
        "Instead: a matrix, with a column for each site or a row for each pair.",
    ),
    _value(_DISTANCE, "--id COLUMN", str, "The ids that join INPUT to --distances. Default: detected."),
    _value(
        _DISTANCE, "--site-id COLUMN", str, "The ids that join site files to --distances. Default: detected."
    ),
    _value(_DISTANCE, "--distance-column COLUMN", str, "The distances, if a row of --distances has several."),
    _value(
        _DISTANCE, "--roads FILE", values.location, "Instead: an OpenStreetMap file, or a table of edges."
    ),
    _choice(_DISTANCE, "--mode", ["drive", "bike", "walk"], "How the roads are travelled. Default: drive."),
    _choice(_DISTANCE, "--measure", ["time", "distance"], "Minutes (default) or kilometres along the roads."),
    _switch(_DISTANCE, "--directed", "Each edge in the table of --roads leads one way only."),
    _choice(_DISTANCE, "--units", ["km", "m", "mi", "ft"], "The unit of all distances, given and reported."),
    _value(
        _DISTANCE, "--detour F", values.positive_amount, "Multiply straight-line distances by F, such as 1.3."
    ),
    _switch(_DISTANCE, "--standardize", "Divide each column by its standard deviation before measuring."),
    _value(
        _DISTANCE,
        "--outlier-distance D",
        values.positive_distance,
        "A point farther than D from every site costs as if at D, and pulls on none.",
    ),
    _value(
        _DISTANCE,
        "--within D,D,...",
        values.distances,
        "Report the share of demand within these distances: 25 or 500mi.",
    ),
]

OUT_FOLDER = _value(
    _OUTPUT,
    "--out DIR",
    values.result_folder,
    "The folder or URL for the result.",
    more_names=["-o"],
    required=True,
)
OUT_STORE = [
    _value(
        _OUTPUT,
        "--out STORE",
        values.location,
        "The folder or URL for the point store, such as demand.zarr.",
        more_names=["-o"],
        required=True,
    ),
    _value(_OUTPUT, "--chunk-rows N", values.count, "Rows in each chunk. Default: about 8 MiB of them."),
]
ASSIGNMENTS = _choice(
    _OUTPUT,
    "--assignments",
    ["csv", "parquet", "partitioned", "none"],
    "The format of the table's rows with their site and distance. Default: parquet for Parquet, else csv. "
    "partitioned mirrors the input's files under assignments/, and is the quickest for large input.",
)
EXPORT = _value(
    _OUTPUT, "--export gpkg,xlsx", values.names, "Also write plan.gpkg for a GIS, or plan.xlsx, or both."
)
CONFIDENTIAL = _switch(
    _OUTPUT, "--confidential", "Keep the positions and names of single points out of report.html."
)
OVERWRITE = _switch(_OUTPUT, "--overwrite", "Replace earlier output, once the new is complete.")

RESUME = _switch(_RUN, "--resume", "Carry on from where an interrupted run with the same --out stopped.")
QUIET = _switch(_RUN, "--quiet", "Show no progress. Warnings and the result still appear.")
RUNNING = [
    _value(
        _RUN,
        "--scheduler ADDRESS|FILE",
        values.location,
        "A Dask scheduler, whose workers must see the input and --out. Default: this machine's cores.",
    ),
    QUIET,
]
