"""A table of edges: the numbers of two nodes, and a length."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ..._progress import note
from .. import limits
from ..files import find_files
from ..formats import SUFFIXES, open_table
from ..inference.profile import Kind, Profile
from ..inference.vocabulary import names_distance, words
from ..layout import of_columns
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..rows import RowReader

_TAILS = {"from", "tail", "source", "src", "u", "start", "origin"}
_HEADS = {"to", "head", "target", "dst", "v", "end", "destination"}
_NODES = {"node", "vertex", "junction"}
_LENGTHS = {"length", "weight"}
_DIRECTION = re.compile(r"(?i)one.?way|two.?way|direct(ed|ion)")


class EdgeList(NamedTuple):
    tails: Floats
    heads: Floats
    lengths: Floats
    location: str


def read_edges(path: str, decimal: str | None = None) -> EdgeList:
    """The columns are found by their names, or else they are the only three."""
    remarks, options = Remarks(), ReadOptions(strict=True, decimal=decimal)
    files = find_files(path, SUFFIXES, remarks)
    if len(files) != 1:
        raise InputError(f"{path} is {len(files):,} files, but a list of edges is one.", parameter="roads")
    table = open_table(files[0], options, remarks)
    if not len(table.head):
        raise InputError(f"{table.name} has no edges.", parameter="roads")
    columns = _columns(Profile(table))
    reader = RowReader(table, of_columns(columns), options, remarks, of_demand=False)
    pieces, n_edges = [], 0
    for batch in table.batches(None, remarks):
        pieces.append(reader.fields.read(batch).values)
        tails, heads, lengths = pieces[-1]
        n_edges += len(lengths)
        limits.check_count(n_edges, limits.ROAD_EDGES, table.name, "edges")
        if not (good := (tails % 1 == 0) & (heads % 1 == 0) & (lengths >= 0) & (lengths < np.inf)).all():
            raise InputError(
                f"{table.place(batch.places[good.argmin()])}: {listed(columns)} must be the whole numbers of "
                "two nodes, and a length of 0 or more.",
                parameter="roads",
            )
    for name in filter(_DIRECTION.search, table.names):
        remarks.warn(
            f"The column {shown(name)} of {table.name} is not used. Every edge goes both ways, or with "
            f"{option('directed', True)} from {shown(columns[0])} to {shown(columns[1])} alone."
        )
    for text in remarks.texts(warning=False):
        note(text)
    for text in remarks.texts(warning=True):
        warnings.warn(text, stacklevel=2)
    tails, heads, lengths = np.hstack(pieces)
    return EdgeList(tails, heads, lengths, files[0].location)


def node_column(path: str, options: ReadOptions) -> str:
    """The column of a table of points that has the numbers of their nodes."""
    remarks = Remarks()
    profile = Profile(table := open_table(find_files(path, SUFFIXES, remarks)[0], options, remarks))
    names = (
        [name for name in table.names if name not in (options.weight, options.load)]
        if len(table.head)
        else []
    )
    numbers = [name for name in names if profile[name].kind is Kind.NUMBER]
    likely = [name for name in numbers if _NODES.intersection(words(name))] or numbers
    if len(likely) != 1:
        raise InputError(
            f"A list of edges has no coordinates, so each point is the number of a node. Name that column of "
            f"{table.name} with {option('columns')}.",
            parameter="columns",
        )
    return likely[0]


def _columns(profile: Profile) -> list[str]:
    table = profile.table
    numbers = [name for name in table.names if profile[name].kind is Kind.NUMBER]
    tails, heads = (
        [name for name in numbers if known.intersection(words(name))] for known in (_TAILS, _HEADS)
    )
    if len(tails) == len(heads) == 1 and tails != heads:
        others = [name for name in numbers if name not in tails + heads]
        lengths = [name for name in others if names_distance(name) or _LENGTHS.intersection(words(name))]
        if len(lengths or others) == 1:
            return tails + heads + (lengths or others)
    elif len(numbers) == len(table.names) == 3:
        return numbers
    raise InputError(
        f"{table.name} has the columns {listed(table.names, 10)}, with numbers in "
        f"{listed(numbers, 10) or 'none'}. A list of edges has three with numbers: from, to and one length.",
        parameter="roads",
    )
