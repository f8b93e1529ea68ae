"""What a lower bound proves, in words. The terminal and the report say the same."""

from decimal import ROUND_CEILING, Context

from .._phrases import counted
from .solution import Solution

_LEAST_SHOWN = 1e-6


def percent_at_most(share: float) -> str:
    """A percentage of two digits, rounded up so that it claims no more than is proven."""
    digits = Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(max(float(share), _LEAST_SHOWN)))
    return f"{(100 * digits).normalize():f}%"


def proof_sentence(solution: Solution) -> str | None:
    """One plain sentence, or None if no bound was proven."""
    bound, gap, problem = solution.lower_bound, solution.gap, solution.problem
    if bound is None or gap is None:
        return None
    if problem.seeks_fewest:
        if gap == 0:
            return "No plan does this with fewer sites."
        return f"No plan does this with fewer than {bound:,.0f} site{'s' * (bound != 1)}."
    plan = "plan"
    if solution.diagnostics.kind == "assign" or problem.seeks_natural_k:
        plan = f"plan with {counted(solution.k, 'site')}"
    if gap == 0:
        return f"No {plan} is better."
    percent = percent_at_most(gap)
    if problem.objective.is_maximized:
        if problem.is_in_money:
            return f"No {plan} beats this one's profit by more than {percent}."
        return f"No {plan} wins more than {percent} more demand."
    if problem.is_in_money or problem.objective.quantity == "travel":
        return f"No {plan} is more than {percent} cheaper."
    if problem.objective.quantity == "distance":
        return f"No {plan} shortens the worst distance by more than {percent}."
    return f"No {plan} cuts the demand that is not {problem.objective.gained} by more than {percent}."
