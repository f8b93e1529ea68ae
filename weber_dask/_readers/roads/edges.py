"""A table of edges: two nodes by their numbers or names, a length, and maybe which way the edge goes."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Mask
from ..._errors import InputError, option
from .. import limits
from ..arrow_arrays import distinct_texts
from ..fields import FieldReader
from ..files import File
from ..formats import files_of, open_table, single_file
from ..inference.vocabulary import folded, names_distance, words
from ..matrices.cells import unit_named_in
from ..matrices.ids import numbered
from ..numbers import is_empty, is_number
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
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
_WAYS = ("", *_ARROWS, *_YES, *_NO)
"""All that a column of directions may say."""


class EdgeList(NamedTuple):
    tails: Floats
    heads: Floats
    lengths: Floats
    directed: Mask
    file: File
    states_direction: bool
    """Whether a column says which way the edges go."""
    node_names: tuple[str, ...]
    """If the nodes have names, those of the numbers 0, 1, 2 and so on."""
    unit: str | None
    """That of the lengths, if their heading names one."""


def read_edges(
    source: Any, *, directed: bool = False, decimal: str | None = None, distance_column: str | None = None
) -> EdgeList:
    """The columns are found by their names, or else they are the only three."""
    remarks = Remarks()
    table = open_table(single_file(source, "roads"), ReadOptions(decimal=decimal, role="roads"), remarks)
    table.limit_rows(limits.ROAD_EDGES, "edges")
    table.require_rows()
    direction = _direction_column(table)
    columns = _columns(table, direction, distance_column)
    has_names = not all(is_number(text) for column in columns[:2] for text in table[column].sample)
    fields = FieldReader(table, of_columns(columns[2:] if has_names else columns), remarks)
    nodes, pieces, ways = dict[str, int](), [], []
    for batch in table.batches(None, remarks):
        named = [numbered(batch.column(column), nodes) for column in columns[:2] if has_names]
        values = np.vstack([*named, fields.read(batch).values])
        is_good = np.vstack([(values[:2] % 1 == 0) & (values[:2] != nodes.get("", np.nan)), values[2] >= 0])
        if not (is_good := is_good & np.isfinite(values)).all():
            row, index = np.argwhere(~is_good.T)[0]
            node = "the name of a node" if has_names else "the whole number of a node, as those above are"
            wanted = "a length of 0 or more" if index == 2 else node
            raise InputError(f"{table.cell(batch, row, columns[index])} is not {wanted}.", parameter="roads")
        pieces.append(values)
        ways.append(_ways(table, batch, direction or ""))
    tails, heads, lengths = np.hstack(pieces)
    forward, backward = _allowed(table, direction or "", np.concatenate(ways), directed)
    remarks.pass_on()
    edges = np.where(forward, tails, heads), np.where(forward, heads, tails), lengths, forward != backward
    tails, heads, lengths, one_way = (column[forward | backward] for column in edges)
    unit = unit_named_in(columns[2])
    return EdgeList(tails, heads, lengths, one_way, table.file, direction is not None, tuple(nodes), unit)


def _ways(table: TableFile, batch: Batch, column: str) -> np.ndarray:
    """For each row, the place of its direction in `_WAYS`."""
    texts, rows = distinct_texts(batch.column(column))
    said = ["" if is_empty(text) else text.lower() for text in texts]
    if unknown := [number for number, word in enumerate(said) if word not in _WAYS]:
        number = unknown[0]
        raise InputError(
            f"{table.place(batch.places[np.argmax(rows == number)])}: {shown(column)} is "
            f"{shown(texts[number])}. It may be yes, no, -1 for the opposite way, or empty.",
            parameter="roads",
        )
    return np.array(list(map(_WAYS.index, said)), np.int8)[rows]


def _allowed(table: TableFile, column: str, ways: np.ndarray, directed: bool) -> Mask:
    """Two rows: whether each edge may be taken forward, and whether backward."""
    yes, no = (_BOTH, _FORWARD) if _TWO_WAY.fullmatch(folded(column)) else (_FORWARD, _BOTH)
    meanings = _ARROWS | dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, no)
    meanings[""] = _FORWARD if directed else _BOTH
    seen = {_WAYS[way] for way in np.flatnonzero(np.bincount(ways))}
    if "b" in seen:  # As in Geofabrik's shapefiles: from the first node, to it, or both.
        meanings |= {"f": _FORWARD, "t": _BACKWARD}
    elif {"t", "f"} & seen and _ONE_WAY.fullmatch(folded(column)):
        raise InputError(
            f"In {shown(column)} of {table.name}, T and F may be true and false, or to and from the first "
            "node. Write yes and no, or forward and backward.",
            parameter="roads",
        )
    return np.array([meanings[word] for word in _WAYS]).T[:, ways]


def _direction_column(table: TableFile) -> str | None:
    """A heading such as "direction" counts only with words that are clear: 0 and 1 say nothing there."""
    likely = [name for name in table.names if _OF_DIRECTION.search(folded(name))]
    for name in likely:
        arrows = {cell.strip().lower() for cell in table[name].sample} - {"f", "t"}
        is_clear = arrows and arrows <= _ARROWS.keys() and "reverse" not in folded(name)
        if is_clear or _ONE_WAY.fullmatch(folded(name)) or _TWO_WAY.fullmatch(folded(name)):
            table.remarks.note(f"The column {shown(name)} of {table.name} says which way each edge goes.")
            return name
    if likely:
        table.remarks.warn(
            f"The column {shown(likely[0])} of {table.name} is not used. Edges go both ways, unless a column "
            f"'oneway' has yes or -1, or {option('directed', True)} is given."
        )
    return None


def _columns(table: TableFile, direction: str | None, asked: str | None) -> list[str]:
    """The tails, the heads and the lengths."""
    names = [name for name in table.names if name != direction]
    length = asked and table.require(asked, "distance_column")
    numbers = [name for name in names if table[name].is_number]
    free = [name for name in names if name != length]
    ends = _both_ends([name for name in free if name in numbers]) or _both_ends(free)
    ends = ends or (free[:2] if len(names) == 3 else [])
    others = [name for name in numbers if name not in ends]
    if not (ends and (others or length)):
        raise InputError(
            f"{table.name} has the columns {listed(table.names, 10)}, with numbers in "
            f"{listed(numbers, 10) or 'none'}. A list of edges has three: from, to and a length.",
            parameter="roads",
        )
    return [*ends, length or _length_column(table, others)]


def _both_ends(names: list[str]) -> list[str]:
    tails, heads = _ends(names, _TAILS), _ends(names, _HEADS)
    return tails + heads if len(tails) == len(heads) == 1 and tails != heads else []


def _ends(names: list[str], known: set[str]) -> list[str]:
    """The columns that may be one end of the edges. "from_node" is likelier than "from_lat"."""
    likely = [name for name in names if known.intersection(words(name))]
    return [name for name in likely if set(words(name)) <= known | _NODES | {"id", "no"}] or likely


def _length_column(table: TableFile, names: list[str]) -> str:
    likely = [name for name in names if names_distance(name) or _LENGTHS.intersection(words(name))] or names
    plain, flag = [name for name in likely if "length" in words(name)] or likely, option("distance_column")
    if len(plain) > 1:
        message = f"In {table.name}, any of {listed(plain)} may be the edges' length. Name one with {flag}."
        raise InputError(message, parameter="distance_column")
    if len(likely) > 1:
        table.remarks.note(f"The edges' lengths are {shown(plain[0])}. {flag} picks another.")
    return plain[0]


def node_column(source: Any, options: ReadOptions) -> str:
    """The column of a table of points that has the numbers of their nodes."""
    table = open_table(files_of(source, "demand", Remarks())[0], options, Remarks())
    amounts = options.weight, options.load
    numbers = [name for name in table.names if name not in amounts and table[name].is_number]
    if len(likely := [name for name in numbers if _NODES.intersection(words(name))] or numbers) != 1:
        raise InputError(
            f"A list of edges has no coordinates, so each point is the number of a node. Name that column of "
            f"{table.name} with {option('columns')}.",
            parameter="columns",
        )
    return likely[0]
