"""Whitney forms as custom Basix elements, whose unknowns are weights on small simplices.

Basix derives what happens to the unknowns of an edge or a face when its vertices are permuted. That
is right only if the permutation maps their span to itself, which Basix does not check. The minimal
small simplices have this property, except for the small edges inside a face of a tetrahedron. Where
those that were chosen for another space lack it, least-squares combinations take their place.
"""

from math import factorial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array
from ..element.selection import Fekete
from ..element.simplex import ReferenceSimplex
from ..element.spaces import FormSpace, cell_unknowns, has_own_unknowns
from ..element.supports import covectors
from ..errors import WhitneyError
from ..mesh.space import is_continuous
from ..reference.expansion import Expansion
from ..reference.exterior import Proxy
from ..reference.lattice import SPACINGS, Spacing, minimal_lattice, multi_indices, place
from ..reference.own_unknowns import CellUnknowns
from ..reference.polynomials import polynomial_count
from ..reference.quadrature import simplex_rule
from ..reference.symmetry import has_symmetric_traces, has_symmetric_unknowns, symmetric_unknowns
from ..reference.unknowns import FaceUnknowns
from ._hosts import MAX_DIM, derivative_name, reference_cell, require_host, value_degree

require_host("basix", "Basix", "basix")

import basix  # noqa: E402

if TYPE_CHECKING:
    from ufl import AbstractFiniteElement

__all__ = ["create_element", "create_ufl_element"]


CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}

# Densities are mapped like Basix's own discontinuous elements: it cannot push L2Piola forward.
MAPS = {
    "grad": (basix.MapType.identity, basix.SobolevSpace.H1),
    "curl": (basix.MapType.covariantPiola, basix.SobolevSpace.HCurl),
    "div": (basix.MapType.contravariantPiola, basix.SobolevSpace.HDiv),
    None: (basix.MapType.identity, basix.SobolevSpace.L2),
}

# The unknowns a - b and a + b - 2 c, from the weights a, b, c around an inverted small triangle.
_SIDE_COMBINATIONS = ((1, -1, 0), (1, 1, -2))
# A polynomial of norm 1 lies in a span if its projection there has at least this squared norm.
_IN_SPAN = 1 - 1e-12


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
    each inverted small triangle. A space that is not trimmed has the unknowns of `MeshSpace`, or
    on a face where those have no symmetry, their least-squares values. Interpolation into the
    element does not commute with d: a field without divergence does not stay so.

    A space with `dof_supports` has those unknowns, and one with ``keeps_basis`` has its own basis
    forms as shape functions.

    Parameters
    ----------
    space : FormSpace
        The forms on one simplex, which are carried to Basix's reference cell.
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

    Returns
    -------
    basix.finite_element.FiniteElement
        Its map is the covariant Piola map for 1-forms, the contravariant one for fluxes, and the
        identity for scalars and densities.

    Notes
    -----
    Basix does not sort the vertices of a cell, so a space whose traces change under a permutation
    of a face is refused, and so are a user's unknowns if a permutation mixes those inside a face
    with others. Interpolation takes no account of the shape of a thin cell, and the
    divergence converges one order below the field.

    At k = n the element has no coordinates of its unknowns, which DOLFINx needs for VTK output and
    for constant boundary values. Use its own "DG" there.

    Examples
    --------
    >>> from whitneyfe.plugins.basix import create_element
    >>> element = create_element(wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2))
    >>> element.num_entity_dofs  # on each vertex, on each edge, and inside
    [[0, 0, 0], [2, 2, 2], [2]]
    """
    definition = _definition(space, conforming, spacing, quadrature_degree)
    return basix.create_custom_element(*definition, dtype=_as_real_type(dtype))


def create_ufl_element(
    space: FormSpace,
    conforming: bool = True,
    *,
    spacing: Spacing = "lobatto",
    quadrature_degree: int | None = None,
    dtype: DTypeLike = np.float64,
) -> "AbstractFiniteElement":
    """The element of `create_element` as a ``basix.ufl`` element, for UFL, FFCx and DOLFINx.

    Parameters
    ----------
    space : FormSpace
        The forms on a line, triangle or tetrahedron.
    conforming, spacing, quadrature_degree, dtype
        As in `create_element`.

    Returns
    -------
    ufl.AbstractFiniteElement
        It goes wherever the result of ``basix.ufl.element`` does.

    Examples
    --------
    >>> from whitneyfe.plugins.basix import create_ufl_element
    >>> element = create_ufl_element(wf.TrimmedSpace(wf.ReferenceSimplex(3), k=2, r=1))
    >>> element.dim, element.sobolev_space.name
    (4, 'HDiv')
    """
    require_host("ufl", "UFL", "basix")
    from basix.ufl import custom_element

    definition = _definition(space, conforming, spacing, quadrature_degree)
    return custom_element(*definition, dtype=_as_real_type(dtype))


def _as_real_type(dtype: DTypeLike) -> type:
    for real in (np.float64, np.float32):
        if np.dtype(real) == dtype:
            return real
    raise WhitneyError(
        f"dtype must be numpy.float64 or numpy.float32, not {dtype!r}; complex problems use the "
        "real element of the same precision"
    )


class _Definition(NamedTuple):
    """The arguments, in order, of ``basix.create_custom_element`` and of its twin for UFL."""

    cell: basix.CellType
    value_shape: tuple[int, ...]
    span: Array
    # By dimension, then by entity; see `_functionals`.
    points: list[list[Array]]
    matrices: list[list[Array]]
    # The highest derivative that an unknown reads.
    derivatives: int
    map_type: basix.MapType
    sobolev_space: basix.SobolevSpace
    discontinuous: bool
    # The span holds all polynomials of the first degree, and lies in those of the second.
    subdegree: int
    superdegree: int
    polynomials: basix.PolysetType


def _definition(
    space: FormSpace, conforming: bool, spacing: Spacing, quadrature_degree: int | None
) -> _Definition:
    """A space in Basix's terms."""
    derivative = derivative_name(space, "Basix")
    as_choice(spacing, "spacing", SPACINGS)
    n = space.simplex.n
    k = space.k
    cell = reference_cell(space, conforming)
    forms = cell.basis
    if forms.dtype.kind == "c":
        raise WhitneyError(f"Basix elements are real, but the basis of {space} is complex")
    if quadrature_degree is None:
        quadrature_degree = max(2, forms.degree)
    quadrature_degree = as_integer(quadrature_degree, "quadrature_degree", forms.trace_degree)

    points, matrices = _functionals(space, conforming, spacing, quadrature_degree)
    degree = value_degree(space, forms)
    span = _span(forms, space.proxy, degree)
    # On a line a flux is a scalar that no map changes.
    map_type, sobolev_space = MAPS["grad" if k == 0 else derivative]
    discontinuous = not conforming or k == n
    return _Definition(
        cell=CELLS[n],
        value_shape=(n,) if 0 < k < n else (),
        span=span,
        points=points,
        matrices=matrices,
        derivatives=0,
        map_type=map_type,
        sobolev_space=sobolev_space if is_continuous(cell) else basix.SobolevSpace.L2,
        discontinuous=discontinuous,
        subdegree=_complete_degree(span, n, degree),
        superdegree=degree,
        polynomials=basix.PolysetType.standard,
    )


