"""The questions with a given radius: the most weight within it, the fewest sites, the cheapest ones."""

from .coverer import Coverer, Question
from .placement import Placement
from .study import Study

# With less than this share left out, a search for a full cover is worth a try.
_NEARLY_ALL = 1e-3


def most_covered(study: Study, start: Placement, effort: float) -> Placement:
    """The least uncovered weight at its rate, plus the costs of the sites."""
    goal, coverer = study.goal, Coverer(study)
    price = study.problem.rate if goal.is_priced else None
    if goal.share == 1 and price is None:
        return enough_covered(study, start, effort)
    if goal.share > 0 and price is not None:
        start = enough_covered(study, start, effort / 4)
    question = Question(goal.radius, study.allowance, study.limits, price, False)
    best = coverer.answer(question, start, effort)
    if price is None and 0 < study.beyond(study.distances(best), goal.radius) < _NEARLY_ALL * study.weight:
        best = study.best(best, coverer.answer(question._replace(allowance=0.0), best, effort))
    return best


def enough_covered(study: Study, start: Placement, effort: float) -> Placement:
    """Any centres for which the required share holds, or else those that come nearest."""
    coverer, question = Coverer(study), Question(study.goal.radius, study.allowance, study.limits)
    placement = _holding(coverer, question, start, effort)
    if question.allowance > 0 or coverer.holds(question, placement):
        return placement
    # The search for a full cover ignores weights, so what it leaves out says little of the best share.
    return coverer.answer(question._replace(allowance=study.weight, suffices=False), placement, effort)


def fewest_covering(study: Study, start: Placement, effort: float) -> Placement:
    """The fewest centres for the required share, or for all that can be covered if none is required."""
    goal, coverer = study.goal, Coverer(study)
    out_of_reach = study.beyond(study.least_distances, goal.radius)
    question = Question(
        goal.radius, study.allowance if goal.share else out_of_reach * (1 + 1e-13), study.limits
    )
    best = _holding(coverer, question, start, effort)
    if not coverer.holds(question, best):
        best = coverer.answer(question._replace(allowance=study.weight, suffices=False), best, effort)
        if goal.share and not coverer.holds(question, best):
            return best
        if not goal.share:
            question = question._replace(
                allowance=study.beyond(study.distances(best), goal.radius) * (1 + 1e-13)
            )
    step = max(len(best) // 8, 1)
    while step and len(best) > study.limits.fewest:
        count = max(len(best) - step, study.limits.fewest)
        fewer = question._replace(limits=study.limits._replace(most=count))
        found = coverer.answer(fewer, best, effort / 10)
        if step == 1 and not coverer.holds(fewer, found):
            found = coverer.answer(fewer, found, effort)
        best, step = (found, step) if coverer.holds(fewer, found) else (best, step // 2)
    if goal.name == "coverage" and 0 < goal.share < 1:
        limits = study.limits._replace(fewest=len(best), most=len(best))
        best = coverer.answer(question._replace(limits=limits, suffices=False), best, effort)
    return best


def _holding(coverer: Coverer, question: Question, start: Placement, effort: float) -> Placement:
    """An answer to the question. Where the count is free, more sites make up for what a search misses."""
    study, (fewest, most, _) = coverer.study, question.limits
    if coverer.holds(question, start):
        return start
    placement = coverer.answer(question, start, effort if fewest == most else effort / 10)
    if study.beyond(study.least_distances, question.radius) <= question.allowance:
        placement = study.extended(
            placement, most, lambda each: study.beyond(each, question.radius) <= question.allowance
        )
    if fewest < most and not coverer.holds(question, placement):
        placement = coverer.answer(question, placement, effort)
    return placement
