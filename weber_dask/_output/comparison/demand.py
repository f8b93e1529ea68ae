"""Finding the demand of saved results again, and refusing results whose demand or units differ."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._engine.points import Points
from ..._errors import InputError
from ..._metrics.euclidean import Euclidean
from ..._progress import hearing_notes
from ..._readers.input import Input, Like, options_like
from ..._readers.opening import open_dataset, open_weights
from ..._readers.options import ReadOptions
from ..._summaries.demand_checksum import DemandChecksum, MeasureDemand
from ..._summaries.survey import MeasureTotals
from ..report.numbers import rounded
from .scenario import Scenario


@dataclass(frozen=True)
class FoundDemand:
    points: Points
    checksum: DemandChecksum
    """It has none of the places if only the weights were found."""


def demand_of(scenario: Scenario) -> FoundDemand | None:
    """The rows of its assignments, or else of its input, if they are still those that it was made for."""
    recorded = _recorded(scenario)
    for inputs, options, with_places in _sources(scenario):
        # A source may have been moved or changed in any way since, and the next one may still do.
        with contextlib.suppress(InputError, OSError), hearing_notes(lambda text: None):
            dataset = (open_dataset if with_places else open_weights)(inputs, options)
            points = Input(dataset).in_system(scenario.provenance.crs).points
            if points.n_rows == scenario.n_rows:
                measure = MeasureDemand(with_places=with_places)
                sums, totals = points.reduce([measure, MeasureTotals(Euclidean(points.n_columns))])
                is_as_heavy = math.isclose(totals.weight, scenario.record["total_weight"])
                if is_as_heavy and not _unlike(checksum := measure.written(sums), recorded):
                    return FoundDemand(points, checksum)
    return None


def _sources(scenario: Scenario) -> Iterator[tuple[list[str], ReadOptions, bool]]:
    """What to read, how, and whether that gives the places too."""
    record, known = scenario.record, scenario.provenance
    # Partitions are listed in the order of their rows, which need not be that of their names.
    own = [scenario.folder.url(name) for name in record["files"] if re.match(r"assignments[./]", str(name))]
    sources = [inputs for inputs in (own, list(record.get("inputs") or ())) if inputs]
    weight, skip_bad = known.weight_column, "bad_rows.csv" in record["files"]
    for inputs in sources if not scenario.is_matrix else ():
        # A point store has its weights already, and takes no name for them.
        for column in dict.fromkeys([weight, None]):
            options = ReadOptions(weight=column, skip_bad=skip_bad)
            yield (
                inputs,
                options_like(inputs, options, Like(known.columns, known.cell_order, known.input_crs)),
                True,
            )
    for inputs in sources if weight else ():
        yield inputs, ReadOptions(weight=weight, skip_bad=skip_bad), False


def shared_demand(scenarios: Sequence[Scenario]) -> FoundDemand | None:
    """The demand of them all, if it can still be read. It is an error if they are not for the same one."""
    first = scenarios[0]
    for other in scenarios[1:]:
        _refuse(first, other, _difference(first, other))
    found: FoundDemand | None = None
    checksums: list[tuple[Scenario, DemandChecksum]] = []
    for scenario in scenarios:
        checksum = _recorded(scenario)
        wanted = found is None or not (found.checksum.places or scenario.is_matrix)
        # The first release recorded no checksum, so there it is taken from the rows.
        if (wanted or checksum is None) and (own := demand_of(scenario)) is not None:
            found, checksum = own if wanted else found, checksum or own.checksum
        if checksum is not None:
            for earlier, its in checksums:
                _refuse(earlier, scenario, _unlike(its, checksum))
            checksums.append((scenario, checksum))
    return found


def _recorded(scenario: Scenario) -> DemandChecksum | None:
    given = scenario.record.get("demand_checksum")
    return DemandChecksum(given.get("places"), given.get("weights")) if isinstance(given, dict) else None


def _refuse(first: Scenario, other: Scenario, difference: str) -> None:
    if difference:
        raise InputError(f"{first.folder.shown} and {other.folder.shown} cannot be compared: {difference}.")


def _difference(first: Scenario, other: Scenario) -> str:
    """The first thing in their records that shows another demand or another unit."""

    def both(key: str) -> str:
        return " against ".join(rounded(scenario.record[key], 12) for scenario in (first, other))

    def each(texts: Sequence[str]) -> str:
        return f"{texts[0]} against {texts[1]}"

    pair = first, other
    if first.record["n_points"] != other.record["n_points"]:
        return f"their demand differs, with {both('n_points')} points"
    if first.n_rows != other.n_rows:
        return f"their demand differs, with {both('n_skipped')} skipped rows"
    if not math.isclose(first.record["total_weight"], other.record["total_weight"]):
        columns = [
            repr(own.provenance.weight_column) if own.provenance.weight_column else "none" for own in pair
        ]
        named = f" (weight column {each(columns)})" * (columns[0] != columns[1])
        return f"their demand differs, with a total weight of {both('total_weight')}{named}"
    if first.unit != other.unit:
        return f"their units differ: {each([own.unit or 'no stated unit' for own in pair])}"
    if first.is_matrix != other.is_matrix:
        return "the sites of one are columns of a table of distances, and those of the other are places"
    if first.centers.shape[1] != other.centers.shape[1]:
        return f"their demand differs, with {each([str(own.centers.shape[1]) for own in pair])} coordinates"
    systems = [own.provenance.crs or "" for own in pair]
    return f"their reference systems differ: {each(systems)}" * (all(systems) and systems[0] != systems[1])


def _unlike(one: DemandChecksum, other: DemandChecksum | None) -> str:
    if other is None:
        return ""
    if one.places and other.places and one.places != other.places:
        return "their demand differs: the points are as many, but at other places or in another order"
    same_weights = one.weights == other.weights
    return "" if same_weights else "their demand differs: the total weight is the same, but not each point's"
