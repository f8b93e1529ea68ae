"""The `weber-dask` command. Nothing heavier than click loads until a subcommand runs."""

from typing import Any

import click

from .._kernels.garbage import collection_paused
from .._version import __version__


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._loaded())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return self._loaded().get(cmd_name)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if "." in args[0] and not ctx.resilient_parsing:
            ctx.fail("A command comes before the input, as in: weber-dask fit INPUT -k 10 --out DIR")
        return super().resolve_command(ctx, args)

    def _loaded(self) -> Any:
        if not self.commands:
            with collection_paused():
                from .commands import SUBCOMMANDS
            for command in SUBCOMMANDS:
                self.add_command(command)
        return self.commands


@click.group(
    "weber-dask",
    cls=_Program,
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


__all__ = ["main"]
