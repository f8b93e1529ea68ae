"""A fit's states in one file, with a fingerprint of its data and settings. docs/formats.md has the format."""

import io
import json
import os
import time
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._output.folder import Folder
from .._solvers.state import History, State, unrolled
from .._summaries.statistics import Statistics

FORMAT_VERSION = 1
FILES = _FILE, _PARTIAL = "checkpoint.npz", "checkpoint.npz.partial"

_SECONDS_BETWEEN_SAVES = 1.0
_TIME_FOR_WORK_OVER_SAVING = 20


class Checkpoint:
    """With no folder it only holds the states."""

    def __init__(self, location: Any, settings: Mapping[str, Any], seed: int, *, seed_is_given: bool) -> None:
        if not isinstance(location, str | os.PathLike | None):
            raise TypeError(f"checkpoint must be the path of a folder, not {location!r}.")
        self._folder = None if location is None else Folder(location)
        self._header: dict[str, Any] = {
            "settings": json.loads(json.dumps(settings)),
            "seed": seed,
            "data": None,
        }
        self.states: list[State] = []
        self._due, self._saved = 0.0, True
        if self._folder is not None and self._folder.is_file():
            raise ValueError(f"checkpoint must be a folder, but {self._folder.shown} is a file.")
        if self._folder is not None and self._folder.exists(_FILE):
            asked, (self._header, self.states) = self._header, _read(self._folder)
            self._require_same(asked["settings"], self._header["settings"], "other settings")
            if seed_is_given:
                self._require_same({"random_state": seed}, {"random_state": self.seed}, "another seed")

    @property
    def seed(self) -> int:
        return int(self._header["seed"])

    @property
    def is_kept(self) -> bool:
        return self._folder is not None

    def bind(self, data: Mapping[str, Any]) -> None:
        """Record the data's fingerprint, or refuse the data if the checkpoint has another."""
        if self._header["data"] is not None:
            self._require_same(data, self._header["data"], "other data")
        else:
            self._header["data"], self._saved = dict(data), False
            self.save()

    def note(self, states: Sequence[State]) -> None:
        """Take the latest states, and save them if the last save was long enough ago."""
        self.states, self._saved = list(states), False
        if self._folder is not None and time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self._folder is None or self._saved:
            return
        began = time.monotonic()
        self._folder.write(_PARTIAL, _encode(self._header, self.states))
        self._folder.flush(_PARTIAL)
        self._folder.move(_PARTIAL, _FILE)
        now, self._saved = time.monotonic(), True
        self._due = now + max(_SECONDS_BETWEEN_SAVES, _TIME_FOR_WORK_OVER_SAVING * (now - began))

    def _require_same(self, now: Mapping[str, Any], then: Mapping[str, Any], what: str) -> None:
        assert self._folder is not None
        differences = [
            f"{name} was {then.get(name)} and is now {value}"
            for name, value in now.items()
            if value != then.get(name)
        ]
        if differences:
            raise ValueError(
                f"The checkpoint in {self._folder.shown} was made with {what}: {'; '.join(differences)}. "
                "Go back to those, or start afresh in another folder."
            )


def _encode(header: Mapping[str, Any], states: Sequence[State]) -> bytes:
    arrays: dict[str, Any] = {}
    described = []
    for place, state in enumerate(states):
        arrays[f"{place}.centers"] = state.centers
        if state.statistics is not None:
            arrays[f"{place}.statistics"] = state.statistics.table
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
            if version == FORMAT_VERSION:
                states = [_state(archive, f"{place}.", state) for place, state in enumerate(header["states"])]
                return {name: header[name] for name in ("settings", "seed", "data")}, states
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(
            f"The checkpoint {folder.show(_FILE)} is damaged. Delete it to start afresh."
        ) from error
    raise ValueError(
        f"The checkpoint {folder.show(_FILE)} has format version {version}, and this release reads version "
        f"{FORMAT_VERSION}. Upgrade weber-dask."
    )


def _state(archive: Any, prefix: str, described: Mapping[str, Any]) -> State:
    history = None
    for entry in described["history"]:
        history = History(entry, history)
    own = {name.removeprefix(prefix): archive[name] for name in archive.files if name.startswith(prefix)}
    return State(
        described["stage"],
        own.pop("centers"),
        Statistics(own.pop("statistics")) if "statistics" in own else None,
        described["n_iter"],
        history,
        {name.removeprefix("memory."): value for name, value in own.items()},
        described["stop_reason"],
    )
