"""Moving cell means between two meshes of the cube, against MEDCoupling."""

import numpy as np
from harness import THREADS, agree, faster, measure

import whitneyfe as wf


def _perturbed(divisions, seed):
    box = wf.Mesh.box(3, divisions)
    moves = np.random.default_rng(seed).uniform(-0.15, 0.15, box.points.shape) / divisions
    moves[(box.points == 0) | (box.points == 1)] = 0
    return wf.Mesh(box.points + moves, box.cells)


def _medcoupling_mesh(med, mesh):
    grid = med.MEDCouplingUMesh.New("cube", 3)
    grid.setCoords(med.DataArrayDouble(np.array(mesh.points)))
    cells = np.c_[np.full(len(mesh.cells), med.NORM_TETRA4), mesh.cells[:, [1, 0, 2, 3]]]
    starts = 5 * np.arange(len(cells) + 1)
    grid.setConnectivity(med.DataArrayInt64(cells.ravel()), med.DataArrayInt64(starts))
    return grid


def _cell_means(divisions, repeats):
    import medcoupling as med

    old, new = _perturbed(divisions, 1), _perturbed(divisions - 1, 2)
    means = np.random.default_rng(0).random(len(old.cells))
    source, target = _medcoupling_mesh(med, old), _medcoupling_mesh(med, new)
    field = med.MEDCouplingFieldDouble(med.ON_CELLS)
    field.setMesh(source)
    field.setArray(med.DataArrayDouble(means))
    field.setNature(med.IntensiveMaximum)

    def ours():
        fresh_old, fresh_new = (wf.Mesh(mesh.points, mesh.cells) for mesh in (old, new))
        totals = means * fresh_old.cell_measures * fresh_old.orientation
        u = wf.trimmed_space(fresh_old, 3, 1).field(totals)
        moved = wf.transfer(u, fresh_new, workers=THREADS)
        return moved.coefficients * fresh_new.orientation / fresh_new.cell_measures

    def peer():
        remapper = med.MEDCouplingRemapper()
        remapper.prepare(source, target, "P0P0")
        return remapper.transferField(field, np.nan).getArray().toNumPyArray().copy()

    runs = measure(ours, peer, repeats=repeats)
    agree(np.abs(runs[0].result - runs[1].result).max() < 1e-6, "the cell means")
    work = f"`transfer` of cell means, {len(old.cells):,} tetrahedra, from arrays"
    faster(work, runs[0], "MEDCoupling P0P0, one thread", runs[1], 2)


def cell_means():
    _cell_means(12, 5)
    _cell_means(26, 1)


CASES = [cell_means]
