"""Compiled clipping of triangles and larger simplices against cells.

A simplex is cut in two wherever one of its edges crosses a facet, and the parts inside are kept.
The parts wait on a stack (depth, k+1, columns). The first n+1 columns are barycentric coordinates
in the cell, in which round-off was set to zero. In a thin cell that moves a vertex too far, so the
next n+1 columns carry the true coordinates through the cuts. Beside the stack, `measures` holds the
fraction of the support that each part is.
"""

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined
from ...._util.tolerances import EPS, SHORT
from .facets import INVERSE_HEIGHT, SLACK, plane_distances, refine_coordinates
from .tetrahedra import Vertex, fraction_inside
from .tree import CELLS_END, CELLS_START, LOWER, SKIP, UPPER, boxes_meet, next_leaf_in

# What `_facets_around` returns for a support that misses the cell.
_MISSES = -1
# What `_next_cut` returns in the place of a facet.
_INSIDE = -1
_OUTSIDE = -2
# A part is dropped if it is less than this fraction of both the support and the cell.
_NEGLIGIBLE = EPS / SHORT
# A vertex is clearly outside a plane if it is so by this many slacks.
_CLEARLY = 2


@compiled
def _facets_around(planes: Array, cell: int, distances: Array, facets: int, growths: Array) -> int:
    """The bits of the facets that the support lies in. Distances that are round-off become 0."""
    # A plane is known only as well as its vertices. At a point x of its plane that error is
    # magnified by the factor sum_i |lambda_i(x)|, which is 1 in the facet itself.
    for v in range(len(distances)):
        growths[v] = 0.0
        for i in range(facets):
            growths[v] += abs(distances[v, i]) * planes[cell, i, INVERSE_HEIGHT]
    around = 0
    for i in range(distances.shape[1]):
        slack = planes[cell, i, SLACK]
        lies_in_plane = True
        has_vertex_inside = False
        for v in range(len(distances)):
            lies_in_plane &= abs(distances[v, i]) <= slack * (1 + growths[v])
            if abs(distances[v, i]) <= slack:
                distances[v, i] = 0.0
            has_vertex_inside |= distances[v, i] > 0
        if i >= facets:
            if not lies_in_plane:
                return _MISSES
        elif lies_in_plane:
            around |= 1 << i
            distances[:, i] = 0.0
        elif not has_vertex_inside:
            return _MISSES
    return around


@inlined
def _next_cut(stack: Array, top: int, facets: int) -> tuple[int, int, int]:
    """The first facet that the top part crosses, with its vertices farthest out and farthest in."""
    cut = _INSIDE
    outer = 0
    inner = 0
    for i in range(facets):
        least = 0
        most = 0
        for v in range(1, stack.shape[1]):
            least = v if stack[top, v, i] < stack[top, least, i] else least
            most = v if stack[top, v, i] > stack[top, most, i] else most
        if stack[top, least, i] < 0:
            if stack[top, most, i] <= 0:
                return _OUTSIDE, 0, 0
            if cut == _INSIDE:
                cut = i
                outer = least
                inner = most
    return cut, outer, inner


@inlined
def _split(
    stack: Array, measures: Array, top: int, width: int, cut: int, outer: int, inner: int
) -> None:
    """Replace the top part by two, which meet where its edge from inner to outer crosses `cut`."""
    t = stack[top, inner, cut] / (stack[top, inner, cut] - stack[top, outer, cut])
    for i in range(width):
        for v in range(stack.shape[1]):
            stack[top + 1, v, i] = stack[top, v, i]
        step = stack[top, outer, i] - stack[top, inner, i]
        crossing = 0.0 if i == cut else stack[top, inner, i] + t * step
        stack[top, inner, i] = crossing
        stack[top + 1, outer, i] = crossing
    measures[top + 1] = measures[top] * t
    measures[top] *= 1 - t


@inlined
def _is_beyond_a_facet(
    planes: Array, cell: int, support: Array, facets: int, size: int, d: int
) -> bool:
    """Whether a support is clearly outside one facet of a cell, as it is of most candidates."""
    for i in range(facets):
        highest = -np.inf
        for v in range(size):
            distance = 0.0
            for j in range(d):
                distance += planes[cell, i, j] * (support[v, j] - planes[cell, i, d + j])
            highest = max(highest, distance)
        if highest < -_CLEARLY * planes[cell, i, SLACK]:
            return True
    return False


@inlined
def _push_support(
    planes: Array, cell: int, distances: Array, facets: int, size: int, stack: Array
) -> float:
    """Start the stack with the whole support, and return its size in units of the cell."""
    size_in_cells = 1.0
    for v in range(size):
        for i in range(facets):
            stack[0, v, i] = distances[v, i] * planes[cell, i, INVERSE_HEIGHT]
            size_in_cells = max(size_in_cells, abs(stack[0, v, i]))
    return size_in_cells


