"""A scikit-fem basis with a quadrature rule of any degree."""

from math import factorial
from typing import Any

import numpy as np
import skfem
from skfem.assembly.basis import AbstractBasis

from ..._util.arguments import as_integer
from ..._util.arrays import Array
from ...element.spaces import FormSpace
from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ...reference.quadrature import simplex_rule
from .composite import leaves, local_rows, with_right_names
from .convert import require_simplices, to_skfem_mesh
from .element import WhitneyElement


def quadrature(n: int, degree: int) -> tuple[Array, Array]:
    """A positive rule on scikit-fem's reference n-simplex, for its argument ``quadrature=``.

    Returns
    -------
    points : (n, Q) array
    weights : (Q,) array
        Exact for polynomials of the given degree.
    """
    barycentric, shares = simplex_rule(as_integer(n, "n", 0, 3), degree)
    return barycentric[:, 1:].T.copy(), shares / factorial(n)


def create_basis(
    mesh: Mesh | skfem.Mesh,
    element: FormSpace | skfem.Element,
    kind: type[AbstractBasis] = skfem.Basis,
    *,
    quadrature_degree: int | None = None,
    **options: Any,
) -> AbstractBasis:
    """A scikit-fem basis whose quadrature is exact at any degree.

    Its `doflocs` are the centres of the supports of the unknowns: for k = 0, their points.

    Parameters
    ----------
    mesh : skfem.Mesh or Mesh
        The latter goes through `to_skfem_mesh`.
    element : FormSpace or skfem.Element
        A space stands for its `WhitneyElement`. Composite elements are welcome.
    kind : {skfem.Basis, skfem.FacetBasis, skfem.InteriorFacetBasis}
    quadrature_degree : int, optional
        By default 2 r for the highest r in the element, which is exact for its mass matrix on
        straight cells, and two more on second-order meshes.
    **options
        For `kind`, such as ``elements=``, ``facets=`` or ``side=``.
    """
    if isinstance(mesh, Mesh):
        mesh = to_skfem_mesh(mesh)
    require_simplices(mesh)
    if not isinstance(element, skfem.Element):
        element = WhitneyElement(element)
    if element.refdom is not mesh.refdom:
        raise WhitneyError(
            f"the element has dimension {element.refdom.dim()}, but the cells of the mesh have "
            f"dimension {mesh.dim()}; build the space on ReferenceSimplex({mesh.dim()})"
        )
    if not isinstance(kind, type) or not issubclass(kind, skfem.CellBasis | skfem.FacetBasis):
        raise WhitneyError(
            f"kind must be the class skfem.Basis, FacetBasis or InteriorFacetBasis, not {kind!r}"
        )
    if clash := {"intorder", "quadrature"} & set(options):
        raise WhitneyError(f"create_basis makes the rule; pass quadrature_degree, not {min(clash)}")
    plain = list(leaves(element, local_rows(element)))
    if quadrature_degree is None:
        degree = max(_degree(leaf) for leaf, _ in plain)
        quadrature_degree = 2 * degree + 2 * (mesh.elem.maxdeg - 1)
    rule = quadrature(mesh.dim() - issubclass(kind, skfem.FacetBasis), quadrature_degree)
    basis = kind(mesh, with_right_names(element), quadrature=rule, **options)
    if hasattr(basis, "doflocs"):
        cells = getattr(basis.mapping, "tind", None)
        cells = np.arange(mesh.nelements) if cells is None else cells
        for leaf, rows in plain:
            is_whole = isinstance(leaf, WhitneyElement) and len(rows) == leaf.space.dim
            if is_whole and leaf.space.is_trimmed:
                centres = basis.mapping.F(leaf.support_centres(mesh.t[:, cells]), cells)
                basis.doflocs[:, basis.dofs.element_dofs[rows][:, cells].T] = centres
    return basis


def _degree(element: skfem.Element) -> int:
    """Densities count with their r too, so that all bases of one r have the same points."""
    if isinstance(element, WhitneyElement):
        return element.space.expansion.degree
    return int(element.maxdeg)
