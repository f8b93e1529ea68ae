"""What a problem needs of a rule."""

from dataclasses import dataclass
from typing import Any

from ..._options import Declared


@dataclass(frozen=True, repr=False)
class Rule(Declared):
    """A distance may be a text with a unit when it is given. In a `Formulation` it is a number."""

    def to_json(self) -> dict[str, Any]:
        """Results and checkpoints store these keys, so none may be renamed."""
        return self.settings()
