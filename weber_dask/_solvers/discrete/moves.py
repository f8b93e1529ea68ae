"""From the prices of a pass to a list of moves that can be made together."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._summaries.swaps import SwapPrices
from .lists import SiteCounts
from .menu import Menu

NONE = -1


class Move(NamedTuple):
    saving: float
    opened: int
    """An entry of the menu, or `NONE`."""
    closed: int


def apply_moves(chosen: Indices, moves: list[Move]) -> Indices:
    kept = np.setdiff1d(chosen, [move.closed for move in moves])
    return np.union1d(kept, np.array([move.opened for move in moves if move.opened != NONE], np.int64))


def paying_moves(
    prices: SwapPrices, menu: Menu, limits: SiteCounts, chosen: Indices, offered: Indices, least: float
) -> list[Move]:
    """Moves that save more than `least`, the best first. Any first few of them keep within the limits.

    Each was priced alone. A centre may step to a site in its own area while its neighbours do so too, but
    any other move must have the areas that it touches to itself.
    """
    from scipy.sparse import csc_array

    n_fixed = len(prices.losses) - len(chosen)
    reliefs = csc_array(prices.reliefs[n_fixed:])
    losses = prices.losses[n_fixed:] - menu.opening_costs[chosen]
    gains = prices.savings - menu.opening_costs[offered]
    moves: list[Move] = []
    taken, count, n_new = set[int](), len(chosen), int(menu.is_new[chosen].sum())
    for saving, column, label in _single_moves(gains, losses, reliefs, menu.is_new[chosen], least):
        opened, closed = (
            NONE if at == NONE else int(of[at]) for of, at in ((offered, column), (chosen, label))
        )
        touched = {closed}
        if opened != NONE:
            own = slice(*reliefs.indptr[column : column + 2])
            labels, amounts = reliefs.indices[own], reliefs.data[own]
            steps_aside = len(labels) and labels[amounts.argmax()] == label
            touched |= {opened, *([] if steps_aside else chosen[labels].tolist())}
        after = count + (opened != NONE) - (closed != NONE)
        new_after = n_new + (opened >= menu.n_closable) - (closed >= menu.n_closable)
        if (
            limits.fewest <= after <= limits.most
            and new_after <= limits.most_new
            and taken.isdisjoint(touched)
        ):
            moves.append(Move(saving, opened, closed))
            taken, count, n_new = taken | touched - {NONE}, after, new_after
    return moves


def _single_moves(
    gains: Floats, losses: Floats, reliefs: Any, is_new: Mask, least: float
) -> list[tuple[float, int, int]]:
    """Each saving above `least`, falling, with the column that opens and the label that closes."""
    near, columns, labels = reliefs.tocoo(), np.arange(len(gains)), np.arange(len(losses))
    kinds = [
        (gains[near.col] - losses[near.row] + near.data, near.col, near.row),
        (gains, columns, np.full(len(gains), NONE)),
        (-losses, np.full(len(losses), NONE), labels),
    ]
    # A far swap closes the centre that is missed least: of the new ones, or of the existing.
    for own in (labels[is_new], labels[~is_new]):
        if len(own):
            idlest = own[losses[own].argmin()]
            kinds.append((gains - losses[idlest], columns, np.full(len(gains), idlest)))
    savings, opened, closed = map(np.concatenate, zip(*kinds, strict=True))
    paying = np.flatnonzero(savings > least)
    order = paying[np.argsort(-savings[paying], kind="stable")]
    return list(zip(savings[order].tolist(), opened[order].tolist(), closed[order].tolist(), strict=True))
