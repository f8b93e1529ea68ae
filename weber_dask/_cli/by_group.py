"""`fit`, `sweep` and `assign` with --by."""

import tempfile
from dataclasses import replace
from pathlib import Path

from .._api.advice import note_on_water
from .._api.groups import GroupedRequest, Groups, solve_groups
from .._api.join_groups import join_groups
from .._errors import InputError
from .._kernels.head_start import compiling_ahead
from .._model.count import Count
from .._model.solution import Solution
from .._output.swap import WORK
from .job import Job, running
from .request import Request
from .resume import checkpointing, finished_record
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        asked, publication = _stated(job), job.publication()
        common = asked.without_sites()
        files = (
            publication.sweep_files([common.with_k(k) for k in request.ks])
            if request.ks
            else publication.files(common)
        )
        job.hold_output()
        if (record := finished_record(job)) is None:
            job.require_room(files)
            with checkpointing(job) as checkpoint, compiling_ahead():
                job.read_points(common)
                found = [job.with_remarks(solution) for solution in _solved(job, asked, checkpoint)]
                record = (
                    publication.write_sweep(job.draft, found)
                    if request.ks
                    else publication.write(job.draft, found[0])
                )
    show_result(record, job.draft.folder)


def _stated(job: Job) -> GroupedRequest:
    request, metric = job.request, job.asked_metric()
    if "gpkg" in map(str.lower, request.export):
        raise InputError(
            "--export gpkg cannot go with --by, as the groups' territories overlap. centers.geojson has the "
            "sites."
        )
    assert request.by is not None
    job.open_to_measure(metric)
    arguments = request.arguments() | {"metric": metric}
    if request.centers is not None:
        arguments["fixed_centers"] = request.sites(request.centers)
    return GroupedRequest.stated(
        arguments, job.data, request.by, request.ks, are_given=request.centers is not None
    )


def _solved(job: Job, asked: GroupedRequest, checkpoint: str) -> list[Solution]:
    request = job.request
    assert request.by is not None
    groups = Groups(job.data, job.dataset.cells_of(request.by), request.by, _scratch_folder(job))
    solutions, cautions = solve_groups(asked, groups, request.seed, None if asked.are_given else checkpoint)
    job.pass_on(cautions=cautions)
    joined: list[Solution] = []
    for place, k in enumerate(request.ks or [request.k]):
        own = {group: found[place] for group, found in solutions.items()}
        count = Count.of({**asked.arguments, "n_clusters": 1 if asked.are_given else k or "auto"})
        solution = join_groups(groups, own, count, request.within, groups.folder / f"labels-{place}")
        joined.append(
            replace(
                solution,
                diagnostics=replace(solution.diagnostics, kind="assign" if asked.are_given else "fit"),
            )
        )
    job.pass_on(filter(None, [note_on_water(joined)]))
    return joined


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
