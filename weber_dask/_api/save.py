"""Writing a fitted estimator's solution to a folder."""

import warnings
from typing import NamedTuple

from .._engine.locations import Location
from .._errors import InputError
from .._model.solution import Solution
from .._output import summary
from .._output.draft import drafting
from .._output.folder import Folder
from .._output.publication import Publication, commit_solution
from .._output.record import record_of
from .._output.tables import CENTERS


class Origin(NamedTuple):
    """The result that a model was loaded from."""

    folder: Folder
    record: summary.Record


def save_with_points(
    solution: Solution, folder: Location, publication: Publication, *, overwrite: bool
) -> None:
    data = publication.data
    with drafting(folder, overwrite=overwrite) as draft:
        draft.require_room(publication.files(solution.problem), data.dataset.paths if data.dataset else ())
        publication.write(draft, solution)


def save_alone(solution: Solution, folder: Location, origin: Origin | None, *, overwrite: bool) -> None:
    """Write summary.json and centers.csv. A loaded result keeps all that its record said."""
    edited = not solution.score.is_known
    with drafting(folder, overwrite=overwrite) as draft:
        draft.require_room([CENTERS])
        if origin is not None and _still_in(origin, draft.folder) and origin.record["files"] != [CENTERS]:
            if not edited:
                return  # The folder holds this very result, with labels that only the points could restore.
            raise InputError(
                f"{draft.folder.shown} holds labels and a report for the centres as they were before the "
                f"edit, "
                "and they would be lost. Give X to make them anew, or save to another folder.",
                parameter="X",
            )
        if edited:
            warnings.warn(
                "cluster_centers_ was edited, so the result is saved without costs and counts. Give X to "
                "measure them.",
                stacklevel=3,
            )
        commit_solution(draft, record_of(solution) if origin is None or edited else origin.record)


def _still_in(origin: Origin, folder: Folder) -> bool:
    return folder.is_file(summary.NAME) and summary.decode_summary(folder.read(summary.NAME)) == origin.record
