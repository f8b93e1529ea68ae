"""summary.json: the record of a result, and the mark that its folder is complete."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._metrics.matrix import Matrix
from .._model.solution import NoPlan, Solution, Step, proof_sentence
from .._version import __version__
from .cost_to_serve import costs_by_site
from .folder import Folder

NAME = "summary.json"
LEDGER = "scenarios.json"
"""What a study keeps beside the results of its scenarios."""
FORMAT_VERSION = 3
_GENERATOR = "weber-dask"

Record: TypeAlias = dict[str, Any]


def encode_summary(record: Mapping[str, Any], files: Sequence[str]) -> bytes:
    """The file's content. `files` are the result's other files: all that a later run may replace."""
    whole = {
        "format_version": FORMAT_VERSION,
        "generator": f"{_GENERATOR} {__version__}",
        **record,
        "files": list(files),
    }
    lines = [f"  {_json(key)}: {_layout(plain(value))}" for key, value in whole.items()]
    # A file name that is no valid Unicode becomes a JSON escape.
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode(errors="backslashreplace")


def decode_summary(content: bytes) -> Record | None:
    """The record in a summary of any version. None if we did not write it, or it is damaged."""
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        return None
    ours = isinstance(record, dict) and str(record.get("generator")).startswith(_GENERATOR)
    return record if ours and isinstance(record.get("format_version"), int) else None


def read_summary(folder: Folder) -> Record:
    """The record of a complete result that this release can read."""
    if not folder.exists():
        raise FileNotFoundError(f"There is no result at {folder.shown}: the folder does not exist.")
    if folder.is_file():
        raise InputError(f"{folder.shown} is a file. A result is the folder that holds {NAME}.")
    if not folder.is_file(NAME) and folder.is_file(LEDGER):
        example = next((name for name in folder.names() if folder.is_file(f"{name}/{NAME}")), "NAME")
        raise InputError(f"{folder.shown} is a study. Choose a scenario, such as {folder.show(example)}.")
    if not folder.is_file(NAME):
        raise FileNotFoundError(
            f"{folder.shown} has no {NAME}: it is no result, or the run that wrote it did not finish."
        )
    record = decode_summary(folder.read(NAME))
    if record is None:
        raise InputError(f"{folder.show(NAME)} is damaged, or was not written by weber-dask.")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder.show(NAME)} has format version {record['format_version']}, newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade weber-dask."
        )
    return record


def plain(value: Any) -> Any:
    """Without NumPy's types, and with null for the infinities and NaN that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _layout(value: Any) -> str:
    """One centre, iteration or setting to a line, where `indent` would give one number to a line."""
    if isinstance(value, dict) and value:
        return "{\n" + ",\n".join(f"    {_json(key)}: {_json(item)}" for key, item in value.items()) + "\n  }"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(f"    {_json(item)}" for item in value) + "\n  ]"
    return _json(value)


_FIGURES_OF_A_GROUP = (
    *("n_clusters", "n_fixed", "n_points", "total_weight", "objective", "penalized_objective"),
    *("total_distance", "max_distance", "covered", "lower_bound", "gap", "stop_reason", "service", "costs"),
)


@dataclass(frozen=True)
class Varied:
    """The option that a sweep varies, and its rising values."""

    name: str
    values: Sequence[float]

    @property
    def table(self) -> str:
        return f"cost_by_{self.name}.csv"

    def folder(self, value: float) -> str:
        return f"{self.name}={value:.15g}"

    def steps(self, outcomes: Sequence[Solution | NoPlan]) -> list[Solution]:
        """The solutions, each marked with its value."""
        pairs = list(zip(self.values, outcomes, strict=True))
        unsolved = {value: own.reason for value, own in pairs if isinstance(own, NoPlan)}
        return [
            replace(own, step=Step(self.name, value, unsolved))
            for value, own in pairs
            if isinstance(own, Solution)
        ]


