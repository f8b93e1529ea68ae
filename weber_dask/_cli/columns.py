"""Numbers and tables lined up for a terminal."""

import math
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from .._output.report.numbers import percent
from .wording import escaped

WIDEST_CELL = 28


def padded_share(share: float) -> str:
    """With one decimal always, so that a column lines up."""
    return percent(share, padded=True)


def coordinates(values: Sequence[float], typical_distance: float | None) -> list[str]:
    """Degrees to about ten metres, and other units to a thousandth of the typical distance."""
    if typical_distance is None:
        return [f"{value:z.4f}" for value in values]
    detail = typical_distance or max(values) - min(values) or abs(values[0]) or 1.0
    return [_fixed(value, 3 - math.floor(math.log10(detail)), "") for value in values]


def same_decimals(values: Sequence[float | None], digits: int = 4) -> list[str]:
    """All with the decimals that give the largest `digits` digits."""
    largest = max((abs(value) for value in values if value), default=10.0**digits)
    places = digits - 1 - math.floor(math.log10(largest))
    return ["" if value is None else _fixed(value, places, ",") for value in values]


def _fixed(value: float, places: int, grouping: str) -> str:
    return f"{value:z{grouping}.{max(places, 0)}f}" if places <= 9 and abs(value) < 1e15 else f"{value:.6g}"


def table(
    texts: list[tuple[str, list[str]]], numbers: list[tuple[str, list[str]]], rows: range, file: str
) -> list[str]:
    columns = []
    for index, (heading, values) in enumerate([*texts, *numbers]):
        cells = [escaped(cell) for cell in (heading, *(values[row] for row in rows))]
        cells = [set_cell_size(c, WIDEST_CELL - 3) + "..." if cell_len(c) > WIDEST_CELL else c for c in cells]
        width = max(map(cell_len, cells))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([cell + pad if 0 < index < len(texts) else pad + cell for cell, pad in padded])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    hidden = len(numbers[0][1]) - len(rows)
    return [*lines, f"and {hidden:,} more in {file}"] if hidden else lines


def fact_lines(facts: Sequence[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in facts)
    return [f"{label:<{width}}  {text}" for label, text in facts]
