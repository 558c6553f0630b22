"""The mesh and the field that the comparisons share."""

import numpy as np
from harness import THREADS

import whitneyfe as wf

DIVISIONS = 26


def field(x):
    x, y, z = x.T
    return np.sin(3 * y) * np.cos(2 * z), z * np.exp(x), np.sin(4 * x * y)


def cube(divisions=DIVISIONS):
    return wf.Mesh.box(3, divisions)


def ngsolve_side(mesh):
    """The ngsolve module, the same mesh in it, and the same field."""
    import ngsolve as ng
    from netgen.meshing import Mesh

    ng.SetNumThreads(THREADS)
    grid = Mesh(dim=3)
    grid.AddPoints(np.array(mesh.points))
    cells = mesh.cells[:, [0, 1, 3, 2]].astype(np.int32)
    grid.AddElements(dim=3, index=grid.AddRegion("cube", dim=3), data=np.ascontiguousarray(cells))
    parts = ng.sin(3 * ng.y) * ng.cos(2 * ng.z), ng.z * ng.exp(ng.x), ng.sin(4 * ng.x * ng.y)
    return ng, ng.Mesh(grid), ng.CF(parts)


def random_points(count):
    return np.random.default_rng(0).random((count, 3))


def errors(values, points):
    """The largest and the root-mean-square distance to the field."""
    lengths = np.linalg.norm(values - np.column_stack(field(points)), axis=1)
    return lengths.max(), np.sqrt(np.mean(lengths**2))
