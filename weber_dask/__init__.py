"""Place k centres so that the total distance from weighted points to their nearest centre is least."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__

if _TYPE_CHECKING:
    from . import gauges
    from ._api.clustering import WeberClustering
    from ._api.evaluation import evaluate
    from ._api.saving import load
    from ._api.sweeping import sweep
    from ._output.report.axes import plot
    from ._solvers.paper.steps import PaperSolver

__all__ = ["PaperSolver", "WeberClustering", "__version__", "evaluate", "gauges", "load", "plot", "sweep"]

# Names load on first use: `--help` and cluster workers must not pay for scikit-learn.
_HOMES = {
    "PaperSolver": "._solvers.paper.steps",
    "WeberClustering": "._api.clustering",
    "evaluate": "._api.evaluation",
    "load": "._api.saving",
    "plot": "._output.report.axes",
    "sweep": "._api.sweeping",
}


def __getattr__(name: str) -> object:
    if name == "gauges":
        return _import_module(".gauges", __name__)
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
