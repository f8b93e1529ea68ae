"""Money for a unit on each lane: from the demand's points to sites, or from suppliers to sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Indices
from ..._errors import InputError, option
from ..._summaries.capacity.points import Lanes
from ..arrow_arrays import id_texts
from ..dataset import Dataset
from ..files import in_memory
from ..formats.frame import Frame
from ..frames import is_frame
from ..inference.columns import find_column
from ..limits import LANES, check_count
from ..remarks import Remarks, listed
from ..sites import tables_beside
from ..table import TableFile
from ..table_dataset import TableDataset
from .ids import no_match, refuse_lookalikes, some_ids
from .pair_store import PairStore
from .pairs import PairReader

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
    remarks = Remarks()
    tables = tables_beside(source, role, demand, remarks, is_matrix=True)
    if not any(len(table.head) for table in tables):
        raise InputError(f"{tables[0].name} has no data rows.", parameter=role)
    options = replace(demand.options, role=role, distance_column=None)
    inputs: list[TableFile]
    if suppliers is None and isinstance(demand, TableDataset):
        inputs, used = list(demand.tables()), demand.layout.columns
    else:
        rows, name = (
            (demand.source, "the demand") if suppliers is None else (dict(suppliers), "the suppliers")
        )
        has_columns = is_frame(rows) or bool(suppliers)
        inputs = [Frame(in_memory(rows if has_columns else np.zeros((1, 1)), name), options, remarks)]
        used = []
    if options.id and not any(find_column(table, options.id) for table in (inputs[0], tables[0])):
        options = replace(options, id=None)  # It was meant for another table of pairs.
    known = {column: set(texts) for column, texts in sites.items()}
    reader = PairReader(tables, inputs, used, options, remarks, known)
    store = reader.read()
    if reader.id_column is None:
        origins = _by_position(store, reader, demand.n_rows if suppliers is None else n_suppliers, role)
    else:
        origins = _by_id(store, reader)
    columns = _columns_of_sites(store, sites, n_sites, tables[0].named, remarks)
    check_count(int(store.counts.sum()), LANES, store.name, "lanes")
    owners, found, values = store.pairs_of(np.arange(len(store.counts)))
    # Several sites may have one id, as the sizes on one plot do, and each gets its lanes.
    order = np.argsort(columns, kind="stable")
    first, last = (np.searchsorted(columns[order], found, side) for side in ("left", "right"))  # type: ignore[call-overload]
    lanes = np.repeat(np.arange(len(found)), last - first)
    own = order[first[lanes] + np.arange(len(lanes)) - np.searchsorted(lanes, lanes)]
    remarks.pass_on()
    return Lanes(
        origins, np.searchsorted(owners[lanes], np.arange(len(store.counts) + 1)), own, values[lanes], n_sites
    )


def _by_position(store: PairStore, reader: PairReader, n_rows: int, role: str) -> Indices:
    if store.n_points != n_rows:
        raise InputError(
            f"{store.name} has {store.n_points:,} rows, and {reader.inputs[0].name} {n_rows:,}. They go "
            f"by position, unless they have ids: name those with {option('id')}.",
            parameter=role,
        )
    return np.arange(n_rows)


def _by_id(store: PairStore, reader: PairReader) -> Indices:
    numbers, absent = [], set[str]()
    for cells in reader.id_cells():
        coded = id_texts(cells).dictionary_encode()
        texts = coded.dictionary.to_pylist()
        absent.update(text for text in texts if text not in store.points)
        numbers.append(np.array([store.points.get(text, -1) for text in texts])[np.asarray(coded.indices)])
    origins = np.concatenate(numbers)
    used = set(np.unique(origins).tolist())
    unused, name = [text for text, own in store.points.items() if own not in used], reader.inputs[0].name
    refuse_lookalikes(unused, {*absent, *(store.points.keys() - set(unused))}, store.name, name)
    if absent:
        # Beside ids that only the table has, these are probably misspelt.
        (reader.remarks.warn if unused else reader.remarks.note)(
            f"{name} has {some_ids(sorted(absent))}, for which {store.name} has no lane."
            + (f" That has {some_ids(unused)}, which {name} lacks." if unused else "")
        )
    return origins


def _columns_of_sites(
    store: PairStore, sites: Names, n_sites: int, is_named: bool, remarks: Remarks
) -> Indices:
    """For each site, its number in the table, or −1. Each file of sites may have its own column of ids."""
    if not is_named and len(store.sites) == n_sites:
        return np.arange(n_sites)
    ranked = sorted(sites.values(), key=lambda texts: -len(store.sites.keys() & set(texts)))
    ids = [next((own[site] for own in ranked if own[site] in store.sites), None) for site in range(n_sites)]
    if not any(ids):
        known = {column: set(texts) - {""} for column, texts in sites.items()}
        raise no_match("site_id", ("the sites", store.name), known, {"its sites": store.sites}, asked=None)
    if unused := [text for text in store.sites if text not in set(ids)]:
        lacking = {own[site] for own in ranked for site in range(n_sites) if ids[site] is None}
        refuse_lookalikes(unused, lacking, store.name, "the table of sites")
        remarks.note(f"{store.name} has lanes to {listed(unused, 5)}, which are not among the sites.")
    return np.array([-1 if text is None else store.sites[text] for text in ids])
