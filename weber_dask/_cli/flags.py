"""Flags from the options' declarations, and the few that only the command has."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .._api.settings import parse_ks, parse_vary, settings_from_texts
from .._errors import InputError, spelling_options
from .._options import COUNT, SWITCH, Kind, Option, Section, anything
from .wording import as_flag


class Flag(click.Option):
    """Its value is a mapping of settings, since one flag may give both a column and a number."""

    def __init__(self, declared: Option, *aliases: str, required: bool = False) -> None:
        self.declared = declared
        names = [declared.flag, *aliases, declared.key.replace("-", "_")]
        if declared.kind is SWITCH:
            super().__init__(names, is_flag=True, callback=self._settings, help=declared.help)
            return
        metavar = declared.kind.metavar
        optional: dict[str, Any] = {"is_flag": False, "flag_value": ""} if metavar.startswith("[") else {}
        # Left to itself, click would keep the last of several values and drop the others in silence.
        super().__init__(
            names,
            metavar=metavar,
            multiple=True,
            callback=self._settings,
            help=declared.help,
            required=required,
            **optional,
        )

    def _settings(self, context: click.Context, flag: click.Parameter, given: Any) -> dict[str, Any]:
        if not given:
            return {}
        if self.declared.kind is SWITCH:
            return {self.declared.name: True}
        try:
            with spelling_options(as_flag):
                return settings_from_texts(self.declared, given)
        except InputError as error:
            raise click.UsageError(str(error), context) from None
        except ValueError as error:
            raise click.BadParameter(str(error)) from None


def flags_for(options: Iterable[Option], *, without: Iterable[str] = ()) -> list[Flag]:
    return [Flag(own) for own in options if own.name not in set(without)]


def _result_folder(text: str) -> str:
    """A name like a file's shows that its giver expects one file. A folder that has such a name is fine."""
    found = re.search(r"\.(xlsx?|gpkg|csv|parquet|html?|geojson|shp|pdf)$", text, re.IGNORECASE)
    if found is None or "://" in text or Path(text).exists():
        return text
    export = {"xlsx": "xlsx", "xls": "xlsx", "gpkg": "gpkg", "shp": "gpkg"}.get(found[1].lower())
    instead = f"--out {text[: found.start()] or 'plan'}" + (f" --export {export}" if export else "")
    holds = f"plan.{export}" if export else "report.html, centers.csv and the assignments"
    raise ValueError(f"--out is a folder, not a file. Give {instead}, and it will hold {holds}.")


OUT = Option(
    "out", Kind("DIR", anything, _result_folder), Section.OUTPUT, "The folder or URL for the result."
)
OUT_STORE = replace(
    OUT, kind=Kind("STORE", anything), help="The folder or URL for the point store, such as demand.zarr."
)
CHUNK_ROWS = Option("chunk_rows", COUNT, Section.OUTPUT, "Rows in each chunk. Default: about 8 MiB of them.")
KS = Option(
    "ks",
    Kind("RANGE", anything, parse_ks),
    Section.SITES,
    "The numbers of sites, existing ones included: 1..30, 10..100:10 or 2,5,10.",
    key="k",
)
VARY = Option(
    "vary",
    Kind("NAME=A,B,...", anything, parse_vary),
    Section.SITES,
    "Sweep another number than k, such as radius=25,50,100 or cover=90%,95%,99%.",
)
OVERWRITE = Option("overwrite", SWITCH, Section.RUNNING, "Replace earlier output, once the new is complete.")
RESUME = Option(
    "resume", SWITCH, Section.RUNNING, "Carry on from where an interrupted run with the same --out stopped."
)
SCHEDULER = Option(
    "scheduler",
    Kind("ADDRESS|FILE", anything),
    Section.RUNNING,
    "A Dask scheduler, whose workers must see the input and --out. Default: this machine's cores.",
)
QUIET = Option(
    "quiet", SWITCH, Section.RUNNING, "Show no progress. Notes, warnings and the result still appear."
)
