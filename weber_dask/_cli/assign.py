"""What `assign` solves: the sites of a table, or of an earlier result on that result's terms."""

from .._api.given_sites import given_solution, state_given, state_like
from .._api.problems import options_of, require_named_columns
from .._api.sites import result_at
from .._model.formulation import Formulation
from .._output.restore import restored
from .._readers.input import Like, options_like
from .._readers.roads.files import describes_roads
from .job import Job, Work


def state_assignment(job: Job, centers: str) -> Work:
    problem = _problem(job, centers)
    options = options_of(job.request.arguments(), problem, job.data)
    return Work([problem], lambda checkpoint: [given_solution(problem, options, job.data)])


def _problem(job: Job, centers: str) -> Formulation:
    arguments = job.request.arguments() | {"metric": job.asked_metric()}
    if (result := result_at(centers)) is None:
        job.open_to_measure(arguments["metric"])
        return state_given(arguments, job.data, job.request.sites(centers))
    has_roads = job.request.roads is not None and describes_roads(result[1].get("metric"))
    saved = restored(*result, arguments["metric"] if has_roads else None)
    require_named_columns({"centers": job.request.sites(centers)}, {"centers": saved.open_sites})
    options, known = job.read_options(saved.problem.distance.metric), saved.provenance
    job.open_input(
        options_like(job.request.inputs, options, Like(known.columns, known.cell_order, known.input_crs))
    )
    job.use(job.data.in_system(saved.crs))
    if (weight := saved.provenance.weight_column) is not None and job.dataset.weight_column is None:
        same = "" if saved.problem.capacity else "The labels are the same either way. "
        caution = (
            f"{result[0].shown} was weighted by {weight!r}, but here every row counts 1. "
            f"{same}For weighted figures, add --weight."
        )
        job.pass_on(cautions=[caution])
    return state_like(arguments, job.data, saved, result[0])
