"""A fit's states in one file, with a fingerprint of its data and settings.

docs/reference/formats.md has the format.
"""

import contextlib
import io
import json
import os
import time
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, option
from .._progress import note
from .._readers.roads.network import describes_roads
from .._solvers.solver import History, Journal, State, unrolled
from .._summaries.statistics import Statistics
from .folder import Folder

FORMAT_VERSION = 3
CHECKPOINT_FILES = _FILE, _PARTIAL = "checkpoint.npz", "checkpoint.npz.partial"

_CENTERS_ONLY = "centers only"
"""A stage that no solver knows, so that it takes the state's centres for a start."""
_SECONDS_BETWEEN_SAVES = 1.0
_TIME_FOR_WORK_OVER_SAVING = 20


class Checkpoint(Journal):
    is_kept = True

    def __init__(self, location: Any, settings: Mapping[str, Any], seed: int, *, seed_is_given: bool) -> None:
        super().__init__(seed)
        self._folder, self._due, self._saved = Folder(location), 0.0, True
        settings = json.loads(json.dumps(settings))
        self._header: dict[str, Any] = {"settings": settings, "seed": seed, "data": None}
        self._has_old_distances = False
        if not self._folder.exists(_FILE):
            return
        stored, self.states = _read(self._folder)
        self.seed, then = int(stored["seed"]), stored["settings"]
        if stored["format_version"] < 3 and _are_remeasured_roads(then.get("metric"), settings.get("metric")):
            then, self._has_old_distances = then | {"metric": settings["metric"]}, True
            self.states = [State(_CENTERS_ONLY, state.centers) for state in self.states]
        self._require_same(settings, then, "other settings")
        if seed_is_given:
            self._require_same({"random_state": seed}, {"random_state": self.seed}, "another seed")
        self._header |= {"seed": self.seed, "data": stored["data"]}

    def bind(self, data: Mapping[str, Any]) -> None:
        if self._header["data"] is None:
            self._header["data"], self._saved = dict(data), False
            self.save()
        self._require_same(data, self._header["data"], "other data")
        if self._has_old_distances:
            note(
                "The checkpoint is from an earlier release, which measured these roads in another way. "
                "The search carries on from its sites, and measures them anew."
            )

    def note(self, states: Sequence[State]) -> None:
        """Take the latest states, and save them if the last save was long enough ago."""
        self.states, self._saved = list(states), False
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self._saved:
            return
        began = time.monotonic()
        self._folder.write(_PARTIAL, _encode(self._header, self.states))
        self._folder.flush(_PARTIAL)
        self._folder.move(_PARTIAL, _FILE)
        now, self._saved = time.monotonic(), True
        self._due = now + max(_SECONDS_BETWEEN_SAVES, _TIME_FOR_WORK_OVER_SAVING * (now - began))

    def _require_same(self, now: Mapping[str, Any], then: Mapping[str, Any], what: str) -> None:
        differences = [
            f"{option(name)} has changed"
            if isinstance(then.get(name), dict) and isinstance(now.get(name), dict) and name != "metric"
            else f"{option(name)} was {then.get(name)} and is now {now.get(name)}"
            for name in {**now, **then}
            if now.get(name) != then.get(name)
        ]
        if differences:
            raise InputError(
                f"The checkpoint in {self._folder.shown} was made with {what}: {'; '.join(differences)}. "
                "Go back to those, or start afresh.",
                parameter="checkpoint",
            )


def lock_checkpoint(location: Any) -> contextlib.AbstractContextManager[None]:
    """Refuse a second run with this checkpoint until the block ends."""
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of a folder, not {location!r}.")
    folder = Folder(location)
    if folder.is_file():
        raise InputError(
            f"checkpoint must be a folder, but {folder.shown} is a file.", parameter="checkpoint"
        )
    if not folder.local:
        return contextlib.nullcontext()
    return folder.locked("lock", f"the checkpoint {folder.shown}")


def _are_remeasured_roads(then: Any, now: Any) -> bool:
    """Whether two metrics are the same roads and journey, but for the version of the way to measure them."""
    if not (describes_roads(then) and describes_roads(now)):
        return False
    differing = {key for key in then | now if then.get(key) != now.get(key)}
    return differing <= {"digest", "version"} and bool(then.get("version", 1) < now.get("version", 1))


def _encode(header: Mapping[str, Any], states: Sequence[State]) -> bytes:
    arrays: dict[str, Any] = {}
    described = []
    for place, state in enumerate(states):
        own = {"centers": state.centers, "ids": state.ids}
        if (sums := state.statistics) is not None:
            own |= {"statistics": sums.table, "farthest": np.array(sums.farthest), "loads": sums.loads}
        arrays |= {f"{place}.{name}": value for name, value in own.items() if value is not None}
        arrays |= {f"{place}.memory.{name}": value for name, value in state.memory.items()}
        plain = {"stage": state.stage, "n_iter": state.n_iter, "stop_reason": state.stop_reason}
        described.append(plain | {"history": unrolled(state.history)})
    text = json.dumps({"format_version": FORMAT_VERSION, **header, "states": described})
    file = io.BytesIO()
    np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def _read(folder: Folder) -> tuple[dict[str, Any], list[State]]:
    try:
        with np.load(io.BytesIO(folder.read(_FILE)), allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            version = header["format_version"]
            if version in range(1, FORMAT_VERSION + 1):
                states = [_state(archive, f"{place}.", state) for place, state in enumerate(header["states"])]
                return {name: header[name] for name in ("format_version", "settings", "seed", "data")}, states
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(
            f"The checkpoint {folder.show(_FILE)} is damaged. Delete it to start afresh."
        ) from error
    raise InputError(
        f"The checkpoint {folder.show(_FILE)} has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade weber-dask."
    )


def _state(archive: Any, prefix: str, described: Mapping[str, Any]) -> State:
    history = None
    for entry in described["history"]:
        history = History(entry, history)
    own = {name.removeprefix(prefix): archive[name] for name in archive.files if name.startswith(prefix)}
    statistics = None
    if "statistics" in own:
        statistics = Statistics(own["statistics"], float(own.get("farthest", np.nan)), own.get("loads"))
    memory = {
        name.removeprefix("memory."): value for name, value in own.items() if name.startswith("memory.")
    }
    plain = {name: described[name] for name in ("stage", "n_iter", "stop_reason")}
    return State(
        **plain,
        centers=own["centers"],
        ids=own.get("ids"),
        statistics=statistics,
        history=history,
        memory=memory,
    )
