"""Which files a run leaves, and writing them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

from .._output import summary
from .._output.layouts import LABELS
from .._output.report.geojson import centers_geojson
from .._output.report.run import Run
from .._output.tables import CENTERS, COST_BY_K, write_centers, write_cost_by_k
from .._progress import announce
from .answers import Answer
from .distance import GREAT_CIRCLE
from .job import Job
from .labelling import Findings

GEOJSON, REPORT = "centers.geojson", "report.html"


def answer_files(job: Job, metric: Any) -> list[str]:
    """What `fit` or `assign` will write besides the summary."""
    names = [CENTERS, LABELS, REPORT, *([GEOJSON] if metric == GREAT_CIRCLE else [])]
    return names if (form := _assignments(job)) == "none" else [*names, f"assignments.{form}"]


def sweep_files(ks: Sequence[int]) -> list[str]:
    return [COST_BY_K, REPORT, *(f"k={k}/{name}" for k in ks for name in (CENTERS, summary.NAME))]


def publish_answer(
    job: Job, kind: Literal["fit", "assign"], answer: Answer, found: Findings, n_passes: int
) -> summary.Record:
    """Write the files that go with the labels, and commit them all."""
    draft, assignment, (service,) = job.draft, answer.assignment, found.services
    form = _assignments(job)
    if form != "none":
        announce("Writing the assignments")
        with draft.create(f"assignments.{form}") as file:
            job.demand.write_assignments(
                file, form, lambda rows: (assignment.label(rows), assignment.assign(rows)[1])
            )
        job.pass_on(job.demand.notes, job.demand.warnings)
    _write_report(job, kind, [answer], found, n_passes)
    if assignment.metric.geographic:
        draft.write(GEOJSON, _encoded(centers_geojson(answer.plan(service))))
    record = answer.record(job, kind, service, found.baseline, n_passes)
    write_centers(draft, record)
    return _commit(job, record)


def publish_sweep(job: Job, answers: Sequence[Answer], found: Findings, n_passes: int) -> summary.Record:
    """Write the files of every k, and commit them all."""
    _write_report(job, "sweep", answers, found, n_passes)
    ks, rows = job.request.ks, []
    for k, answer, service in zip(ks, answers, found.services, strict=True):
        record = answer.record(job, "fit", service, found.baseline if answer.existing else None, n_passes)
        write_centers(job.draft, record, f"k={k}/{CENTERS}")
        job.draft.write_summary(record, within=f"k={k}")
        rows.append({"k": k, "objective": record["objective"], "saving": None, **record["service"]})
    for before, row in pairwise(rows):
        row["saving"] = before["objective"] - row["objective"]
    # The keys that every summary has describe the largest k.
    record = {"kind": "sweep", "ks": ks, "by_k": rows} | record | {"kind": "sweep"}
    write_cost_by_k(job.draft, record)
    return _commit(job, record)


def _assignments(job: Job) -> Any:
    asked = job.request.assignments
    if asked not in (None, "none") and not job.demand.is_table:
        raise ValueError(
            f"--assignments {asked} copies the rows of a table, and the input is an array or a point store. "
            "labels.zarr has each row's site; or give the table itself."
        )
    return asked or job.demand.default_assignments


def _write_report(
    job: Job,
    kind: Literal["fit", "assign", "sweep"],
    answers: Sequence[Answer],
    found: Findings,
    n_passes: int,
) -> None:
    announce("Drawing the report")
    from .._output.report.page import render_report

    last = answers[-1]
    record = last.record(job, kind, found.services[-1], None, n_passes)
    candidates = last.settings.get("candidates")
    run = Run(
        kind=kind,
        plans=[answer.plan(service) for answer, service in zip(answers, found.services, strict=True)],
        density=found.density,
        baseline=found.baseline,
        penalty=job.request.penalty,
        n_candidates=None if candidates is None else len(candidates),
        notes=record["warnings"],
        **{key: record[key] for key in ("command", "inputs", "columns", "weight_column", "geographic")},
        **{key: record[key] for key in ("n_points", "n_skipped", "criterion", "n_passes")},
    )
    job.draft.write(REPORT, _encoded(render_report(run)))


def _commit(job: Job, record: summary.Record) -> summary.Record:
    job.draft.write_summary(record)
    job.draft.commit()
    return summary.read_summary(job.draft.folder)


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")  # A file name need not be valid Unicode.
