"""Which column of a table names its rows, so that a site can be told by the places near it."""

import re

from ..options import ReadOptions
from .named_columns import require_column
from .profile import ColumnProfile, Kind, Profile
from .vocabulary import naming_rank

_NO_NAME = re.compile(r"://|@|^\W*\d{1,4}[-/.]\w+[-/.]\d|^[\[{]")  # Links, mail, dates and JSON.
_CODE = re.compile(r"\s*[!-~]*[0-9][!-~]*\s*")  # One word with a digit, such as C-0042 or a UUID.


def choose_name_column(profile: Profile, options: ReadOptions, used: list[str]) -> str | None:
    """The column asked for; or else the text column with the best heading, of those that tell rows apart."""
    table = profile.table
    if options.name is not None:
        return require_column(table, options.name, "name")
    if table.assignments == "none":
        return None
    names = [name for name in table.names[:200] if name not in (*used, options.by)]
    ranked = sorted(names, key=naming_rank, reverse=True)
    return next((name for name in ranked if _holds_names(profile[name])), None)


def _holds_names(column: ColumnProfile) -> bool:
    if column.kind is not Kind.TEXT:
        return False
    texts = column.sample
    worded = [text for text in texts if re.search(r"[^\W\d_]", text) and not _NO_NAME.search(text)]
    if 2 * len(worded) <= len(texts):
        return False
    if naming_rank(column.name) <= 0 and 2 * sum(map(bool, map(_CODE.fullmatch, texts))) > len(texts):
        return False
    # Many customers share a town. Under an unknown heading, repeated texts are rather categories.
    return naming_rank(column.name) > 0 or 5 * len(set(texts)) >= 4 * len(texts)