def _functionals(
    space: FormSpace, conforming: bool, spacing: Spacing, quadrature_degree: int
) -> tuple[list[list[Array]], list[list[Array]]]:
    """The unknowns as sums over values at points, by dimension and then by entity.

    Returns
    -------
    points : lists of (P, n) arrays
        The nodes of the rule on each support of the entity.
    matrices : lists of (U, C, P, 1) arrays
        What component c at point p adds to unknown u. The last axis is that of derivatives.
    """
    n = space.simplex.n
    k = space.k
    nodes, quadrature_weights = simplex_rule(k, quadrature_degree)
    cell_vertices = ReferenceSimplex(n).vertices
    points: list[list[Array]] = [[] for _ in range(MAX_DIM + 1)]
    matrices: list[list[Array]] = [[] for _ in range(MAX_DIM + 1)]
    for m, entities in enumerate(basix.topology(CELLS[n])):
        supports, combinations = _unknowns(space, conforming, m, spacing)
        for entity in entities:
            vertices = supports @ cell_vertices[entity]
            entity_points = (nodes @ vertices).reshape(-1, n)
            # The weight on support s is sum_q omega_q covector_s . f(x_sq) / k!.
            directions = covectors(vertices, None, space.proxy) / factorial(k)
            matrix = np.einsum(
                "us,cs,q->ucsq", combinations, directions, quadrature_weights, order="C"
            )
            points[m].append(entity_points)
            matrices[m].append(matrix.reshape(*matrix.shape[:2], len(entity_points), 1))
    return points, matrices


