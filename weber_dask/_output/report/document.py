"""Filling a template to make one HTML file that needs nothing else, within a size that can be mailed."""

import base64
import hashlib
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from ..._version import __version__
from . import drawing

SIZE_LIMIT = 2_900_000
"""In bytes of UTF-8."""
MOST_ROWS = 2500
"""Of the tables of sites, at full detail."""
_STYLES = ("page.css", "map.css", "tables.css")
_SCRIPTS = ("map.js", "tables.js", "selection.js", "search.js")


def within_size_limit(render: Callable[[float], str]) -> str:
    """The page at the greatest detail, from 1 down, that keeps it within `SIZE_LIMIT`."""
    detail = 1.0
    # Every part that can grow is either cut to a fixed length or shrinks with the detail, so this ends.
    while (size := len((page := render(detail)).encode(errors="replace"))) > SIZE_LIMIT:
        detail *= 0.8 * SIZE_LIMIT / size
    return page


def filled(template: str, **values: Any) -> str:
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    return (
        _environment()
        .get_template(f"{template}.html.jinja")
        .render(
            style="\n".join(map(_asset, _STYLES)),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            **values,
        )
    )


@cache
def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"drawing": drawing, "version": __version__}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment
