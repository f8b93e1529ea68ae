"""What `fit`, `sweep` and `assign` solve with --by."""

import tempfile
from pathlib import Path

from .._api.advice import note_on_water
from .._api.groups import GroupedRequest, Groups, solve_groups
from .._api.join_groups import join_groups
from .._errors import InputError
from .._model.solution import Solution
from .._output.swap import WORK
from .job import Job, Work


def state_groups(job: Job, column: str) -> Work:
    request, metric = job.request, job.asked_metric()
    job.open_to_measure(metric)
    arguments, are_given = request.arguments() | {"metric": metric}, request.centers is not None
    if are_given:
        arguments["fixed_centers"] = request.sites(request.centers)
    asked = GroupedRequest.stated(arguments, job.data, column, request.ks, are_given=are_given)

    def solve_all(checkpoint: str) -> list[Solution]:
        groups = Groups(job.data, job.dataset.cells_of(column), column, _scratch_folder(job))
        solutions, cautions = solve_groups(asked, groups, request.seed, None if are_given else checkpoint)
        job.pass_on(cautions=cautions)
        joined = join_groups(asked, groups, solutions, request.within)
        job.pass_on(filter(None, [note_on_water(joined)]))
        return joined

    common = asked.without_sites()
    return Work([common.with_k(k) for k in request.ks] or [common], solve_all)


def _scratch_folder(job: Job) -> Path:
    """Workers read the sorted rows and the labels, so those lie where the output does, if that is a disk."""
    folder = job.draft.folder
    if not folder.local and job.request.scheduler is not None:
        raise InputError(
            "--by with --scheduler needs --out on a file system that the workers share, not a URL.",
            parameter="by",
        )
    if not folder.local:
        return Path(job.resources.enter_context(tempfile.TemporaryDirectory(prefix="weber-dask-")))
    name = f"{WORK}/groups"
    folder.remove(name)  # A killed run may have left one.
    job.resources.callback(folder.remove, name)
    Path(folder.path(name)).mkdir()
    return Path(folder.path(name))
