"""The sites that rows of the demand name: those that they must keep, or that serve them today."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.rules import CoverEach, Must
from .._model.rules.plots import plot_numbers
from .._model.sites import SiteTable, display_names
from .._phrases import first_few
from .._progress import note
from .._readers.dataset import Dataset
from .._readers.inference.vocabulary import words
from .._readers.numbers import is_empty
from .._readers.remarks import listed, shown


def with_row_texts(
    problem: Formulation, data: Dataset, role: str = "must", *, has_all_sites: bool = True
) -> Formulation:
    """The problem with what only the rows tell: the groups' names, and the sites that points keep.

    `role` is the option that names those sites, "must" or "current". Without `has_all_sites`, a text that
    names no site leaves its rows free.
    """
    if (each := problem.rule(CoverEach)) is not None:
        problem = problem.with_rule(replace(each, _texts=data.key_texts["breakdown"]))
    if (column := getattr(data.options, role)) is None:
        return problem
    texts = {code: text for code, text in sorted(data.key_texts.get(role, {}).items()) if code}
    sites = problem.sites if problem.n_new != 0 else problem.fixed
    rows = _rows_named(sites, set(texts.values()), data.options.site_id, option(role, column))
    rows |= _rows_named_loosely(sites, set(texts.values()) - rows.keys(), option(role, column))
    # A word for a blank, such as "NA", is a blank unless a site is called so.
    unknown = sorted(text for text in set(texts.values()) - rows.keys() if not is_empty(text))
    if has_all_sites and unknown:
        kind = "existing site" if role == "current" else "site"
        names = list(filter(None, display_names(sites.names, len(sites))))
        known = f"Those are {listed(names, 8)}" if names else "Those need a column of names or ids"
        raise InputError(
            f"{option(role, column)} has {listed(unknown, 5)}, which no {kind} is called. {known}. Names and "
            "ids are compared as text, so leading zeros count.",
            parameter=role,
        )
    plots = plot_numbers(problem)
    for text, own in rows.items():
        if len(set(plots[own])) > 1:
            raise InputError(
                f"{option(role, column)} has {shown(text)}, which {len(own)} sites are called. Give each "
                "site a name or an id of its own.",
                parameter=role,
            )
    known_texts = {code: text for code, text in texts.items() if text in rows}
    named = tuple(sites.keys[rows[text]] for text in known_texts.values())
    return problem.with_rule(Must(role, column, np.array(list(known_texts), np.int64), named))


def _rows_named(sites: SiteTable, texts: set[str], asked: str | None, whose: str) -> dict[str, list[int]]:
    """The sites that each text names. Each file of sites may have its own column of names or ids."""
    found = {heading: _rows_by_text(own, texts) for heading, own in sites.names.items()}

    def merit(heading: str) -> tuple[bool, int, int]:
        is_asked = asked is not None and words(heading) == words(asked)
        return is_asked, len(found[heading]), -sum(map(len, found[heading].values()))

    ranked, rows = sorted(found, key=merit, reverse=True), dict[str, list[int]]()
    for one, other in pairwise(ranked[:2]):
        both = found[one].keys() & found[other].keys()
        if merit(one) == merit(other) and any(found[one][text] != found[other][text] for text in both):
            raise InputError(
                f"{whose} may name the sites by {shown(one)} or by {shown(other)}, and those differ. Choose "
                f"one with {option('site_id')}.",
                parameter="site_id",
            )
    for heading in ranked:
        rows = found[heading] | rows
    return rows


def _rows_named_loosely(sites: SiteTable, texts: set[str], whose: str) -> dict[str, list[int]]:
    """The sites for the texts that differ from just one name or id only as `loosely` allows."""
    spellings: dict[str, dict[str, list[int]]] = {loosely(text): {} for text in texts}
    for column in sites.names.values() if texts else ():
        for row, name in enumerate(column):
            if name and loosely(name) in spellings:
                spellings[loosely(name)].setdefault(name, []).append(row)
    meant = {
        text: next(iter(own.items())) for text in sorted(texts) if len(own := spellings[loosely(text)]) == 1
    }
    if meant:
        pairs = [f"{shown(text)} for {shown(name)}" for text, (name, _) in meant.items()]
        note(f"In {whose}, small differences in spelling were ignored to take {first_few(pairs, 5)}.")
    return {text: sorted(set(rows)) for text, (_, rows) in meant.items()}


def loosely(text: str) -> str:
    """Without case, extra blanks, and what a CSV file adds: ".0" to a number, or a quote before a formula."""
    text = re.sub(r"^'(?=[=+@-])", "", " ".join(text.casefold().split()))
    return re.sub(r"^([0-9]+)\.0$", r"\1", text)


def _rows_by_text(column: Sequence[str], texts: set[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(column):
        if text in texts:
            rows.setdefault(text, []).append(row)
    return rows
