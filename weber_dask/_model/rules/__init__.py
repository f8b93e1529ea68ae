"""What a plan must keep to. A new rule is a file here and an entry in `RULES`."""

from .capacity import Capacity
from .region import Region
from .required_share import RequiredShare
from .rule import Rule

__all__ = ["Capacity", "Region", "RequiredShare", "Rule"]

RULES: list[type[Rule]] = [Capacity, RequiredShare, Region]