def _unknowns(space: FormSpace, conforming: bool, m: int, spacing: Spacing) -> tuple[Array, Array]:
    """The unknowns inside an m-face, as combinations of weights.

    Returns
    -------
    supports : (M, k+1, m+1) array
        In the barycentric coordinates of the face.
    combinations : (U, M) array
        The factor of each weight in each unknown.
    """
    cell = cell_unknowns(space, conforming)
    n = space.simplex.n
    k = space.k
    standard = (cell.standard or cell).weights
    if not space.is_trimmed and standard is not None and standard.is_continuous:
        _require_symmetric_traces(space, standard, m)
    count = cell.per_face.get(m, 0)
    if count == 0:
        return np.zeros((0, k + 1, m + 1)), np.zeros((0, 0))
    if has_own_unknowns(space):
        return _own_unknowns(space, cell, m)
    if space.is_trimmed and (k, m, n) == (1, 2, 3):
        return _edges_in_shared_face(space.r, spacing)
    if space.is_trimmed:
        return place(minimal_lattice(m, k, space.r)[-count:], spacing), np.eye(count)
    if standard is None:
        return space.local_supports(Fekete(space)), np.eye(count)
    if m == n:
        return standard.inner_supports(m), np.eye(count)
    return symmetric_unknowns(standard, m)


def _edges_in_shared_face(r: int, spacing: Spacing) -> tuple[Array, Array]:
    """Like `_unknowns`, for trimmed 1-forms inside a face of a tetrahedron.

    A permutation of the face permutes the sides of the inverted triangles, or reverses them all,
    and so maps the combinations whose coefficients sum to zero to each other.
    """
    # For |alpha| = r - 2, an inverted triangle has the corners alpha + (1, 1, 1) - e_i.
    corners = multi_indices(2, r - 2)[:, None] + 1 - np.eye(3, dtype=np.int32)
    next_corners = np.roll(corners, -1, axis=1)
    sides = np.stack([corners, next_corners], axis=2).reshape(-1, 2, 3)
    return place(sides, spacing), np.kron(np.eye(len(corners)), _SIDE_COMBINATIONS)


def _own_unknowns(space: FormSpace, cell: CellUnknowns, m: int) -> tuple[Array, Array]:
    """Like `_unknowns`, for a space that names its unknowns or keeps its basis.

    The coefficient of a form that is kept is a combination of the weights on its closed face.
    """
    count = cell.per_face[m]
    standard = (cell.standard or cell).weights
    if cell.weights is not None:
        supports, combinations = cell.weights.inner_supports(m), np.eye(count)
    elif standard is not None:
        supports, combinations = standard.supports(m), np.linalg.inv(cell.to_standard(m))[-count:]
    else:
        supports = space.local_supports(Fekete(space))
        combinations = np.linalg.inv(cell.shapes.weights(supports))
    if m < space.simplex.n and not has_symmetric_unknowns(cell.shapes, supports, combinations):
        what = "basis forms" if space.keeps_basis else "dof_supports"
        raise WhitneyError(
            f"Basix cannot express the {what} of {type(space).__name__}: its cells list the "
            f"vertices of a face in any order, and a permutation of a face of dimension {m} mixes "
            "the unknowns inside it with others",
            cure=["use MeshSpace or scikit-fem, which sort them", "conforming=False"],
        )
    return supports, combinations


def _require_symmetric_traces(space: FormSpace, unknowns: FaceUnknowns, m: int) -> None:
    has_traces = min(unknowns.per_face) <= m < unknowns.n
    if has_traces and not has_symmetric_traces(unknowns, m):
        raise WhitneyError(
            f"the traces of {type(space).__name__} on a face of dimension {m} change when its "
            "vertices are permuted, and Basix's cells list them in any order; use MeshSpace or "
            "scikit-fem, which sort them, or conforming=False"
        )


def _span(forms: Expansion, proxy: Proxy, degree: int) -> Array:
    """The forms as orthonormal rows (N, C polynomials) in Basix's own orthonormal polynomials."""
    nodes, quadrature_weights = simplex_rule(forms.n, 2 * degree)
    points = np.ascontiguousarray(nodes[:, 1:])
    family = basix.PolynomialType.legendre
    polynomials = basix.tabulate_polynomials(family, CELLS[forms.n], degree, points)
    push = ReferenceSimplex(forms.n).frames.push(forms.k, proxy)[..., 0]
    # Up to one factor, the coefficient of p_j in a component f is the integral of f p_j.
    moments = np.tensordot(
        forms.tabulate(nodes, push), polynomials * quadrature_weights, axes=(0, 1)
    )
    orthonormal, _ = np.linalg.qr(moments.reshape(forms.size, -1).T)
    return np.ascontiguousarray(orthonormal.T)


def _complete_degree(span: Array, n: int, degree: int) -> int:
    """The highest degree whose polynomials all lie in a `_span`, in every component, or -1."""
    squared_projections = np.square(span).sum(axis=0).reshape(-1, polynomial_count(n, degree))
    is_inside = squared_projections.min(axis=0) > _IN_SPAN
    is_complete = [is_inside[: polynomial_count(n, p)].all() for p in range(degree + 1)]
    return int(sum(is_complete)) - 1
