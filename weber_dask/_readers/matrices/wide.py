"""A wide table of distances: a row for each point, and a column for each site."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ..._errors import InputError
from ..inference.named_columns import require_column
from ..inference.profile import Kind, Profile
from ..inference.vocabulary import axis_of, names_weight, words
from ..numbers import is_number
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..table import TableFile, unnamed
from .cells import DistanceReader, says_unreachable
from .ids import id_texts, numbered
from .pair_store import PairStore

_SUMMARY = re.compile(r"(?i)(grand )?total|sum|min(imum)?|max(imum)?|mean|median|average|avg|nearest")


def read_wide(
    tables: Sequence[TableFile],
    point: str | None,
    reserved: Collection[str],
    options: ReadOptions,
    remarks: Remarks,
) -> PairStore:
    """`point` is the column of ids, if there is one, and the `reserved` columns have another use."""
    first, store = tables[0], PairStore(tables[0].name)
    columns = _site_columns(Profile(first), {*reserved, point}, remarks)
    # Without a header, a site's id is the number of its column, from 0, as in Python.
    store.sites = {name if first.named else str(number): number for number, name in enumerate(columns)}
    for table in tables:
        own = [require_column(table, name, "distances") for name in columns]
        reader = DistanceReader(table, own, options, remarks)
        for batch in table.batches(None, remarks):
            if point is not None:
                cells = batch.column(require_column(table, point, "distances"))
                repeats = numbered(cells, store.points) != store.n_points + np.arange(len(batch))
                if repeats.any():
                    place, text = (
                        table.place(batch.places[repeats.argmax()]),
                        id_texts(cells)[repeats.argmax()],
                    )
                    raise InputError(f"{place}, repeats the id {shown(text.as_py())}.", parameter="distances")
            store.add_rows(store.n_points, reader.read(batch))
    return store


def _site_columns(profile: Profile, reserved: Collection[str | None], remarks: Remarks) -> list[str]:
    def is_site(name: str) -> bool:
        column = profile[name]
        if column.kind is Kind.TEXT:
            return says_unreachable(column)
        # An index that pandas, R or a GIS wrote, or a figure that a spreadsheet worked out for each row.
        if name in blank or (column.is_id and column.counts_rows) or _SUMMARY.fullmatch(name):
            return False
        describes = (
            len(words(name)) == 1
            and len(name) > 2
            and (names_weight(name) or axis_of(name) or name == "load")
        )
        return column.kind in (Kind.NUMBER, Kind.EMPTY) and not describes

    table = profile.table
    blank = {name for place, name in enumerate(table.names) if table.named and name == unnamed(place)}
    blank = blank if len(blank) < len(table.names) - 1 else set()
    if twice := [name for name in dict.fromkeys(table.repeated_names) if name not in reserved]:
        raise InputError(
            f"{table.name} has more than one column for {listed(twice, 5)}.", parameter="distances"
        )
    names = [name for name in table.names if name not in reserved]
    if not (columns := list(filter(is_site, names))):
        raise InputError(f"{table.name} has no column of distances.", parameter="distances")
    others = [name for name in names if name not in set(columns)] if len(columns) < len(names) else []
    left_out = f" These columns are no sites: {listed(others, 10)}." if others else ""
    remarks.note(f"{table.name} has a column for each of {len(columns):,} sites.{left_out}")
    if mixed := [
        n for n in others if profile[n].kind is Kind.TEXT and any(map(is_number, profile[n].sample))
    ]:
        remarks.warn(
            f"In {table.name}, most cells of {listed(mixed, 5)} are text, so no site was made of them. Where "
            "there is no way, leave the cell empty."
        )
    return columns
