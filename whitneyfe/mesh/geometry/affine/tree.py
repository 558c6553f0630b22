"""A tree of bounding boxes over the cells, cut along their Morton order.

Each cut halves a region of space, so the tree adapts to graded meshes. Nodes are stored depth
first: a search goes on to the next node, or skips the subtree of a box that it misses.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined
from ...._util.tolerances import LONG_ERROR

LEAF_SIZE = 6
BRANCH_SIZE = 100

# The rows of a box.
LOWER = 0
UPPER = 1

# The columns of a node's links.
SKIP = 0  # the node after its subtree
CELLS_START = 1  # the run of a leaf's cells; it is empty for other nodes
CELLS_END = 2
BRANCH = 3  # for a leaf, the largest subtree around it with at most BRANCH_SIZE cells

CODE_BITS = 62
_MANTISSA_BITS = 52
# Each bit of a code cuts once, and cells with equal codes are halved at most 64 times.
_MOST_DEPTH = 130


class Tree(NamedTuple):
    """A bounding-volume hierarchy, which knows each cell by its place in `order`.

    Attributes
    ----------
    order : (cells,) array
    boxes : (nodes, 2, d) array
    links : (nodes, 4) array
    cell_boxes : (cells, 2, d) array
    """

    order: Array
    boxes: Array
    links: Array
    cell_boxes: Array


@compiled
def morton_codes(points: Array, origin: Array, scales: Array, bits: int, codes: Array) -> None:
    """Interleave the leading bits of (points - origin) * scales, which should lie in [0, 1]."""
    d = points.shape[1]
    # Each byte, with d - 1 zeros put after each of its bits.
    spread = np.zeros(256, np.int64)
    for byte in range(256):
        for bit in range(min(8, bits)):
            spread[byte] |= ((byte >> bit) & 1) << (bit * d)
    steps = 1 << bits
    for p in range(len(points)):
        code = 0
        for j in range(d):
            fraction = (points[p, j] - origin[j]) * scales[j]
            step = min(int(min(fraction, 1.0) * steps), steps - 1) if fraction > 0 else 0
            for shift in range(0, bits, 8):
                code |= spread[(step >> shift) & 255] << (shift * d + j)
        codes[p] = code


@inlined
def _cut(codes: Array, start: int, end: int) -> int:
    """Where the highest bit that differs in a run of ascending codes changes; else its middle."""
    first = codes[start]
    last = codes[end - 1]
    if first == last:
        return (start + end) // 2
    low = start
    high = end - 1
    while high - low > 1:
        middle = (low + high) // 2
        # That bit is set on the side that is nearer the last code.
        if codes[middle] ^ last < codes[middle] ^ first:
            high = middle
        else:
            low = middle
    return high


@compiled
def _divide(codes: Array, links: Array, stack: Array) -> int:
    """Make the nodes, from the root down, and return how many there are."""
    stack[0, 0] = 0
    stack[0, 1] = len(codes)
    depth = 1
    count = 0
    branch = 0
    branch_end = 0
    while depth:
        depth -= 1
        start = stack[depth, 0]
        end = stack[depth, 1]
        is_leaf = end - start <= LEAF_SIZE
        if start >= branch_end and end - start <= BRANCH_SIZE:
            branch = count
            branch_end = end
        links[count, CELLS_START] = start
        links[count, CELLS_END] = end if is_leaf else start
        links[count, BRANCH] = branch
        count += 1
        if not is_leaf:
            cut = _cut(codes, start, end)
            stack[depth, 0] = cut
            stack[depth, 1] = end
            stack[depth + 1, 0] = start
            stack[depth + 1, 1] = cut
            depth += 2
    return count


@compiled
def _enclose(cell_boxes: Array, links: Array, boxes: Array) -> None:
    """Fill in each node's box and where its subtree ends, from the leaves up."""
    for node in range(len(links) - 1, -1, -1):
        start = links[node, CELLS_START]
        end = links[node, CELLS_END]
        is_leaf = start < end
        left = node + 1
        right = 0 if is_leaf else links[left, SKIP]
        links[node, SKIP] = node + 1 if is_leaf else links[right, SKIP]
        for j in range(boxes.shape[2]):
            lower = np.inf
            upper = -np.inf
            if not is_leaf:
                lower = min(boxes[left, LOWER, j], boxes[right, LOWER, j])
                upper = max(boxes[left, UPPER, j], boxes[right, UPPER, j])
            for cell in range(start, end):
                lower = min(lower, cell_boxes[cell, LOWER, j])
                upper = max(upper, cell_boxes[cell, UPPER, j])
            boxes[node, LOWER, j] = lower
            boxes[node, UPPER, j] = upper


