"""A solution as the record in summary.json. Nothing is pickled."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from .._metrics.matrix import Matrix
from .._model.groups import GroupedSolution
from .._model.proof import proof_sentence
from .._model.solution import Solution
from .summary import Record

_FIGURES_OF_A_GROUP = (
    *("n_clusters", "n_fixed", "n_points", "total_weight", "objective", "penalized_objective"),
    *("total_distance", "max_distance", "covered", "lower_bound", "gap", "stop_reason", "service"),
)


def record_of(solution: Solution) -> Record:
    """What `restored` reads back, and the service levels and provenance if the points were read for them."""
    problem, score, diagnostics = solution.problem, solution.score, solution.diagnostics
    return {
        "kind": diagnostics.kind,
        "objective": score.objective,
        "penalized_objective": solution.penalized_objective,
        "total_distance": score.total_distance,
        "max_distance": score.max_distance,
        "covered": score.covered,
        "transport_cost": problem.rate * score.objective,
        "site_cost": problem.site_cost(solution.ids),
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        **({} if solution.lower_bound is None else {"proof": proof_sentence(solution)}),
        "n_clusters": solution.k,
        "n_fixed": solution.n_fixed,
        "n_points": solution.totals.n_points,
        "n_skipped": solution.totals.n_skipped,
        "total_weight": solution.totals.weight,
        "metric": problem.distance.description,
        "metric_label": problem.distance.label,
        "columns": list(solution.columns),
        **({"n_features": problem.metric.n_sites} if isinstance(problem.metric, Matrix) else {}),
        "crs": solution.provenance.source_crs or solution.crs,
        "geographic": solution.is_geographic,
        "scale": problem.scale,
        "unit": problem.metric.unit_name,
        "n_passes": diagnostics.n_passes,
        "n_iter": diagnostics.n_iter,
        "stop_reason": None if diagnostics.kind == "assign" else diagnostics.stop_reason,
        "criterion": problem.criterion,
        **({} if solution.service is None else _of_the_points(solution)),
        **({"site_names": solution.site_names} if solution.service or solution.site_names else {}),
        **({} if score.is_known else {"edited": True}),
        "centers": solution.centers,
        "sites": _by_center(solution),
        **_of_the_plan(solution),
        **({"groups": _of_the_groups(solution)} if isinstance(solution, GroupedSolution) else {}),
        "history": diagnostics.history,
        "settings": _settings(solution),
    }


def sweep_record(solutions: Sequence[Solution]) -> Record:
    """The figures of each k. The keys that every record has describe the largest."""
    ks = [solution.problem.count.n_clusters for solution in solutions]
    rows = [
        {
            "k": k,
            "objective": solution.score.objective,
            "saving": None,
            **asdict(solution.levels.figures()),
            **_further_figures(solution),
        }
        for k, solution in zip(ks, solutions, strict=True)
    ]
    for before, row in pairwise(rows):
        row["saving"] = before["objective"] - row["objective"]
    return {"kind": "sweep", "ks": ks, "by_k": rows} | record_of(solutions[-1]) | {"kind": "sweep"}


def _further_figures(solution: Solution) -> Record:
    """Those figures of one k that say more than its objective does."""
    problem, score = solution.problem, solution.score
    figures = {
        "total_distance": None if problem.objective.name == "total" else score.total_distance,
        "covered": score.covered,
        "penalized_objective": solution.penalized_objective if problem.is_in_money else None,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
    }
    return {name: value for name, value in figures.items() if value is not None}


def _by_center(solution: Solution) -> Record:
    problem, score, ids = solution.problem, solution.score, solution.ids
    sites = {
        "points": score.counts if score.is_known else score.weights,
        "weight": score.weights,
        "cost": score.costs,
    }
    if solution.service is not None:
        sites["max_distance"] = solution.service.max_distances
    if problem.capacity is not None or not np.array_equal(score.loads, score.weights, equal_nan=True):
        sites["load"] = score.loads
    if problem.capacity is not None:
        sites |= {name: problem.attribute(name, ids) for name in ("capacity", "min_load")}
        sites["price"] = problem.rate * solution.assignment.prices
    if "cost" in problem.sites.stated:
        sites["site_cost"] = problem.attribute("cost", ids)
    return sites


def _of_the_plan(solution: Solution) -> Record:
    """What the centres' places alone do not tell: which sites they are, which closed, and who goes where."""
    problem, closed, record = solution.problem, solution.closed, Record()
    if len(problem.closable) or problem.sites.stated or not solution.score.is_known:
        record["site_ids"] = solution.listed_ids
    if len(problem.closable):
        record |= {"n_kept": solution.n_existing - solution.n_fixed}
        record |= {"closed": {"centers": closed.places, "site_names": closed.names}}
    if allocation := solution.assignment.allocation:
        arrays = {name: {"type": values.dtype.name, "values": values} for name, values in allocation.items()}
        record |= {
            "allocation": arrays,
            "checksums": [f"{checksum:016x}" for checksum in solution.checksums or ()],
        }
    return record


def _of_the_groups(solution: GroupedSolution) -> list[Record]:
    """Each group's own figures. Its `centers` are their numbers among those of all the groups."""
    records = [(group, record_of(group.solution)) for group in solution.groups]
    return [
        {"group": group.name, "centers": group.numbers, **{key: record[key] for key in _FIGURES_OF_A_GROUP}}
        for group, record in records
    ]


def _of_the_points(solution: Solution) -> Record:
    provenance, baseline = solution.provenance, solution.baseline
    return {
        "weight_column": provenance.weight_column,
        **({} if solution.places is None else {"titles": solution.titles}),
        "demand_checksum": solution.demand_checksum and solution.demand_checksum._asdict(),
        **({"confidential": True} if provenance.confidential else {}),
        "cell_order": provenance.cell_order,
        "service": asdict(solution.levels.figures()),
        "existing_service": None if baseline is None else asdict(baseline.figures()),
        **{key: getattr(provenance, key) for key in ("inputs", "file_sizes", "command", "notes", "warnings")},
    }


def _settings(solution: Solution) -> Record:
    """The estimator's arguments that decide the answer, but for the metric."""
    settings = solution.problem.to_json() | dict(solution.diagnostics.options)
    if solution.diagnostics.kind == "fit":
        return settings
    return {
        name: value for name, value in settings.items() if value is not None or name == "outlier_distance"
    }
