"""Money for a unit on each lane: from the demand's points to sites, or from suppliers to sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Indices
from ..._summaries.capacity.points import Lanes
from ..arrow_arrays import distinct_texts
from ..dataset import Dataset
from ..files import in_memory
from ..formats import open_table
from ..frames import is_frame
from ..remarks import Remarks, listed
from ..table_dataset import TableDataset
from .ids import no_match, refuse_lookalikes, require_same_rows, some_ids
from .pair_store import PairStore
from .pairs import PairReader, pair_tables

Names = Mapping[str, Sequence[str]]
"""The text columns of some sites, as in `SiteTable.names`."""


def read_lanes(
    source: Any,
    role: str,
    demand: Dataset,
    sites: Names,
    n_sites: int,
    suppliers: Names | None = None,
    n_suppliers: int = 0,
) -> Lanes:
    """Read a table of costs, wide or long, from the demand's rows or else from the `suppliers`, to the sites.

    `role` is the name of the parameter. Rows and sites go by their ids, or in a bare array by position.
    """
    tables = pair_tables(source, role, demand, remarks := Remarks())
    options = replace(demand.options, role=role, distance_column=None)
    if suppliers is None and isinstance(demand, TableDataset):
        inputs, used = list(demand.tables()), demand.layout.columns
    else:
        rows = demand.source if suppliers is None else dict(suppliers)
        name = "the demand" if suppliers is None else "the table of suppliers"
        file = in_memory(rows if suppliers or is_frame(rows) else np.zeros((1, 1)), name)
        inputs, used = [open_table(file, options, remarks)], []
    if options.id and not (inputs[0].find(options.id) or tables[0].find(options.id)):
        options = replace(options, id=None)  # It was meant for another table of pairs.
    reader = PairReader(tables, inputs, used, options, {column: set(own) for column, own in sites.items()})
    store = reader.read()
    if reader.id_column is None:
        origins = np.arange(demand.n_rows if suppliers is None else n_suppliers)
        require_same_rows(store.name, store.n_points, inputs[0].name, len(origins))
    else:
        origins = _origins(store, reader)
    by_position = not tables[0].named and len(store.sites) == n_sites
    columns = np.arange(n_sites) if by_position else _columns_of_sites(store, sites, n_sites)
    owners, found, values = store.pairs_of(np.arange(len(store.counts)))
    # Several sites may have one id, as the sizes on one plot do, and each gets its lanes.
    order = np.argsort(columns, kind="stable")
    first, last = np.searchsorted(columns[order], [found, found + 1])
    lanes = np.repeat(np.arange(len(found)), last - first)
    own = order[first[lanes] + np.arange(len(lanes)) - np.searchsorted(lanes, lanes)]
    starts = np.searchsorted(owners[lanes], np.arange(len(store.counts) + 1))
    remarks.pass_on()
    return Lanes(origins, starts, own, values[lanes], n_sites)


def _origins(store: PairStore, reader: PairReader) -> Indices:
    """For each row of the reader's inputs, its number in the table, or −1."""
    numbers, ids, name = [], set[str](), reader.inputs[0].name
    for texts, rows in map(distinct_texts, reader.ids()):
        ids.update(texts)
        numbers.append(np.array([store.points.get(text, -1) for text in texts])[rows])
    unused = store.unused_points(ids, name)
    if absent := sorted(ids - store.points.keys()):
        message = f"{name} has {some_ids(absent)}, for which {store.name} has no lane."
        if unused:  # Beside ids that only the table has, these are probably misspelt.
            store.remarks.warn(f"{message} That has {some_ids(unused)}, which {name} lacks.")
        else:
            store.remarks.note(message)
    return np.concatenate(numbers)


def _columns_of_sites(store: PairStore, sites: Names, n_sites: int) -> Indices:
    """For each site, its number in the table, or −1. Each file of sites may have its own column of ids."""
    ranked = sorted(sites.values(), key=lambda texts: -len(store.sites.keys() & set(texts)))
    ids = [next((own[site] for own in ranked if own[site] in store.sites), None) for site in range(n_sites)]
    if not any(ids):
        known = {column: set(texts) - {""} for column, texts in sites.items()}
        raise no_match("site_id", ("the table of sites", known), (store.name, {"": store.sites}))
    if unused := sorted(store.sites.keys() - ids, key=store.sites.__getitem__):
        lacking = {own[site] for own in ranked for site in range(n_sites) if ids[site] is None}
        refuse_lookalikes(unused, lacking, store.name, "the table of sites")
        message = f"{store.name} has lanes to {listed(unused, 5)}, which are not among the sites"
        if laneless := [text for text, own in zip(ranked[0], ids, strict=True) if own is None]:
            store.remarks.warn(
                f"{message}, and none to {listed(laneless, 5)}. If those are the same, spell them alike."
            )
        else:
            store.remarks.note(f"{message}.")
    return np.array([-1 if text is None else store.sites[text] for text in ids])
