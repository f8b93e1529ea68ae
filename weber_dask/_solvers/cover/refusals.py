"""The error for a required share that no centres were found to cover."""

from ..._errors import InputError, option
from ..._model.formulation import Formulation


def share_missed(problem: Formulation, k: int, share: float) -> InputError:
    objective = problem.objective
    # Rounded down, so that it never reads as the share that was asked for.
    percent = min(int(1e6 * share + 1e-6), 999_999) / 1e4
    return InputError(
        f"{option('cover', objective.cover)} was not reached: the best found has {percent:g}% of the weight "
        f"within {objective.radius:g} of {k:,} {'centre' if k == 1 else 'centres'}. "
        f"Allow more centres or other sites, or give a greater {option('radius')} or a smaller share.",
        parameter="cover",
    )
