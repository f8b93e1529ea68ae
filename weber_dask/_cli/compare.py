"""`weber-dask compare`."""

import shlex

from .._display import showing_progress
from .._output.comparison import wording
from .._output.comparison.comparison import Comparison
from .._output.comparison.files import publish_comparison
from .._output.folder import Folder
from .._output.layouts import COMPARISON, REPORT
from .columns import fact_lines, table
from .request import Request
from .wording import show


def run(request: Request) -> None:
    with showing_progress(quiet=request.quiet):
        comparison = publish_comparison(
            request.inputs,
            request.out,
            confidential=request.confidential,
            overwrite=request.overwrite,
            command=shlex.join(request.command),
        )
    for remark in comparison.remarks():
        show([f"Note: {remark}"], stderr=True)
    show(_lines(comparison, Folder(request.out)))


def _lines(comparison: Comparison, folder: Folder) -> list[str]:
    names = [scenario.name for scenario in comparison.scenarios]
    labels, *columns = map(list, zip(*wording.figure_rows(comparison), strict=True))
    width = max(map(len, labels))
    figures = table(
        [("", [label.ljust(width) for label in labels])],
        list(zip(names, columns, strict=True)),
        range(len(labels)),
        "",
    )
    changes = [(name, wording.differences(comparison, index)) for index, name in enumerate(names)]
    files = [("Output", folder.show(COMPARISON.marker)), ("Report", folder.show(REPORT))]
    lines = [wording.headline(comparison), "", *figures, "", *fact_lines(changes[1:]), "", *fact_lines(files)]
    return [line.replace("\xa0", " ") for line in lines]
