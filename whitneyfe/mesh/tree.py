"""A tree of bounding boxes over the cells, cut along their Morton order.

Each cut halves a region of space, so the tree adapts to graded meshes. Nodes are stored depth
first: a search goes on to the next node, or jumps past the subtree of a box that it misses.
"""

from typing import NamedTuple

import numpy as np

from ..element.arrays import Array
from .jit import compiled

LEAF_SIZE = 6
BRANCH_SIZE = 100


class Tree(NamedTuple):
    """Cells are known by their place in `order`.

    Attributes
    ----------
    order : (cells,) array
    boxes : (nodes, 2, d) array
        Lower and upper corners.
    links : (nodes, 4) array
        The node after the subtree; then, for a leaf, the start and the end of its cells, and
        the root of its branch: the largest subtree around it with at most BRANCH_SIZE cells.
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
    spread = np.zeros(256, np.int64)
    for byte in range(256):
        for bit in range(min(8, bits)):
            spread[byte] |= ((byte >> bit) & 1) << (bit * d)
    for p in range(len(points)):
        code = 0
        for j in range(d):
            fraction = (points[p, j] - origin[j]) * scales[j]
            whole = (
                min(int(min(fraction, 1.0) * (1 << bits)), (1 << bits) - 1) if fraction > 0 else 0
            )
            for shift in range(0, bits, 8):
                code |= spread[(whole >> shift) & 255] << (shift * d + j)
        codes[p] = code


@compiled
def _grow(codes: Array, cell_boxes: Array, boxes: Array, links: Array, stack: Array) -> int:
    """Fill the nodes for cells with ascending codes, and return how many there are."""
    stack[0, 0], stack[0, 1] = 0, len(codes)
    depth, count, branch, branch_end = 1, 0, 0, 0
    while depth:
        depth -= 1
        start, end = stack[depth, 0], stack[depth, 1]
        is_leaf = end - start <= LEAF_SIZE
        links[count, 1], links[count, 2] = start, end if is_leaf else start
        if start >= branch_end and end - start <= BRANCH_SIZE:
            branch, branch_end = count, end
        links[count, 3] = branch
        count += 1
        if is_leaf:
            continue
        cut = (start + end) // 2
        differing = codes[start] ^ codes[end - 1]
        if differing:
            low, cut = start, end - 1
            while cut - low > 1:
                middle = (low + cut) // 2
                # The highest differing bit is set on the side that is nearer the last code.
                if codes[middle] ^ codes[end - 1] < codes[middle] ^ codes[start]:
                    cut = middle
                else:
                    low = middle
        stack[depth, 0], stack[depth, 1] = cut, end
        stack[depth + 1, 0], stack[depth + 1, 1] = start, cut
        depth += 2
    for node in range(count - 1, -1, -1):
        start, end = links[node, 1], links[node, 2]
        right = links[node + 1, 0] if start == end else 0
        links[node, 0] = links[right, 0] if start == end else node + 1
        for j in range(boxes.shape[2]):
            lower, upper = np.inf, -np.inf
            if start == end:
                lower = min(boxes[node + 1, 0, j], boxes[right, 0, j])
                upper = max(boxes[node + 1, 1, j], boxes[right, 1, j])
            for cell in range(start, end):
                lower, upper = (
                    min(lower, cell_boxes[cell, 0, j]),
                    max(upper, cell_boxes[cell, 1, j]),
                )
            boxes[node, 0, j], boxes[node, 1, j] = lower, upper
    return count


def build_tree(cell_boxes: Array) -> Tree:
    """The tree over boxes (cells, 2, d)."""
    count, _, d = cell_boxes.shape
    lower, upper = (np.ascontiguousarray(cell_boxes[:, side].T) for side in (0, 1))
    origin = lower.min(axis=1)
    # Measured in typical cells along each axis, the regions of the tree are cubes.
    widths = (upper - lower).mean(axis=1)
    scales = 1 / (widths * ((upper.max(axis=1) - origin) / widths).max())
    codes = np.empty(count, dtype=np.int64)
    centres = (cell_boxes[:, 0] + cell_boxes[:, 1]) / 2
    morton_codes(centres, origin, scales, min(62 // d, 52), codes)
    order = np.argsort(codes)
    cell_boxes = cell_boxes.take(order, axis=0)
    boxes, links = np.empty((2 * count, 2, d)), np.empty((2 * count, 4), dtype=np.int64)
    nodes = _grow(codes[order], cell_boxes, boxes, links, np.empty((130, 2), dtype=np.int64))
    return Tree(order, boxes[:nodes].copy(), links[:nodes].copy(), cell_boxes)
