"""What a run found, in the order in which a reader asks: the headline, the main figures, and the lead."""

from collections.abc import Sequence

import numpy as np

from ..._model.proof import proof_sentence
from ..._model.sites import own_names
from ..._model.solution import Solution
from ..._phrases import and_joined, counted
from .map_plan import promised_distance
from .numbers import in_words, percent, printable
from .wording import Wording, featured_plan, required_share

_MOST_NAMED = 6
_FULL = 0.995
"""A site counts as full from this utilisation on, since whole points seldom fill it exactly."""


def headline(words: Wording) -> str:
    first, last = words.plans[0], words.last
    if first is last:
        return _claim(last, words)
    goal, going = words.goal, f"Going from {first.k:,} to {last.k:,} sites "
    if last.problem.objective.name != "total":
        old, new = goal.value(first), goal.value(last)
        return going + _changing(goal.name, goal.text(old), goal.text(new), falls=new < old, plural=False)
    if "cost" in last.problem.sites.stated:
        best = featured_plan(words.plans)
        return f"Of {first.k:,} to {last.k:,} sites, {best.k:,} cost least: {goal.text(goal.value(best))}"
    return going + _change_of_mean(first.levels.mean, last.levels.mean, words, plural=False)


def _claim(plan: Solution, words: Wording) -> str:
    """What one plan achieves of its goal."""
    problem, goal, ruler = plan.problem, words.goal, words.ruler
    added, closed = plan.k - plan.n_existing, len(plan.closed)
    sites = counted(plan.k, "site") if plan.k > plan.n_fixed else f"the {counted(plan.k, 'given site')}"
    if problem.seeks_fewest and words.kind == "fit":
        aim = f"{required_share(problem)} of the demand within {ruler.limit(problem.objective.radius or 0)}"
        return f"{sites[0].upper()}{sites[1:]} {'is' if plan.k == 1 else 'are'} enough to bring {aim}"
    if goal.is_share:
        return f"With {sites}, {goal.text(goal.value(plan))} of {goal.name.replace(' within', ' is within')}"
    if problem.objective.name != "total" or problem.rate != 1 or "cost" in problem.sites.stated:
        return f"With {sites}, {goal.name} is {goal.text(goal.value(plan))}"
    # The existing sites are measured without their capacities, which would flatter them.
    if plan.baseline is None or problem.capacity is not None:
        return f"With {sites}, the average {ruler.noun} to a site is {ruler.distance(plan.levels.mean)}"
    closing = f"Closing {counted(closed, 'site')}" + f" and opening {added:,}" * bool(added)
    change = _change_of_mean(plan.baseline.mean, plan.levels.mean, words, plural=added > 1 and not closed)
    return f"{closing if closed else counted(added, 'new site')} {change}"


def _change_of_mean(before: float, after: float, words: Wording, *, plural: bool) -> str:
    texts = words.ruler.distance(before), words.ruler.distance(after)
    return _changing(f"the average {words.ruler.noun}", *texts, falls=after < before, plural=plural)


def _changing(name: str, old: str, new: str, *, falls: bool, plural: bool) -> str:
    s = "" if plural else "s"
    if old == new:
        return f"leave{s} {name} at about {new}"
    return f"{'cut' if falls else 'raise'}{s} {name} from {old} to {new}"


def figures(plan: Solution, words: Wording) -> list[tuple[str, str]]:
    """A plan's four main figures and their labels."""
    problem, service, ruler = plan.problem, plan.levels, words.ruler
    counts = {"existing": plan.n_existing, "new": plan.k - plan.n_existing}
    kinds = ": " + ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    found = [(f"{plan.k:,}", ("site" if plan.k == 1 else "sites") + kinds * all(counts.values()))]
    if problem.is_in_money:
        found.append((in_words(plan.penalized_objective), "total cost"))
    found.append((ruler.distance(service.mean), f"average {ruler.noun}"))
    if plan.score.covered is not None:
        limit, share = problem.objective.radius or 0, plan.score.covered
        found.append((percent(share), f"of the {words.demand} within {ruler.limit(limit)}"))
    elif service.within:
        limit, share = service.shares_within[0]
        found.append((percent(share), f"of the {words.demand} within {ruler.limit(limit)}"))
    else:
        found.append((ruler.distance(service.quantile(0.9)), f"reaches 90% of the {words.demand}"))
    return [*found, (ruler.distance(service.max_distance), f"greatest {ruler.noun}")][:4]


def lead(plan: Solution, words: Wording) -> list[str]:
    """Short paragraphs on one plan."""
    paragraphs: list[list[str | None]] = [
        [_among_others(plan, words), *_openings(plan, words)],
        [_spread(plan, words), _left_out(plan, words), _room(plan), _money(plan)],
        [proof_sentence(plan)],
    ]
    return [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]


