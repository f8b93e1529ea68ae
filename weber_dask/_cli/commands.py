"""The subcommands: their flags, their help, and the call that each makes."""

import contextlib
import inspect
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from .._api.job import Job, ingest
from .._api.settings import (
    CENTERS,
    FIT_OPTIONS,
    Settings,
    Sweep,
    options_of,
    parse_ks,
    parse_vary,
    settings_from_texts,
)
from .._display import showing_progress
from .._errors import InputError, spelling_options
from .._kernels.head_start import compiling_ahead
from .._model.count import Count, K
from .._options import COUNT, SWITCH, Kind, Option, Section, anything
from .._output.folder import Folder
from .._phrases import without_credentials
from .._progress import logger, redirecting_notes
from .._readers.options import ReadOptions
from .exit_status import ending_plainly
from .messages import as_flag, escaped, show
from .terminal import show_comparison, show_result, show_store


class Flag(click.Option):
    """Its value is a mapping of settings, since one flag may give both a column and a number."""

    def __init__(self, declared: Option, *aliases: str, required: bool = False) -> None:
        self.declared = declared
        names = [declared.flag, *aliases, declared.key.replace("-", "_")]
        # Without `multiple`, click would keep the last of several values and drop the others in silence.
        form: dict[str, Any] = {"metavar": declared.kind.metavar, "multiple": True, "required": required}
        if declared.kind is SWITCH:
            form = {"is_flag": True}
        elif declared.kind.is_optional:
            form |= {"is_flag": False, "flag_value": ""}
        super().__init__(names, callback=self._settings, help=declared.help, **form)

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


_MOST_NEEDED = "weight k vary centers out fixed candidates capacity within time-limit"
_FOR_PROGRAMMERS = (
    DeprecationWarning,
    PendingDeprecationWarning,
    FutureWarning,
    ResourceWarning,
    ImportWarning,
)
"""Warnings that a user of the command could not act on."""
_OTHER_WORDS = {
    **dict.fromkeys(["--k", "--n-clusters", "--clusters", "--sites", "-n", "-p"], "-k"),
    **dict.fromkeys(["--lat", "--lon", "--latitude", "--longitude", "-x", "-y"], "--columns"),
    "--force": "--overwrite",
    "--random-state": "--seed",
    "--n-init": "--starts",
    "--sep": "--delimiter",
    "--timeout": "--time-limit",
}
"""Flags that people bring from other tools or from Python, and that are not spelt like ours."""
_INPUT_HELP = (
    "INPUT is a table (CSV or other text, Parquet, Excel, a GIS file), a GeoTIFF, an array (Zarr, .npy) or a "
    "point store. Several are joined in order."
)


@dataclass(frozen=True)
class Call:
    """What the user typed."""

    inputs: tuple[str, ...]
    settings: Settings
    words: tuple[str, ...]
    """Those that reproduce the result, without credentials."""

    @property
    def out(self) -> str:
        return str(self.settings["out"])

    @property
    def scheduler(self) -> str | None:
        return self.settings.get("scheduler")

    def has(self, switch: str) -> bool:
        return bool(self.settings.get(switch))


