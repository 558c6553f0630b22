"""A space whose mesh is spread over MPI ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from .._util.mpi import communicator, row_minima, row_sums, together
from ..element.fields import Norm
from ..element.forms import MeshForm
from ..errors import WhitneyError
from .field import MeshField, require_mesh_field
from .space import MeshSpace, dofmap_of, require_mesh_space

# Ranks are on one sphere if their radii differ by no more than this fraction.
_SAME_RADIUS = 1e-12


class Partition(Frozen):
    """The global view of a space of which each MPI rank holds a part.

    Each rank projects on its own ``Mesh(points, cells, global_ids=...)`` without communication.
    Building a partition, and each of its methods, is collective: all ranks call them together.

    Parameters
    ----------
    space : MeshSpace
        On this rank's cells, which may be none. No cell belongs to two ranks.
    comm : mpi4py communicator, optional
        All ranks by default.

    Attributes
    ----------
    space, comm
        The arguments.
    dim : int
        The number of unknowns on all ranks.
    global_dofs : (space.dim,) int array
        The global number of each local unknown. Those that a rank owns are consecutive.
    owned : (space.dim,) bool array
        Which unknowns this rank owns: a shared one belongs to the lowest rank that has it.

    Notes
    -----
    If a collective call fails on one rank, it raises on all. A rank without cells passes arrays
    with no rows, and makes the same calls as the others. The coordinates that ranks give to a
    shared face are not compared.

    **Shapes.** The parts of a curved mesh take their rows of `nodes`, so keep the order in which
    each cell lists its points. The parts of a sphere all take the same `radius`. A part keeps
    coordinates that are all zero, since other parts may leave that plane, so pass a flat mesh with
    two.

    **Seams.** The parts of a periodic mesh take no `shifts`. Points that a seam joins get the same
    global id, and keep their own coordinates. The ids within a part must be distinct, so a periodic
    direction needs at least two ranks. A part does not wrap the points at which it is evaluated.

    **Surfaces.** An embedded surface is oriented rank by rank, so give its cells one orientation.
    The flux proxy is refused on it, except on a sphere.

    **Groups.** Give each part the rows of a group that it holds, or none. A dictionary of forms may
    name regions that a part lacks. A part refuses "boundary", and the boundary or trace of a
    region, since they would include the cuts between ranks. The totals over an inner group add up
    only if the whole group is plane, and one that bends within a part is refused. An inner surface
    that lies in a cut looks like a boundary from both sides: list it on one rank, and orient it
    with ``faces=``.

    **Shared unknowns.** Ranks differ on them where forms disagree across a cut, where a form is
    infinite on it, and with a projector that averages between cells. There is no warning, and
    `gather` keeps those of the lowest rank.

    Examples
    --------
    >>> part = wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], global_ids=[10, 11, 12])
    >>> wf.Partition(wf.trimmed_space(part, k=0, r=2)).dim
    5
    """

    space: MeshSpace
    comm: Any
    dim: int
    global_dofs: Array
    owned: Array

    def __init__(self, space: MeshSpace, comm: Any = None) -> None:
        self.comm = comm = communicator(comm)
        with together(comm):
            self.space = require_mesh_space(space)
            mesh = space.mesh
            if mesh.global_ids is None:
                raise WhitneyError("a part of a mesh needs Mesh(points, cells, global_ids=...)")
            # A sphere has no creases, and every rank orients it outward.
            if space.needs_orientation and space.proxy == "flux" and mesh.radius is None:
                raise WhitneyError(
                    "the flux through an edge of a surface depends on the cells on both sides, so "
                    "ranks would disagree; use tangential components, or pass a flat mesh in 2-D"
                )
        kind = mesh.dim, mesh.embedding_dim, space.k, space.r, space.proxy, space.conforming
        per_face = tuple((m, block.per_face) for m, block in dofmap_of(space).blocks.items())
        if len(set(comm.allgather((kind, per_face)))) > 1:
            raise WhitneyError(
                "the ranks differ in their dimensions, k, r, proxy, conformity or family of spaces"
            )
        self._require_one_sphere()
        self._find_shared_points()
        self._require_no_ghosts()
        self._number()

    def _require_one_sphere(self) -> None:
        mesh = self.space.mesh
        parts = self.comm.allgather((mesh.radius or 0.0, len(mesh.cells)))
        radii = [radius for radius, cell_count in parts if cell_count]
        if radii and max(radii) - min(radii) > _SAME_RADIUS * max(radii):
            raise WhitneyError(
                "the parts are not all on one sphere; give every rank's Mesh the same radius"
            )

    def _find_shared_points(self) -> None:
        mesh = self.space.mesh
        used = mesh.entities(0)[:, 0]
        # Until the ranks have been asked, any point may be shared.
        self._is_shared = np.zeros(mesh.topology.point_count, dtype=bool)
        self._is_shared[used] = True
        self._is_shared[used] = self._sum(0, np.ones_like(used)) > 1

    def _require_no_ghosts(self) -> None:
        mesh = self.space.mesh
        holders = self._sum(mesh.dim, np.ones(len(mesh.cells), np.int64))
        with together(self.comm):
            if (holders > 1).any():
                raise WhitneyError(
                    f"cell {np.argmax(holders > 1)} of rank {self.comm.Get_rank()} is on another "
                    "rank too, and would count twice; leave out ghost cells"
                )

    def _over_ranks(self, pool: Callable[..., Array], m: int, values: Array) -> Array:
        """Pool a whole number on each m-entity, over the ranks that have it."""
        topology = self.space.mesh.topology
        rows = topology.entities(m)
        shared = self._is_shared[rows].all(axis=1)
        pooled = values.astype(np.int64)
        pooled[shared] = pool(topology.ranks(rows[shared]), pooled[shared], self.comm)
        return pooled

    def _least(self, m: int, values: Array) -> Array:
        return self._over_ranks(row_minima, m, values)

    def _sum(self, m: int, values: Array) -> Array:
        return self._over_ranks(row_sums, m, values)

    def _number(self) -> None:
        dofmap = dofmap_of(self.space)
        rank = self.comm.Get_rank()
        owned = np.empty(dofmap.size, dtype=bool)
        for m, block in dofmap.by_entity(owned).items():
            owners = self._least(m, np.full(len(block), rank))
            block[:] = (owners == rank)[:, None]
        counts = self.comm.allgather(int(owned.sum()))
        self.dim = sum(counts)

        # An owner numbers its unknowns, and the other ranks offer a number that is too high.
        own_numbers = sum(counts[:rank]) + np.cumsum(owned, dtype=np.int64) - 1
        numbers = np.where(owned, own_numbers, self.dim)
        for m, block in dofmap.by_entity(numbers).items():
            block[:] = self._least(m, block[:, 0])[:, None] + np.arange(block.shape[1])
        self.owned = read_only(owned)
        self.global_dofs = read_only(numbers)

    def boundary_dofs(self) -> Array:
        """The local unknowns on the boundary of the whole mesh, which omits cuts between ranks.

        Returns
        -------
        int array
            Their local numbers, in ascending order.

        Examples
        --------
        >>> part = wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], global_ids=[10, 11, 12])
        >>> wf.Partition(wf.trimmed_space(part, k=0, r=1)).boundary_dofs()
        array([0, 2])
        """
        dofmap = dofmap_of(self.space)
        n = self.space.mesh.dim
        if not self.space.conforming:
            raise WhitneyError("a space with conforming=False has no unknowns on faces")
        is_outer = self._sum(n - 1, dofmap.topology.facet_valence()) == 1
        marks = np.zeros(dofmap.size, np.int64)
        marks[dofmap.closure(n - 1, np.flatnonzero(is_outer))] = 1
        # A rank may touch the boundary at no more than a vertex or an edge.
        for m, block in dofmap.by_entity(marks).items():
            block[:] = self._sum(m, block[:, 0])[:, None]
        return np.flatnonzero(marks)

    def _local(self, u: MeshField) -> MeshField:
        if not require_mesh_field(u).mesh.matches(self.space.mesh):
            raise WhitneyError("the field is not on the mesh of this partition")
        return u

    def _combine(self, value: float, norm: Norm) -> float:
        values = self.comm.allgather(value)
        return float(np.linalg.norm(values) if norm == "l2" else max(values))

    def norm(self, u: MeshField, norm: Norm = "l2", *, workers: int = 1) -> float:
        """The size of a field, over all ranks.

        Parameters
        ----------
        u : MeshField
            This rank's part of the field.
        norm, workers
            As in `MeshField.norm`.

        Returns
        -------
        float
            The norm, the same on every rank.

        Examples
        --------
        >>> part = wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], global_ids=[10, 11, 12])
        >>> u = wf.project(lambda x: 3, part, k=1, r=1)
        >>> round(wf.Partition(u.space).norm(u, "max"), 12)
        3.0
        """
        with together(self.comm):
            value = self._local(u).norm(norm, workers=workers)
        return self._combine(value, norm)

    def error(
        self,
        u: MeshField,
        f: MeshForm,
        norm: Norm = "l2",
        *,
        quadrature_degree: int | None = None,
        workers: int = 1,
    ) -> float:
        """The distance from a field to a form, over all ranks.

        Parameters
        ----------
        u : MeshField
            This rank's part of the field.
        f, norm, quadrature_degree, workers
            As in `MeshField.error`.

        Returns
        -------
        float
            The distance, the same on every rank.

        Examples
        --------
        >>> part = wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], global_ids=[10, 11, 12])
        >>> u = wf.project(lambda x: 3, part, k=1, r=1)
        >>> round(wf.Partition(u.space).error(u, lambda x: 2, "max"), 12)
        1.0
        """
        with together(self.comm):
            value = self._local(u).error(f, norm, None, quadrature_degree, workers=workers)
        return self._combine(value, norm)

    def integrate(self, u: MeshField) -> complex:
        """The total of a density, over all ranks.

        Parameters
        ----------
        u : MeshField
            This rank's part of the field.

        Returns
        -------
        float or complex
            The total, the same on every rank.

        Examples
        --------
        >>> part = wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], global_ids=[10, 11, 12])
        >>> u = wf.project(lambda x: 3, part, k=1, r=1)
        >>> round(wf.Partition(u.space).integrate(u), 12)
        6.0
        """
        with together(self.comm):
            value = self._local(u).integrate()
        return np.sum(self.comm.allgather(value)).item()

    def gather(self, u: MeshField, root: int = 0) -> Array | None:
        """Collect the coefficients of a field on one rank.

        Parameters
        ----------
        u : MeshField
            This rank's part of the field.
        root : int
            The rank that gets them.

        Returns
        -------
        (space.dim,) array or None
            The coefficients in the order of `global_dofs`, and None on the other ranks.

        Examples
        --------
        >>> part = wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], global_ids=[10, 11, 12])
        >>> u = wf.project(lambda x: 3, part, k=1, r=1)
        >>> wf.Partition(u.space).gather(u)
        array([3., 3.])
        """
        with together(self.comm):
            if not self.space.matches(require_mesh_field(u).space):
                raise WhitneyError("the field is not in the space of this partition")
        parts = self.comm.gather(u.coefficients[self.owned], root=root)
        return None if parts is None else np.concatenate(parts)
