"""Where new centres may go. A new domain is a file here and a case in `domain_of`."""

from ..sites import SiteTable
from .anywhere import Anywhere
from .candidates import Candidates
from .domain import Domain

__all__ = ["Anywhere", "Candidates", "Domain", "domain_of"]


def domain_of(candidates: SiteTable | None) -> Domain:
    return Anywhere() if candidates is None else Candidates(candidates)
