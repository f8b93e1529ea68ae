"""One writer to a folder. The system lets go of the lock when its holder dies, however that happens."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout


@contextlib.contextmanager
def locked(path: Path, shown: str) -> Iterator[None]:
    """Hold the lock file at `path`, which its holder may delete. `shown` names what it guards."""
    try:
        held = FileLock(path).acquire(blocking=False)
    except Timeout:
        raise FileExistsError(
            f"Another run is writing to {shown}. Wait for it, or use another folder."
        ) from None
    with held:
        yield
