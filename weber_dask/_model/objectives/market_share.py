"""The weight that is lost to competitors, when each site wins its part of the pull on a point."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Summary
from ..._errors import InputError, option
from ..._metrics.metric import Metric
from ..._options import DISTANCE, PER_SITE, SITES, Kind, Option, Section, number, split_unit
from ..._summaries.assignment import Assignment, embedded_points, tiles
from ..._summaries.statistics import AddUp
from ..sites import SiteTable
from .objective import Objective

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

_MOST_ODDS = 1e14  # With such odds a point is won, but for rounding. Infinite ones would not add up.


class Decay(NamedTuple):
    """How a site's pull falls with distance."""

    law: str
    parameter: Any = None

    @classmethod
    def of(cls, text: str) -> "Decay":
        law, _, parameter = text.partition(":")
        return cls(law, float(parameter) if parameter else None)

    def relative(self, distances: Floats, nearest: Floats) -> Floats:
        """The pull from each distance over that from `nearest`. The pulls themselves could underflow."""
        with np.errstate(all="ignore"):
            if self.law == "exp":
                pulls = np.exp((nearest - distances) / self.parameter)
            elif self.law == "power":
                pulls = (nearest / distances) ** self.parameter
            else:
                pulls = np.where(distances < nearest, np.inf, 0.0)
        pulls[distances == nearest] = 1.0
        pulls[distances == np.inf] = 0.0
        return pulls

    def reach(self, nearest: Floats, relative: Floats) -> Floats:
        """The distance beyond which the pull is less than `relative` times that from `nearest`."""
        with np.errstate(all="ignore"):
            if self.law == "exp":
                far = nearest - self.parameter * np.log(relative)
            else:
                far = nearest * relative ** (-1 / self.parameter) if self.law == "power" else nearest
        return np.fmax(far, nearest)


def _check_decay(name: str, value: Any) -> str:
    law, _, parameter = (part.strip() for part in str(value).lower().partition(":"))
    if law == "nearest" and not parameter:
        return law
    size, unit = split_unit(parameter)
    with suppress(ValueError):
        if law == "exp" or (law == "power" and not unit):
            return f"{law}:{number(name, float(size), positive=True)!r}".removesuffix(".0") + unit
    raise InputError(
        f"{option(name, value)} is no decay. Give exp:L with a positive distance, such as exp:5km; power:B "
        "with a positive number, such as power:2; or nearest.",
        parameter=name,
    )


_COMPETITORS = Option(
    "competitors", SITES, Section.GOAL, "With --objective share: the sites of rivals, with any attraction."
)
_DECAY = Option(
    "decay",
    Kind("exp:L|power:B|nearest", _check_decay),
    Section.GOAL,
    "How a site's pull falls with the distance d: as exp(−d/L) (exp:5km), as 1/d to the power B (power:2), "
    "or so that the nearest takes all (nearest).",
)
_ATTRACTION = Option(
    "attraction",
    PER_SITE,
    Section.GOAL,
    "The pull of our sites: a column of the site files, a number for the other sites, or both. Default 1.",
)


class Rivalry(NamedTuple):
    """The competitors' hold on each of some points."""

    nearest: Floats
    """The distance of the nearest that has any pull."""
    pull: Floats
    """Of them all, over that of a site of attraction 1 at that distance."""


