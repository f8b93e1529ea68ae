"""TSPLIB instances: coordinates with any demands, or an explicit matrix."""

import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ...gauges._compiled import Ellipsoid
from ..arrow_arrays import text_array
from ..csv_parsing import chunks
from ..decoding import first_text, pieces
from ..files import File
from ..limits import COLUMNS, check_width
from ..options import WHITESPACE
from ..remarks import Remarks, shown
from ..table import Batch, DeclaredPoints, TableFile, Wanted

_SECTIONS = ("NODE_COORD_SECTION", "DISPLAY_DATA_SECTION")
_KEYWORD = re.compile(r"(?i)([A-Z_]+_SECTION|EOF)\b|([A-Z_]{4,})\s*:\s*(.*)")
_METRICS: dict[str, Any] = {
    **dict.fromkeys(("EUC_2D", "EUC_3D", "CEIL_2D", "GEO", "GEOM")),
    **dict.fromkeys(("MAN_2D", "MAN_3D"), "l1"),
    **dict.fromkeys(("MAX_2D", "MAX_3D"), "linf"),
    "ATT": Ellipsoid(np.eye(2) / 10),
}
"""The measure of each type, without TSPLIB's rounding. None is the usual one for the coordinates."""
_NOTES = {
    "ATT": "a distance is the straight line divided by √10, as TSPLIB defines it, but is not rounded up.",
    "GEO": "38.24 was read as 38° 24′. Distances are not rounded, and TSPLIB's globe is 0.1% larger.",
    "GEOM": "its distances are along great circles, in km. TSPLIB has them in metres.",
}
_BATCH_ROWS = 20_000


def is_explicit(file: File) -> bool:
    """Whether the file is a TSPLIB instance with a matrix of distances."""
    named = not file.is_folder and any(suffix in file.name.lower() for suffix in Tsplib.suffixes)
    return named and bool(re.search(r"EDGE_WEIGHT_TYPE\s*:\s*EXPLICIT", first_text(file)))


