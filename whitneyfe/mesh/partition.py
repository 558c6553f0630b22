"""A space whose mesh is spread over MPI ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from ..element.callables import Form
from ..element.fields import Norm
from ..errors import WhitneyError
from .field import MeshField, require_mesh_field
from .space import MeshSpace, require_mesh_space


def communicator(comm: Any = None) -> Any:
    """The given mpi4py communicator, or that of all ranks."""
    if comm is not None:
        return comm
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise WhitneyError(
            f"MPI is not available ({error}); install whitneyfe's `parallel` extra and an MPI "
            "library, such as the `mpich` package"
        ) from error
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """If the block fails on one rank, raise on all, so that none waits for ever."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    messages = comm.allgather(None if failure is None else f"{type(failure).__name__}: {failure}")
    if failure is not None:
        raise failure
    for rank, message in enumerate(messages):
        if message is not None:
            raise WhitneyError(f"rank {rank} failed with {message}")


def _agree(comm: Any, rows: Array, values: Array) -> tuple[Array, Array]:
    """For each row of global ids: the least of its `values` on any rank, and their sum.

    Equal rows meet on the rank that their first id names, so no rank ever holds them all.
    """
    size = comm.Get_size()
    order = np.argsort(rows[:, 0] % size, kind="stable")
    cuts = np.searchsorted(rows[order, 0] % size, np.arange(1, size))
    received = comm.alltoall(np.split(np.column_stack([rows, values])[order], cuts))
    table = np.concatenate(received)
    names = np.unique(table[:, :-1], axis=0, return_inverse=True)[1].ravel()
    least, total = np.full(len(table), np.iinfo(np.int64).max), np.zeros(len(table), np.int64)
    np.minimum.at(least, names, table[:, -1])
    np.add.at(total, names, table[:, -1])
    ends = np.cumsum([len(part) for part in received])[:-1]
    answers = np.empty((len(rows), 2), np.int64)
    replies = np.split(np.column_stack([least[names], total[names]]), ends)
    answers[order] = np.concatenate(comm.alltoall(replies))
    return answers[:, 0], answers[:, 1]


class Partition(Frozen):
    """The global view of a space of which each MPI rank holds a part.

    Each rank projects on its own ``Mesh(points, cells, global_ids=...)`` without communication.
    Building a partition, and each of its methods, is collective: all ranks call them together.

    Parameters
    ----------
    space : MeshSpace
        On this rank's cells. No cell belongs to two ranks.
    comm : mpi4py communicator, optional
        All ranks by default.

    Attributes
    ----------
    dim : int
        The number of unknowns on all ranks.
    global_dofs : (space.dim,) int array
        The global number of each local unknown. Those that a rank owns are consecutive.
    owned : (space.dim,) bool array
        Which unknowns this rank owns: a shared one belongs to the lowest rank that has it.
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
            if space.needs_orientation and space.proxy == "flux":
                raise WhitneyError(
                    "the flux through an edge of a surface depends on the cells on both sides, so "
                    "ranks would disagree; use tangential components, or pass a flat mesh in 2-D"
                )
        kind = mesh.dim, mesh.embedding_dim, space.k, space.r, space.proxy, space.conforming
        if len(set(comm.allgather(kind))) > 1:
            raise WhitneyError("the ranks differ in their dimensions, k, r, proxy or conformity")
        points = mesh.entities(0)[:, 0]
        self._is_shared = np.zeros(len(mesh.points), dtype=bool)
        self._is_shared[points] = True
        self._is_shared[points] = self._over_ranks(0, np.ones_like(points))[1] > 1
        holders = self._over_ranks(mesh.dim, np.ones(len(mesh.cells), np.int64))[1]
        with together(comm):
            if (holders > 1).any():
                raise WhitneyError(
                    f"cell {np.argmax(holders > 1)} of rank {comm.Get_rank()} is on another rank "
                    "too, and would count twice; leave out ghost cells"
                )
        self._number()

    def _over_ranks(self, m: int, values: Array) -> tuple[Array, Array]:
        """The least and the sum of a whole number on each m-entity, over the ranks that have it."""
        topology = self.space.mesh.topology
        rows = topology.entities(m)
        shared = self._is_shared[rows].all(axis=1)
        least, total = values.astype(np.int64), values.astype(np.int64)
        least[shared], total[shared] = _agree(
            self.comm, topology.ranks(rows[shared]), least[shared]
        )
        return least, total

    def _number(self) -> None:
        space, rank, count = self.space, self.comm.Get_rank(), self.space.mesh.topology.count
        owned, numbers = np.empty(space.dim, dtype=bool), np.empty(space.dim, np.int64)
        for m, block in space.by_entity(owned).items():
            block[:] = (self._over_ranks(m, np.full(count(m), rank))[0] == rank)[:, None]
        totals = self.comm.allgather(int(owned.sum()))
        self.dim = sum(totals)
        numbers[:] = np.where(owned, sum(totals[:rank]) + np.cumsum(owned) - 1, self.dim)
        for m, block in space.by_entity(numbers).items():
            block[:] = self._over_ranks(m, block[:, 0])[0][:, None] + np.arange(block.shape[1])
        self.owned, self.global_dofs = read_only(owned), read_only(numbers)

    def boundary_dofs(self) -> Array:
        """The local unknowns on the boundary of the whole mesh, which omits cuts between ranks."""
        space, n = self.space, self.space.mesh.dim
        if not space.conforming:
            raise WhitneyError("a space with conforming=False has no unknowns on faces")
        outer = self._over_ranks(n - 1, space.mesh.topology.facet_valence())[1] == 1
        marks = np.zeros(space.dim, np.int64)
        marks[space.closure_dofs(n - 1, np.flatnonzero(outer))] = 1
        # A rank may touch the boundary at no more than a vertex or an edge.
        for m, block in space.by_entity(marks).items():
            block[:] = self._over_ranks(m, block[:, 0])[1][:, None]
        return np.flatnonzero(marks)

    def _local(self, u: MeshField) -> MeshField:
        if not require_mesh_field(u).mesh.matches(self.space.mesh):
            raise WhitneyError("the field is not on the mesh of this partition")
        return u

    def _combine(self, value: float, norm: Norm) -> float:
        values = self.comm.allgather(value)
        return float(np.linalg.norm(values) if norm == "l2" else max(values))

    def norm(self, u: MeshField, norm: Norm = "l2", *, workers: int = 1) -> float:
        """`MeshField.norm` over all ranks."""
        with together(self.comm):
            value = self._local(u).norm(norm, workers=workers)
        return self._combine(value, norm)

    def error(
        self,
        u: MeshField,
        f: Form,
        norm: Norm = "l2",
        *,
        quadrature_degree: int | None = None,
        workers: int = 1,
    ) -> float:
        """`MeshField.error` over all ranks."""
        with together(self.comm):
            value = self._local(u).error(f, norm, None, quadrature_degree, workers=workers)
        return self._combine(value, norm)

    def integrate(self, u: MeshField) -> complex:
        """The total of a density over all ranks."""
        with together(self.comm):
            value = self._local(u).integrate()
        return np.sum(self.comm.allgather(value)).item()

    def gather(self, u: MeshField, root: int = 0) -> Array | None:
        """The global vector of coefficients on the rank `root`, and None on the others."""
        with together(self.comm):
            if not self.space.matches(require_mesh_field(u).space):
                raise WhitneyError("the field is not in the space of this partition")
        parts = self.comm.gather(u.coefficients[self.owned], root=root)
        return None if parts is None else np.concatenate(parts)
