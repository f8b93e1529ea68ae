"""The capacities, costs and names of `Sites`, as checked arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option
from .._model.sites import ATTRIBUTES, Sites, SiteTable


def column_names(sites: Sites) -> dict[str, str]:
    """For each attribute that is given as a column's name, that name."""
    given = {name: getattr(sites, name) for name in (*ATTRIBUTES, "names")}
    return {name: value for name, value in given.items() if isinstance(value, str)}


def with_attributes(parameter: str, table: SiteTable, sites: Sites, columns: Mapping[str, Any]) -> SiteTable:
    """The table with what `sites` states. `columns` has the values of those named columns that exist."""
    stated, names = table.attributes, dict(table.names)
    for name in ATTRIBUTES:
        given = getattr(sites, name)
        values = columns.get(given) if isinstance(given, str) else given
        if values is not None:
            stated[name] = _amounts(parameter, name, values, len(table))
    if isinstance(sites.names, str) and sites.names in columns:
        names[sites.names] = _texts(parameter, columns[sites.names], len(table))
    elif not isinstance(sites.names, str | None):
        names = {"name": _texts(parameter, sites.names, len(table))} | {
            h: names[h] for h in names if h != "name"
        }
    return SiteTable.at(table.places, names, **stated)


def _amounts(parameter: str, name: str, values: Any, n_sites: int) -> Floats:
    whose = f"The {name} of {option(parameter)}"
    try:
        amounts = np.array(values, dtype=np.float64)
    except (ValueError, TypeError):
        raise InputError(f"{whose} must hold numbers.", parameter=parameter) from None
    if amounts.shape not in ((), (n_sites,)):
        raise InputError(
            f"{whose} must be one number, or one for each of the {n_sites:,} sites, but has shape "
            f"{amounts.shape}.",
            parameter=parameter,
        )
    amounts = np.broadcast_to(amounts, n_sites).copy()
    if (bad := np.flatnonzero((amounts < 0) | (np.isinf(amounts) & (name != "capacity")))).size:
        raise InputError(
            f"{whose} is {amounts[bad[0]]:g} for site {bad[0]} (counting from 0). It must be a finite "
            f"number, 0 or more.",
            parameter=parameter,
        )
    return amounts


def _texts(parameter: str, values: Any, n_sites: int) -> Sequence[str]:
    texts = ["" if value is None else str(value) for value in np.ravel(np.asarray(values, dtype=object))]
    if len(texts) != n_sites:
        raise InputError(
            f"{option(parameter)} has {n_sites:,} sites, but {len(texts):,} names.", parameter=parameter
        )
    return texts