def build_tree(cell_boxes: Array) -> Tree:
    """The tree over boxes (cells, 2, d)."""
    count, _, d = cell_boxes.shape
    if count == 0:
        return Tree(np.empty(0, np.intp), cell_boxes, np.empty((0, 4), np.int64), cell_boxes)
    lower = np.ascontiguousarray(cell_boxes[:, LOWER].T)
    upper = np.ascontiguousarray(cell_boxes[:, UPPER].T)
    origin = lower.min(axis=1)
    # Measured in typical cells along each axis, the regions of the tree are cubes.
    widths = (upper - lower).mean(axis=1)
    most_cells_across = ((upper.max(axis=1) - origin) / widths).max()
    scales = 1 / (widths * most_cells_across)
    codes = np.empty(count, dtype=np.int64)
    centres = (cell_boxes[:, LOWER] + cell_boxes[:, UPPER]) / 2
    morton_codes(centres, origin, scales, min(CODE_BITS // d, _MANTISSA_BITS), codes)
    order = np.argsort(codes)
    cell_boxes = cell_boxes.take(order, axis=0)

    links = np.empty((2 * count, 4), dtype=np.int64)
    nodes = _divide(codes[order], links, np.empty((_MOST_DEPTH, 2), dtype=np.int64))
    links = links[:nodes].copy()
    boxes = np.empty((nodes, 2, d))
    _enclose(cell_boxes, links, boxes)
    return Tree(order, boxes, links, cell_boxes)


@compiled
def next_leaf(boxes: Array, links: Array, node: int, support: Array) -> int:
    """The first leaf from `node` on whose box a simplex (k+1, d) may meet."""
    while node < len(links):
        meets = True
        enter = 0.0
        leave = 1.0
        for j in range(support.shape[1]):
            lower = boxes[node, LOWER, j]
            upper = boxes[node, UPPER, j]
            least = most = support[0, j]
            for v in range(1, len(support)):
                least = min(least, support[v, j])
                most = max(most, support[v, j])
            meets &= most >= lower and least <= upper
            # A segment must be between the box's sides on all axes at once.
            if meets and len(support) == 2 and least < most:
                run = support[1, j] - support[0, j]
                at_lower = (lower - support[0, j]) / run
                at_upper = (upper - support[0, j]) / run
                enter = max(enter, min(at_lower, at_upper))
                leave = min(leave, max(at_lower, at_upper))
        if not meets or enter > leave + LONG_ERROR:
            node = links[node, SKIP]
        elif links[node, SKIP] == node + 1:
            break
        else:
            node += 1
    return node


@inlined
def boxes_meet(boxes: Array, row: int, box: Array, d: int) -> bool:
    """Whether one of `boxes` meets a `box` (2, d)."""
    meets = True
    for j in range(d):
        meets &= (box[UPPER, j] >= boxes[row, LOWER, j]) & (box[LOWER, j] <= boxes[row, UPPER, j])
    return meets


@inlined
def next_leaf_in(boxes: Array, links: Array, node: int, box: Array, d: int) -> int:
    """The first leaf from `node` on that meets a `box` (2, d)."""
    while node < len(links):
        if not boxes_meet(boxes, node, box, d):
            node = links[node, SKIP]
        elif links[node, SKIP] == node + 1:
            break
        else:
            node += 1
    return node
