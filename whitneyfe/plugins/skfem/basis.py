"""A scikit-fem basis with a quadrature rule of any degree."""

from math import factorial

import numpy as np
import skfem
from skfem.assembly.basis import AbstractBasis

from ..._util.arguments import as_integer
from ..._util.arrays import Array
from ...element.spaces import FormSpace, cell_unknowns
from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ...reference.quadrature import simplex_rule
from .._hosts import MAX_DIM
from .composite import leaves, local_rows, with_right_names
from .convert import require_simplices, to_skfem_mesh
from .element import WhitneyElement


def quadrature(n: int, degree: int) -> tuple[Array, Array]:
    """A positive rule on scikit-fem's reference n-simplex, for its argument ``quadrature=``.

    Parameters
    ----------
    n : int
        The dimension of the simplex, from 0 to 3.
    degree : int
        The rule is exact for polynomials up to this degree.

    Returns
    -------
    points : (n, Q) array
        A column of coordinates for each of the Q nodes.
    weights : (Q,) array
        They sum to the measure of the simplex, 1 / n!.

    Examples
    --------
    >>> from whitneyfe.plugins.skfem import quadrature
    >>> (x, y), weights = quadrature(2, degree=2)
    >>> round(float(weights @ (24 * x * y)), 12)
    1.0
    """
    barycentric, quadrature_weights = simplex_rule(as_integer(n, "n", 0, MAX_DIM), degree)
    points = barycentric[:, 1:].T.copy()
    return points, quadrature_weights / factorial(n)


def create_basis(
    mesh: Mesh | skfem.Mesh,
    element: FormSpace | skfem.Element,
    kind: type[AbstractBasis] = skfem.Basis,
    *,
    quadrature_degree: int | None = None,
    **options: object,
) -> AbstractBasis:
    """A scikit-fem basis whose quadrature is exact at any degree.

    Its `doflocs` are the centres of the supports of the unknowns: for k = 0, their points.

    Parameters
    ----------
    mesh : skfem.Mesh or Mesh
        The cells. A whitneyfe `Mesh` goes through `to_skfem_mesh`.
    element : FormSpace or skfem.Element
        A space stands for its `WhitneyElement`. Composite elements are welcome.
    kind : {skfem.Basis, skfem.FacetBasis, skfem.InteriorFacetBasis}
        The class of the basis: on cells, on boundary facets, or on interior facets.
    quadrature_degree : int, optional
        By default 2 r for the highest r in the element, which is exact for its mass matrix on
        straight cells, and two more on second-order meshes.
    **options
        For `kind`, such as ``elements=``, ``facets=`` or ``side=``.

    Returns
    -------
    skfem.AbstractBasis
        An instance of `kind`.

    Notes
    -----
    ``skfem.Basis(mesh, WhitneyElement(V))`` works too, with three limits that this function lifts.

    - Its rules integrate a mass matrix only up to r = 4 on tetrahedra and r = 9 on triangles. On
      tetrahedra an ``intorder`` from 5 to 9 is exact to one degree less than it says, which the
      default of the element makes up for.
    - Its ``doflocs`` are the centres of the edges, faces and cells. For k = 0 they are NaN where
      one of those holds several nodes.
    - ``ElementComposite`` mixes up the names of the unknowns on edges and faces. ``a * b`` mends
      them too, if ``a`` is a `WhitneyElement`. They are "u^t" for k = 1, "u^n" for fluxes and "u"
      otherwise, so ``get_dofs().all("u^n^1")`` selects the fluxes of the first factor.

    The element is conforming on scikit-fem's curved and periodic meshes. But fields on the periodic
    ones cannot be converted, nor those of a basis whose ``mapping=`` reshapes the cells. On curved
    cells no rule is exact for k > 0, so matrices agree with those of `MeshSpace` only as far as the
    rules do.

    Examples
    --------
    >>> from whitneyfe.plugins.skfem import create_basis
    >>> quadratics = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=2)
    >>> create_basis(wf.Mesh.box(1, 2), quadratics).doflocs
    array([[0.  , 0.5 , 1.  , 0.25, 0.75]])
    """
    if isinstance(mesh, Mesh):
        mesh = to_skfem_mesh(mesh)
    require_simplices(mesh)
    if not isinstance(element, skfem.Element):
        element = WhitneyElement(element)
    _require_fitting(mesh, element, kind)
    if rule_options := {"intorder", "quadrature"} & set(options):
        raise WhitneyError(
            f"create_basis makes the rule; pass quadrature_degree, not {min(rule_options)}"
        )
    plain_elements = list(leaves(element, local_rows(element)))
    if quadrature_degree is None:
        degree = max(_degree(leaf) for leaf, _ in plain_elements)
        jacobian_degree = mesh.elem.maxdeg - 1
        quadrature_degree = 2 * (degree + jacobian_degree)
    dim = mesh.dim() - 1 if issubclass(kind, skfem.FacetBasis) else mesh.dim()
    rule = quadrature(dim, quadrature_degree)
    basis = kind(mesh, with_right_names(element), quadrature=rule, **options)
    if hasattr(basis, "doflocs"):
        for leaf, rows in plain_elements:
            _locate_unknowns(basis, leaf, rows)
    return basis


def _require_fitting(mesh: skfem.Mesh, element: skfem.Element, kind: object) -> None:
    """Refuse an element for other cells, and anything but a class of basis."""
    if element.refdom is not mesh.refdom:
        raise WhitneyError(
            f"the element has dimension {element.refdom.dim()}, but the cells of the mesh have "
            f"dimension {mesh.dim()}; build the space on ReferenceSimplex({mesh.dim()})"
        )
    if not isinstance(kind, type) or not issubclass(kind, skfem.CellBasis | skfem.FacetBasis):
        raise WhitneyError(
            f"kind must be the class skfem.Basis, FacetBasis or InteriorFacetBasis, not {kind!r}"
        )


def _degree(element: skfem.Element) -> int:
    """Densities count with their r too, so that all bases of one r have the same points."""
    if isinstance(element, WhitneyElement):
        return element.space.expansion.degree
    return int(element.maxdeg)


def _locate_unknowns(basis: AbstractBasis, element: skfem.Element, rows: Array) -> None:
    """If the local functions `rows` have weights as unknowns, set their `doflocs`.

    The element cannot do so itself, since its supports move with the order of a cell's vertices.
    """
    is_whole = isinstance(element, WhitneyElement) and len(rows) == element.space.dim
    if not is_whole or cell_unknowns(element.space, element.conforming).weights is None:
        return
    # A mapping may be built for some cells only.
    cells = getattr(basis.mapping, "tind", None)
    if cells is None:
        cells = np.arange(basis.mesh.nelements)
    centres = element.support_centres(basis.mesh.t[:, cells])
    unknowns = basis.dofs.element_dofs[rows][:, cells]
    basis.doflocs[:, unknowns.T] = basis.mapping.F(centres, cells)
