"""Put a staged, complete set of files in the place of an earlier one, in steps that can all be repeated.

A flag file records how far the swap has come and where the staged files are, so whoever next opens the folder
can finish a swap that was cut short. The earlier marker goes first and the new one comes last: a mixture
never looks complete.
"""

import posixpath
import re
import warnings
from itertools import count

from .folder import Folder
from .layouts import COMPARISON, PARTITIONS, RESULT, STORE, Layout, is_array_file, with_partitions_as_one

WORK = ".weber-dask"
"""The subfolder for all that is not yet, or will never be, part of the output."""
STAGED = f"{WORK}/staged"
"""How the name of a folder of staged files begins."""
_REPLACED = f"{WORK}/replaced"
_NEW_FLAG = f"{STAGED}.flag"


def swap(folder: Folder, layout: Layout, staged: str) -> None:
    """Move the files in `staged` into the folder. From here on, they count and the earlier ones do not."""
    folder.flush(staged)
    folder.write(_NEW_FLAG, staged.removeprefix(STAGED).encode())
    folder.move(_NEW_FLAG, _flag("clear", layout))
    finish_swap(folder)


def swap_is_pending(folder: Folder) -> bool:
    return bool(_pending(folder))


def finish_swap(folder: Folder) -> None:
    """Carry on with a swap, if one was begun."""
    for layout in _pending(folder):
        clear, move = _flag("clear", layout), _flag("move", layout)
        staged = _staged_folder(folder, move if folder.exists(move) else clear)
        if folder.exists(clear):
            if not folder.exists(move):
                _clear(folder, layout, _entries(folder, layout, staged))
            folder.move(clear, move)
        for name in with_partitions_as_one(_entries(folder, layout, staged)):
            if folder.exists(f"{staged}/{name}"):
                folder.move(f"{staged}/{name}", name)
        folder.remove(_REPLACED)
        folder.remove(move)


def own_entries(folder: Folder, layout: Layout, marker: str | None = None) -> list[str] | None:
    """The files and arrays that a marker of ours lists. None if there is no such marker."""
    marker = marker or layout.marker
    return layout.entries(folder.read(marker)) if folder.is_file(marker) else None


def _flag(step: str, layout: Layout) -> str:
    return f"{WORK}/{step}-for-{layout.marker}"


def _pending(folder: Folder) -> list[Layout]:
    found = {f"{WORK}/{name}" for name in folder.names(WORK)}
    return [
        layout
        for layout in (RESULT, STORE, COMPARISON)
        if found & {_flag("clear", layout), _flag("move", layout)}
    ]


def _staged_folder(folder: Folder, flag: str) -> str:
    # Only letters and digits count, so that an edited flag cannot lead out of the work area.
    return STAGED + re.sub(r"[^\w-]", "", folder.read(flag).decode(errors="ignore"))


def _entries(folder: Folder, layout: Layout, staged: str) -> list[str]:
    entries = own_entries(folder, layout, f"{staged}/{layout.marker}")
    return [] if entries is None else [*entries, layout.marker]


def _clear(folder: Folder, layout: Layout, staged: list[str]) -> None:
    if not staged:
        return  # Someone has deleted the new files, so the earlier ones stay.
    if own_entries(folder, layout) is not None:
        folder.move(layout.marker, _REPLACED)
    earlier = own_entries(folder, layout, _REPLACED) or []
    # Backwards, since a sweep's subfolders have markers of their own.
    for name in reversed(with_partitions_as_one(earlier)):
        if name == PARTITIONS:
            _remove_partitions(folder, earlier)
        else:
            _remove_own(folder, name)
    for name in folder.near(staged):
        if in_the_way := [
            above for above in _parents(name) if folder.is_link(above) or folder.is_file(above)
        ]:
            _set_aside(folder, in_the_way[0])
        elif folder.exists(name):
            _set_aside(folder, name)


def _parents(name: str) -> list[str]:
    """The folders that a name lies in, the outermost first."""
    return [name[:place] for place, letter in enumerate(name) if letter == "/"]


def _remove_partitions(folder: Folder, listed: list[str]) -> None:
    present = set(listed).intersection(folder.files(PARTITIONS))
    folder.remove_files([name for name in present if not any(map(folder.is_link, [*_parents(name), name]))])
    folder.prune(PARTITIONS)


def _remove_own(folder: Folder, name: str) -> None:
    parent = posixpath.dirname(name)
    if folder.is_link(name) or folder.is_link(parent):
        return  # We write no links.
    inside = {file: file.removeprefix(name).lstrip("/") for file in folder.files(name)}
    folder.remove_files([file for file, part in inside.items() if not part or is_array_file(part)])
    folder.prune(parent or name)


def _set_aside(folder: Folder, name: str) -> None:
    stem, extension = posixpath.splitext(name)
    free = next(kept for n in count(1) if not folder.exists(kept := f"{stem}.kept-{n}{extension}"))
    folder.move(name, free)
    warnings.warn(
        f"{folder.show(name)} was in the way, and no record shows that weber-dask wrote it. "
        f"It is kept as {free}.",
        stacklevel=2,
    )