def _among_others(plan: Solution, words: Wording) -> str:
    first, last = words.plans[0], words.last
    if first is last:
        return ""
    gain = first.score.objective - last.score.objective
    if plan is first or plan is last or gain <= 0 or "cost" in plan.problem.sites.stated:
        return _claim(plan, words) + "."
    share = percent(max(first.score.objective - plan.score.objective, 0) / gain)
    if plan.problem.objective.name == "total":
        mean = f"an average {words.ruler.noun} of {words.ruler.distance(plan.levels.mean)}"
        return f"{plan.k:,} sites already make {share} of the saving, at {mean}."
    return f"{_claim(plan, words)}: {share} of what {last.k:,} sites gain."


def _openings(plan: Solution, words: Wording) -> list[str]:
    """Which sites open, close and stay, the busiest first."""
    new = sorted(range(plan.n_existing, plan.k), key=lambda site: -plan.score.weights[site])
    closed, sentences = plan.closed, []
    if names := _names([plan.titles[site] for site in new]):
        sentences.append(
            f"{'New site' if plan.problem.n_existing else 'Site'}{'s' * (len(new) > 1)}: {names}."
        )
    if len(closed):
        sentences.append(
            f"To close: {_names(own_names(closed.names, len(closed))) or counted(len(closed), 'site')}."
        )
    if plan.n_existing and words.kind != "assign":
        stay = "stays where it is" if plan.n_existing == 1 else "stay where they are"
        sentences.append(
            f"{'' if len(closed) else 'The '}{counted(plan.n_existing, 'existing site')} {stay}."
        )
    return sentences


def _names(titles: Sequence[str]) -> str:
    """Empty if none of the titles is known."""
    names = [printable(title, 40) for title in filter(None, titles)]
    names = names if len(titles) == _MOST_NAMED + 1 else names[:_MOST_NAMED]
    more = [f"{len(titles) - len(names):,} more"] * (0 < len(names) < len(titles))
    # A name such as "Springfield, IL" has a comma of its own.
    return "; ".join(names + more) if any("," in name for name in names) else and_joined(names + more)


def _spread(plan: Solution, words: Wording) -> str:
    if plan.score.covered is not None:
        return ""
    half, most = (words.ruler.distance(plan.levels.quantile(share)) for share in (0.5, 0.9))
    whose = "nearest " * plan.assignment.is_nearest
    return f"Half of the demand is within {half} of its {whose}site, and 90% is within {most}."


def _left_out(plan: Solution, words: Wording) -> str:
    problem, service, ruler, sentences = plan.problem, plan.levels, words.ruler, []
    objective, full = problem.objective, " or find no room" * (problem.capacity is not None)
    if plan.score.covered is not None and objective.radius is not None:
        radius = ruler.limit(objective.radius)
        if objective.cover is not None and objective.name != "worst":
            sentences.append(f"{required_share(problem)} must be within {radius}.")
        beyond = f"{percent(1 - plan.score.covered)} of the demand is not covered within {radius}"
        sentences.append(
            f"All the demand is within {radius}." if plan.score.covered == 1 else beyond + _who(plan)
        )
    elif objective.name == "worst" and objective.cover not in (None, 1):
        sentences.append(
            f"The farthest {percent(1 - (objective.cover or 1))} of the demand may lie beyond "
            f"that{_who(plan)}"
        )
    if service.n_outliers and objective.outlier_distance is not None:
        sentences.append(
            f"Left unserved, as they are farther than {ruler.limit(objective.outlier_distance)} from every "
            f"site{full}: {counted(service.n_outliers, 'point')}, "
            f"{percent(service.outlier_weight / service.total_weight)} of the demand"
            + ("." if sentences else _who(plan))
        )
    return " ".join(sentences)


def places_left_out(plan: Solution) -> list[int]:
    """The entries of `plan.places` that are unserved or uncovered, the heaviest first."""
    if plan.places is None:
        return []
    return np.flatnonzero(
        (plan.places.labels < 0) | (plan.places.distances > promised_distance(plan))
    ).tolist()


def _who(plan: Solution) -> str:
    """The end of a sentence on demand that is left out."""
    names = [printable(plan.places.names[row], 40) for row in places_left_out(plan)[:3] if plan.places]
    return f", including {and_joined(names)}." if names else "."


def _room(plan: Solution) -> str:
    capacities = plan.problem.attribute("capacity", plan.ids)
    limited = np.isfinite(capacities)
    if not limited.any():
        return ""
    full = int(np.count_nonzero(plan.score.loads[limited] >= _FULL * capacities[limited]))
    return f"{counted(full, 'site')} {'is' if full == 1 else 'are'} full." if full else "No site is full."


def _money(plan: Solution) -> str:
    problem = plan.problem
    if not problem.is_in_money:
        return ""
    part = {"coverage": "demand not covered", "worst": "the worst distance"}.get(
        problem.objective.name, "transport"
    )
    moving, sites = in_words(problem.rate * plan.score.objective), in_words(problem.site_cost(plan.ids))
    return f"The cost is {moving} for {part} and {sites} for sites."
