"""What a plan must keep to. A new rule is a file here and an entry in `RULES`."""

from .budget import Budget
from .capacity import Capacity
from .cover_each import CoverEach
from .lane_costs import LaneCosts
from .must import Must
from .plots import Plots
from .region import Region
from .required_share import RequiredShare, ShareWithin
from .rule import Rule
from .site_costs import Closing, Handling
from .spacing import Spacing
from .suppliers import Suppliers

__all__ = [
    "Budget",
    "Capacity",
    "Closing",
    "CoverEach",
    "Handling",
    "LaneCosts",
    "Must",
    "Plots",
    "Region",
    "RequiredShare",
    "Rule",
    "ShareWithin",
    "Spacing",
    "Suppliers",
]

RULES: list[type[Rule]] = [Capacity, RequiredShare, CoverEach, Region, Budget, Spacing]
"""Those that users state. The others follow from the objective, the site files and the demand's columns."""
