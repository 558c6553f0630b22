"""Compiled clipping of supports against cells.

Both kernels append pieces to `held` (support, cell), `corners` (barycentric vertices in the cell)
and `fractions` (of the support). They return how many supports they finished before those arrays
filled up, and how many pieces those have.

A row of `walls` is (unit normal, a point of the wall, slack, rate). The first n+1 rows of a cell
are its facets, with normals inward; there `rate` turns a distance into a barycentric coordinate.
The others are the planes in which an embedded cell lies.
"""

import numpy as np

from ..element.arrays import Array
from .jit import compiled


@compiled
def _next_leaf(boxes: Array, links: Array, node: int, support: Array) -> int:
    """The first leaf from `node` on whose box a support may meet."""
    while node < len(links):
        meets, enter, leave = True, 0.0, 1.0
        for j in range(support.shape[1]):
            lower, upper = boxes[node, 0, j], boxes[node, 1, j]
            least = most = support[0, j]
            for v in range(1, len(support)):
                least, most = min(least, support[v, j]), max(most, support[v, j])
            meets &= most >= lower and least <= upper
            if meets and len(support) == 2 and least < most:
                run = support[1, j] - support[0, j]
                one, two = (lower - support[0, j]) / run, (upper - support[0, j]) / run
                enter, leave = max(enter, min(one, two)), min(leave, max(one, two))
        if not meets or enter > leave + 1e-14:
            node = links[node, 0]
        elif links[node, 0] == node + 1:
            break
        else:
            node += 1
    return node


@compiled
def _distances(walls: Array, cell: int, support: Array, distances: Array) -> None:
    d = support.shape[1]
    for v in range(len(support)):
        for i in range(d + 1):
            total = 0.0
            for j in range(d):
                total += walls[cell, i, j] * (support[v, j] - walls[cell, i, d + j])
            distances[v, i] = total


@compiled
def clip_segments(
    supports: Array,
    order: Array,
    boxes: Array,
    links: Array,
    walls: Array,
    held: Array,
    corners: Array,
    fractions: Array,
) -> tuple[int, int]:
    """Each cell, grown by its slack, holds an interval of a segment; overlaps are then shared out.

    However many cells meet along the segment, and however nearly, each part counts once.
    """
    d, facets, room = supports.shape[2], corners.shape[2], len(fractions)
    distances = np.empty((2, d + 1))
    spans, cells = np.empty((room, 2)), np.empty(room, np.int64)
    count = 0
    for s in range(len(supports)):
        found = 0
        node = _next_leaf(boxes, links, 0, supports[s])
        while node < len(links):
            for cell in order[links[node, 1] : links[node, 2]]:
                _distances(walls, cell, supports[s], distances)
                enter, leave = 0.0, 1.0
                for i in range(d + 1):
                    slack = walls[cell, i, 2 * d]
                    slack += 4e-16 * (abs(distances[0, i]) + abs(distances[1, i]))
                    for side in range(1 if i < facets else 2):
                        a = slack + (1 - 2 * side) * distances[0, i]
                        b = slack + (1 - 2 * side) * distances[1, i]
                        if a < 0 and b < 0:
                            leave = -1.0
                        elif a < 0:
                            enter = max(enter, a / (a - b))
                        elif b < 0:
                            leave = min(leave, a / (a - b))
                if enter < leave:
                    if count + found >= room:
                        return s, count
                    at = found
                    while at and spans[at - 1, 0] > enter:
                        spans[at, 0], spans[at, 1] = spans[at - 1, 0], spans[at - 1, 1]
                        cells[at] = cells[at - 1]
                        at -= 1
                    spans[at, 0], spans[at, 1], cells[at] = enter, leave, cell
                    found += 1
            node = _next_leaf(boxes, links, links[node, 0], supports[s])
        # Keep the fewest intervals that cover as much: from each end, the one that goes farthest.
        kept, at, reached = 0, 0, 0.0
        while at < found:
            reached, best = max(reached, spans[at, 0]), at
            while at < found and spans[at, 0] <= reached:
                best = at if spans[at, 1] > spans[best, 1] else best
                at += 1
            if spans[best, 1] > reached:
                enter, reached = spans[best, 0], spans[best, 1]
                if kept and enter < spans[kept - 1, 1]:
                    enter = (max(enter, spans[kept - 1, 0]) + spans[kept - 1, 1]) / 2
                    spans[kept - 1, 1] = enter
                spans[kept, 0], spans[kept, 1], cells[kept] = enter, reached, cells[best]
                kept += 1
        for piece in range(kept):
            cell = cells[piece]
            _distances(walls, cell, supports[s], distances)
            for v in range(2):
                for i in range(facets):
                    along = distances[0, i] + spans[piece, v] * (distances[1, i] - distances[0, i])
                    corners[count, v, i] = along * walls[cell, i, 2 * d + 1]
            held[count, 0], held[count, 1] = s, cell
            fractions[count] = spans[piece, 1] - spans[piece, 0]
            count += 1
    return len(supports), count