def record_of(solution: Solution) -> Record:
    """What `restore_solution` reads back, and if it was measured its service levels and provenance."""
    problem, score, diagnostics = solution.problem, solution.score, solution.diagnostics
    provenance, costs = solution.provenance, solution.costs
    return {
        "kind": diagnostics.kind,
        "objective": score.objective,
        "penalized_objective": solution.penalized_objective,
        "total_distance": score.total_distance,
        "max_distance": score.max_distance,
        "covered": score.covered,
        **({} if solution.captured is None else {"captured": solution.captured}),
        **({"profit": solution.value} if _has_profit(solution) else {}),
        "transport_cost": costs["transport"] if problem.objective.quantity == "travel" else costs["unserved"],
        "site_cost": costs["sites"],
        "in_money": problem.is_in_money,
        "costs": costs,
        **({} if solution.investments is None else {"investment": solution.investments.sum()}),
        "baseline": _baseline(solution),
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        **({} if solution.lower_bound is None else {"proof": proof_sentence(solution)}),
        "n_clusters": solution.k,
        "n_fixed": solution.n_fixed,
        "n_points": solution.totals.n_points,
        "n_skipped": solution.totals.n_skipped,
        "total_weight": solution.totals.weight,
        "weight_column": provenance.weight_column,
        "load_column": provenance.load_column,
        **({"confidential": True} if provenance.confidential else {}),
        "metric": problem.distance.description,
        "metric_label": problem.distance.label,
        "columns": list(solution.columns),
        **({"n_features": problem.metric.n_sites} if isinstance(problem.metric, Matrix) else {}),
        "crs": provenance.source_crs or solution.crs,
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
        **({"site_figures": solution.site_figures} if solution.site_figures else {}),
        **_of_the_plan(solution),
        **({} if problem.by is None else {"groups": _of_the_groups(solution)}),
        "history": diagnostics.history,
        "settings": _settings(solution),
    }


def _has_profit(solution: Solution) -> bool:
    return solution.problem.objective.is_maximized and solution.problem.is_in_money


def _baseline(solution: Solution) -> Record | None:
    """The figures of today, and what the solution changes."""
    if (today := solution.today) is None or not today.score.is_known:
        return None
    figures = {
        "n_clusters": today.k,
        "objective": today.score.objective,
        "penalized_objective": today.penalized_objective,
        "costs": today.costs,
        "saving": solution.saving,
        "total_distance": today.score.total_distance,
        "max_distance": today.score.max_distance,
        "covered": today.score.covered,
    }
    if today.captured is not None:
        figures |= {"captured": today.captured, "taken_from_own": solution.taken_from_own}
    return figures | ({} if today.service is None else {"service": asdict(today.service.figures())})


def sweep_record(solutions: Sequence[Solution]) -> Record:
    """The figures of each step. The keys that every record has describe the last that has a plan."""
    steps = [solution.step for solution in solutions if solution.step is not None]
    name, unsolved = steps[0].name, steps[0].unsolved
    rows = [{name: step.value, **_of_a_step(own)} for step, own in zip(steps, solutions, strict=True)]
    for (before, solution), row in zip(pairwise(solutions), rows[1:], strict=True):
        row["saving"] = before.penalized_objective - solution.penalized_objective
    rows += [{name: value, "objective": None, "no_plan": reason} for value, reason in unsolved.items()]
    rows.sort(key=lambda row: row[name])
    varied = Varied(name, [row[name] for row in rows])
    sweep = {
        "kind": "sweep",
        "varied": name,
        **({"ks": varied.values} if name == "k" else {}),
        f"by_{name}": rows,
        "folders": [varied.folder(step.value) for step in steps],
    }
    return sweep | record_of(solutions[-1]) | {"kind": "sweep"}


def _of_a_step(solution: Solution) -> Record:
    """The objective and the service, and those other figures that say more."""
    problem, score = solution.problem, solution.score
    further = {
        "n_clusters": solution.k,
        "total_distance": None if problem.objective.quantity == "travel" else score.total_distance,
        "covered": score.covered,
        "captured": solution.captured,
        "profit": solution.value if _has_profit(solution) else None,
        "penalized_objective": solution.penalized_objective if problem.is_in_money else None,
        "costs": solution.costs if problem.is_in_money else None,
        "saving_on_today": solution.saving,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
    }
    figures = {"objective": score.objective, "saving": None, **asdict(solution.levels.figures())}
    return figures | {name: value for name, value in further.items() if value is not None}


