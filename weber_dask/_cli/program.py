"""The subcommands: their flags, their help, and which module does their work."""

import atexit
import gc
from importlib import import_module
from itertools import groupby
from typing import Any

import click

from .._credentials import without_credentials
from .._kernels.garbage import collection_paused
from .._version import __version__
from . import flags
from .exit_status import ending_plainly
from .request import Request

_NO_PART_OF_THE_ANSWER = ("--resume", "--overwrite", "--quiet")
_OTHER_WORDS = {
    **dict.fromkeys(["--k", "--n-clusters", "--clusters", "--sites", "-n", "-p"], "-k"),
    **dict.fromkeys(["--lat", "--lon", "--latitude", "--longitude", "-x", "-y"], "--columns"),
    "--force": "--overwrite",
    "--random-state": "--seed",
    "--n-init": "--starts",
    "--sep": "--delimiter",
}
"""Flags that people bring from other tools or from Python, and that are not spelt like ours."""
_INPUT_HELP = (
    "INPUT is a table (CSV or other text, Parquet, Excel, GeoJSON, TSPLIB), an array (Zarr, .npy) or a "
    "point store. Several are joined in order."
)


class _Subcommand(click.Command):
    """Hands a `Request` to the `run` of a module, which is imported only then."""

    def __init__(self, name: str, module: str, parameters: list[Any], text: str, examples: list[str]) -> None:
        self._module = module
        lines = "\n".join(f"  weber-dask {name} {example}" for example in examples)
        if flags.RESULTS not in parameters:
            parameters, text = [flags.INPUTS, *parameters], f"{text}\n\n{_INPUT_HELP}"
        super().__init__(
            name,
            params=parameters,
            help=f"{text}\n\n\b\nExamples:\n{lines}",
            no_args_is_help=True,
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [without_credentials(word) for word in args if word not in _NO_PART_OF_THE_ANSWER]
        ctx.meta["command"] = ("weber-dask", self.name, *words)
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            meant = _OTHER_WORDS.get(error.option_name.replace("_", "-"))
            if any(meant in parameter.opts for parameter in self.params):
                ctx.fail(f"No such option {error.option_name!r}. Did you mean {meant!r}?")
            raise

    def invoke(self, ctx: click.Context) -> None:
        given = {name: value for name, value in ctx.params.items() if value is not None}
        request = Request(command=ctx.meta["command"], **given)
        _refuse_conflicts(request, ctx)
        atexit.register(gc.freeze)  # Or else Python searches all that was imported for cycles as it exits.
        with ending_plainly():
            with collection_paused():
                command = import_module(self._module, __package__)
            command.run(request)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        for heading, group in groupby(options, key=lambda option: getattr(option, "heading", "Running")):
            with formatter.section(heading):
                formatter.write_dl([record for option in group if (record := option.get_help_record(ctx))])


def _refuse_conflicts(request: Request, context: click.Context) -> None:
    k_is_given = request.k is not None
    measures = [f"--{name}" for name in ("metric", "gauge", "distances", "roads") if getattr(request, name)]
    if request.metric == "precomputed" and request.distances:
        measures.remove("--metric")
    conflicts = {
        "Give -k or --penalty, not both: a penalty chooses k.": k_is_given and request.penalty is not None,
        "--max-clusters limits a k that is chosen, so it cannot go with -k.": (
            k_is_given and request.max_clusters is not None
        ),
        f"Give {' or '.join(measures[:2])}, not both.": len(measures) > 1,
        "--mode, --measure and --directed describe --roads, so they need it.": (
            any((request.mode, request.measure, request.directed)) and request.roads is None
        ),
        "A column for --capacity, --min-load or --site-cost needs a file of sites that has it.": (
            any((request.capacity[0], request.min_load[0], request.site_cost)) and not request.site_files
        ),
        "An INPUT is an empty path.": not all(request.inputs),
    }
    for message, found in conflicts.items():
        if found:
            raise click.UsageError(message, context)


_FIT = _Subcommand(
    "fit",
    ".fit",
    [
        *flags.HOW_MANY,
        *flags.SITE_FILES,
        flags.BY,
        *(flags.OUT_FOLDER, flags.EXPORT, flags.CONFIDENTIAL, flags.ASSIGNMENTS, flags.OVERWRITE),
        *flags.READING,
        *flags.DISTANCE,
        *flags.GOAL,
        *flags.LOADS,
        *flags.SEARCH,
        *flags.SOLVER,
        *(flags.RESUME, *flags.RUNNING),
    ],
    "Place sites so that the total distance to them is least.\n\n"
    "With neither -k nor --penalty, it looks for the natural number of clusters. DIR gets report.html, "
    "centers.csv, each row's site, and summary.json.",
    [
        "customers.csv --weight orders -k 12 --out depots",
        "customers.csv --fixed today.csv -k 15 --out three-more",
    ],
)
_SWEEP = _Subcommand(
    "sweep",
    ".fit",
    [
        *(flags.RANGE_OF_K, *flags.SITE_FILES, flags.BY),
        *(flags.OUT_FOLDER, flags.EXPORT, flags.CONFIDENTIAL, flags.OVERWRITE),
        *flags.READING,
        *flags.DISTANCE,
        *flags.GOAL,
        *flags.LOADS,
        *flags.SEARCH,
        *(flags.RESUME, *flags.RUNNING),
    ],
    "Compare the cost of different numbers of sites.\n\n"
    "DIR gets report.html, cost_by_k.csv, and for each k a folder k=N that `assign` takes.",
    ["customers.csv --weight orders -k 1..30 --out how-many"],
)
_ASSIGN = _Subcommand(
    "assign",
    ".fit",
    [
        *(flags.CENTERS, flags.BY),
        *(flags.OUT_FOLDER, flags.EXPORT, flags.CONFIDENTIAL, flags.ASSIGNMENTS, flags.OVERWRITE),
        *flags.READING,
        *flags.DISTANCE,
        *flags.GOAL,
        *flags.LOADS,
        *flags.RUNNING,
    ],
    "Score given sites, and give each point its nearest one.\n\nDIR gets the same files as from `fit`.",
    [
        "customers.csv --centers today.csv --within 25 --out now",
        "new-customers.csv --centers depots --out labelled",
    ],
)
_COMPARE = _Subcommand(
    "compare",
    ".compare",
    [flags.RESULTS, flags.OUT_FOLDER, flags.CONFIDENTIAL, flags.OVERWRITE, flags.QUIET],
    "Set results for the same demand side by side.\n\n"
    "Each DIR is a result of `fit` or `assign`, or a sweep's folder k=N. The others are measured against the "
    "first. The output gets report.html and comparison.csv.",
    ["now three-more depots --out choice"],
)
_INGEST = _Subcommand(
    "ingest",
    ".ingest",
    [*flags.OUT_STORE, flags.OVERWRITE, *flags.READING, *flags.RUNNING],
    "Turn tables into a point store, which is quick to read again.\n\n"
    "This pays for large tables that you will use more than once.",
    ['"orders-*.parquet" --weight value --out demand.zarr'],
)


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if "." in args[0] and not ctx.resilient_parsing:
            ctx.fail("A command comes before the input, as in: weber-dask fit INPUT -k 10 --out DIR")
        return super().resolve_command(ctx, args)


@click.group(
    "weber-dask",
    cls=_Program,
    commands=[_FIT, _SWEEP, _ASSIGN, _COMPARE, _INGEST],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 2 bad usage or input, 1 a failure during the run, 130 interrupted.",
)
@click.version_option(__version__, prog_name="weber-dask", message="%(prog)s %(version)s")
def main() -> None:
    """Place k sites so that the total distance from weighted points to their nearest site is least.

    \b
    Example:
      weber-dask fit customers.csv --weight orders -k 12 --out depots
    """
