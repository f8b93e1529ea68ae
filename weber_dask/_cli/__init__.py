"""The `weber-dask` command. Nothing heavier than click loads until a subcommand runs."""

from .program import main

__all__ = ["main"]
