"""What a problem needs of a rule."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ..._errors import option
from ..._options import Declared

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan
    from ..formulation import Formulation
    from ..sites import SiteTable


@dataclass(frozen=True, repr=False)
class Rule(Declared):
    """A distance may be a text with a unit when it is given. In a `Formulation` it is a number.

    `constrain` and `violation` are all that the search needs. Both read the instance, and not its problem,
    for the demand, the objective and the other rules.
    """

    reassigns: ClassVar[bool] = False
    """Whether it may send a point past its nearest open site."""
    reads_keys: ClassVar[bool] = False
    """Whether it needs `Demand.keys`."""
    is_priced: ClassVar[bool] = False
    """Whether the heuristics know all of it, from the sites' limits and from what each pair costs."""
    limits_new_sites: ClassVar[bool] = False
    """Whether it is only about the choice of sites, and so is idle where those are given."""
    restricts_moves: ClassVar[bool] = True
    """Whether a free site could break it by moving to the place that is cheapest for it."""

    @property
    def required_share(self) -> float:
        """The share of all the weight that it needs within the radius."""
        return 0.0

    def check(self, problem: "Formulation") -> None:
        """Refuse a problem with new sites that lacks what the rule needs. No point has been read."""

    def for_only(self, sites: "SiteTable") -> Self:
        """As it applies to a problem that has just these sites."""
        return self

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        """Add its rows, columns and costs to the integer program."""

    def violation(self, plan: "Plan") -> float:
        """0 if the plan keeps it.

        Else how far the plan is from that, as a share of the demand or the like.
        """
        return 0.0

    def cost(self, plan: "Plan") -> float:
        """What it adds to the plan's cost, in the objective's units. The program must charge the same."""
        return 0.0

    def refusal(self, instance: "Instance", load: float | None) -> str | None:
        """Why no plan can keep it, if totals show that. `load` is that of all the rows, if it is known."""
        return None

    @property
    def parameter(self) -> str:
        """The name of its main option."""
        return next(iter(self.declared().values())).name

    def names(self, instance: "Instance") -> list[str]:
        """Its options as the user wrote them, for a message."""
        return [option(name, value) for name, value in self.settings().items()]

    def shortfall(self, plan: "Plan") -> str:
        """How a plan breaks it, to follow the words "the best found"."""
        return f"breaks {option(self.parameter)}"

    def cures(self, instance: "Instance") -> list[str]:
        """What would make it easier to keep, to follow the words "you could"."""
        return [f"relax {option(self.parameter)}"]

    def to_json(self) -> dict[str, Any]:
        """Results and checkpoints store these keys, so none may be renamed."""
        return self.settings()
