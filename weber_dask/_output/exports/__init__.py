"""Files for other programs. A new export is a file here and an entry in `EXPORTS`."""

from collections.abc import Iterable

from ..._errors import InputError, option
from .export import Contents, Export
from .geopackage import GEOPACKAGE
from .geotiff import GEOTIFF
from .workbook import WORKBOOK

__all__ = ["Contents", "exports_named"]

EXPORTS = {export.suffix: export for export in (GEOPACKAGE, WORKBOOK, GEOTIFF)}


def exports_named(names: Iterable[str] | str) -> list[Export]:
    wanted = names.split(",") if isinstance(names, str) else names
    suffixes = dict.fromkeys(name.strip().lstrip(".").lower() for name in wanted)
    for suffix in suffixes:
        if suffix not in EXPORTS:
            raise InputError(
                f"{option('export')} takes {', '.join(EXPORTS)}, not {suffix!r}.", parameter="export"
            )
    return [EXPORTS[suffix] for suffix in suffixes]