class Subcommand(click.Command):
    def __init__(
        self, work: Callable[[Call], None], inputs: str, flags: Sequence[Flag], examples: Sequence[str]
    ) -> None:
        """The name and the help are those of the function `work`."""
        name, self._work = work.__name__.lstrip("_"), work
        argument = click.Argument(["inputs"], nargs=-1, required=True, metavar=inputs)
        lines = "\n".join(f"  weber-dask {name} {example}" for example in examples)
        parts = [inspect.getdoc(work), _INPUT_HELP if inputs == "INPUT..." else "", f"\b\nExamples:\n{lines}"]
        super().__init__(
            name, params=[argument, *flags], help="\n\n".join(filter(None, parts)), no_args_is_help=True
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = ("weber-dask", self.name, *map(without_credentials, _deciding(args)))
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            meant = _OTHER_WORDS.get(error.option_name.replace("_", "-"))
            if any(meant in parameter.opts for parameter in self.params):
                ctx.fail(f"No such option {error.option_name!r}. Did you mean {meant!r}?")
            raise

    def invoke(self, ctx: click.Context) -> None:
        inputs = ctx.params.pop("inputs")
        if not all(inputs):
            ctx.fail("An INPUT is an empty path.")
        settings = {name: value for own in ctx.params.values() for name, value in own.items()}
        call = Call(inputs, settings, ctx.meta["words"])
        with ending_plainly(), _telling(quiet=call.has("quiet")), _explaining_stray_words(inputs):
            self._work(call)

    def sections(self) -> dict[str, list[Flag]]:
        """The flags under their headings. A long list opens with the few that most runs need."""
        flags = [own for own in self.params if isinstance(own, Flag)]
        first = [own for key in _MOST_NEEDED.split() for own in flags if own.declared.key == key]
        sections = {"Most runs need only these": first}
        for section in Section:
            sections[section.value] = [
                own for own in flags if own.declared.section is section and own not in first
            ]
        return {heading: own for heading, own in sections.items() if own}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, flags in self.sections().items():
            formatter.write_paragraph()
            formatter.write_text(heading if heading.endswith("?") else f"{heading}:")
            with formatter.indentation():
                formatter.write_dl(
                    [record for own in flags if (record := own.get_help_record(ctx))], col_max=24
                )


def _deciding(words: Sequence[str]) -> list[str]:
    """Without the flags that are no part of the answer, so that a run resumes on another cluster."""
    dropped = {own.flag for own in (RESUME, OVERWRITE, QUIET, SCHEDULER)}
    return [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in dropped and before != SCHEDULER.flag
    ]


@contextlib.contextmanager
def _telling(*, quiet: bool) -> Iterator[None]:
    """Show progress, and each notice, note and warning once."""
    seen: set[str] = set()

    def tell(label: str, text: str) -> None:
        if text not in seen:
            seen.add(text)
            show([f"{label}: {text}"], stderr=True)

    def filter_progress(record: logging.LogRecord) -> bool:
        record.msg, record.args = escaped(without_credentials(record.getMessage())), ()
        is_repeat = record.msg in seen
        if getattr(record, "notice", False):
            seen.add(record.msg)
        return not is_repeat

    with (
        showing_progress(quiet=quiet),
        warnings.catch_warnings(),
        redirecting_notes(lambda text: tell("Note", text)),
    ):
        warnings.simplefilter("always")
        for kind in _FOR_PROGRAMMERS:
            warnings.simplefilter("ignore", kind)
        warnings.showwarning = lambda message, *where: tell("Warning", " ".join(str(message).split("\n")))  # type: ignore[assignment]
        logger.addFilter(filter_progress)
        try:
            yield
        finally:
            logger.removeFilter(filter_progress)


@contextlib.contextmanager
def _explaining_stray_words(inputs: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        if any(str(error).startswith(f"{word} ") and "." not in word for word in inputs[1:]):
            error.add_note(
                "A word that follows no flag is taken for an input. Write -k 3 and --columns lat,lon, "
                "and put quotes round a name with spaces."
            )
        raise


def _write_result(call: Call, settings: Settings, sweep: Sweep | None = None) -> None:
    job = Job(call.inputs, settings, call.words, sweep)
    with contextlib.nullcontext() if job.problems[0].is_given else compiling_ahead():
        overwrite, resume = call.has("overwrite"), call.has("resume")
        record = job.run(call.out, overwrite=overwrite, resume=resume, scheduler=call.scheduler)
    show_result(record, Folder(call.out))


def _fit(call: Call) -> None:
    """Place sites so that the total distance to them, or the whole cost, is least.

    DIR gets report.html, centers.csv, each row's site, and summary.json.
    """
    _write_result(call, call.settings)


def _assign(call: Call) -> None:
    """Score given sites, and give each point its site.

    DIR gets the same files as from `fit`.
    """
    _write_result(call, call.settings)


def _sweep(call: Call) -> None:
    """Compare the plans for different numbers of sites, or for different values of another option.

    DIR gets report.html, a table of the figures, and for each value a folder such as k=5 that `assign` takes.
    """
    settings = dict(call.settings)
    ks, varied = settings.get(KS.name), settings.get(VARY.name)
    if varied is None and ks is None:
        raise InputError("Give -k with a range such as 1..30, or --vary with another option's values.")
    if varied is not None and ks is not None:
        if len(ks.values) > 1:
            raise InputError(
                "A sweep varies one option, so --vary cannot go with a range for -k. Give one k."
            )
        settings[K.name] = ks.values[0]
    if varied is not None and varied.option.name in settings:
        raise InputError(f"--vary gives the values of {varied.option.flag}, so leave that flag out.")
    _write_result(call, settings, varied or ks)


def _run(call: Call) -> None:
    """Solve the scenarios of a study file, and compare them.

    STUDY.toml has the long flags of `fit` as keys, with input and k. Each [scenario.NAME] overrides some, and
    is written to DIR/NAME. DIR gets the comparison. A second run solves only what has changed.
    """
    from .._api.study import run

    if len(call.inputs) > 1:
        raise InputError("Give one study file.")
    comparison = run(call.inputs[0], call.out, overwrite=call.has("overwrite"), scheduler=call.scheduler)
    show_comparison(comparison, Folder(call.out))


def _compare(call: Call) -> None:
    """Set results side by side.

    Each DIR is a result of `fit` or `assign`, or a sweep's folder such as k=5. The others are measured
    against the first. The output gets report.html and comparison.csv.
    """
    from .._output.comparison import compare

    comparison = compare(call.inputs, confidential=call.has("confidential"), command=call.words)
    comparison.save(call.out, overwrite=call.has("overwrite"))
    show_comparison(comparison, Folder(call.out))


def _ingest(call: Call) -> None:
    """Turn tables into a point store, which is quick to read again.

    This pays for large tables that you will use more than once.
    """
    options, chunk_rows = ReadOptions.of(call.settings), call.settings.get("chunk_rows")
    info = ingest(call.inputs, options, call.out, chunk_rows, call.has("overwrite"), call.scheduler)
    show_store(info, call.inputs, Folder(call.out))


_OUT = Flag(OUT, "-o", required=True)
_RUNNING = flags_for([OVERWRITE, RESUME, SCHEDULER, QUIET])
_FOR_NEW_SITES = {
    *Count.option_names(),
    *("fixed_centers", "closable_centers", "candidates", "solver", "n_init", "random_state", "build_order"),
    *("region", "avoid", "budget", "investment", "closing_cost", "min_spacing"),
}

SUBCOMMANDS = [
    Subcommand(
        _fit,
        "INPUT...",
        [*flags_for(FIT_OPTIONS), _OUT, *_RUNNING],
        [
            "customers.csv --weight orders -k 12 --out depots",
            "customers.csv --fixed today.csv -k 15 --out three-more",
        ],
    ),
    Subcommand(
        _sweep,
        "INPUT...",
        [*flags_for([KS, VARY, *FIT_OPTIONS], without=[K.name, "assignments", "solver"]), _OUT, *_RUNNING],
        [
            "customers.csv --weight orders -k 1..30 --out how-many",
            "customers.csv -k 6 --radius 100 --vary cover=80%,90%,95% --out promise",
        ],
    ),
    Subcommand(
        _assign,
        "INPUT...",
        [Flag(CENTERS, required=True), *flags_for(FIT_OPTIONS, without=_FOR_NEW_SITES), _OUT, *_RUNNING],
        [
            "customers.csv --centers today.csv --within 25 --out now",
            "new-customers.csv --centers depots --out labelled",
        ],
    ),
    Subcommand(_run, "STUDY.toml", [_OUT, *_RUNNING], ["network.toml --out scenarios"]),
    Subcommand(
        _compare,
        "DIR...",
        [_OUT, *flags_for([*(own for own in FIT_OPTIONS if own.name == "confidential"), OVERWRITE, QUIET])],
        ["now three-more depots --out choice"],
    ),
    Subcommand(
        _ingest,
        "INPUT...",
        [
            Flag(OUT_STORE, "-o", required=True),
            *flags_for(
                [*options_of(ReadOptions), CHUNK_ROWS, OVERWRITE, SCHEDULER, QUIET],
                without=["by", "distances", "id", "site_id", "distance_column"],
            ),
        ],
        ['"orders-*.parquet" --weight value --out demand.zarr'],
    ),
]
