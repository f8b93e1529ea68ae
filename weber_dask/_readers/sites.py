"""Files of existing or allowed sites, read like the demand and matched to its columns."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .dataset import Dataset
from .decoding import is_utf8
from .files import File, find_files
from .formats import SUFFIXES, open_table
from .inference.matching import match_layout
from .inference.profile import Kind, Profile
from .inference.vocabulary import names_site
from .limits import SITE_VALUES
from .options import ReadOptions
from .point_cells import spelled
from .remarks import Remarks, reading
from .rows import RowReader

_RESULT_COLUMNS = {"center", "points", "weight", "cost", "mean_distance", "max_distance"}


@dataclass(frozen=True)
class SiteFile:
    coordinates: Floats
    """One row for each site, in the order of the demand's columns."""
    names: dict[str, list[str]]
    """The file's text and id columns, with one text for each site."""
    notes: list[str]
    warnings: list[str]


def read_sites(path: str, options: ReadOptions, like: Dataset) -> SiteFile:
    """Read a file, folder or glob of sites into memory.

    `options` are the demand's. The separator and the sheet of a site file are found afresh, and its
    coordinates are those that match the demand's by name or by meaning. A row without them is left out.
    """
    remarks, points, n_sites = Remarks(), [], 0
    names: dict[str, list[str]] = {}
    for file in find_files(str(path), SUFFIXES, remarks):
        own = ReadOptions(strict=options.strict, decimal=options.decimal, encoding=_encoding(file, options))
        profile = Profile(table := open_table(file, own, remarks))
        if not len(table.head):
            raise InputError(f"{table.name} has no data rows.")
        layout = match_layout(profile, replace(like.layout, weight=None), like.first, remarks, loose=True)
        carried = _name_columns(profile, layout.columns)
        for batch, rows in RowReader(table, layout, own, remarks).read(all_columns=True):
            batch = batch.keep(~rows.skipped)
            points.append(rows.points[~rows.skipped])
            for name in dict.fromkeys([*names, *carried]):
                cells = spelled(batch.cells[name]).to_pylist() if name in carried else [""] * len(batch)
                names.setdefault(name, [""] * n_sites).extend(_unguarded(cell.strip()) for cell in cells)
            n_sites += len(batch)
            if n_sites * (len(like.columns) + 8 * len(names)) > SITE_VALUES:
                raise InputError(f"{path} has too many sites to hold in memory. Is it the demand?")
    if not n_sites:
        raise InputError(f"No row of {path} has all its coordinates.")
    coordinates = np.ascontiguousarray(np.concatenate(points))
    return SiteFile(coordinates, names, remarks.texts(warning=False), remarks.texts(warning=True))


def _encoding(file: File, options: ReadOptions) -> str | None:
    """The demand's encoding, for a file that is not UTF-8."""
    if options.encoding is None or file.is_folder or options.encoding.startswith("utf"):
        return None
    with reading(file.name, "text"), file.unpacked() as stream:
        return None if is_utf8(stream.read(1 << 20).rpartition(b"\n")[0]) else options.encoding


def _name_columns(profile: Profile, used: list[str]) -> list[str]:
    names = profile.table.names
    left_out = {*used, *(_RESULT_COLUMNS if set(names) >= _RESULT_COLUMNS else ())}
    columns = (profile[name] for name in names if name not in left_out)
    return [
        column.name
        for column in columns
        if column.kind is Kind.TEXT
        or (column.kind is Kind.NUMBER and (column.is_id or names_site(column.name)))
    ]


def _unguarded(text: str) -> str:
    """Without the mark that keeps a spreadsheet from taking a name for a formula, which is added anew."""
    return text[1:] if text[:1] == "'" and text[1:2] in tuple("=+-@") else text
