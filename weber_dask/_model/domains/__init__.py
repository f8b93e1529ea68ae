"""Where new centres may go. A new domain is a file here and a case in `domain_of`."""

from ..sites import SiteTable
from .all_sites import AllSites
from .anywhere import Anywhere
from .candidates import Candidates
from .domain import Domain
from .region import Ashore, CandidatesInRegion, InRegion

__all__ = ["Anywhere", "Ashore", "Candidates", "Domain", "InRegion", "domain_of"]


def domain_of(
    candidates: SiteTable | None, region: InRegion | Ashore | None, *, are_all_sites: bool
) -> Domain:
    """`are_all_sites` says that the candidates are those of a matrix or a road network, not the user's."""
    if candidates is None:
        return region or Anywhere()
    listed = AllSites(candidates) if are_all_sites else Candidates(candidates)
    return CandidatesInRegion(listed, region) if isinstance(region, InRegion) else listed
