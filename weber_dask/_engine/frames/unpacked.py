"""What a table is taken apart into, and which of its columns the arguments name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError, option
from ..locations import absolute, is_url
from ..shuffles import Shuffled


@dataclass(frozen=True)
class Unpacked:
    coordinates: Any
    amounts: dict[str, Any]
    """The values of `sample_weight` and `load`, where they were given."""
    columns: tuple[str, ...] | None = None
    crs: str | None = None
    shuffled: Shuffled | None = None


def named_columns(amounts: dict[str, Any], names: Sequence[Any]) -> dict[str, str]:
    """The arguments that name a column, with that name. Other text must be the path of an array."""
    texts = {parameter: value for parameter, value in amounts.items() if isinstance(value, str)}
    for parameter, text in texts.items():
        if text not in names and not (text and (is_url(text) or Path(absolute(text)).exists())):
            raise InputError(
                f"There is no column, and no Zarr array, for {option(parameter, text)}. "
                f"The columns are {', '.join(map(repr, names[:30]))}.",
                parameter=parameter,
            )
    return {parameter: text for parameter, text in texts.items() if text in names}


def text_names(names: Iterable[Any]) -> tuple[str, ...] | None:
    """Columns count as named only if every name is text, as in scikit-learn."""
    names = list(names)
    return tuple(map(str, names)) if all(isinstance(name, str) for name in names) else None
