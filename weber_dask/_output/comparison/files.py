"""Writing a comparison to a folder."""

from collections.abc import Sequence

from ..._progress import announce
from ..._readers.spreadsheet import write_csv
from ..draft import drafting
from ..layouts import COMPARISON, REPORT
from .comparison import Comparison
from .page import render_comparison
from .scenario import open_scenarios


def publish_comparison(
    results: Sequence[str], out: str, *, confidential: bool, overwrite: bool, command: str = ""
) -> Comparison:
    scenarios = open_scenarios(results)
    with drafting(out, COMPARISON, overwrite=overwrite) as draft:
        draft.require_room([REPORT], results)
        comparison = Comparison.of(scenarios, confidential=confidential)
        announce("Drawing the report")
        draft.write(REPORT, render_comparison(comparison, command).encode(errors="replace"))
        rows = comparison.figures
        is_ascii = all(str(value).isascii() for row in rows for value in row.values())
        with draft.create(COMPARISON.marker) as file:
            write_csv(file, {column: [row[column] for row in rows] for column in rows[0]}, bom=not is_ascii)
        draft.commit()
    return comparison
