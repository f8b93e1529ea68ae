"""The kinds of folder that we write, and how to tell our own files in them from anyone else's."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .._engine.store import ATTRIBUTE
from . import summary

LABELS = "labels.zarr"
REPORT = "report.html"
PARTITIONS = "assignments"
BAD_ROWS = "bad_rows.csv"
SITE_FLOWS = "site_flows.csv"
CHANGES = "changes.csv"

_RESULT_FILE = re.compile(
    r"centers\.(csv|geojson)|assignments\.(csv|parquet)|labels\.zarr|report\.html|cost_by_[a-z_-]+\.csv"
    r"|closed\.csv|flows\.csv|inbound\.csv|bad_rows\.csv|plan\.[a-z]+"
    r"|[a-z_-]+=[-+.e0-9inf]+/(centers\.csv|inbound\.csv|summary\.json)"
    r"|assignments(/(?!\.\.?(/|$))[^/]+)+"
)
_ARRAY_FILE = re.compile(r"zarr\.json|c(/[0-9]+)+")


@dataclass(frozen=True)
class Layout:
    noun: str
    marker: str
    """The file that is written last, and so marks the folder complete."""
    entries: Callable[[bytes], list[str] | None]
    """From a marker's content, the files and Zarr arrays that go with it. None if it is not ours."""


def with_partitions_as_one(names: Iterable[str]) -> list[str]:
    """The names, with the folder of partitioned assignments in the place of its many files."""
    return list(dict.fromkeys(PARTITIONS if name.startswith(f"{PARTITIONS}/") else name for name in names))


def is_array_file(name: str) -> bool:
    """Whether a file inside one of our Zarr arrays belongs to the array."""
    return _ARRAY_FILE.fullmatch(name) is not None


def _result_entries(content: bytes) -> list[str] | None:
    record = summary.decode_summary(content)
    if record is None or not isinstance(record.get("files"), list):
        return None
    # The list may have been edited, so it cannot name anything that we never write.
    return [name for name in record["files"] if isinstance(name, str) and _RESULT_FILE.fullmatch(name)]


def _store_entries(content: bytes) -> list[str] | None:
    try:
        record = json.loads(content)["attributes"][ATTRIBUTE]
        amounts = {"weights": record["weight_column"], "loads": record.get("load_column")}
        files = [BAD_ROWS] * ("skip_bad" in record.get("attributes", ()))
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return ["points", "skipped", *(name for name, column in amounts.items() if column is not None), *files]


def _comparison_entries(content: bytes) -> list[str] | None:
    is_ours = content.removeprefix(b"\xef\xbb\xbf").startswith(b"scenario,objective,sites,total_cost,")
    # The tables came with the figures for each unit. Beside an older comparison, such files are not ours.
    tables = [SITE_FLOWS, CHANGES] * (b",cost_per_unit" in content.partition(b"\n")[0])
    return [REPORT, *tables] if is_ours else None


COMPARISON = Layout("comparison", "comparison.csv", _comparison_entries)
RESULT = Layout("result", summary.NAME, _result_entries)
STORE = Layout("point store", "zarr.json", _store_entries)
