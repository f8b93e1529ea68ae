"""What lies in a folder. Behind a URL, all is learnt from one listing, not by a request for each file."""

import os
import posixpath
import re
from pathlib import Path
from typing import Any

from .._errors import InputError

HIDDEN = re.compile(r"/(\.|_[^/=]*(/|$)|~\$)")


class Listing:
    """A file system, with what has been seen of it. `facts` has the details of the paths that were listed."""

    def __init__(self, system: Any) -> None:
        self.system = system
        self.facts: dict[str, Any] = {}
        self._known: set[str] = set()
        """The folders that were listed in full, and all those within them."""
        self._asked: dict[str, bool] = {}

    def is_folder(self, path: str) -> bool:
        if path in self._known or posixpath.dirname(path) in self._known:
            return path in self._known
        if path not in self._asked:
            kind = self.facts.get(path, {}).get("type")
            self._asked[path] = kind != "file" and self.system.isdir(path)
        return self._asked[path]

    def files_below(self, folder: str) -> list[str]:
        if "file" in self.system.protocol:
            return _walk(folder)
        found = self.system.find(folder, detail=True)
        self.facts |= found
        self._known.add(folder)
        for path in found:
            while len(path := posixpath.dirname(path)) > len(folder) and path not in self._known:
                self._known.add(path)
        return list(found)

    def matches(self, pattern: str, root: str) -> list[str]:
        """The paths behind a URL that match a glob, whose wildcards follow `root`."""
        from fsspec.utils import glob_translate

        if "/" not in pattern[len(root) :] or not root or "://" in root:
            self.facts |= (found := self.system.glob(pattern, detail=True))
            return list(found)
        # fsspec would list each folder on the way by itself.
        paths = [*self.files_below(root.rstrip("/")), *self._known]
        return list(filter(re.compile(glob_translate(pattern)).match, paths))


def _walk(folder: str) -> list[str]:
    """All files below a folder. Links to folders are followed, unless they lead where the walk has been."""
    files, seen, pending = [], set(), [folder]
    # Links join the end of this list, so a folder is read under its own name if it can be.
    for top in pending:
        for here, folders, names in os.walk(top, onerror=_unreadable):
            if (real := os.path.realpath(here)) in seen:
                folders.clear()
                continue
            seen.add(real)
            files += [f"{here}/{name}" for name in names]
            pending += sorted(f"{here}/{name}" for name in folders if Path(here, name).is_symlink())
    return files


def _unreadable(error: OSError) -> None:
    if not HIDDEN.search(f"/{Path(error.filename).name}") and Path(error.filename).name != "lost+found":
        raise InputError(f"The folder {error.filename} cannot be read: {error.strerror}.", parameter="inputs")
