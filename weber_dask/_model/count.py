"""How many centres there are to be: a given number, or one that is chosen within limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .._arguments import number, optional, whole
from .._errors import InputError, option


@dataclass(frozen=True)
class Count:
    n_clusters: int | None = None
    """Fixed centres included. None if it is to be chosen."""
    max_clusters: int | None = None
    penalty: float | None = None
    """What a new centre costs, in money."""
    max_new: int | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        k = arguments.get("n_clusters", "auto")
        if isinstance(k, str) and k != "auto":
            raise InputError(
                f'n_clusters must be a whole number or "auto", not {k!r}.', parameter="n_clusters"
            )
        return cls(
            None if isinstance(k, str) else whole("n_clusters", k),
            optional(arguments, "max_clusters", whole),
            optional(arguments, "penalty", number),
            optional(arguments, "max_new", whole, least=0),
        )

    def check(self, n_fixed: int, n_closable: int) -> None:
        for name in ("penalty", "max_clusters"):
            if self.n_clusters is not None and getattr(self, name) is not None:
                raise InputError(
                    f"{option(name)} is for choosing the number of centres, so it cannot go with "
                    f"{option('n_clusters', self.n_clusters)}.",
                    parameter=name,
                )
        for name in ("n_clusters", "max_clusters"):
            if (count := getattr(self, name)) is not None and count < n_fixed:
                raise InputError(
                    f"{option(name, count)} is fewer than the {n_fixed:,} {option('fixed_centers')} sites. "
                    f"It counts them too: to add {count}, give {option(name, n_fixed + count)}.",
                    parameter=name,
                )
        n_existing = n_fixed + n_closable
        if self.max_new is not None and (self.n_clusters or 1) > n_existing + self.max_new:
            raise InputError(
                f"{option('max_new', self.max_new)} and the {n_existing:,} existing sites allow only "
                f"{n_existing + self.max_new:,} centres"
                + (
                    "."
                    if self.n_clusters is None
                    else f", fewer than {option('n_clusters', self.n_clusters)}."
                ),
                parameter="max_new",
            )

    def to_json(self) -> dict[str, Any]:
        return {
            "n_clusters": self.n_clusters or "auto",
            "penalty": self.penalty,
            "max_clusters": self.max_clusters,
            **({} if self.max_new is None else {"max_new": self.max_new}),
        }
