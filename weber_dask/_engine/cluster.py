"""Running tasks on a `distributed` cluster, and connecting to one."""

import json
import re
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import dask
import distributed
from dask.utils import parse_timedelta

from .._errors import InputError
from .._progress import notify
from .locations import Location
from .schedulers import TASKS_AHEAD, Graph, Scheduler, Watched

_PATIENCE_SETTING = "weber.no-workers-timeout"
_PATIENCE = "60s"
_POLL_SECONDS = 0.1
_COUNT_SECONDS = 1.0


@contextmanager
def connect(scheduler: Location) -> Iterator[distributed.Client]:
    """Run what is inside on the scheduler at an address, or on the one that a scheduler file names.

    TLS certificates and time-outs come from Dask's configuration.
    """
    address = _address(str(scheduler))
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        hint = (
            " The certificates are set in Dask's configuration, under distributed.comm.tls."
            if address.startswith(("tls:", "wss:")) or "encryption" in str(error)
            else ""
        )
        raise ConnectionError(
            f"Cannot connect to the Dask scheduler at {address}: {str(error).rstrip('.')}.{hint}"
        ) from error
    # Not as the default Client: when that loses its scheduler, Dask falls back to local threads in silence.
    with client, dask.config.set(scheduler=client):
        yield client


def _address(text: str) -> str:
    path = Path(text).expanduser()
    if not path.is_file():
        if "://" in text or re.fullmatch(r"([\w.-]+|\[[\da-fA-F:]+\]):\d+", text):
            return text
        raise FileNotFoundError(f"{text} is neither a scheduler file nor an address such as tcp://host:8786.")
    try:
        address = json.loads(path.read_bytes())["address"]
    except (ValueError, KeyError, TypeError, RecursionError):
        address = None
    if not isinstance(address, str):
        raise InputError(
            f"{text} is not a scheduler file, as `dask scheduler --scheduler-file` writes them.",
            parameter="scheduler",
        )
    return address


class Cluster(Scheduler):
    """A `Client`. A task costs its scheduler about a millisecond, so tasks are fewer than on threads."""

    merge_levels = 3
    tasks_per_thread = 8

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._patience = parse_timedelta(dask.config.get(_PATIENCE_SETTING, _PATIENCE))
        self._empty_since: float | None = None

    @cached_property
    def n_threads(self) -> int:
        # With no worker yet, plan for a few: an adaptive cluster grows by the number of tasks waiting.
        return self._count_threads() or 8

    @property
    def least_values(self) -> int:
        # The scheduler needs a millisecond to hand out a task, and 2**17 values take as long to measure.
        # So a task must have that many for each thread, or threads would wait for the scheduler.
        return max(1 << 23, self.n_threads << 17)

    def run(self, graph: Graph, keys: Any, watched: Watched) -> Any:
        wanted = keys if isinstance(keys, list) else [keys]
        asked = list({*wanted, *watched})
        futures = dict(zip(asked, self._client.get(graph, asked, sync=False), strict=True))
        results = [futures.pop(key) for key in wanted]
        try:
            with _waiting():
                self._wait(results, futures, watched)
                values = self._client.gather(results)
        finally:
            for future in (*results, *futures.values()):
                future.release()
        for key in watched.keys() & {*futures, *wanted}:
            watched[key]()
        return values if isinstance(keys, list) else values[0]

    def map(
        self, function: Callable[..., Any], calls: Iterator[tuple[Any, ...]], finished: Callable[[], None]
    ) -> Generator[Any, None, None]:
        """Answers are fetched as they come, so no worker waits for the others, and none is lost with one."""
        futures: list[Any] = []
        try:
            while True:
                most = TASKS_AHEAD * self.n_threads
                if len(futures) <= most // 2 and (more := list(islice(calls, most - len(futures)))):
                    futures += self._client.map(
                        function, *zip(*more, strict=True), key="weber-task", pure=False
                    )
                if not futures:
                    return
                with _waiting():
                    self._wait(futures[:1], {}, {})
                    n_ready = 1 + len(list(takewhile(lambda own: own.status == "finished", futures[1:])))
                    values = self._client.gather(futures[:n_ready])
                for value in values:
                    futures.pop(0).release()
                    finished()
                    yield value
        finally:
            for future in futures:
                future.release()

    def _wait(self, results: list[Any], others: dict[Any, Any], watched: Watched) -> None:
        """Wait for the results. Each of the other futures is released when it ends, to free its answer."""
        counted = time.monotonic()
        while True:
            with suppress(TimeoutError):
                for future in results:
                    future.exception(_POLL_SECONDS)
                return
            for key in [key for key, future in others.items() if future.status == "finished"]:
                others.pop(key).release()
                watched[key]()
            if time.monotonic() - counted >= _COUNT_SECONDS:
                self._count_threads()
                counted = time.monotonic()

    def _count_threads(self) -> int:
        """Count the threads. Raise if there have long been none, since Dask would wait for ever."""
        if self._client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler is closed.")
        try:
            n_threads = sum(self._client.nthreads().values())
        except OSError as error:
            raise ConnectionError(f"The connection to the Dask scheduler was lost: {error}") from error
        if n_threads:
            self._empty_since, self.n_threads = None, int(n_threads)
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            notify(f"The cluster has no workers. Waiting up to {self._patience:g} s for one.")
        elif time.monotonic() - self._empty_since >= self._patience:
            raise RuntimeError(
                f"The cluster has had no workers for {self._patience:g} s. Start some, or wait longer by "
                f"setting {_PATIENCE_SETTING} in Dask's configuration, as in "
                "DASK_WEBER__NO_WORKERS_TIMEOUT=1h."
            )
        return int(n_threads)


@contextmanager
def _waiting() -> Iterator[None]:
    """Wait for the cluster, and put its failures into words."""
    # A fit that is itself a task must give up its thread while it waits, or its passes may find none.
    inside = bool(getattr(distributed.worker.thread_state, "key", None))
    if inside:
        distributed.secede()
    try:
        yield
    except distributed.KilledWorker as error:
        raise RuntimeError(
            f"Workers keep dying on one task, the last being {error.last_worker.address}. The usual "
            "cause is lack of memory: give them more, or fewer threads, or use smaller chunks."
        ) from error
    except CancelledError as error:
        raise ConnectionError(f"The Dask scheduler gave up the pass, or has gone: {error}") from error
    finally:
        if inside:
            distributed.rejoin()
