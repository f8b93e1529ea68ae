"""Places beside straight segments: the nearest segment, and the ways between two that pass no node.

A place is a row: its segment, the fraction of it, its gap from the road, and then its own coordinates. With
a fraction of 0 it is at a node, and has that node's number in place of a segment's.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Labels
from .compiler import compiled, inlined

SEGMENT, FRACTION, GAP, COORDINATES = range(4)

# A site's gap is its distance from the nearest road, which rounding must not make seem longer.
_NEARLY_ONE = 1 - 1e-6


@inlined
def _to_box(boxes: Floats, box: int, points: Floats, row: int) -> float:
    square = 0.0
    for axis in range(points.shape[1]):
        below, above = boxes[box, 0, axis] - points[row, axis], points[row, axis] - boxes[box, 1, axis]
        square += max(below, above, 0.0) ** 2
    return square


@inlined
def _to_segment(nodes: Floats, one: int, other: int, points: Floats, row: int) -> tuple[float, float]:
    """The squared distance, and the fraction of the segment at which it is least."""
    along, whole, square = 0.0, 0.0, 0.0
    for axis in range(points.shape[1]):
        step = nodes[other, axis] - nodes[one, axis]
        along, whole = along + step * (points[row, axis] - nodes[one, axis]), whole + step * step
    fraction = 0.0 if along <= 0 else min(along / whole, 1.0)
    for axis in range(points.shape[1]):
        foot = (1 - fraction) * nodes[one, axis] + fraction * nodes[other, axis]
        square += (foot - points[row, axis]) ** 2
    return square, fraction


@compiled
def find_segments(tree: Any, ranks: Labels, points: Floats, below: Labels, limit: float, found: Any) -> None:
    """For each point the nearest segment within `limit` whose rank is less than its `below`, or −1.

    `tree` is (boxes, leaves, ends, nodes). Box b holds the boxes 2b and 2b + 1, and each of the last half
    holds the segments in a row of `leaves`. `found` is (segments, fractions, distances).
    """
    boxes, leaves, ends, nodes = tree
    stack, squares = np.empty(64, np.int64), np.empty(64)  # Boxes to open, and their squared distances.
    for row in range(len(points)):
        best, least, at = -1, limit * limit, 0.0
        stack[0], squares[0], size = 1, 0.0, 1
        while size:
            size -= 1
            box = stack[size]
            if squares[size] > least:
                continue
            if box < len(leaves):  # The nearer of its two boxes goes on top.
                left, right = _to_box(boxes, 2 * box, points, row), _to_box(boxes, 2 * box + 1, points, row)
                stack[size], squares[size] = 2 * box + (left <= right), max(left, right)
                stack[size + 1], squares[size + 1] = 2 * box + (left > right), min(left, right)
                size += 2
                continue
            for segment in leaves[box - len(leaves)]:
                square, fraction = _to_segment(nodes, ends[segment, 0], ends[segment, 1], points, row)
                is_better = square < least or (square == least and (best < 0 or segment < best))
                if is_better and ranks[segment] < below[row]:
                    best, least, at = segment, square, fraction
        found[0][row], found[1][row], found[2][row] = best, at, np.sqrt(least)


@compiled
def list_direct_ways(points: Floats, along: Any, beside: Any, pace: float, first: int, found: Any) -> Any:
    """The ways that pass no node, for the points from `first` on, until `found` might overflow.

    `along` is (segments, labels, places, lengths) of the sites between nodes, sorted by segment. Its lengths
    are the segment's, towards a higher and a lower fraction. `beside` is (first coordinates, labels, places)
    of the sites off the road, sorted likewise. A point that is nearer to such a site than either is to a road
    goes straight there. `found` is (starts, labels, distances). Gives the next point.
    """
    (segments, labels, places, lengths), (keys, off_labels, off_places) = along, beside
    (starts, found_labels, distances), count = found, 0
    for row in range(first, len(points)):
        if count + len(labels) + len(off_labels) > len(distances):
            return row
        segment, fraction, gap = points[row, SEGMENT], points[row, FRACTION], points[row, GAP]
        site = np.searchsorted(segments, segment) if fraction else len(segments)
        while site < len(segments) and segments[site] == segment:
            step = places[site, FRACTION] - fraction
            way = abs(step) * lengths[site, np.int64(step < 0)] if step else 0.0
            found_labels[count], distances[count] = labels[site], way + (gap + places[site, GAP]) * pace
            count, site = count + (way < np.inf), site + 1
        site = np.searchsorted(keys, points[row, COORDINATES] - gap) if gap else len(keys)
        while site < len(keys) and keys[site] <= points[row, COORDINATES] + gap:
            square = 0.0
            for column in range(COORDINATES, points.shape[1]):
                square += (points[row, column] - off_places[site, column]) ** 2
            if square < _NEARLY_ONE * min(gap, off_places[site, GAP]) ** 2:
                found_labels[count] = off_labels[site]
                distances[count] = np.sqrt(square) * pace
                count = count + 1
            site += 1
        starts[row - first + 1] = count
    return len(points)
