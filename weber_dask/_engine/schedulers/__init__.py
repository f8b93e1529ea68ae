"""Where the tasks of a pass run: on this process's threads, or wherever Dask's configuration says."""

import sys
from typing import Any

from ..._threads import ONE_THREAD, confinement
from .local import DaskFunction, Threads, configured_scheduler
from .scheduler import Scheduler

__all__ = ["Scheduler", "choose_scheduler"]

_THREADS = (None, "threads", "threading")


def choose_scheduler(*, here: bool = False) -> Scheduler:
    """The active Client or the configured scheduler, else threads. With `here`, threads in any case."""
    if here or confinement.get():
        return Threads()
    configured = configured_scheduler()
    # A Client exists only if distributed is loaded, and asking Dask would load it.
    if configured in (*_THREADS, *ONE_THREAD) and (configured or "distributed" not in sys.modules):
        return Threads()

    from dask.base import get_scheduler

    if (get := get_scheduler()) is None:
        return Threads()
    client: Any = getattr(get, "__self__", None)
    if hasattr(client, "scheduler_info"):
        from .cluster import Cluster

        return Cluster(client)
    return DaskFunction(get)
