"""The names and sizes of the files that a run read, by which a later run sees that they have changed."""

from collections.abc import Iterable, Mapping

from .._credentials import without_credentials
from .folder import Folder

Manifest = Mapping[str, int]


def manifest_of(sources: Iterable[tuple[str, str]]) -> dict[str, int]:
    """For each pair of a name and a location, the bytes in that file, or in all the files of that folder."""
    return {without_credentials(name): Folder(location).size() for name, location in sources}


def first_change(then: Manifest, now: Manifest) -> str | None:
    """What differs, in words; None if nothing does."""
    for name in {**then, **now}:
        if name not in now:
            return f"{name} is no longer among the inputs"
        if name not in then:
            return f"{name} has joined the inputs"
        if now[name] != then[name]:
            return f"{name} has changed, from {then[name]:,} to {now[name]:,} bytes"
    return None
