"""How many centres there are to be: a given number, or one that is chosen within limits."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from .._errors import InputError, option
from .._options import AMOUNT, COUNT, COUNT_OR_ZERO, Declared, Kind, Option, Section, parse_whole, whole


def _check_k(name: str, value: Any) -> int | None:
    if isinstance(value, str) and value != "auto":
        raise InputError(f'{option(name)} must be a whole number or "auto", not {value!r}.', parameter=name)
    return None if isinstance(value, str) else whole(name, value)


def _parse_k(text: str) -> int | str:
    text = text.removeprefix("=")  # click leaves it on after a short flag, as in -k=3.
    if re.search(r"[0-9]\s*(\.\.|-|,)\s*[0-9]", text):
        raise ValueError(f"{text!r} is not one number. To compare several, use `weber-dask sweep`.")
    return text if text == "auto" else parse_whole(text)


K = Option(
    "n_clusters",
    Kind("N", _check_k, _parse_k),
    Section.SITES,
    "The number of sites, existing ones included. Without it, the costs, the coverage or the natural "
    "clusters choose.",
    key="k",
)
_MAX_CLUSTERS = Option(
    "max_clusters",
    COUNT,
    Section.SITES,
    "Without -k: the most sites allowed. The natural clusters are at most 200 by default.",
)
_PENALTY = Option(
    "penalty",
    AMOUNT,
    Section.SITES,
    "Instead of -k: the cost of a new site, in weight times distance, or in money with --rate.",
)
_MAX_NEW = Option("max_new", COUNT_OR_ZERO, Section.SITES, "The most new sites.")


@dataclass(frozen=True, repr=False)
class Count(Declared):
    """How many sites there are to be, as the `k` of a `Problem` that needs more than a number.

    Parameters
    ----------
    n_clusters : int, optional
        The number of sites, existing ones included. By default it is chosen.
    max_clusters : int, optional
        The most sites, if their number is chosen.
    penalty : float, optional
        What a new site costs, unless it states a cost of its own.
    max_new : int, optional
        The most new sites.

    Examples
    --------
    >>> from weber_dask import Count
    >>> Count(6, max_new=2)
    Count(n_clusters=6, max_new=2)
    """

    n_clusters: Annotated[int | None, K] = None
    max_clusters: Annotated[int | None, _MAX_CLUSTERS] = None
    penalty: Annotated[float | None, _PENALTY] = None
    max_new: Annotated[int | None, _MAX_NEW] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("penalty", "max_clusters"):
            if self.n_clusters is not None and getattr(self, name) is not None:
                raise InputError(
                    f"{option(name)} is for choosing the number of centres, so it cannot go with "
                    f"{option('n_clusters', self.n_clusters)}.",
                    parameter=name,
                )

    def check(self, n_fixed: int, n_closable: int) -> None:
        for name in ("n_clusters", "max_clusters"):
            if (count := getattr(self, name)) is not None and count < n_fixed:
                raise InputError(
                    f"{option(name, count)} is fewer than the {n_fixed:,} {option('fixed_centers')} sites. "
                    f"It counts them too: to add {count}, give {option(name, n_fixed + count)}.",
                    parameter=name,
                )
        n_existing = n_fixed + n_closable
        if self.max_new is not None and (self.n_clusters or 1) > n_existing + self.max_new:
            fewer = f", fewer than {option('n_clusters', self.n_clusters)}" if self.n_clusters else ""
            raise InputError(
                f"{option('max_new', self.max_new)} and the {n_existing:,} existing sites allow only "
                f"{n_existing + self.max_new:,} centres{fewer}.",
                parameter="max_new",
            )

    def to_json(self) -> dict[str, Any]:
        return {
            "n_clusters": self.n_clusters or "auto",
            "penalty": self.penalty,
            "max_clusters": self.max_clusters,
            **({} if self.max_new is None else {"max_new": self.max_new}),
        }
