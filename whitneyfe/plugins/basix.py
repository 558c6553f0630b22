"""Whitney forms as custom Basix elements, whose unknowns are weights on small simplices.

Basix derives what happens to the unknowns of an edge or a face when its vertices are permuted. That
is right only if the permutation maps their span to itself, which Basix does not check. The minimal
small simplices have this property, except for the small edges inside a face of a tetrahedron.
"""

from math import factorial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array
from ..element.selection import Fekete
from ..element.simplex import ReferenceSimplex
from ..element.spaces import FormSpace
from ..element.supports import covectors
from ..errors import WhitneyError
from ..reference.expansion import Expansion
from ..reference.lattice import (
    SPACINGS,
    Spacing,
    interior_count,
    minimal_lattice,
    multi_indices,
    place,
)
from ..reference.polynomials import polynomial_count
from ..reference.quadrature import simplex_rule
from ._hosts import derivative_name, reference_cell, require_host

require_host("basix", "Basix", "basix")

import basix  # noqa: E402

__all__ = ["create_element", "create_ufl_element"]

CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}

# Densities are mapped like Basix's own discontinuous elements: it cannot push L2Piola forward.
MAPS = {
    "grad": (basix.MapType.identity, basix.SobolevSpace.H1),
    "curl": (basix.MapType.covariantPiola, basix.SobolevSpace.HCurl),
    "div": (basix.MapType.contravariantPiola, basix.SobolevSpace.HDiv),
    None: (basix.MapType.identity, basix.SobolevSpace.L2),
}


def create_element(
    space: FormSpace,
    conforming: bool = True,
    *,
    spacing: Spacing = "lobatto",
    quadrature_degree: int | None = None,
    dtype: DTypeLike = np.float64,
) -> "basix.finite_element.FiniteElement":
    """A space of forms on a line, triangle or tetrahedron, as a custom Basix element.

    The unknowns are the weights on the minimal small simplices of the reference cell. For 1-forms
    inside a face of a tetrahedron they are a - b and a + b - 2 c, for the weights a, b, c around
    each inverted small triangle.

    Parameters
    ----------
    space : FormSpace
    conforming : bool
        False gives a discontinuous element, and admits any real space. One that is not trimmed
        has its weights on `Fekete` supports as unknowns.
    spacing : {"lobatto", "equispaced"}
        Of the small simplices of a trimmed space.
    quadrature_degree : int, optional
        Of the rule on each small simplex, with which Basix interpolates a function. The default is
        the degree of the space, and at least 2.
    dtype : {numpy.float64, numpy.float32}
        That of the mesh's coordinates. Complex problems use these real elements too.
    """
    arguments = _definition(space, conforming, spacing, quadrature_degree)
    return basix.create_custom_element(*arguments, dtype=_as_real_type(dtype))


def create_ufl_element(
    space: FormSpace,
    conforming: bool = True,
    *,
    spacing: Spacing = "lobatto",
    quadrature_degree: int | None = None,
    dtype: DTypeLike = np.float64,
) -> Any:
    """The element of `create_element` as a ``basix.ufl`` element, for UFL, FFCx and DOLFINx."""
    require_host("ufl", "UFL", "basix")
    from basix.ufl import custom_element

    arguments = _definition(space, conforming, spacing, quadrature_degree)
    return custom_element(*arguments, dtype=_as_real_type(dtype))


def _as_real_type(dtype: DTypeLike) -> type:
    for real in (np.float64, np.float32):
        if np.dtype(real) == dtype:
            return real
    raise WhitneyError(
        f"dtype must be numpy.float64 or numpy.float32, not {dtype!r}; complex problems use the "
        "real element of the same precision"
    )


