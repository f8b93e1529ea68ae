"""A study file as the settings of its scenarios. Only the file itself is read."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError, locating_errors
from .._model.count import K
from .._options import SWITCH, Option, number
from .._output.comparison import MOST_SCENARIOS
from .settings import (
    CENTERS,
    FIT_OPTIONS,
    Settings,
    Sweep,
    is_location,
    parse_ks,
    parse_vary,
    settings_from_texts,
)

_OPTIONS = {own.key: own for own in (*FIT_OPTIONS, CENTERS)}
_OWN_KEYS = ("input", "sites", "scale", "vary")
OF_THE_RUN = ("out", "overwrite", "resume", "scheduler", "quiet")
_FOLDER_NAME = re.compile(r'(?![. ])[^\x00-\x1f\x7f/\\:*?"<>|\[\]]{1,100}(?<![. ])')
_FILE_NAME = re.compile(r".*\.(csv|html|json)", re.IGNORECASE)
TODAY = "today"
"""As `sites`, the existing ones, unless another scenario has this name."""


@dataclass(frozen=True)
class Scenario:
    name: str
    inputs: tuple[str, ...]
    settings: Settings
    sweep: Sweep | None
    sites: str | None
    """The scenario whose sites this one keeps, with the folder of one value if that is a sweep."""

    @property
    def source(self) -> str | None:
        """The scenario that must be solved before this one."""
        return None if self.sites is None else self.sites.partition("/")[0]


def read_study(path: str | os.PathLike[str]) -> list[Scenario]:
    """The scenarios in the file's order. A file with none has one, called "plan"."""
    file = Path(path)
    try:
        common = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{file} is not in UTF-8, as TOML must be. Save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{file} is not valid TOML: {error}. Texts need quotes, as in radius = '600mi'."
        ) from None
    tables = common.pop("scenario", None) or {"plan": {}}
    if not isinstance(tables, dict) or not all(isinstance(own, dict) for own in tables.values()):
        raise InputError(f"In {file}, write each scenario under a heading of its own, as in [scenario.NAME].")
    _require_folder_names(list(tables))
    with locating_errors(str(file)):
        common = _with_known_keys(common)
    scenarios = []
    for name, own in tables.items():
        with locating_errors(f"the scenario {name!r}"):
            scenarios.append(_scenario(name, common | _with_known_keys(own), file.parent))
    _require_sources(scenarios)
    if (n_plans := sum(len(own.sweep.values) if own.sweep else 1 for own in scenarios)) > MOST_SCENARIOS:
        raise InputError(f"The study has {n_plans:,} plans, and a comparison takes at most {MOST_SCENARIOS}.")
    return scenarios


def _with_known_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    spelt = {key.replace("_", "-"): value for key, value in table.items()}
    if len(spelt) < len(table):
        raise InputError("A key is given twice, with a hyphen and with an underscore.")
    for key in spelt:
        if key in OF_THE_RUN:
            raise InputError(f"{key!r} is for the whole run, so give it as the flag --{key}.", parameter=key)
        if key not in _OPTIONS and key not in _OWN_KEYS:
            [nearest] = difflib.get_close_matches(
                key.lower(), [*_OPTIONS, *_OWN_KEYS, "scenario"], 1, cutoff=0
            )
            raise InputError(f"There is no key {key!r}. Did you mean {nearest!r}?", parameter=key)
    return spelt


