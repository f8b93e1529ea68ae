"""A comparison as stdout shows it."""

from .._output.comparison import Comparison, wording
from .._output.draft import CHANGES, COMPARISON, REPORT, SITE_FLOWS
from .._output.folder import Folder
from .messages import show
from .terminal import fact_lines, table


def show_comparison(result: Comparison, folder: Folder) -> None:
    comparison = result._compared
    for remark in comparison.remarks():
        show([f"Note: {remark}"], stderr=True)
    labels, *columns = map(list, zip(*wording.figure_rows(comparison), strict=True))
    figures = table([("", labels)], list(zip(comparison.names, columns, strict=True)), range(len(labels)))
    files = [
        ("Output", f"{folder.shown}: {COMPARISON.marker}, {SITE_FLOWS}, {CHANGES}"),
        ("Report", folder.show(REPORT)),
    ]
    changes = fact_lines(wording.differences(comparison))
    lines = [wording.headline(comparison), "", *figures, "", *changes, "", *fact_lines(files)]
    show([line.replace("\xa0", " ") for line in lines])
