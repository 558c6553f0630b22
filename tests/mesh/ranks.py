"""Run under mpiexec by test_parallel.py: each rank checks its part against the serial result."""

import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, rough_box, torus, wave
from mpi4py import MPI

import whitneyfe as wf

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])


def part_of(whole):
    """Scattered cells, with this rank's own numbering of its points."""
    is_mine = np.random.default_rng(0).integers(comm.size, size=len(whole.cells)) == comm.rank
    cells = whole.cells[is_mine]
    ids = np.random.default_rng(comm.rank).permutation(np.unique(cells))
    numbers = np.zeros(len(whole.points), int)
    numbers[ids] = np.arange(len(ids))
    nodes = None if whole.nodes is None else whole.nodes[is_mine]
    shape = {"nodes": nodes, "radius": whole.radius}
    return wf.Mesh(whole.points[ids], numbers[cells], global_ids=ids * 10**12, **shape)


def serial_numbers(part, whole):
    """The serial number of each local unknown, found by where its support lies."""
    from scipy.spatial import KDTree

    ours, theirs = (s.supports().vertices.reshape(s.dim, -1) for s in (part, whole))
    distances, numbers = KDTree(theirs).query(ours)
    assert distances.max() < 1e-14  # with the vertices in the same order, so the same orientation
    return numbers


def check(whole, k, method):
    mesh, f = part_of(whole), wave(3, k)[0]
    u, serial = (wf.project(f, m, k, 3, method=method, quadrature_degree=4) for m in (mesh, whole))
    partition, numbers = wf.Partition(u.space), serial_numbers(u.space, serial.space)
    assert_close(u.coefficients, serial.coefficients[numbers], 1e-13)
    assert partition.dim == serial.space.dim == comm.allreduce(partition.owned.sum())
    pairs = np.unique(np.vstack(comm.allgather(np.c_[partition.global_dofs, numbers])), axis=0)
    assert np.array_equal(pairs[:, 0], range(partition.dim))
    assert np.array_equal(np.sort(pairs[:, 1]), range(partition.dim))
    gathered = partition.gather(u)
    if comm.rank == 0:
        assert_close(gathered, serial.coefficients[pairs[:, 1]], 1e-13)
    on_boundary = np.isin(numbers, serial.space.boundary_dofs())
    assert np.array_equal(partition.boundary_dofs(), np.flatnonzero(on_boundary))
    for norm in ("l2", "max"):
        assert_close(partition.norm(u, norm), serial.norm(norm))
        assert_close(partition.error(u, f, norm), serial.error(f, norm), 1e-9)
    if k == 3:
        assert_close(partition.integrate(u), serial.integrate())


def slab_of(ring):
    """A part of a mesh that is periodic in x, with one id for the points that the seam joins."""
    is_mine = (comm.size * ring.points[ring.cells, 0].mean(axis=1)).astype(int) == comm.rank
    used, cells = np.unique(ring.cells[is_mine], return_inverse=True)
    return wf.Mesh(ring.points[used], cells.reshape(-1, 3), global_ids=ring.topology.ranks(used))


def check_shaped(whole, mesh, k, **options):
    """Like `check`, but unknowns are matched cell by cell, since their supports may be curved."""
    d = whole.embedding_dim

    def f(x):
        values = 1 + np.cos(2 * np.pi * x[:, :1] + x[:, 1:2] + np.arange(d))
        return values if 0 < k < whole.dim else values[:, 0]

    u, serial = (wf.project(f, m, k, 2, **options) for m in (mesh, whole))
    partition = wf.Partition(u.space)
    middles = [m.points[m.cells].mean(axis=1) for m in (mesh, whole)]
    cells = np.linalg.norm(middles[0][:, None] - middles[1], axis=2).argmin(axis=1)
    numbers = np.empty(u.space.dim, int)
    numbers[u.space.cell_dofs] = serial.space.cell_dofs[cells]
    assert_close(u.coefficients, serial.coefficients[numbers], 1e-12)
    pairs = np.unique(np.vstack(comm.allgather(np.c_[partition.global_dofs, numbers])), axis=0)
    assert len(pairs) == partition.dim == serial.space.dim
    on_boundary = np.isin(numbers, serial.space.boundary_dofs())
    assert np.array_equal(partition.boundary_dofs(), np.flatnonzero(on_boundary))
    assert_close(partition.norm(u), serial.norm())
    # On a sphere the default rule follows the largest cell, which differs between parts.
    rule = {"quadrature_degree": 10}
    assert_close(partition.error(u, f, **rule), serial.error(f, **rule), 1e-9)
    if k == whole.dim:
        assert_close(partition.integrate(u), serial.integrate())


def check_shapes():
    from scipy.spatial import ConvexHull

    rays = np.random.default_rng(2).normal(size=(40, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    sphere = wf.Mesh(rays, ConvexHull(rays).simplices).on_sphere(1.5)
    bent = [rough_box(n, 2).curved(lambda x: x + 0.1 * x[:, ::-1] ** 3, 3) for n in (2, 3)]
    for whole in (*bent, sphere):
        for k in range(whole.dim + 1):
            for method in ("weighted", "commuting"):
                check_shaped(whole, part_of(whole), k, method=method)
    check_shaped(sphere, part_of(sphere), 1, proxy="flux")
    ring = wf.Mesh.box(2, (6, 2)).periodic([[1, 0]])
    for k in range(3):
        check_shaped(ring, slab_of(ring), k)
    with pytest.raises(wf.WhitneyError, match="one sphere"):
        wf.Partition(wf.trimmed_space(part_of(sphere).on_sphere(1 + comm.rank), 0, 1))


def main():
    check_shapes()
    box = rough_box(3, 3)
    for k in range(4):
        for method in ("weighted", "commuting"):
            check(box, k, method)
    check(torus(), 1, "weighted")

    u = wf.project(lambda x: x**2, part_of(box), 1, 3)
    wf.write(folder / "u.pvtu", {"E & B": u})
    before = comm.bcast({path: path.read_bytes() for path in folder.iterdir()})
    # A fault on one rank reaches all, and leaves the old files whole.
    with pytest.raises(wf.WhitneyError, match="cannot write"):
        wf.write(folder / ("u.pvtu" if comm.rank == 0 else "absent/u.pvtu"), 2 * u)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(wf.WhitneyError, match="not finite"):
        wf.Partition(u.space).error(u, lambda x: x * (np.nan if comm.rank == 1 else 1))
    shared = wf.Mesh(box.points, box.cells, global_ids=np.arange(len(box.points)))
    with pytest.raises(wf.WhitneyError, match="ghost cells"):
        wf.Partition(wf.MeshSpace(shared, u.space.element))
    with pytest.raises(wf.WhitneyError, match="global_ids"):
        wf.Partition(wf.MeshSpace(box, u.space.element))


try:
    main()
except BaseException:
    sys.excepthook(*sys.exc_info())
    comm.Abort(1)