@inlined
def _next_piece(
    stack: Array, measures: Array, top: int, facets: int, width: int, negligible: float
) -> int:
    """Cut until the top of the stack lies in the cell, and return its place; -1 if none is left."""
    while top >= 0:
        cut, outer, inner = _next_cut(stack, top, facets)
        if cut == _OUTSIDE or measures[top] < negligible:
            top -= 1
        elif cut == _INSIDE:
            break
        else:
            _split(stack, measures, top, width, cut, outer, inner)
            top += 1
    return top


@inlined
def _vertex(stack: Array, v: int) -> Vertex:
    return stack[0, v, 0], stack[0, v, 1], stack[0, v, 2], stack[0, v, 3]


@inlined
def _store(
    stack: Array, top: int, first: int, corners: Array, piece: int, size: int, facets: int
) -> None:
    for v in range(size):
        for i in range(facets):
            corners[piece, v, i] = stack[top, v, first + i]


@compiled
def clip_simplices(
    supports: Array,
    order: Array,
    boxes: Array,
    links: Array,
    cell_boxes: Array,
    planes: Array,
    thin_numbers: Array,
    thin_edges: Array,
    piece_supports: Array,
    piece_cells: Array,
    corners: Array,
    fractions: Array,
    owns: Array,
    columns: Array,
    lumps: bool,
    vertex_axes: tuple[int, ...],
    facet_axes: tuple[int, ...],
    axes: tuple[int, ...],
) -> tuple[int, int]:
    """Fill the four arrays of `Pieces`, until they have no more room.

    A support that lies in a face goes to the cell that `owns` the face. `columns` maps the bits of
    the facets around a face to its column there, or to -1 if it is too small to hold a support.
    For `lumps`, see `Clipper.clip`. The lengths of the last three fix k+1, n+1 and d.

    Returns how many supports were finished, and how many pieces those have.
    """
    size = len(vertex_axes)
    facets = len(facet_axes)
    d = len(axes)
    box = np.empty((2, d))
    distances = np.empty((size, d + 1))
    stack = np.empty((size * facets + 2, size, 2 * facets))
    growths = np.empty(size)
    measures = np.empty(len(stack))
    count = 0
    for s in range(len(supports)):
        support = supports[s]
        finished = count
        for j in range(d):
            box[LOWER, j] = support[:, j].min()
            box[UPPER, j] = support[:, j].max()
        node = next_leaf_in(boxes, links, 0, box, d)
        while node < len(links):
            for place in range(links[node, CELLS_START], links[node, CELLS_END]):
                cell = order[place]
                if not boxes_meet(cell_boxes, place, box, d):
                    continue
                # A support of lower dimension may lie in a facet's plane; see `_facets_around`.
                if size == facets and _is_beyond_a_facet(planes, cell, support, facets, size, d):
                    continue
                plane_distances(planes, cell, support, distances)
                around = _facets_around(planes, cell, distances, facets, growths)
                if around == _MISSES:
                    continue
                if around and (columns[around] < 0 or not owns[cell, columns[around]]):
                    continue

                size_in_cells = _push_support(planes, cell, distances, facets, size, stack)
                negligible = _NEGLIGIBLE / size_in_cells ** (size - 1)
                first = 0  # of the columns that hold the true coordinates
                if thin_numbers[cell] >= 0:
                    first = facets
                    edges = thin_edges[thin_numbers[cell]]
                    for v in range(size):
                        stack[0, v, facets:] = stack[0, v, :facets]
                        refine_coordinates(planes, cell, edges, support[v], stack[0, v, facets:])
                if count == len(fractions):
                    return s, finished
                if lumps:
                    _store(stack, 0, first, corners, count, size, facets)

                lump = 0.0
                if lumps and size == facets == 4:
                    lump = fraction_inside(
                        _vertex(stack, 0), _vertex(stack, 1), _vertex(stack, 2), _vertex(stack, 3)
                    )
                else:
                    measures[0] = 1.0
                    top = _next_piece(stack, measures, 0, facets, first + facets, negligible)
                    while top >= 0:
                        if lumps:
                            lump += measures[top]
                        elif count == len(fractions):
                            return s, finished
                        else:
                            _store(stack, top, first, corners, count, size, facets)
                            piece_supports[count] = s
                            piece_cells[count] = cell
                            fractions[count] = measures[top]
                            count += 1
                        top = _next_piece(
                            stack, measures, top - 1, facets, first + facets, negligible
                        )
                if lump >= negligible:
                    for i in range(facets):
                        edge = corners[count, 1, i] - corners[count, 0, i]
                        corners[count, 1, i] = corners[count, 0, i] + lump * edge
                    piece_supports[count] = s
                    piece_cells[count] = cell
                    fractions[count] = lump
                    count += 1
            node = next_leaf_in(boxes, links, links[node, SKIP], box, d)
    return len(supports), count
