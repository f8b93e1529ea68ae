"""Warnings about a result that is not all that was asked for."""

import warnings

from .._solvers.outcome import Outcome
from .settings import Settings


def warn_about(outcome: Outcome, settings: Settings) -> None:
    """Warn at the line that called `fit` or `sweep`."""
    k, asked = len(outcome.centers), settings.n_clusters
    if outcome.stop_reason == "max_iter":
        _warn(f"Stopped after {outcome.n_iter:,} iterations without converging. Raise max_iter or tol.")
    if settings.solver is not None:
        return
    if asked is not None and k < asked:
        why = (
            "there are too few distinct points" if settings.candidates is None else "no other candidate helps"
        )
        _warn(f"Placed {k} of the {asked} centres asked for: {why}.")
    elif asked is None and k == settings.cap:
        _warn(f"The number of centres is at its cap, {k}. Raise max_clusters to allow more.", UserWarning)
    elif asked is None and settings.penalty is None and k == 1 and outcome.objective > 0:
        _warn(
            "The points show no separate clusters, so they get one centre. To split them all the same, "
            "give n_clusters, or a penalty: the cost of one centre.",
            UserWarning,
        )


def _warn(message: str, kind: type[Warning] | None = None) -> None:
    if kind is None:
        # The command gets here too, and otherwise saves the second that this import takes.
        from sklearn.exceptions import ConvergenceWarning

        kind = ConvergenceWarning
    warnings.warn(message, kind, stacklevel=4)
