"""One writer to a folder. The system lets go of the lock when its holder dies, however that happens."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path, shown: str) -> Iterator[None]:
    """Hold the lock file at `path`, which its holder may delete. `shown` names what it guards."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        if not _take(file.fileno(), path):
            raise FileExistsError(f"Another run is writing to {shown}. Wait for it, or use another folder.")
        yield


def _take(descriptor: int, path: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:
        return True  # Some cluster file systems have no locks, and must still be usable.