def _scenario(name: str, table: dict[str, Any], home: Path) -> Scenario:
    """A key that is false is not given, which lets a scenario drop one of the study's."""
    table = {key: value for key, value in table.items() if value is not False}
    if "input" not in table:
        raise InputError('It needs the demand, as in input = "customers.csv".', parameter="input")
    inputs = tuple(_beside(home, text) for text in _texts("input", table.pop("input")))
    sites = table.pop("sites", None)
    if not isinstance(sites, str | None):
        raise InputError(
            f"sites names a scenario, not {sites!r}. For a number of sites, give k.", parameter="sites"
        )
    settings: dict[str, Any] = {"scale": _scale(table.pop("scale"))} if "scale" in table else {}
    sweep = _sweep(table)
    for key, value in table.items():
        with _reading(key):
            settings |= _settings(_OPTIONS[key], value, home)
    if sites is not None and sweep is not None and sweep.option is K:
        settings[K.name], sweep = sweep.values[-1], None  # The sites are given, so k does not matter.
    if sites is not None and (sweep is not None or CENTERS.name in settings):
        raise InputError(f"sites cannot go with {'vary' if sweep else 'centers'}.", parameter="sites")
    if sites not in (None, TODAY) and "by" in settings:
        raise InputError(
            "sites cannot go with by. Give the other scenario's centers.csv as centers.", parameter="sites"
        )
    return Scenario(name, inputs, settings, sweep, sites)


def _sweep(table: dict[str, Any]) -> Sweep | None:
    """It takes its keys out of the table."""
    has_range = isinstance(k := table.get("k"), list) or (
        isinstance(k, str) and k != "auto" and not k.isdigit()
    )
    if has_range and "vary" in table:
        raise InputError("A sweep varies one option, so vary cannot go with a range for k.", parameter="vary")
    key = "k" if has_range else "vary"
    if key not in table:
        return None
    with _reading(key):
        return (parse_ks if has_range else parse_vary)(",".join(_texts(key, table.pop(key))))


def _settings(declared: Option, value: Any, home: Path) -> dict[str, Any]:
    if declared.kind is SWITCH or (value is True and declared.kind.is_optional):
        return {declared.name: declared.checked(value)}
    texts = _texts(declared.key, value)
    if declared.kind.is_file:
        texts = [_beside(home, text) if is_location(text) else text for text in texts]
    return settings_from_texts(declared, texts)


@contextmanager
def _reading(key: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{key}: {error}", parameter=key) from None


def _texts(key: str, value: Any) -> list[str]:
    """As the words after a flag, which a list repeats."""
    values = value if isinstance(value, list) else [value]
    if not values or any(isinstance(own, bool) or not isinstance(own, str | int | float) for own in values):
        raise InputError(f"{key} takes a text, a number or a list of them, not {value!r}.", parameter=key)
    return [str(own) for own in values]


def _beside(home: Path, location: str) -> str:
    return location if "://" in location or not location else str(home / Path(location).expanduser())


def _scale(value: Any) -> Any:
    with _reading("scale"):
        if not isinstance(value, dict):
            return number("scale", value, positive=True)
        if not all(isinstance(own, dict) for own in value.values()):
            raise ValueError("write it as in scale = { region = { South = 1.2 } }, or give one number.")
        return {
            column: {key: number("scale", own) for key, own in factors.items()}
            for column, factors in value.items()
        }


def _require_folder_names(names: list[str]) -> None:
    for place, name in enumerate(names):
        if not _FOLDER_NAME.fullmatch(name) or _FILE_NAME.fullmatch(name):
            raise InputError(
                f"The scenario {name!r} cannot be the name of a folder within the output. Use letters, "
                "digits, spaces and hyphens."
            )
        if twin := next((own for own in names[:place] if own.casefold() == name.casefold()), None):
            raise InputError(f"The scenarios {twin!r} and {name!r} would share a folder on some systems.")


def _require_sources(scenarios: list[Scenario]) -> None:
    by_name = {own.name: own for own in scenarios}
    for scenario in scenarios:
        chain = [scenario]
        while not keeps_today(chain[-1], by_name) and (name := chain[-1].source) is not None:
            with locating_errors(f"the scenario {chain[-1].name!r}"):
                if name not in by_name:
                    [nearest] = difflib.get_close_matches(name, [*by_name, TODAY], 1, cutoff=0)
                    raise InputError(f"sites names no scenario: {name!r}. Did you mean {nearest!r}?")
                if by_name[name] in chain:
                    raise InputError(f"sites goes round in a circle: {', '.join(own.name for own in chain)}.")
            chain.append(by_name[name])


def keeps_today(scenario: Scenario, names: Mapping[str, Any]) -> bool:
    return scenario.sites == TODAY and (scenario.name == TODAY or TODAY not in names)
