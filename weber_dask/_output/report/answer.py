"""What a run found, in the order in which a reader asks: the headline, the main figures, and the lead."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Indices
from ..._crs import WGS84, convert
from ..._geo.polygons import is_in_water
from ..._model.rules import Budget, CoverEach
from ..._model.solution import Solution, proof_sentence
from ..._phrases import and_joined, counted
from .map_plan import promised_distance
from .numbers import exact_percent, in_words, percent, printable, told_apart
from .wording import Wording, for_readers, goal_of, purpose

_MOST_NAMED = 6
_MOST_CAUTIONS = 8
_FULL = 0.995
"""A site counts as full from this utilisation on, since whole points seldom fill it exactly."""
_TYPICAL = "close to the average"
_SKIPPED_IN_THE_HEADLINE = 0.005


class Figure(NamedTuple):
    value: str
    label: str
    today: str = ""


def headline(words: Wording) -> str:
    text = _claim(words.last, words) if len(words.plans) == 1 else _trend(words)
    if (skipped := words.last.skipped_share) >= _SKIPPED_IN_THE_HEADLINE:
        text += f" ({percent(skipped)} of the {'weight was' if words.weight_name else 'rows were'} skipped)"
    return text


def _trend(words: Wording) -> str:
    first, last, goal = words.plans[0], words.last, words.goal
    if words.varied == "k" and goal.is_money and "cost" in last.problem.sites.stated:
        best = words.featured()
        cost = goal.text(goal.value(best))
        if best.today is not None:
            cost += f", {_against_today(goal.value(best.today), goal.value(best))}"
        return f"Of {first.k:,} to {last.k:,} sites, {best.k:,} cost{'s' * (best.k == 1)} least: {cost}"
    if words.varied == "k" and goal.is_profit:
        best = max(words.plans, key=goal.value)
        most = f"{best.k:,} make{'s' * (best.k == 1)} most profit"
        return f"Of {first.k:,} to {last.k:,} sites, {most}: {goal.text(best.value)}"
    if words.varied == "k":
        going = f"Going from {first.k:,} to {last.k:,} {words.site}s"
    else:
        low, high = (words.value_text(words.value_of(plan)) for plan in (first, last))
        going = f"Raising the {words.varied_title.lower()} from {low} to {high}"
    return f"{going} {_changing(goal.name, goal.value(first), goal.value(last), goal.text)}"


def _claim(plan: Solution, words: Wording) -> str:
    """What one plan achieves of its goal, and gains over today."""
    problem, ruler = plan.problem, words.ruler
    goal, noun = goal_of(plan, ruler), words.site
    sites = counted(plan.k, noun) if plan.k > plan.n_fixed else f"the {counted(plan.k, f'given {noun}')}"
    if words.is_clustering:
        return f"{counted(plan.totals.n_points, 'point')} fall into {sites}" + _clearest(plan)
    share = problem.cover or 1
    if problem.seeks_fewest and words.kind != "assign" and (plan.score.covered or 0) >= share - 1e-9:
        aim = f"{exact_percent(share)} of the demand within {ruler.reach(problem.radius or 0)}"
        return f"{sites[0].upper()}{sites[1:]} {'is' if plan.k == 1 else 'are'} enough to bring {aim}"
    now = goal.value(plan)
    if plan.today is None:
        if goal.state:
            return f"With {sites}, {goal.text(now)} of the demand is {goal.state}"
        is_average = problem.objective.quantity == "travel" and not goal.is_money
        return f"With {sites}, {goal.name}{' to a site' * is_average} is {goal.text(now)}"
    before, (action, is_plural) = goal.value(plan.today), _action(plan)
    if not goal.is_money or goal.text(before) == goal.text(now):
        return f"{action} {_changing(goal.name, before, now, goal.text, is_plural=is_plural)}"
    s, change = "" if is_plural else "s", in_words(abs(before - now))
    if now > before:
        return f"{action} cost{s} {change} more than today’s {in_words(before)}"
    return f"{action} save{s} {change}: {percent(1 - now / before)} of today’s cost of {in_words(before)}"


def _clearest(plan: Solution) -> str:
    """The end of a headline on clusters: the columns along which their centres lie farthest apart."""
    if (scores := plan.standard_scores) is None or plan.k < 2:
        return ""
    spreads = plan.score.weights @ scores**2
    names = [printable(plan.columns[column], 30) for column in np.argsort(-spreads, kind="stable")[:3]]
    return f", set apart most by {and_joined(names)}"


def _action(plan: Solution) -> tuple[str, bool]:
    """The decision as the subject of a sentence, and whether that is a plural."""
    added, closed = plan.k - plan.n_existing, len(plan.closed)
    if closed:
        return f"Closing {counted(closed, 'site')}" + f" and opening {added:,}" * bool(added), False
    return (counted(added, "new site"), added > 1) if added else ("Reassigning the demand", False)


def _changing(
    name: str, old: float, new: float, text: Callable[[float], str], *, is_plural: bool = False
) -> str:
    s = "" if is_plural else "s"
    if text(old) == text(new):
        return f"leave{s} {name} at about {text(new)}"
    return f"{'cut' if new < old else 'raise'}{s} {name} from {text(old)} to {text(new)}"


def _against_today(before: float, now: float) -> str:
    change = in_words(abs(before - now)) + (
        f" ({percent(abs(1 - now / before))})" if 0 < before < np.inf else ""
    )
    return f"a saving of {change}" if now <= before else f"{change} more than today"


def figures(plan: Solution, words: Wording) -> list[Figure]:
    """A plan's four main figures, each beside today's."""
    problem, ruler, demand = plan.problem, words.ruler, words.demand

    def figure(label: str, text: Callable[[Solution], str]) -> Figure:
        return Figure(text(plan), label, "" if plan.today is None else text(plan.today))

    counts = {"existing": plan.n_existing, "new": plan.k - plan.n_existing}
    kinds = ": " + ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    found = [
        figure(words.site + "s" * (plan.k != 1) + kinds * all(counts.values()), lambda own: f"{own.k:,}")
    ]
    if (goal := goal_of(plan, ruler)).is_profit:
        found.append(figure("profit", lambda own: in_words(own.value)))
        found.append(
            figure(f"of the {demand} won", lambda own: percent((own.captured or 0) / own.totals.weight))
        )
    elif problem.is_in_money:
        found.append(figure("total cost", lambda own: in_words(own.penalized_objective)))
    if goal.state:
        found.append(figure(f"of the {demand} {goal.state}", lambda own: goal.text(goal.value(own))))
    found.append(figure(f"average {ruler.noun}", lambda own: ruler.distance(own.levels.mean)))
    if not goal.state and problem.radius is not None:
        label = f"of the {demand} within {ruler.reach(problem.radius)}"
        found.append(figure(label, lambda own: percent(own.score.covered or 0)))
    elif plan.levels.within:
        label = f"of the {demand} within {ruler.reach(plan.levels.within[0])}"
        found.append(figure(label, lambda own: percent(own.levels.shares_within[0][1])))
    elif not goal.state:
        found.append(
            figure(f"reaches 90% of the {demand}", lambda own: ruler.distance(own.levels.quantile(0.9)))
        )
    return [*found, figure(f"greatest {ruler.noun}", lambda own: ruler.distance(own.levels.max_distance))][:4]


def lead(plan: Solution, numbers: Indices, words: Wording) -> list[str]:
    """Short paragraphs on one plan. `numbers` are what the page calls its centres."""
    if words.is_clustering:
        texts = [_among_others(plan, words), *_clusters(plan, numbers, words), proof_sentence(plan)]
        return list(filter(None, texts))
    service = _spread(plan, words), _left_out(plan, words)
    paragraphs: list[list[str | None]] = [
        [_among_others(plan, words), *_openings(plan, words)],
        [_money(plan), _investment(plan), _competition(plan), *service, _room(plan)],
        [*_studies(plan, numbers), _worst_group(plan, words), proof_sentence(plan)],
    ]
    return [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]


def _among_others(plan: Solution, words: Wording) -> str:
    first, last = words.plans[0], words.last
    if first is last:
        return ""
    claim, gain = _claim(plan, words), first.score.objective - last.score.objective
    if words.varied != "k":
        return f"At {words.step_text(plan)}: {claim[0].lower()}{claim[1:]}."
    if plan is first or plan is last or gain <= 0 or "cost" in plan.problem.sites.stated:
        return claim + "."
    share = percent(max(first.score.objective - plan.score.objective, 0) / gain)
    if plan.problem.objective.quantity == "travel" and plan.today is None:
        mean = f"an average {words.ruler.noun} of {words.ruler.distance(plan.levels.mean)}"
        return f"{plan.k:,} {words.site}s already make {share} of the saving, at {mean}."
    return f"{claim}. That is {share} of what {last.k:,} sites gain over {first.k:,}."


def with_traits(plan: Solution) -> Solution:
    """Clusters that are called by their first two traits, or if they have none by a typical row."""
    if plan.profile is None:
        return plan
    if plan.standard_scores is None:
        return replace(plan, locations=[text.removeprefix("near ") for text in plan.locations])
    titles = [", ".join(printable(name, 30) for name, _ in own[:2]) or _TYPICAL for own in plan.traits]
    return replace(plan, locations=titles)


def _clusters(plan: Solution, numbers: Indices, words: Wording) -> list[str]:
    """The largest ones, each with its share and its traits."""
    traits, shares, lines = plan.traits, plan.score.weights / plan.totals.weight, []
    if plan.standard_scores is None:
        return []
    for cluster in np.argsort(-shares, kind="stable")[:_MOST_NAMED]:
        if not words.may_show(plan.score.counts[cluster]):
            continue
        text = and_joined([f"{printable(name, 40)} ({score:+.1f}\xa0SD)" for name, score in traits[cluster]])
        lines.append(f"Cluster {numbers[cluster]} ({percent(shares[cluster])}): {text or _TYPICAL}.")
    return lines + [f"The table has {plan.k - len(lines):,} smaller clusters."] * (plan.k > len(lines) > 0)


def _openings(plan: Solution, words: Wording) -> list[str]:
    """Which sites open, close and stay, the busiest first."""
    new = sorted(range(plan.n_existing, plan.k), key=lambda site: -plan.score.weights[site])
    n_closed, sentences = len(plan.closed), []
    titles = list(plan.titles)
    for group in plan.groups:
        for site in group.numbers.tolist():
            titles[site] += f" ({group.name})" if group.name not in ("", titles[site]) else ""
    if names := _names([titles[site] for site in new]):
        sentences.append(
            f"{'New site' if plan.problem.n_existing else 'Site'}{'s' * (len(new) > 1)}: {names}."
        )
    if n_closed:
        sentences.append(f"To close: {_names(plan.closed_titles) or counted(n_closed, 'site')}.")
    if plan.n_existing and words.kind != "assign":
        stay = "stays where it is" if plan.n_existing == 1 else "stay where they are"
        sentences.append(f"{'' if n_closed else 'The '}{counted(plan.n_existing, 'existing site')} {stay}.")
    return sentences


def _names(titles: Sequence[str]) -> str:
    """Empty if none of the titles is known."""
    names = list(filter(None, titles))
    names = told_apart(names if len(titles) == _MOST_NAMED + 1 else names[:_MOST_NAMED], 60)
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
    if any(rule.reassigns and rule is not problem.capacity for rule in problem.all_rules):
        full += ", or would cost more to serve than that distance does"
    if plan.score.covered is not None and problem.radius is not None:
        radius = ruler.reach(problem.radius)
        if problem.cover is not None:
            sentences.append(f"{exact_percent(problem.cover)} must be within {radius}.")
        if (each := problem.rule(CoverEach)) is not None:
            column = printable(plan.provenance.breakdown_column or "group", 40)
            sentences.append(f"In each {column}, {exact_percent(each.share)} must be within {radius}.")
        if (inner := objective.settings().get("full_radius")) is not None:
            sentences.append(f"Cover is full within {ruler.limit(inner)}, and falls to nothing at {radius}.")
        still = "still " * (plan.today is not None)
        beyond = f"{percent(1 - plan.score.covered)} of the demand is {still}not covered within {radius}"
        sentences.append(
            f"All the demand is within {radius}." if plan.score.covered == 1 else beyond + _who(plan)
        )
    elif objective.quantity == "distance" and objective.cover not in (None, 1):
        farthest = percent(1 - (objective.cover or 1))
        sentences.append(f"The farthest {farthest} of the demand may lie beyond that{_who(plan)}")
    if service.n_outliers and objective.outlier_distance is not None:
        sentences.append(
            f"Left unserved, as they are farther than {ruler.limit(objective.outlier_distance)} from every "
            f"site{full}: {counted(service.n_outliers, 'point')}, "
            f"{percent(service.outlier_weight / plan.totals.weight)} of the demand"
            + ("." if sentences else _who(plan, unserved_only=True))
        )
    return " ".join(sentences)


def places_left_out(plan: Solution, *, unserved_only: bool = False) -> list[int]:
    """The entries of `plan.places` that are unserved or too far from their site, the heaviest first."""
    if plan.places is None or plan.captured is not None:
        return []
    # Under backup, the distance to a place's own site does not say whether it is covered.
    reach = np.inf if unserved_only or plan.assignment.backup > 1 else promised_distance(plan)
    return np.flatnonzero((plan.places.labels < 0) | (plan.places.distances > reach)).tolist()


def _who(plan: Solution, *, unserved_only: bool = False) -> str:
    """The end of a sentence on demand that is left out."""
    entries = places_left_out(plan, unserved_only=unserved_only)[:3]
    names = [printable(plan.places.names[entry], 40) for entry in entries if plan.places]
    return f", including {and_joined(names)}." if names else "."


def _room(plan: Solution) -> str:
    capacities = plan.problem.attribute("capacity", plan.ids)
    limited = np.isfinite(capacities)
    if not limited.any():
        return ""
    # A site with a price turns demand away, even if some room is left that no whole point fits into.
    is_full = (plan.score.loads >= _FULL * capacities) | (plan.assignment.prices > 0)
    full = int(np.count_nonzero(is_full & limited))
    return f"{counted(full, 'site')} {'is' if full == 1 else 'are'} full." if full else "No site is full."


def _money(plan: Solution) -> str:
    objective = plan.problem.objective
    if objective.is_maximized:
        return ""
    parts = [f"{in_words(cost)} for {purpose(part, objective)}" for part, cost in plan.costs.items() if cost]
    return f"The cost is {and_joined(parts)}." if plan.problem.is_in_money and len(parts) > 1 else ""


def _investment(plan: Solution) -> str:
    if plan.investments is None or (budget := plan.problem.rule(Budget)) is None:
        return ""
    each = " for each group" * bool(plan.groups)
    return f"It invests {in_words(plan.investments.sum())}, with a budget of {in_words(budget.amount)}{each}."


def _competition(plan: Solution) -> str:
    if plan.captured is None:
        return ""
    sentence = f"The sites win a weight of {in_words(plan.captured)}."
    if (taken := plan.taken_from_own) is None or plan.k == plan.n_existing:
        return sentence
    by_new = in_words(float(plan.site_figures["captured"][plan.n_existing :].sum()))
    own = f"lose {in_words(taken)} to them" if taken >= 0 else f"gain {in_words(-taken)}"
    return f"{sentence} New sites win {by_new}, and the sites that stay {own}."


def _studies(plan: Solution, numbers: Indices) -> list[str]:
    """Which sites to build first, and whose loss would hurt most."""
    figures, sentences = plan.site_figures, []
    titles = [
        printable(title, 60) or f"site {number}" for title, number in zip(plan.titles, numbers, strict=True)
    ]
    if "build_order" in figures and plan.k - plan.n_existing > 1:
        first, second = np.argsort(figures["build_order"])[:2]
        sentences.append(f"Build first: {titles[first]}, and then {titles[second]}.")
    if "loss_cost" in figures and plan.k > 1:
        worst = np.lexsort((figures["loss_cost"], figures["loss_unserved"]))[-1]
        cost, unserved = (figures[name][worst] for name in ("loss_cost", "loss_unserved"))
        if np.isnan(unserved):
            return [*sentences, f"Without {titles[worst]}, no allocation keeps the limits."]
        share = percent(unserved / plan.totals.weight)
        harms = [f"leave {share} of the demand unserved"] * bool(unserved > 0)
        harms += [f"cost {in_words(cost)}"] * bool(plan.problem.is_in_money and np.isfinite(cost))
        harm = f", which would {and_joined(harms)}" * bool(harms)
        sentences.append(f"The worst site to lose is {titles[worst]}{harm}.")
    return sentences


def _worst_group(plan: Solution, words: Wording) -> str:
    """What the overall figure hides."""
    rows = [row for row in plan.breakdown or () if words.may_show(row["n_points"])]
    if len(rows) < 2:
        return ""
    limits = [level["distance"] for level in rows[0]["within"]]
    if "gained" in rows[0]:
        worst = min(rows, key=lambda row: row["gained"])
        figure = f"{percent(worst['gained'])} {plan.problem.objective.gained}"
    elif limits:
        index = 0 if plan.problem.radius is None else limits.index(plan.problem.radius)
        worst = min(rows, key=lambda row: row["within"][index]["share"])
        figure = f"{percent(worst['within'][index]['share'])} within {words.ruler.reach(limits[index])}"
    else:
        worst = max(rows, key=lambda row: np.nan_to_num(row["mean_distance"], nan=np.inf))
        figure = f"an average of {words.ruler.distance(worst['mean_distance'])}"
    column = printable(plan.provenance.breakdown_column or "group", 40)
    return f"The worst-served {column} is {printable(worst['value'], 40) or '(empty)'}, with {figure}."


def cautions(plan: Solution, words: Wording) -> list[str]:
    """What a reader must know about the plan itself before relying on it."""
    provenance = plan.provenance
    warnings = [text for text in provenance.warnings if text not in provenance.input_warnings]
    is_cut_short = plan.diagnostics.stop_reason == "time_limit" and "time limit" not in " ".join(warnings)
    steps = [words.value_text(value) for value in words.unsolved]
    texts = [
        words.skipped,
        f"There is no plan for {words.varied} = {_names(steps)}." * bool(steps),
        "The search ended at its time limit, so a better plan may exist." * is_cut_short,
        _in_water(plan),
        *(for_readers(text, shows_names=words.shows_names) for text in warnings[: 10 * _MOST_CAUTIONS]),
    ]
    texts = list(dict.fromkeys(filter(None, texts)))
    return texts[:_MOST_CAUTIONS] + ["summary.json has further warnings."] * (len(texts) > _MOST_CAUTIONS)


def _in_water(plan: Solution) -> str:
    free = np.flatnonzero(plan.ids < 0)
    if plan.crs is None or plan.problem.metric.is_discrete or not len(free):
        return ""
    latitudes, longitudes = np.nan_to_num(convert(plan.centers[free], plan.crs, WGS84)).T
    wet = free[is_in_water(np.column_stack([(longitudes + 180) % 360 - 180, latitudes]))].tolist()
    names = _names([plan.titles[site] for site in wet])
    lie = f"{counted(len(wet), 'site')} {'lies' if len(wet) == 1 else 'lie'} in the sea or a lake"
    return f"{lie}{': ' * bool(names)}{names}." * bool(wet)
