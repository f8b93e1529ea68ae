"""A long table of distances: a row for each pair of a point and a site."""

from collections.abc import Sequence

import numpy as np

from ..._errors import InputError, option
from ..inference.named_columns import find_column, require_column
from ..inference.profile import Kind, Profile
from ..inference.vocabulary import axis_of, names_distance, names_site, names_weight, words
from ..options import ReadOptions
from ..remarks import Remarks, listed, lookalikes, shown
from ..table import TableFile
from .cells import DistanceReader
from .ids import may_hold_ids, numbered
from .pair_store import PairStore

MOST_COLUMNS = 12
_ROWS_FOR_A_POINT = 1.5
_DESTINATIONS = {"to", "destination", "dest", "target"}
_RANKS = {"rank", "ranking", "order"}
_UNITS = {
    **dict.fromkeys(["minutes", "minute", "min", "mins"], "min"),
    **dict.fromkeys(["km", "kilometres", "kilometers"], "km"),
    **dict.fromkeys(["metres", "meters"], "m"),
    **dict.fromkeys(["miles", "mi"], "mi"),
}


def is_long(table: TableFile, n_rows: int, n_points: int, options: ReadOptions) -> bool:
    if not 3 <= len(table.names) <= MOST_COLUMNS:
        return False
    if options.distance_column is not None or (options.site_id and find_column(table, options.site_id)):
        return True
    if n_rows >= _ROWS_FOR_A_POINT * n_points:
        return True
    profile = Profile(table)
    others = [
        name for name in table.names if not (names_distance(name) or names_weight(name) or axis_of(name))
    ]
    n_measures = sum(profile[name].kind is Kind.NUMBER and not may_hold_ids(profile[name]) for name in others)
    return sum(map(names_distance, table.names)) == 1 and n_measures < 2


def names_destination(name: str) -> bool:
    """Whether a heading is that of the sites, where points and sites have the same ids."""
    return bool(_DESTINATIONS.intersection(words(name))) or (names_site(name) and "name" not in words(name))


def read_long(tables: Sequence[TableFile], point: str, options: ReadOptions, remarks: Remarks) -> PairStore:
    """`point` is the column with the ids of the points."""
    profile = Profile(tables[0])
    distance = _distance_column(profile, point, options)
    site = _site_column(profile, point, distance, options)
    remarks.note(
        f"{tables[0].name} has the {shown(distance)} from each {shown(point)} to each {shown(site)}."
    )
    store = PairStore(tables[0].name, _unit_in(distance), is_long=True)
    for table in tables:
        own = [require_column(table, name, "distances") for name in (point, site, distance)]
        reader = DistanceReader(table, own[2:], options, remarks)
        for batch in table.batches(None, remarks):
            points, sites = (
                numbered(batch.column(own[0]), store.points),
                numbered(batch.column(own[1]), store.sites),
            )
            for column, numbers, known in ((own[0], points, store.points), (own[1], sites, store.sites)):
                if "" in known:
                    place = table.place(batch.places[np.argmax(numbers == known[""])])
                    raise InputError(f"{place}, column {shown(column)}, has no id.", parameter="distances")
            store.add(points, sites, reader.read(batch)[:, 0])
    if alike := lookalikes(store.sites):
        remarks.warn(
            f"{tables[0].name} has sites that are spelt nearly alike, and count as different: "
            f"{listed(alike, 6)}."
        )
    return store


def _unit_in(heading: str) -> str | None:
    """The last that it names, since "min distance km" is in km. A rate, as "cost per km", is in none."""
    parts = words(heading)
    units = [_UNITS[word] for word in parts if word in _UNITS]
    if "m" in parts and not {"dist", "distance", "length"}.isdisjoint(parts):  # Elsewhere it may be minutes.
        units.append("m")
    return None if "per" in parts or "/" in heading or not units else units[-1]


def _distance_column(profile: Profile, point: str, options: ReadOptions) -> str:
    table = profile.table
    if options.distance_column is not None:
        return require_column(table, options.distance_column, "distance_column")
    site = find_column(table, options.site_id) if options.site_id else None
    numbers = [
        name for name in table.names if name not in (point, site) and profile[name].kind is Kind.NUMBER
    ]
    numbers = [name for name in numbers if not profile[name].is_id and not names_weight(name)] or numbers
    likely = (
        list(filter(names_distance, numbers))
        or [n for n in numbers if not may_hold_ids(profile[n])]
        or numbers[-1:]
    )
    if len(likely) != 1:
        found = f"{listed(likely)} may each be the distance" if likely else "no column has distances"
        raise InputError(
            f"In {table.name}, {found}. Name one with {option('distance_column')}.",
            parameter="distance_column",
        )
    return likely[0]


def _site_column(profile: Profile, point: str, distance: str, options: ReadOptions) -> str:
    """The column that best tells apart the rows of one point, and has the fewest values for that."""
    table = profile.table
    others = [name for name in table.names if name not in (point, distance)]
    if options.site_id in others:
        return options.site_id
    points = numbered(table.head.column(point), {})

    def merit(name: str) -> tuple[int, bool, bool, int]:
        sites = numbered(table.head.column(name), {})
        # A site's rank by distance tells a point's rows apart as well as its id does.
        is_rank = not _RANKS.isdisjoint(words(name))
        n_pairs = len(np.unique(points * len(points) + sites))
        return n_pairs, not is_rank, names_destination(name), -int(sites.max())

    if not (usable := [name for name in others if may_hold_ids(profile[name])]):
        raise InputError(
            f"No column of {table.name} has the ids of sites. Name it with {option('site_id')}.",
            parameter="site_id",
        )
    return max(usable, key=merit)
