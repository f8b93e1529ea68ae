"""A table of edges: the numbers of two nodes, a length, and maybe which way the edge goes."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Mask
from ..._errors import InputError, option
from ..._progress import note
from .. import limits
from ..arrow_arrays import as_text
from ..files import File
from ..formats import open_tables
from ..inference.columns import Kind, Profile
from ..inference.vocabulary import folded, names_distance, words
from ..numbers import is_empty
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..rows import RowReader
from ..table import Batch, TableFile, of_columns

_TAILS = {"from", "tail", "source", "src", "u", "start", "origin", "init", "fnode", "anode"}
_HEADS = {"to", "head", "target", "dst", "v", "end", "destination", "term", "tnode", "bnode"}
_NODES = {"node", "vertex", "junction"}
_LENGTHS = {"length", "weight"}

_ONE_WAY = re.compile(r"(is)?(oneway|directed)")
_TWO_WAY = re.compile(r"(is)?(twoway|bidirectional)")
_OF_DIRECTION = re.compile(r"oneway|twoway|^dir$|direct(ed|ion)|reverse")
_FORWARD, _BACKWARD, _BOTH, _CLOSED = (True, False), (False, True), (True, True), (False, False)
_YES, _NO = ("yes", "y", "true", "t", "1", "1.0"), ("no", "n", "false", "f", "0", "0.0")
_ARROWS = {
    **dict.fromkeys(["forward", "ft"], _FORWARD),
    **dict.fromkeys(["backward", "reverse", "tf", "-1", "-1.0"], _BACKWARD),
    **dict.fromkeys(["both", "b", "alternating"], _BOTH),
    "reversible": _CLOSED,
}


class EdgeList(NamedTuple):
    tails: Floats
    heads: Floats
    lengths: Floats
    directed: Mask
    file: File
    states_direction: bool
    """Whether a column says which way the edges go."""


def read_edges(
    source: Any, *, directed: bool = False, decimal: str | None = None, distance_column: str | None = None
) -> EdgeList:
    """The columns are found by their names, or else they are the only three."""
    remarks, options = Remarks(), ReadOptions(strict=True, decimal=decimal, role="roads")
    table, *others = open_tables(source, options, remarks)
    if others:
        raise InputError(
            f"{source} is {1 + len(others):,} files, but a list of edges is one.", parameter="roads"
        )
    limits.check_count(table.n_stated_rows or 0, limits.ROAD_EDGES, table.name, "edges")
    if not len(table.head):
        raise InputError(f"{table.name} has no edges.", parameter="roads")
    direction = _direction_column(table, remarks)
    columns = _columns(Profile(table), direction, distance_column, remarks)
    reader = RowReader(table, of_columns(columns), options, remarks, of_demand=False)
    pieces, n_edges, directions = [], 0, _Directions(table, direction, directed)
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
        directions.add(batch)
    (tails, heads, lengths), (forward, backward) = np.hstack(pieces), directions.allowed()
    for text in remarks.texts(warning=False):
        note(text)
    for text in remarks.texts(warning=True):
        warnings.warn(text, stacklevel=2)
    edges = np.where(forward, tails, heads), np.where(forward, heads, tails), lengths, forward != backward
    tails, heads, lengths, one_way = (column[forward | backward] for column in edges)
    return EdgeList(tails, heads, lengths, one_way, table.file, direction is not None)


class _Directions:
    """The cells of a column such as `oneway`. What T and F mean is clear only when all have been seen."""

    def __init__(self, table: TableFile, column: str | None, directed: bool) -> None:
        self._table, self._column, self._unstated = table, column or "", _FORWARD if directed else _BOTH
        self._words: list[str] = []
        self._codes: list[NDArray[np.int8]] = []
        yes, no = (_BOTH, _FORWARD) if _TWO_WAY.fullmatch(folded(self._column)) else (_FORWARD, _BOTH)
        self._meanings = _ARROWS | dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, no)

    def add(self, batch: Batch) -> None:
        cells = as_text(batch.column(self._column)).dictionary_encode()
        rows, codes = cells.indices.to_numpy(), []
        for number, cell in enumerate(cells.dictionary.to_pylist()):
            word = "" if is_empty(cell) else cell.strip().lower()
            if word and word not in self._meanings:
                place = batch.places[np.argmax(rows == number)]
                raise InputError(
                    f"{self._table.place(place)}: {shown(self._column)} is {shown(cell)}. It may be yes, no, "
                    "-1 for the opposite way, or empty.",
                    parameter="roads",
                )
            self._words += [word] * (word not in self._words)
            codes.append(self._words.index(word))
        self._codes.append(np.array(codes, np.int8)[rows])

    def allowed(self) -> Mask:
        """Two rows: whether each edge may be taken forward, and whether backward."""
        seen, meanings = self._words, self._meanings | {"": self._unstated}
        if "b" in seen:  # As in Geofabrik's shapefiles: from the first node, to it, or both.
            meanings |= {"f": _FORWARD, "t": _BACKWARD}
        elif {"t", "f"}.intersection(seen) and _ONE_WAY.fullmatch(folded(self._column)):
            raise InputError(
                f"In {shown(self._column)} of {self._table.name}, T and F may be true and false, or to and "
                "from the first node. Write yes and no, or forward and backward.",
                parameter="roads",
            )
        allowed: Mask = np.array([meanings[word] for word in seen])[np.concatenate(self._codes)].T
        return allowed


def _direction_column(table: TableFile, remarks: Remarks) -> str | None:
    """A heading such as "direction" counts only with words that are clear: 0 and 1 say nothing there."""
    likely, found = [name for name in table.names if _OF_DIRECTION.search(folded(name))], None
    for name in likely:
        cells = {cell.strip().lower() for cell in Profile(table)[name].sample}
        is_clear = cells <= {*_ARROWS, "f", "t"} and "reverse" not in folded(name) and len(cells - {"f", "t"})
        if found is None and (
            _ONE_WAY.fullmatch(folded(name)) or _TWO_WAY.fullmatch(folded(name)) or is_clear
        ):
            found = name
    if found:
        remarks.note(f"The column {shown(found)} of {table.name} says which way each edge goes.")
    elif likely:
        remarks.warn(
            f"The column {shown(likely[0])} of {table.name} is not used. Edges go both ways, unless a column "
            f"'oneway' has yes or -1, or {option('directed', True)} is given."
        )
    return found


def node_column(source: Any, options: ReadOptions) -> str:
    """The column of a table of points that has the numbers of their nodes."""
    remarks = Remarks()
    profile = Profile(table := open_tables(source, options, remarks)[0])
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


def _columns(profile: Profile, direction: str | None, length: str | None, remarks: Remarks) -> list[str]:
    """The tails, the heads and the lengths."""
    table = profile.table
    names = [name for name in table.names if name != direction]
    numbers = [name for name in names if profile[name].kind is Kind.NUMBER]
    if length is not None:
        alike = [length] if length in names else [name for name in names if folded(name) == folded(length)]
        if len(alike) != 1:
            raise InputError(
                f"{option('distance_column', length)} is no column of {table.name}, which has "
                f"{listed(names)}.",
                parameter="distance_column",
            )
        [length] = alike
    tails, heads = (_ends([name for name in numbers if name != length], own) for own in (_TAILS, _HEADS))
    ends = tails + heads
    if not len(tails) == len(heads) == 1 or tails == heads:
        ends = [name for name in numbers if name != length][:2] if len(numbers) == len(names) == 3 else []
    others = [name for name in numbers if name not in ends]
    if not (ends and (others or length)):
        raise InputError(
            f"{table.name} has the columns {listed(table.names, 10)}, with numbers in "
            f"{listed(numbers, 10) or 'none'}. A list of edges has three with numbers: from, to and length.",
            parameter="roads",
        )
    return [*ends, length or _length_column(others, table.name, remarks)]


def _ends(names: list[str], known: set[str]) -> list[str]:
    """The columns that may be one end of the edges. "from_node" is likelier than "from_lat"."""
    likely = [name for name in names if known.intersection(words(name))]
    return [name for name in likely if set(words(name)) <= known | _NODES | {"id", "no"}] or likely


def _length_column(names: list[str], table_name: str, remarks: Remarks) -> str:
    likely = [name for name in names if names_distance(name) or _LENGTHS.intersection(words(name))] or names
    plain = [name for name in likely if "length" in words(name)] or likely
    if len(plain) > 1:
        raise InputError(
            f"In {table_name}, any of {listed(plain)} may be the edges' length. Name one with "
            f"{option('distance_column')}.",
            parameter="distance_column",
        )
    if len(likely) > 1:
        remarks.note(f"The edges' lengths are {shown(plain[0])}. {option('distance_column')} picks another.")
    return plain[0]