@compiled
def _carrier(
    walls: Array,
    widths: Array,
    cell: int,
    support: Array,
    distances: Array,
    facets: int,
) -> int:
    """Snap the distances; return the bits of the facets that hold the support, or -1 for a miss."""
    d, lying = support.shape[1], 0
    for i in range(d + 1):
        slack = walls[cell, i, 2 * d]
        flat, positive = True, False
        for v in range(len(support)):
            # A wall's tilt is uncertain, which matters more the farther a vertex is from it.
            lever = 0.0
            for j in range(d):
                lever = max(lever, abs(support[v, j] - walls[cell, i, d + j]))
            flat &= abs(distances[v, i]) <= slack * (2 + lever / widths[cell, i])
            if abs(distances[v, i]) <= slack:
                distances[v, i] = 0.0
            positive |= distances[v, i] > 0
        if flat and i < facets:
            lying |= 1 << i
            distances[:, i] = 0.0
        elif not flat and (i >= facets or not positive):
            return -1
    return lying


@compiled
def clip_simplices(
    supports: Array,
    order: Array,
    boxes: Array,
    links: Array,
    walls: Array,
    held: Array,
    corners: Array,
    fractions: Array,
    widths: Array,
    owns: Array,
    slots: Array,
) -> tuple[int, int]:
    """Cut a simplex in two wherever an edge crosses a facet, and keep the parts inside.

    A support that lies in a face goes to the cell that `owns` the face. `slots` maps the bits of
    the facets around a face to its column there, or to -1 if it is too small to hold a support.
    """
    size, d = supports.shape[1], supports.shape[2]
    facets, room = corners.shape[2], len(fractions)
    distances = np.empty((size, d + 1))
    stack, shares = np.empty((size * facets + 2, size, facets)), np.empty(size * facets + 2)
    count = 0
    for s in range(len(supports)):
        before = count
        node = _next_leaf(boxes, links, 0, supports[s])
        while node < len(links):
            for cell in order[links[node, 1] : links[node, 2]]:
                _distances(walls, cell, supports[s], distances)
                lying = _carrier(walls, widths, cell, supports[s], distances, facets)
                if lying < 0 or (lying and (slots[lying] < 0 or not owns[cell, slots[lying]])):
                    continue
                reach = 1.0
                for v in range(size):
                    for i in range(facets):
                        stack[0, v, i] = distances[v, i] * walls[cell, i, 2 * d + 1]
                        reach = max(reach, abs(stack[0, v, i]))
                shares[0], top = 1.0, 0
                negligible = 1e-17 / reach ** (size - 1)  # of the support or the cell
                while top >= 0:
                    cut, low, high, empty = -1, 0, 0, shares[top] < negligible
                    for i in range(facets):
                        least = most = 0
                        for v in range(1, size):
                            least = v if stack[top, v, i] < stack[top, least, i] else least
                            most = v if stack[top, v, i] > stack[top, most, i] else most
                        if stack[top, least, i] < 0:
                            empty |= stack[top, most, i] <= 0
                            if cut < 0:
                                cut, low, high = i, least, most
                    if empty:
                        top -= 1
                    elif cut < 0:
                        if count == room:
                            return s, before
                        held[count, 0], held[count, 1], fractions[count] = s, cell, shares[top]
                        for v in range(size):
                            for i in range(facets):
                                corners[count, v, i] = stack[top, v, i]
                        count, top = count + 1, top - 1
                    else:
                        t = stack[top, high, cut] / (stack[top, high, cut] - stack[top, low, cut])
                        for i in range(facets):
                            for v in range(size):
                                stack[top + 1, v, i] = stack[top, v, i]
                            step = stack[top, low, i] - stack[top, high, i]
                            point = 0.0 if i == cut else stack[top, high, i] + t * step
                            stack[top, high, i] = stack[top + 1, low, i] = point
                        shares[top], shares[top + 1] = shares[top] * (1 - t), shares[top] * t
                        top += 1
            node = _next_leaf(boxes, links, links[node, 0], supports[s])
    return len(supports), count