@dataclass(frozen=True, eq=False, repr=False)
class MarketShare(Objective):
    """The most demand won from competitors: the maximum capture problem, under Huff's or the logit model.

    A site pulls a point by its attraction times a decay of the distance, and wins its part of the pull of all
    open sites and competitors. The plan's `value` is the weight won or, with a rate or costs, the profit.

    Parameters
    ----------
    competitors : path, frame, array or Sites
        With an `attraction` of their own, or else 1. With a matrix they are named by id.
    decay : str
        ``"exp:L"`` for exp(−d/L), as in ``"exp:5km"``; ``"power:B"`` for d to the power −B; or ``"nearest"``.
    attraction : float
        Of our sites that state none.
    rate : float, optional
        Money for one unit of weight that is won.
    outlier_distance : float or str, optional
        No site and no competitor pulls a point from farther than this.

    Examples
    --------
    >>> import weber_dask as wd
    >>> share = wd.MarketShare(competitors=[[3]], decay="nearest")
    >>> wd.solve(wd.Problem([[0], [1], [2], [9]], k=1, candidates=[[1], [8]], objective=share)).value
    2.5
    """

    name = "share"
    title = "Demand not won"
    quantity = "demand"
    gained = "won"
    is_maximized = True

    competitors: Annotated[Any, _COMPETITORS] = field()
    decay: Annotated[str, _DECAY] = field()
    attraction: Annotated[float, _ATTRACTION] = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        number("attraction", self.attraction, positive=True)

    def converted(self, kind: Kind, convert: Callable[[str, Any], Any]) -> Self:
        own, (law, _, length) = super().converted(kind, convert), self.decay.partition(":")
        if kind is DISTANCE and law == "exp":
            return replace(own, decay=f"exp:{convert('decay', DISTANCE.parse(length))}")
        return own

    @property
    def is_separable(self) -> bool:
        return False

    @property
    def max_cost(self) -> float:
        return 1.0

    def point_cost(self, distances: Floats) -> Floats:
        """No one distance tells what a point is worth, so this says nothing."""
        return np.zeros_like(distances)

    @cached_property
    def law(self) -> Decay:
        return Decay.of(self.decay)

    @cached_property
    def _rivals(self) -> SiteTable:
        rivals: SiteTable = self.competitors.with_defaults()
        return rivals

    def _pulls(self, table: Floats, attractions: Floats) -> tuple[Floats, Floats]:
        """From a row of distances for each site: each point's least, and the pulls relative to that one."""
        if self.outlier_distance is not None:
            table[table > self.outlier_distance] = np.inf
        table[attractions == 0] = np.inf
        nearest = table.min(axis=0, initial=np.inf)
        pulls = self.law.relative(table, nearest)
        pulls *= attractions[:, None]
        return nearest, pulls

    def _shares(
        self, metric: Metric, points: Floats, centers: Floats, attractions: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        """For runs of points, the share of each that each centre wins. Points and centres are embedded."""
        everyone = np.concatenate([centers, metric.embed_centers(self._rivals.places)])
        attractions = np.append(attractions, self._rivals.column("attraction"))
        for rows in tiles(metric, len(points), len(everyone)):
            pulls = self._pulls(metric.table(points[rows], everyone).T, attractions)[1]
            totals = pulls.sum(axis=0)
            yield rows, pulls[: len(centers)] / np.where(totals > 0, totals, 1.0)

    def won(
        self, metric: Metric, points: Floats, weights: Floats, centers: Floats, attractions: Floats
    ) -> Floats:
        """The weight that each centre wins, and last what none does."""
        sums = np.zeros(len(centers) + 1)
        for rows, shares in self._shares(metric, points, centers, attractions):
            sums[:-1] += np.einsum("ji,i", shares, weights[rows])
            sums[-1] += np.einsum("i,i", np.maximum(1 - shares.sum(axis=0), 0.0), weights[rows])
        return sums

    def gained_shares(self, assignment: Assignment, attractions: Floats, block: Block) -> Floats:
        metric, centers = assignment.metric, assignment.embedded_centers
        runs = self._shares(metric, embedded_points(metric, block), centers, attractions)
        return np.concatenate([shares.sum(axis=0) for _, shares in runs])

    def rivalry(self, metric: Metric, points: Floats) -> Rivalry:
        rivals, found = metric.embed_centers(self._rivals.places), Rivalry(*np.empty((2, len(points))))
        for rows in tiles(metric, len(points), len(rivals)):
            table = metric.table(points[rows], rivals).T
            found.nearest[rows], pulls = self._pulls(table, self._rivals.column("attraction"))
            found.pull[rows] = pulls.sum(axis=0)
        return found

    def odds(self, distances: Floats, attractions: Floats, rivalry: Rivalry) -> Floats:
        """A site's pull over that of all competitors. A point is lost by 1 / (1 + the open sites' odds)."""
        is_pulled = (distances <= (self.outlier_distance or np.finfo(float).max)) & (attractions > 0)
        with np.errstate(all="ignore"):
            odds = attractions * self.law.relative(distances, rivalry.nearest) / rivalry.pull
        return np.where(is_pulled, np.minimum(odds, _MOST_ODDS), 0.0)

    def formulate(self, mip: "Mip", instance: "Instance") -> None:
        mip.add_cuts()

    def cost(self, plan: "Plan") -> float:
        instance, demand = plan.instance, plan.instance.demand
        sites = instance.embed(plan.sites), instance.problem.attribute("attraction", plan.sites.ids)
        return float(self.won(instance.problem.metric, demand.embedded, demand.weights, *sites)[-1])

    def gains(self, assignment: Assignment, attractions: Floats | None) -> Summary[Floats]:
        assert attractions is not None
        return AddUp(partial(self._won_of, assignment, attractions))

    def _won_of(self, assignment: Assignment, attractions: Floats, block: Block) -> Floats:
        metric, centers = assignment.metric, assignment.embedded_centers
        weights = np.ones(len(block.points)) if block.weights is None else block.weights
        return self.won(metric, embedded_points(metric, block), weights, centers, attractions)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"competitors": self.competitors.to_json()}
