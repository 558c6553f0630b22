"""A space of forms over a whole mesh."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..element.arrays import Array, as_indices, chunks, listing, read_only
from ..element.bases import unknown_supports, weight_basis
from ..element.callables import Form
from ..element.expansion import Expansion
from ..element.exterior import value_size
from ..element.frames import Frames
from ..element.frozen import Frozen
from ..element.lattice import interior_count
from ..element.simplex import ReferenceSimplex
from ..element.spaces import FormSpace, TrimmedSpace, require_space
from ..element.supports import SupportSet
from ..errors import WhitneyError
from .field import MeshField
from .groups import find_group
from .mesh import Mesh, require_mesh

if TYPE_CHECKING:
    from .assembly import Coefficient
    from .chains import AnySupports


class MeshSpace(Frozen):
    """A space on one simplex, carried to every cell of a mesh.

    If that is a trimmed space, in whatever basis, the unknowns are the weights on the Lobatto
    minimal small simplices that `supports` lists. Otherwise they are each cell's coefficients.

    Parameters
    ----------
    mesh : Mesh
    element : FormSpace
        Vertex i of its simplex goes to the i-th lowest point of each cell.
    conforming : bool
        Whether cells share the unknowns on their common faces, which makes traces continuous.
        Shared unknowns are ordered by the dimension of their face, then by face.
    """

    mesh: Mesh
    element: FormSpace
    conforming: bool

    def __init__(self, mesh: Mesh, element: FormSpace, conforming: bool = True) -> None:
        self.mesh, self.element = require_mesh(mesh), require_space(element)
        self.conforming = bool(conforming)
        if element.simplex.n != mesh.dim:
            raise WhitneyError(
                f"the space is on a simplex of dimension {element.simplex.n}, but the cells have "
                f"dimension {mesh.dim}; build it on ReferenceSimplex({mesh.dim})"
            )
        if conforming and not element.is_trimmed:
            raise WhitneyError(
                f"{type(element).__name__} cannot be conforming: it does not span the trimmed "
                f"space of order {element.r}, so weights on shared faces do not fix its "
                "traces; use conforming=False"
            )

    @property
    def k(self) -> int:
        """The degree of the forms."""
        return self.element.k

    @property
    def r(self) -> int:
        """The order of the space."""
        return self.element.r

    @property
    def proxy(self) -> str:
        """What the values of a form mean."""
        return self.element.proxy

    @property
    def value_size(self) -> int:
        """The number C of values that a form has at a point."""
        return value_size(self.mesh.dim, self.mesh.embedding_dim, self.k, self.proxy)

    @property
    def needs_orientation(self) -> bool:
        """Whether the values are fluxes or densities on an embedded mesh."""
        n = self.mesh.dim
        return n < self.mesh.embedding_dim and (self.k == n or self.proxy == "flux")

    def frames(self, cells: Array | slice = slice(None)) -> Frames:
        """The maps from the unit simplex to cells, oriented if the values need it."""
        return self.mesh.frames(cells, self.needs_orientation)

    @cached_property
    def basis(self) -> Expansion:
        """The shape functions on the unit simplex, in the order of a row of `cell_dofs`."""
        if self.element.is_trimmed:
            return weight_basis(self.mesh.dim, self.k, self.r)
        return self.element.expansion

    @cached_property
    def blocks(self) -> dict[int, tuple[int, int]]:
        """By dimension, for entities with unknowns: their first unknown, and how many each has."""
        if not self.conforming:
            return {self.mesh.dim: (0, self.element.dim)}
        blocks, start = {}, 0
        for m in range(self.k, self.mesh.dim + 1):
            if each := interior_count(m, self.k, self.r):
                blocks[m] = (start, each)
                start += each * self.mesh.topology.count(m)
        return blocks

    @property
    def dim(self) -> int:
        """The number of unknowns."""
        return sum(each * self.mesh.topology.count(m) for m, (_, each) in self.blocks.items())

    def by_entity(self, vector: Array) -> dict[int, Array]:
        """Views (entities, unknowns of each) of a vector of unknowns, by dimension."""
        count = self.mesh.topology.count
        return {
            m: vector[start : start + each * count(m)].reshape(-1, each)
            for m, (start, each) in self.blocks.items()
        }

    def closure_dofs(self, m: int, which: Array | slice = slice(None)) -> Array:
        """The unknowns (E, count) on the given m-entities, their boundaries included."""
        topology = self.mesh.topology
        pieces = [np.empty((len(topology.entities(m)[which]), 0), dtype=np.intp)]
        for j, (start, each) in self.blocks.items():
            if j <= m:
                firsts = start + each * topology.subentities(m, j, which)
                numbers = firsts[..., None] + np.arange(each)
                pieces.append(numbers.reshape(len(firsts), firsts.shape[1] * each))
        return np.hstack(pieces)

    @cached_property
    def cell_dofs(self) -> Array:
        """The unknowns (cells, N) of each cell, with its vertices in ascending order."""
        return read_only(self.closure_dofs(self.mesh.dim))

    def boundary_dofs(self, group: str | int | Iterable[str | int] | None = None) -> Array:
        """The sorted unknowns that fix the trace on the boundary, or on groups of the mesh.

        `group` is a name or a tag from ``mesh.groups``, or several.
        """
        mesh, topology = self.mesh, self.mesh.topology
        if not self.conforming:
            raise WhitneyError("a space with conforming=False has no unknowns on faces")
        if group is None:
            return np.unique(
                self.closure_dofs(mesh.dim - 1, np.flatnonzero(topology.facet_valence() == 1))
            )
        found = [np.empty(0, dtype=np.intp)]
        for key in group if isinstance(group, Iterable) and not isinstance(group, str) else [group]:
            part = find_group(mesh.groups, key, mesh.dim)
            entities = topology.find(part.simplices)
            if (entities < 0).any():
                raise WhitneyError(
                    f"rows {listing(np.flatnonzero(entities < 0))} of group {key!r} are not faces "
                    "of the mesh's cells"
                )
            found.append(self.closure_dofs(part.dim, entities).ravel())
        return np.unique(np.concatenate(found))

    def supports(self) -> SupportSet:
        """The oriented small simplex of each unknown: its weight there is the coefficient.

        If the space is not conforming, that is the weight of the polynomial of the unknown's cell.
        """
        if not self.element.is_trimmed:
            raise WhitneyError(
                f"the unknowns of {type(self.element).__name__} are coefficients, not weights"
            )
        pieces = [
            self.mesh.place(unknown_supports(m, self.k, self.r)[-each:], self.mesh.entities(m))
            for m, (_, each) in self.blocks.items()
        ]
        return SupportSet(np.concatenate(pieces))

    def field(self, coefficients: ArrayLike) -> MeshField:
        """The member of the space with these coefficients, one per unknown."""
        return MeshField(self, coefficients)

    def d_space(self, proxy: str | None = None) -> "MeshSpace":
        """The space of (k+1)-forms that holds the derivatives."""
        n = self.mesh.dim
        if self.k == n:
            raise WhitneyError(f"a top form (k = n = {n}) has no exterior derivative")
        return trimmed_space(self.mesh, self.k + 1, self.basis.degree, proxy, self.conforming)

    def d_matrix(self) -> sparse.csr_array:
        """The matrix of d into `d_space`. For k = n it has no rows."""
        from .derivative import derivative_matrix

        return derivative_matrix(self)

    def mass_matrix(
        self,
        coefficient: "Coefficient" = None,
        *,
        quadrature_degree: int | None = None,
        workers: int = 1,
    ) -> sparse.csr_array:
        """The matrix of the integrals of v_i . (coefficient v_j).

        Parameters
        ----------
        coefficient : optional
            A scalar or a (C, C) tensor acting on values: one for the mesh, an array with one per
            cell, or a callable from points (P, d) to (P,) or (P, C, C).
        quadrature_degree : int, optional
            For a callable; 2 r + 2 by default.
        workers : int
            The number of threads, or -1 for all cores.
        """
        from .assembly import mass_matrix

        return mass_matrix(self, coefficient, quadrature_degree, workers)

    def load_vector(
        self, f: Form, *, quadrature_degree: int | None = None, workers: int = 1
    ) -> Array:
        """The integrals of v_i . f, by a rule of degree 2 r + 2 unless another is given."""
        from .assembly import load_vector

        return load_vector(self, f, quadrature_degree, workers)

    def evaluation_matrix(
        self, points: ArrayLike, cells: ArrayLike | None = None
    ) -> sparse.csr_array:
        """The matrix (P C, dim) from coefficients to values: row p C + c is component c at point p.

        Points outside the mesh are an error, since a row of zeros would pass for a value.
        """
        points = self.mesh.as_points(points)
        held = self.cells_of(points, cells)
        if (held < 0).any():
            raise WhitneyError(
                f"points {listing(np.flatnonzero(held < 0))} lie outside the mesh; "
                "keep those where mesh.locate(points) >= 0"
            )
        size = self.basis.size
        entries = np.empty((len(points), self.value_size, size), self.basis.dtype)
        for part in chunks(len(points), size):
            table = self.basis.tabulate(self.mesh.barycentric(points[part], held[part]))
            push = self.frames(held[part]).push(self.k, self.proxy)
            entries[part] = push.transpose(2, 0, 1) @ table.transpose(0, 2, 1)
        columns = np.repeat(self.closure_dofs(self.mesh.dim, held), self.value_size, axis=0)
        starts = np.arange(len(columns) + 1) * size
        return sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (len(columns), self.dim)
        )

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

    def integration_matrix(
        self,
        supports: "AnySupports",
        *,
        outside: str = "raise",
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> sparse.csr_array:
        """The matrix (M, dim) from coefficients to exact integrals over any supports.

        Parameters
        ----------
        supports : SupportSet, Chains or (M, k+1, d) array
            They are clipped against the cells. A part that cells share counts once.
        outside : {"raise", "ignore"}
            Whether a support that leaves the mesh is an error, or counts with its part inside.
        tolerance : float
            For coordinates that were rounded: the vertices of a support that leaves the mesh first
            move onto a vertex, edge or face that is within this distance.
        workers : int
            The number of threads, or -1 for all cores.
        """
        from .chains import as_chains
        from .integrals import clipped_parts, parts_matrix

        chains = as_chains(supports, self.k, self.mesh)
        return parts_matrix(
            self, chains, clipped_parts(self, chains, outside, tolerance, workers)[0]
        )

    def matches(self, other: object) -> bool:
        """Whether `other` has the same mesh and unknowns, so that coefficients carry over."""
        return other is self or (
            isinstance(other, MeshSpace)
            and (self.k, self.proxy, self.conforming) == (other.k, other.proxy, other.conforming)
            and self.mesh.matches(other.mesh)
            and np.array_equal(self.basis.dense, other.basis.dense)
        )

    def __repr__(self) -> str:
        kind = "conforming" if self.conforming else "cell by cell"
        return f"<MeshSpace: k={self.k}, r={self.r}, {self.proxy}, {kind}, on {self.mesh}>"


def trimmed_space(
    mesh: Mesh, k: int, r: int, proxy: str | None = None, conforming: bool = True
) -> MeshSpace:
    """The space P_r^- L^k on a mesh."""
    simplex = ReferenceSimplex(require_mesh(mesh).dim)
    return MeshSpace(mesh, TrimmedSpace(simplex, k, r, proxy=proxy), conforming)


def require_mesh_space(space: object) -> MeshSpace:
    """Refuse anything but a space on a mesh."""
    if not isinstance(space, MeshSpace):
        raise WhitneyError(f"expected a MeshSpace(mesh, V), not {type(space).__name__}")
    return space
