"""The names and sizes of the files that a run read, by which a later run sees that they have changed."""

from collections.abc import Mapping, Sequence

from .._credentials import without_credentials
from .._readers.files import File
from .folder import Folder, folders_at

Manifest = Mapping[str, int]


def manifest_of(files: Sequence[File]) -> dict[str, int]:
    """For each source, the bytes in that file, or in all the files of that folder."""
    return {
        without_credentials(file.name): file.listed[0] if file.listed else place.size()
        for file, place in zip(files, folders_at(file.location for file in files), strict=True)
    }


def modified(file: File) -> float:
    """When a source was last written, as `Folder.modified` gives it."""
    return file.listed_time or Folder(file.location).modified()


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
