"""Place k centres so that the total distance from weighted points to their nearest centre is least."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__

if _TYPE_CHECKING:
    from . import gauges as gauges
    from ._api.demand import read as read
    from ._api.estimator import WeberClustering as WeberClustering
    from ._api.given_sites import evaluate as evaluate
    from ._api.load import load as load
    from ._api.many_fits import fit_groups as fit_groups
    from ._api.many_fits import sweep as sweep
    from ._api.plan import Plan as Plan
    from ._api.plan import compare as compare
    from ._api.plot import plot as plot
    from ._api.problem import Problem as Problem
    from ._api.solve import solve as solve
    from ._api.study import run as run
    from ._errors import InfeasibleError as InfeasibleError
    from ._errors import InputError as InputError
    from ._errors import NotSolvedError as NotSolvedError
    from ._model.count import Count as Count
    from ._model.distance import Distance as Distance
    from ._model.objectives import Coverage as Coverage
    from ._model.objectives import MarketShare as MarketShare
    from ._model.objectives import TotalCost as TotalCost
    from ._model.objectives import WorstDistance as WorstDistance
    from ._model.rules import Budget as Budget
    from ._model.rules import Capacity as Capacity
    from ._model.rules import CoverEach as CoverEach
    from ._model.rules import Region as Region
    from ._model.rules import RequiredShare as RequiredShare
    from ._model.rules import Spacing as Spacing
    from ._model.sites import Sites as Sites
    from ._readers.dataset import Dataset as Dataset
    from ._readers.roads.network import Roads as Roads
    from ._solvers.continuous.paper import PaperSolver as PaperSolver

# Names load on first use: `--help` and cluster workers must not pay for scikit-learn.
_NAMES = {
    "._api.demand": ["read"],
    "._api.estimator": ["WeberClustering"],
    "._api.given_sites": ["evaluate"],
    "._api.load": ["load"],
    "._api.many_fits": ["fit_groups", "sweep"],
    "._api.plan": ["Plan", "compare"],
    "._api.plot": ["plot"],
    "._api.problem": ["Problem"],
    "._api.solve": ["solve"],
    "._api.study": ["run"],
    "._errors": ["InfeasibleError", "InputError", "NotSolvedError"],
    "._model.count": ["Count"],
    "._model.distance": ["Distance"],
    "._model.objectives": ["Coverage", "MarketShare", "TotalCost", "WorstDistance"],
    "._model.rules": ["Budget", "Capacity", "CoverEach", "Region", "RequiredShare", "Spacing"],
    "._model.sites": ["Sites"],
    "._readers.dataset": ["Dataset"],
    "._readers.roads.network": ["Roads"],
    "._solvers.continuous.paper": ["PaperSolver"],
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = [*_MODULES, "__version__", "gauges"]


def __getattr__(name: str) -> object:
    if name == "gauges":
        return _import_module(".gauges", __name__)
    if name in _MODULES:
        return getattr(_import_module(_MODULES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
