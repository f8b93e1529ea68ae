"""Tasks for other processes, sent as bytes that are opened only where this release is installed.

A worker that fails to unpickle a task drops out of the cluster and says why only in its own log. So a
scheduler or worker sees just one small function, pickled by value, which checks the package first.
"""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cloudpickle

from ..._version import __version__
from ..tasks import Bounds, PassTasks, Shape, Tally
from .allocator import reusing_memory


def parcel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, in a form that can be unpickled without this package. Its arguments must be plain."""
    try:
        contents = cloudpickle.dumps(function)
    except Exception as error:
        raise TypeError(f"The work cannot be pickled, so it cannot be sent to workers: {error}") from error
    return partial(_OPENER, __version__, contents)


def _opener() -> Callable[..., Any]:
    # Being local, the function is pickled by value. It may use no global name.
    def weber_task(version: str, contents: bytes, *arguments: object) -> object:
        import importlib
        import pickle
        import socket
        import sys

        def worker() -> str:
            try:
                return (
                    f"The worker {sys.modules['distributed'].get_worker().address} on {socket.gethostname()}"
                )
            except (KeyError, ValueError):
                return ""

        try:
            found = importlib.import_module("weber_dask").__version__
        except ImportError:
            found = None
        if found != version:
            has = f"has weber-dask {found}" if found else "does not have weber-dask installed"
            raise RuntimeError(
                f"{worker()} {has}, and this process has version {version}. "
                f"Install weber-dask {version} for its Python, {sys.executable}, and start it again."
            )
        try:
            function = pickle.loads(contents)
        except (ImportError, AttributeError) as error:
            raise RuntimeError(
                f"{worker() or 'A worker'} cannot load its task: {error}. A module that defines a gauge, "
                "or reads the store, must be installed on every worker."
            ) from error
        try:
            return function(*arguments)
        except FileNotFoundError as error:
            if not worker():
                raise
            raise FileNotFoundError(
                f"{worker()} cannot see the store. {error} Workers read and write chunks themselves, so they "
                "need a shared file system with the same paths, or a URL."
            ) from error

    return weber_task


_OPENER = _opener()


def task_functions(tasks: PassTasks) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The pass's `measure` and `merge` as parcels. They answer in bytes too, which anyone can pass on."""
    return parcel(partial(_measure, tasks)), parcel(partial(_merge, tasks))


def open_tally(contents: bytes) -> Tally:
    return Tally(*pickle.loads(contents))


def _measure(tasks: PassTasks, bounds: Bounds, inputs: Sequence[Sequence[Any]]) -> bytes:
    with reusing_memory():
        return bytes(cloudpickle.dumps(tasks.measure(bounds, inputs)))


def _merge(tasks: PassTasks, shape: Shape, tallies: Sequence[bytes]) -> bytes:
    return bytes(cloudpickle.dumps(tasks.merge(shape, [open_tally(tally) for tally in tallies])))