class Tsplib(TableFile):
    kind = "a TSPLIB instance"
    suffixes = (".tsp", ".atsp", ".vrp")

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return bool(re.search(r"(^|[\r\n])\s*(NODE_COORD_SECTION\s|EDGE_WEIGHT_TYPE\s*:)", first_text(file)))

    def _open(self) -> None:
        file, options, remarks = self.file, self.options, self.remarks
        self._facts: dict[str, str] = {}
        for _, line in self._lines():
            if found := _KEYWORD.match(line):
                self._facts[(found[1] or found[2]).upper()] = (found[3] or "").strip()
                check_width(len(self._facts), file.name)
        self._section = next((section for section in _SECTIONS if section in self._facts), "")
        first = next(self._rows(self._section), None) if self._section else None
        self._is_explicit = "EDGE_WEIGHT_SECTION" in self._facts
        if first is None and not self._is_explicit:
            raise InputError(f"{file.name} has no coordinates: its NODE_COORD_SECTION is missing or empty.")
        distance = self._facts.get("EDGE_WEIGHT_TYPE", "EUC_2D").upper()
        self._in_minutes, geographic = distance == "GEO", distance in ("GEO", "GEOM")
        n_axes = 0 if first is None else 3 if len(first[1]) > 3 else 2
        axes = ["latitude", "longitude"] if geographic else ["x", "y", "z"][:n_axes]
        self.declared = DeclaredPoints(axes, geographic, metric=_METRICS.get(distance))
        self._width = 1 + len(axes)
        self.names = ["node", *axes, *["demand"] * ("DEMAND_SECTION" in self._facts)]
        if distance in _NOTES:
            remarks.note(f"{file.name} is of type {distance}: {_NOTES[distance]}")
        elif distance not in _METRICS and not self._is_explicit and options.columns is None:
            raise InputError(
                f"{file.name} has distances of the type {shown(distance)}, which cannot be measured to a new "
                f"place. To measure straight lines between its coordinates, give {option('columns', axes)}.",
                parameter="columns",
            )
        elif distance not in _METRICS and options.columns is not None:
            remarks.note(f"The distances of {file.name}, of type {shown(distance)}, are not used.")

    def _lines(self) -> Iterator[tuple[int, str]]:
        unquoted = (
            piece.replace(b'"', b"'") for piece in pieces(self.file, self.options.encoding, Remarks())
        )
        for chunk in chunks(unquoted, WHITESPACE, 1, self.name):
            for number, line in enumerate(chunk.data.decode().split("\n"), chunk.line):
                if line := line.strip():
                    yield number, line

    @property
    def _dimension(self) -> int:
        """The number of nodes of a matrix."""
        stated = self._facts.get("DIMENSION", "")
        if not (stated.isdecimal() and 0 < int(stated) <= COLUMNS):
            raise InputError(f"{self.name} needs a DIMENSION from 1 to {COLUMNS:,}, not {shown(stated)}.")
        return int(stated)

    def matrix(self) -> Floats:
        """The explicit distances: all, or a triangle of symmetric ones. The diagonal is always 0."""
        if not self._is_explicit:
            raise InputError(f"{self.name} has no EDGE_WEIGHT_SECTION.", parameter="distances")
        form, n = self._facts.get("EDGE_WEIGHT_FORMAT", "FULL_MATRIX").upper(), self._dimension
        given = np.ones((n, n), bool)
        if triangle := re.fullmatch(r"(UPPER|LOWER)_(DIAG_)?(ROW|COL)", form):
            # The upper triangle by columns is the same run of numbers as the lower by rows.
            given = np.tri(n, k=0 if triangle[2] else -1, dtype=bool)
            given = given.T if (triangle[1] == "UPPER") == (triangle[3] == "ROW") else given
        elif form != "FULL_MATRIX":
            raise InputError(
                f"{self.name} has the EDGE_WEIGHT_FORMAT {shown(form)}, which TSPLIB does not define."
            )
        rows = [np.empty(0)]
        for number, line in self._section_lines("EDGE_WEIGHT_SECTION"):
            try:
                rows.append(np.array(line.split(), dtype=np.float64))
            except ValueError:
                raise InputError(f"{self.place(number)}: expected distances, not {shown(line)}.") from None
        if (count := sum(map(len, rows))) != given.sum():
            raise InputError(
                f"{self.name} has {count:,} distances, but a {form} of {n:,} nodes has {given.sum():,}."
            )
        matrix = np.zeros((n, n))
        matrix[given] = np.concatenate(rows)
        if triangle:
            matrix += matrix.T
        np.fill_diagonal(matrix, 0)
        if len(bad := np.argwhere(~(matrix >= 0))):
            one, other = bad[0]
            distance = f"{matrix[one, other]:g} from node {one + 1} to {other + 1}"
            raise InputError(f"{self.name} has the distance {distance}.")
        return matrix

    def _section_lines(self, section: str) -> Iterator[tuple[int, str]]:
        inside = False
        for number, line in self._lines():
            if not line[0].isdigit() and (found := _KEYWORD.match(line)):
                inside = (found[1] or "").upper() == section
            elif inside:
                yield number, line

    def _rows(self, section: str) -> Iterator[tuple[int, list[str]]]:
        if not section:  # A matrix with no drawing has only the numbers of its nodes.
            return ((node, [str(node)]) for node in range(1, self._dimension + 1))
        return ((number, line.split(maxsplit=5)) for number, line in self._section_lines(section))

    def _nodes(self) -> Iterator[tuple[int, list[str], InputError | None]]:
        demands = self._rows("DEMAND_SECTION") if "demand" in self.names else iter(())
        for node, demand in zip_longest(self._rows(self._section), demands):
            if node is None or ("demand" in self.names and (demand is None or demand[1][0] != node[1][0])):
                raise InputError(
                    f"{self.place((node or demand)[0])}: the demands are not those of the nodes, in order."
                )
            number, cells = node
            fault = None
            if len(cells) != self._width:
                fault = InputError(
                    f"{self.place(number)}: expected a node and {self._width - 1} coordinates, "
                    f"not {shown(' '.join(cells))}."
                )
                cells = (cells + [""] * self._width)[: self._width]
            if self._in_minutes:
                cells[1:] = map(_degrees, cells[1:])
            yield number, cells + ([*demand[1], ""][1:2] if demand else []), fault

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        nodes, count = self._nodes(), 0
        while rows := list(islice(nodes, _BATCH_ROWS)):
            count += len(rows)
            columns = zip(*(cells for _, cells, _ in rows), strict=True)
            yield Batch(
                dict(zip(self.names, map(text_array, columns), strict=True)),
                np.array([row[0] for row in rows]),
                faults={number: fault for number, _, fault in rows if fault},
            )
        stated = self._facts.get("DIMENSION", "")
        if stated.isdecimal() and int(stated) != count:
            raise InputError(
                f"{self.name} has {count:,} nodes, but its DIMENSION is {stated}. Is it cut short?"
            )


def _degrees(text: str) -> str:
    """From DDD.MM to decimal degrees. What is no number is left for the usual message."""
    try:
        value = float(text)
        return f"{int(value) + (value - int(value)) * 100 / 60:.10f}"
    except (ValueError, OverflowError):
        return text
