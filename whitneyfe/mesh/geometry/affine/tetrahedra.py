"""The fraction of a tetrahedron that lies in another, without the pieces.

This is the inner loop of moving cell means between solid meshes. A vertex is the tuple of its four
barycentric coordinates in the other tetrahedron, so all the work stays in registers.
"""

from collections.abc import Callable
from typing import TypeAlias

from ...._util.jit import inlined, subroutine

Vertex: TypeAlias = tuple[float, float, float, float]
Overlap: TypeAlias = Callable[[Vertex, Vertex, Vertex, Vertex], float]


@inlined
def _crossing(inner: Vertex, outer: Vertex, axis: int) -> tuple[float, Vertex]:
    """How far along an edge the coordinate `axis` is zero, and the point there."""
    t = inner[axis] / (inner[axis] - outer[axis])
    return t, (
        inner[0] + t * (outer[0] - inner[0]),
        inner[1] + t * (outer[1] - inner[1]),
        inner[2] + t * (outer[2] - inner[2]),
        inner[3] + t * (outer[3] - inner[3]),
    )


def _cutting(axis: int, rest: Overlap) -> Overlap:
    """Cut away where one coordinate is negative, and hand what is left to `rest`."""

    @subroutine
    def fraction(a: Vertex, b: Vertex, c: Vertex, d: Vertex) -> float:
        # Sort the vertices from the inside out.
        if a[axis] < b[axis]:
            a, b = b, a
        if c[axis] < d[axis]:
            c, d = d, c
        if a[axis] < c[axis]:
            a, c = c, a
        if b[axis] < d[axis]:
            b, d = d, b
        if b[axis] < c[axis]:
            b, c = c, b
        if d[axis] >= 0:
            return rest(a, b, c, d)
        if a[axis] <= 0:
            return 0.0

        # With one vertex inside a corner is left, and with two or three a prism.
        to_ad, ad = _crossing(a, d, axis)
        if b[axis] <= 0:
            to_ab, ab = _crossing(a, b, axis)
            to_ac, ac = _crossing(a, c, axis)
            return to_ab * to_ac * to_ad * rest(a, ab, ac, ad)
        to_bd, bd = _crossing(b, d, axis)
        if c[axis] <= 0:
            to_ac, ac = _crossing(a, c, axis)
            to_bc, bc = _crossing(b, c, axis)
            return (
                to_ac * to_ad * rest(a, b, ac, ad)
                + (1 - to_ac) * to_ad * to_bc * rest(b, ac, ad, bc)
                + (1 - to_ad) * to_bc * to_bd * rest(b, ad, bc, bd)
            )
        to_cd, cd = _crossing(c, d, axis)
        return (
            to_ad * rest(a, b, c, ad)
            + (1 - to_ad) * to_bd * rest(b, c, ad, bd)
            + (1 - to_ad) * (1 - to_bd) * to_cd * rest(c, ad, bd, cd)
        )

    return fraction


@subroutine
def _whole(a: Vertex, b: Vertex, c: Vertex, d: Vertex) -> float:
    return 1.0


fraction_inside = _cutting(0, _cutting(1, _cutting(2, _cutting(3, _whole))))
