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
    cells = whole.cells[
        np.random.default_rng(0).integers(comm.size, size=len(whole.cells)) == comm.rank
    ]
    ids = np.random.default_rng(comm.rank).permutation(np.unique(cells))
    numbers = np.zeros(len(whole.points), int)
    numbers[ids] = np.arange(len(ids))
    return wf.Mesh(whole.points[ids], numbers[cells], global_ids=ids * 10**12)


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


def main():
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
