"""A space of forms over a whole mesh."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._util.arguments import as_indices
from .._util.arrays import ALL, Array, Which, read_only
from .._util.frozen import Frozen
from ..element.families.stored import StoredSpace
from ..element.forms import MeshForm
from ..element.simplex import ReferenceSimplex
from ..element.spaces import FormSpace, TrimmedSpace, cell_unknowns, require_space
from ..element.supports import SupportSet
from ..errors import WhitneyError, listing
from ..reference.bases import snap
from ..reference.expansion import Expansion
from ..reference.exterior import Proxy, value_size
from ..reference.frames import Frames
from ..reference.own_unknowns import CellUnknowns
from .cell_supports import weight_supports
from .chains import AnySupports, as_chains, clipped
from .field import MeshField, as_sampled
from .members.soundness import warn_of_defects
from .mesh import Mesh, geometry_of, parts_of, require_mesh
from .operators import assembly
from .operators.derivative import Derivative, FaceOperator
from .operators.evaluation import evaluation_matrix
from .operators.global_basis import GlobalBasis
from .operators.integrals import Outside
from .operators.regional.coefficients import Coefficient
from .parts.selection import BOUNDARY, Keys
from .topology.dofmap import DofBlock, DofMap
from .topology.groups import group_faces


class MeshSpace(Frozen):
    """A space on one simplex, carried to every cell of a mesh.

    If it is conforming or trimmed, in whatever basis, the unknowns are the weights on the small
    simplices that `supports` lists. Otherwise they are each cell's coefficients. An element may
    choose them itself, by `FormSpace.dof_supports` or ``keeps_basis``.

    Parameters
    ----------
    mesh : Mesh
        The cells.
    element : FormSpace
        The space on one simplex. Its vertex i goes to the i-th lowest point of each cell.
    conforming : bool
        Whether cells share the unknowns on their common faces, which makes traces continuous.
        Shared unknowns are ordered by the dimension of their face, then by face. An element that
        cannot be conforming is refused, with the reason.

    Attributes
    ----------
    mesh, element, conforming
        The arguments.

    Notes
    -----
    The supports of a trimmed space are the minimal small simplices with Lobatto spacing. If it is
    not conforming, they come cell by cell.

    In any other conforming space, each face has one unknown for each trace that vanishes on its
    boundary. These are weights on Lobatto small simplices, which pivoting picks so that they
    determine those traces. Among candidates within 0.1 % of the best it takes the first. So the
    choice depends on the span of the element, and not on its basis or on round-off.

    Examples
    --------
    >>> edges = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1)
    >>> wf.MeshSpace(wf.Mesh.box(2, 1), edges).dim
    5
    """

    mesh: Mesh
    element: FormSpace
    conforming: bool

    def __init__(self, mesh: Mesh, element: FormSpace, conforming: bool = True) -> None:
        self.mesh = require_mesh(mesh)
        self.element = require_space(element)
        self.conforming = bool(conforming)
        if element.simplex.n != mesh.dim:
            raise WhitneyError(
                f"the space is on a simplex of dimension {element.simplex.n}, but the cells have "
                f"dimension {mesh.dim}; build it on ReferenceSimplex({mesh.dim})"
            )
        cell_unknowns(element, self.conforming)  # refuses a space that has none
        warn_of_defects(mesh, self.conforming)

    @property
    def k(self) -> int:
        """The degree of the forms, which is the dimension of what they are integrated over.

        >>> wf.trimmed_space(wf.Mesh.box(3, 1), k=2, r=1).k
        2
        """
        return self.element.k

    @property
    def r(self) -> int:
        """The order of the space, from 1.

        >>> wf.trimmed_space(wf.Mesh.box(2, 1), k=1, r=3).r
        3
        """
        return self.element.r

    @property
    def proxy(self) -> Proxy:
        """What the values of a form mean: its "components", or its "flux" vector.

        >>> wf.trimmed_space(wf.Mesh.box(3, 1), k=2, r=1).proxy
        'flux'
        """
        return self.element.proxy

    @property
    def value_size(self) -> int:
        """The number C of values that a form has at a point.

        >>> wf.trimmed_space(wf.Mesh.box(3, 1), k=1, r=1).value_size
        3
        """
        return value_size(self.mesh.dim, self.mesh.embedding_dim, self.k, self.proxy)

    @property
    def dim(self) -> int:
        """The number of unknowns, or degrees of freedom.

        >>> wf.trimmed_space(wf.Mesh.box(2, 2), k=0, r=2).dim
        25
        """
        return self._dofmap.size

    @property
    def cell_dofs(self) -> Array:
        """A row (cells, N) for each cell with its unknowns, for its vertices in ascending order.

        >>> wf.trimmed_space(wf.Mesh.box(2, 1), k=1, r=1).cell_dofs.tolist()
        [[1, 2, 4], [0, 2, 3]]
        """
        return self._dofmap.cell_dofs

    def boundary_dofs(self, group: str | int | Iterable[str | int] | None = None) -> Array:
        """The unknowns that fix the trace on the boundary, or on groups of the mesh.

        Parameters
        ----------
        group : str, int or a list of those, optional
            Names or tags from ``mesh.groups``. By default the whole boundary is meant.

        Returns
        -------
        int array
            The numbers of the unknowns, in ascending order.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(2, 1), k=1, r=1).boundary_dofs()
        array([0, 1, 3, 4])
        """
        topology = self.mesh.topology
        if not self.conforming:
            raise WhitneyError("a space with conforming=False has no unknowns on faces")
        if group is None:
            return np.unique(self._dofmap.closure(topology.n - 1, topology.boundary_facets()))
        keys = group if isinstance(group, Iterable) and not isinstance(group, str) else [group]
        found = [np.empty(0, dtype=np.intp)]
        for key in keys:
            if key == BOUNDARY and key not in self.mesh.groups:
                parts_of(self.mesh).require_whole()
                found.append(self.boundary_dofs())
                continue
            m, faces = group_faces(self.mesh.groups, key, topology)
            found.append(self._dofmap.closure(m, faces).ravel())
        return np.unique(np.concatenate(found))

    def supports(self) -> SupportSet:
        """The oriented small simplex of each unknown: its weight there is the coefficient.

        If the space is not conforming, that is the weight of the polynomial of the unknown's cell.
        In curved cells the supports are curved too: `vertices` holds their corners, and `measures`,
        `integrate`, `fit` and `Chains` take the curved simplices.

        Returns
        -------
        SupportSet
            One support for each unknown, in their order.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(1, 1), k=1, r=2).supports().vertices.tolist()
        [[[0.0], [0.5]], [[0.5], [1.0]]]
        """
        if self._cell.weights is None:
            cause = "keeps_basis" if self.element.keeps_basis else "conforming=False"
            raise WhitneyError(
                f"with {cause} the unknowns of {type(self.element).__name__} are "
                "coefficients, not weights"
            )
        return weight_supports(self.mesh, self._global_basis)

    def field(self, coefficients: ArrayLike) -> MeshField:
        """The member of the space with these coefficients.

        Parameters
        ----------
        coefficients : (dim,) array
            A real or complex number for each unknown.

        Returns
        -------
        MeshField
            The sum of the basis forms, each times its coefficient.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1).field([2, 4])([0.5])
        array([3.])
        """
        return MeshField(self, coefficients)

    def d_space(self, proxy: Proxy | None = None) -> "MeshSpace":
        """The space that holds the derivatives.

        Parameters
        ----------
        proxy : {"components", "flux"}, optional
            What its values mean; by default as in `project`.

        Returns
        -------
        MeshSpace
            A trimmed space of (k+1)-forms, conforming if the traces of this one are continuous.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(3, 1), k=1, r=2).d_space().proxy
        'flux'
        """
        n = self.mesh.dim
        if self.k == n:
            raise WhitneyError(f"a top form (k = n = {n}) has no exterior derivative")
        return trimmed_space(self.mesh, self.k + 1, self.basis.degree, proxy, self._is_continuous)

    def d_matrix(self) -> sparse.csr_array:
        """The matrix of the exterior derivative.

        Returns
        -------
        sparse array (d_space().dim, dim)
            It takes the coefficients of u to those of du. For k = n it has no rows.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(1, 2), k=0, r=1).d_matrix().toarray()
        array([[-1.,  1.,  0.],
               [ 0., -1.,  1.]])
        """
        if self.k == self.mesh.dim:
            return sparse.csr_array((0, self.dim))
        return self._d(self.d_space()).matrix()

    def mass_matrix(
        self,
        coefficient: Coefficient = None,
        on: Keys | None = None,
        *,
        quadrature_degree: int | None = None,
        workers: int = 1,
    ) -> sparse.csr_array:
        """The L2 products of the basis forms v_i.

        Parameters
        ----------
        coefficient : optional
            A scalar or a (C, C) tensor acting on values: one for the mesh, an array with one per
            cell, or a callable from points (P, d) to (P,) or (P, C, C). Also a `ByCell`, or a
            dictionary from regions to any of those.
        on : str, int or a list of those, optional
            Groups to integrate over, or "boundary" for all of that. On faces the v_i are the
            traces, with the values of `MeshField.trace`, and a region may be a group of faces too.
        quadrature_degree : int, optional
            The degree of the rule for a callable; 2 r + 2 by default.
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        sparse array (dim, dim)
            Entry (i, j) is the integral of v_i . (coefficient v_j).

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1).mass_matrix(6).toarray()
        array([[2., 1.],
               [1., 2.]])
        """
        groups = parts_of(self.mesh)
        faces = groups.all_cells() if on is None else groups.domain(on, self.k)
        basis = self._global_basis
        return assembly.mass_matrix(basis, coefficient, quadrature_degree, workers, faces)

    def load_vector(
        self,
        f: MeshForm,
        on: Keys | None = None,
        *,
        quadrature_degree: int | None = None,
        workers: int = 1,
    ) -> Array:
        """The L2 products of the basis forms v_i with a form.

        Parameters
        ----------
        f : callable, constant, dict or ByCell
            From points (P, d) to values (P, C), in the proxy of the space; see `project`.
        on : str, int or a list of those, optional
            As in `mass_matrix`. On faces of dimension k, `f` may also be one number, which
            multiplies the outward flux or the component along the faces, as a pressure does.
        quadrature_degree : int, optional
            The degree of the rule; 2 r + 2 by default.
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        (dim,) array
            Entry i is the integral of v_i . f.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(1, 2), k=0, r=1).load_vector(lambda x: 1)
        array([0.25, 0.5 , 0.25])
        """
        if on is not None:
            faces = parts_of(self.mesh).domain(on, self.k)
            return assembly.load_vector_on(self._global_basis, f, quadrature_degree, workers, faces)
        sampled = as_sampled(f, self)
        return assembly.load_vector(self._global_basis, sampled, quadrature_degree, workers)

    def evaluation_matrix(
        self, points: ArrayLike, cells: ArrayLike | None = None
    ) -> sparse.csr_array:
        """The matrix from coefficients to values.

        Parameters
        ----------
        points : (P, d) array
            Points outside the mesh are an error, since a row of zeros would pass for a value.
        cells : int or (P,) int array, optional
            Whose polynomials to use: one cell for all points, or one each.

        Returns
        -------
        sparse array (P C, dim)
            Row p C + c gives component c at point p.

        Examples
        --------
        >>> wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1).evaluation_matrix([0.25]).toarray()
        array([[0.75, 0.25]])
        """
        points = self.mesh.as_points(points)
        held = self.cells_of(points, cells)
        if (held < 0).any():
            raise WhitneyError(
                f"points {listing(np.flatnonzero(held < 0))} lie outside the mesh; "
                "keep those where mesh.locate(points) >= 0"
            )
        return evaluation_matrix(self._global_basis, points, held)

    def integration_matrix(
        self,
        supports: AnySupports,
        *,
        outside: Outside = "raise",
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> sparse.csr_array:
        """The matrix from coefficients to exact integrals over any supports.

        Parameters
        ----------
        supports : SupportSet, Chains or (M, k+1, d) array
            They are clipped against the cells. A part that cells share counts once.
        outside : {"raise", "ignore"}
            Whether a support that leaves the mesh is an error, or counts with its part inside.
        tolerance : float
            For rounded coordinates and curved surfaces: a support that leaves the mesh by no more
            than this distance is projected onto it, each point to the nearest point of the mesh.
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        sparse array (M, dim)
            Row i holds the integrals of the basis forms over support i.

        Examples
        --------
        >>> space = wf.trimmed_space(wf.Mesh.box(1, 2), k=1, r=1)
        >>> space.integration_matrix([[[0.25], [1.0]]]).toarray()
        array([[0.5, 1. ]])
        """
        chains = as_chains(supports, self.k, self.mesh)
        return clipped(chains, self.mesh, outside, tolerance, workers).matrix(self._global_basis)

    def __repr__(self) -> str:
        kind = "conforming" if self.conforming else "cell by cell"
        if self.conforming and not self._global_basis.is_trimmed:
            kind += f" {type(self.element).__name__}"
        return f"<MeshSpace: k={self.k}, r={self.r}, {self.proxy}, {kind}, on {self.mesh}>"

    # Plumbing

    @cached_property
    def basis(self) -> Expansion:
        """The shape functions on the unit simplex, in the order of a row of `cell_dofs`."""
        return self._cell.shapes

    @cached_property
    def _cell(self) -> CellUnknowns:
        return cell_unknowns(self.element, self.conforming)

    @property
    def _is_continuous(self) -> bool:
        return self.conforming and self._cell.is_continuous

    @cached_property
    def _dofmap(self) -> DofMap:
        return DofMap(self.mesh.topology, self._cell.per_face)

    @cached_property
    def _global_basis(self) -> GlobalBasis:
        geometry = geometry_of(self.mesh)
        return GlobalBasis(geometry, self._dofmap, self.basis, self.proxy, self._cell.weights)

    def _d(self, target: "MeshSpace") -> Derivative:
        return Derivative(self.element, self._dofmap, target._dofmap, self.conforming)

    def _trimmed_on(self, mesh: Mesh, r: int, proxy: Proxy) -> "MeshSpace":
        return trimmed_space(mesh, self.k, r, proxy, self._is_continuous)

    def cells_of(
        self, points: Array, cells: ArrayLike | None, tolerance: float = 0.0, workers: int = 1
    ) -> Array:
        """The checked `cells` of points (P, d), one for all or one each; located if None."""
        if cells is None:
            return self.mesh.locate(points, tolerance, workers)
        given = np.asarray(cells)
        if given.shape not in ((), (len(points),)):
            raise WhitneyError(
                f"cells must be one number, or one per point ({len(points)}), not {given.shape}"
            )
        outside = given == -1
        held = as_indices(np.where(outside, False, given), "cells", len(self.mesh.cells))
        return np.array(np.broadcast_to(np.where(outside, -1, held), len(points)))

    def matches(self, other: object) -> bool:
        """Whether `other` has the same mesh and unknowns, so that coefficients carry over."""
        return other is self or (
            isinstance(other, MeshSpace)
            and (self.k, self.proxy, self.conforming) == (other.k, other.proxy, other.conforming)
            and self.mesh.matches(other.mesh)
            and self._cell.per_face == other._cell.per_face
            and np.array_equal(self.basis.dense, other.basis.dense)
        )

    @property
    def needs_orientation(self) -> bool:
        """See `GlobalBasis.needs_orientation`."""
        return self._global_basis.needs_orientation

    def frames(self, cells: Which = ALL) -> Frames:
        """`Geometry.frames`, oriented if the values need it."""
        return geometry_of(self.mesh).frames(cells, self.needs_orientation)

    @property
    def blocks(self) -> dict[int, DofBlock]:
        """See `DofMap.blocks`."""
        return self._dofmap.blocks

    def by_entity(self, vector: Array) -> dict[int, Array]:
        """See `DofMap.by_entity`."""
        return self._dofmap.by_entity(vector)

    def closure_dofs(self, m: int, which: Which = ALL) -> Array:
        """See `DofMap.closure`."""
        return self._dofmap.closure(m, which)


def basis_of(space: MeshSpace) -> GlobalBasis:
    """A space as the operators take it."""
    return space._global_basis


def dofmap_of(space: MeshSpace) -> DofMap:
    """The numbering of the unknowns of a space."""
    return space._dofmap


def unknowns_of(space: MeshSpace) -> CellUnknowns:
    """The unknowns of a space in one cell."""
    return space._cell


def is_continuous(space: MeshSpace) -> bool:
    """Whether traces are continuous. A space with `dof_supports` may share unknowns, and jump."""
    return space._is_continuous


def standard_basis(space: MeshSpace) -> GlobalBasis:
    """The basis of the same space in which projections work; see `CellUnknowns.standard`."""
    standard = space._cell.standard or space._cell
    return basis_of(space)._replace(local=standard.shapes, unknowns=standard.weights)


def from_standard(space: MeshSpace, coefficients: Array) -> MeshField:
    """The field with these coefficients, which nobody else holds, in the `standard_basis`."""
    cell = space._cell
    if cell.standard is not None:
        dofmap = dofmap_of(space)
        convert = FaceOperator(dofmap, dofmap, lambda m: snap(np.linalg.inv(cell.to_standard(m))))
        coefficients = convert.apply(coefficients)
    return MeshField(space, read_only(coefficients))


def shape_element(space: MeshSpace) -> FormSpace:
    """An element whose cell-by-cell space has the shape functions of this space.

    So the `local_coefficients` of a field are its coefficients there.
    """
    element = space.element
    if np.array_equal(cell_unknowns(element, conforming=False).shapes.dense, space.basis.dense):
        return element
    return StoredSpace(element.simplex, element.r, element.proxy, space.basis, keeps_basis=True)


def trimmed_space(
    mesh: Mesh, k: int, r: int, proxy: Proxy | None = None, conforming: bool = True
) -> MeshSpace:
    """The Whitney forms P_r^- L^k on a mesh: Lagrange, Nedelec, Raviart-Thomas and their kin.

    Parameters
    ----------
    mesh : Mesh
        The cells, of dimension n.
    k : int
        The dimension of what the forms are integrated over, from 0 to n; see `project`.
    r : int
        The order, from 1.
    proxy : {"components", "flux"}, optional
        What the values of a form mean: "flux" by default for k = n - 1 >= 2.
    conforming : bool
        Whether cells share the unknowns on their common faces, which makes traces continuous.

    Returns
    -------
    MeshSpace
        That of `TrimmedSpace` on the unit simplex.

    Examples
    --------
    >>> wf.trimmed_space(wf.Mesh.box(3, 1), k=1, r=1).dim  # one unknown for each edge
    19
    """
    simplex = ReferenceSimplex(require_mesh(mesh).dim)
    return MeshSpace(mesh, TrimmedSpace(simplex, k, r, proxy=proxy), conforming)


def require_mesh_space(space: object) -> MeshSpace:
    """Refuse anything but a space on a mesh."""
    if not isinstance(space, MeshSpace):
        raise WhitneyError(f"expected a MeshSpace(mesh, V), not {type(space).__name__}")
    return space
