"""A solution as the record in summary.json. Nothing is pickled."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise

from .._model.solution import Solution
from .summary import Record


def record_of(solution: Solution) -> Record:
    """What `restored` reads back, and the service levels and provenance if the points were read for them."""
    problem, score, diagnostics = solution.problem, solution.score, solution.diagnostics
    sites = {"points": score.counts if score.is_known else score.weights, "weight": score.weights}
    sites |= {"cost": score.costs}
    if solution.service is not None:
        sites["max_distance"] = solution.service.max_distances
    return {
        "kind": diagnostics.kind,
        "objective": score.objective,
        "penalized_objective": solution.penalized_objective,
        "n_clusters": solution.k,
        "n_fixed": solution.n_fixed,
        "n_points": solution.totals.n_points,
        "n_skipped": solution.totals.n_skipped,
        "total_weight": solution.totals.weight,
        "metric": problem.distance.description,
        "metric_label": problem.distance.label,
        "columns": list(solution.columns),
        "scale": problem.metric.scale,
        "n_passes": diagnostics.n_passes,
        "n_iter": diagnostics.n_iter,
        "stop_reason": None if diagnostics.kind == "assign" else diagnostics.stop_reason,
        "criterion": problem.criterion,
        **({} if solution.service is None else _of_the_points(solution)),
        **({"site_names": solution.site_names} if solution.service or solution.site_names else {}),
        **({} if score.is_known else {"edited": True}),
        "centers": solution.centers,
        "sites": sites,
        "history": diagnostics.history,
        "settings": _settings(solution),
    }


def sweep_record(solutions: Sequence[Solution]) -> Record:
    """The figures of each k. The keys that every record has describe the largest."""
    ks = [solution.problem.count.n_clusters for solution in solutions]
    rows = [
        {"k": k, "objective": solution.score.objective, "saving": None, **asdict(solution.levels.figures())}
        for k, solution in zip(ks, solutions, strict=True)
    ]
    for before, row in pairwise(rows):
        row["saving"] = before["objective"] - row["objective"]
    return {"kind": "sweep", "ks": ks, "by_k": rows} | record_of(solutions[-1]) | {"kind": "sweep"}


def _of_the_points(solution: Solution) -> Record:
    provenance, baseline = solution.provenance, solution.baseline
    return {
        "weight_column": provenance.weight_column,
        "geographic": solution.is_geographic,
        "cell_order": provenance.cell_order,
        "service": asdict(solution.levels.figures()),
        "existing_service": None if baseline is None else asdict(baseline.figures()),
        **{key: getattr(provenance, key) for key in ("inputs", "command", "notes", "warnings")},
    }


def _settings(solution: Solution) -> Record:
    """The estimator's arguments that decide the answer, but for the metric."""
    settings = solution.problem.to_json() | dict(solution.diagnostics.options)
    if solution.diagnostics.kind == "fit":
        return settings
    return {
        name: value for name, value in settings.items() if value is not None or name == "outlier_distance"
    }