def _by_center(solution: Solution) -> Record:
    problem, score, ids = solution.problem, solution.score, solution.ids
    sites: Record = {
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
    if solution.investments is not None:
        sites["investment"] = solution.investments
    if solution.profile is not None:
        sites["exemplar"] = solution.profile.exemplars
        sites["traits"] = [dict(own) for own in solution.traits]
    return sites | costs_by_site(solution)


def _of_the_plan(solution: Solution) -> Record:
    """What the centres' places alone do not tell: which sites they are, which closed, and who goes where."""
    problem, closed, record = solution.problem, solution.closed, Record()
    if len(problem.closable) or problem.sites.stated or not solution.score.is_known:
        record["site_ids"] = solution.listed_ids
    if len(problem.closable):
        record |= {"n_kept": solution.n_existing - solution.n_fixed}
        record |= {"closed": {"centers": closed.places, "site_names": closed.names}}
    if solution.supply is not None:
        record["supply"] = solution.supply._asdict()
    if (suppliers := solution.suppliers) is not None:
        record["supplier_names"] = suppliers.names
    if (competitors := solution.competitors) is not None:
        record["competitor_names"] = competitors.names
    others = {"suppliers": suppliers, "competitors": competitors}
    if roles := [role for role, sites in others.items() if sites is not None and sites.confidential]:
        record["confidential_sites"] = roles
    if allocation := solution.assignment.allocation:
        arrays = {name: {"type": values.dtype.name, "values": values} for name, values in allocation.items()}
        record |= {
            "allocation": arrays,
            "checksums": [f"{checksum:016x}" for checksum in solution.checksums or ()],
        }
    return record


def _of_the_groups(solution: Solution) -> list[Record]:
    """Each group's own figures. Its `centers` are their numbers among those of all the groups."""
    records = [(group, record_of(group.solution)) for group in solution.groups]
    return [
        {"group": group.name, "centers": group.numbers, **{key: record[key] for key in _FIGURES_OF_A_GROUP}}
        for group, record in records
    ]


def _of_the_points(solution: Solution) -> Record:
    provenance, baseline, metric = solution.provenance, solution.baseline, solution.problem.metric
    record: Record = {
        "skipped_weight": provenance.skipped_weight,
        "skipped_share": solution.skipped_share,
        "name_column": provenance.name_column,
        "sites_on_demand": solution.on_demand,
        "demand_checksum": solution.demand_checksum and solution.demand_checksum._asdict(),
        "cell_order": provenance.cell_order,
        "service": asdict(solution.levels.figures()),
        "existing_service": None if baseline is None else asdict(baseline.figures()),
    }
    if provenance.weight_factor != 1 or provenance.weight_scale:
        record |= {"weight_factor": provenance.weight_factor, "weight_scale": provenance.weight_scale}
    if any(solution.locations) or any(solution.own_names):
        record["titles"] = solution.titles
    if any(solution.locations):
        record["locations"] = solution.locations
    if solution.map_sites is not None and isinstance(metric, Matrix):
        record["map"] = {"columns": metric.map_columns, "crs": metric.map_crs, "sites": solution.map_sites}
    if solution.breakdown is not None:
        record |= {"breakdown_column": provenance.breakdown_column, "breakdown": solution.breakdown}
    keys = ("inputs", "file_sizes", "command", "notes", "warnings")
    return record | {key: getattr(provenance, key) for key in keys}


def _settings(solution: Solution) -> Record:
    """The estimator's arguments that decide the answer, but for the metric."""
    settings = solution.problem.to_json() | dict(solution.diagnostics.options)
    if solution.diagnostics.kind == "fit":
        return settings
    return {
        name: value for name, value in settings.items() if value is not None or name == "outlier_distance"
    }