def _definition(
    space: FormSpace, conforming: bool, spacing: Spacing, quadrature_degree: int | None
) -> tuple[Any, ...]:
    """The arguments that ``basix.create_custom_element`` and ``basix.ufl.custom_element`` share."""
    derivative = derivative_name(space, "Basix")
    as_choice(spacing, "spacing", SPACINGS)
    n, k, forms = space.simplex.n, space.k, reference_cell(space, conforming).basis
    if forms.dtype.kind == "c":
        raise WhitneyError(f"Basix elements are real, but the basis of {space} is complex")
    if quadrature_degree is None:
        quadrature_degree = max(2, forms.degree)
    quadrature_degree = as_integer(quadrature_degree, "quadrature_degree", forms.trace_degree)
    nodes, shares = simplex_rule(k, quadrature_degree)
    cell, unit = CELLS[n], ReferenceSimplex(n)
    push = unit.frames.push(k, space.proxy)[..., 0]

    points: list[list[Array]] = [[] for _ in range(4)]
    matrices: list[list[Array]] = [[] for _ in range(4)]
    for m, entities in enumerate(basix.topology(cell)):
        if conforming:
            supports, mixing = _unknowns(n, m, k, space.r, spacing)
        else:
            supports = _cell_supports(space, spacing) if m == n else np.zeros((0, k + 1, m + 1))
            mixing = np.eye(len(supports))
        for entity in entities:
            vertices = supports @ unit.vertices[entity]
            rows = covectors(vertices, None, space.proxy) / factorial(k)
            matrix = np.einsum("us,cs,q->ucsq", mixing, rows, shares, order="C")
            points[m].append((nodes @ vertices).reshape(-1, n))
            matrices[m].append(matrix.reshape(len(mixing), len(push), len(points[m][-1]), 1))

    degree = forms.degree - (k == n and space.is_trimmed)
    span, contained = _span(cell, forms, push, degree)
    # On a line a flux is a scalar that no map changes.
    map_type, sobolev = MAPS["grad" if k == 0 else derivative]
    discontinuous = not conforming or k == n
    return (
        cell,
        (n,) if 0 < k < n else (),
        span,
        points,
        matrices,
        0,
        map_type,
        basix.SobolevSpace.L2 if discontinuous else sobolev,
        discontinuous,
        contained,
        degree,
        basix.PolysetType.standard,
    )


def _cell_supports(space: FormSpace, spacing: Spacing) -> Array:
    """Unisolvent supports (N, k+1, n+1) for any space, in barycentric coordinates."""
    if space.is_trimmed:
        return place(minimal_lattice(space.simplex.n, space.k, space.r), spacing)
    return space.local_supports(Fekete(space))


def _unknowns(n: int, m: int, k: int, r: int, spacing: Spacing) -> tuple[Array, Array]:
    """The unknowns inside an m-face of an n-simplex, as combinations of weights.

    Returns the supports (M, k+1, m+1) in its barycentric coordinates, and a matrix (unknowns, M).
    """
    count = interior_count(m, k, r)
    if count == 0:
        return np.zeros((0, k + 1, m + 1)), np.zeros((0, 0))
    if (k, m, n) != (1, 2, 3):
        return place(minimal_lattice(m, k, r)[-count:], spacing), np.eye(count)
    # A permutation of the face permutes the sides of the inverted triangles, or reverses them
    # all, and so maps the combinations whose coefficients sum to zero to each other.
    corners = multi_indices(2, r - 2)[:, None] + 1 - np.eye(3, dtype=np.int32)
    sides = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2, 3)
    return place(sides, spacing), np.kron(np.eye(len(corners)), [[1, -1, 0], [1, 1, -2]])


def _span(cell: Any, forms: Expansion, push: Array, degree: int) -> tuple[Array, int]:
    """The forms as orthonormal rows (N, C polynomials) in Basix's own orthonormal polynomials.

    With them comes the highest degree whose polynomials all lie in their span, or -1.
    """
    nodes, shares = simplex_rule(forms.n, 2 * degree)
    tests = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, cell, degree, np.ascontiguousarray(nodes[:, 1:])
    )
    moments = np.tensordot(forms.tabulate(nodes, push), tests * shares, axes=(0, 1))
    span = np.ascontiguousarray(np.linalg.qr(moments.reshape(forms.size, -1).T)[0].T)
    inside = np.square(span).sum(axis=0).reshape(len(push), -1).min(axis=0) > 1 - 1e-12
    complete = [inside[: polynomial_count(forms.n, p)].all() for p in range(degree + 1)]
    return span, int(sum(complete)) - 1
