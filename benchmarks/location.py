"""Location and evaluation of 10^6 points, index build included."""

import numpy as np
from cube import cube, errors, field, ngsolve_side, random_points
from harness import THREADS, agree, faster, measure, once, within

import whitneyfe as wf

COUNT = 10**6


def _unindexed(mesh):
    vars(mesh).pop("locator", None)
    return mesh


def evaluate():
    mesh, points = cube(), random_points(COUNT)
    u = wf.project(field, mesh, 1, 3, workers=THREADS)
    ng, theirs, form = ngsolve_side(mesh)
    function = ng.GridFunction(ng.HCurl(theirs, order=3, type1=True))
    with ng.TaskManager():
        function.Set(form)
    columns = points.T.copy()

    def ours():
        _unindexed(mesh)
        return u(points, workers=THREADS)

    def peer():
        with ng.TaskManager():
            return function(theirs(*columns))

    runs = [*measure(ours), once(peer)]  # the peer takes half a minute
    agree(max(errors(run.result, points)[0] for run in runs) < 1e-3, "values")
    faster("Locate and evaluate 10^6 points, r = 3", runs[0], "NGSolve", runs[1], 20)


def locate():
    import pyvista as pv
    from vtkmodules.vtkCommonCore import vtkSMPTools

    vtkSMPTools.SetBackend("STDThread")
    vtkSMPTools.Initialize(THREADS)
    mesh, points = cube(), random_points(COUNT)
    cloud = pv.PolyData(points)

    def peer():
        grid = pv.UnstructuredGrid({pv.CellType.TETRA: mesh.cells}, np.array(mesh.points))
        grid.cell_data["cell"] = np.arange(len(mesh.cells))
        return cloud.sample(grid)["cell"]

    ours, theirs = measure(
        lambda: _unindexed(mesh).locate(points, workers=THREADS), peer, repeats=3
    )
    agree(mesh.barycentric(points, ours.result).min() > -1e-12, "a point is not in our cell")
    agree(np.mean(ours.result == theirs.result) > 0.98, "cells")
    faster("Locate 10^6 points", ours, "VTK's probe filter", theirs, 6)


def graded():
    uniform, points = cube(), random_points(COUNT)
    growth = 1000 ** (26 / 25)  # the last of the 26 layers is 1000 times as thick as the first

    def stretch(x):
        return (growth**x - 1) / (growth - 1)

    mesh, crowded = wf.Mesh(stretch(uniform.points), uniform.cells), stretch(points)
    by_cell, by_volume, peer = measure(
        lambda: _unindexed(mesh).locate(crowded, workers=THREADS),
        lambda: _unindexed(mesh).locate(points, workers=THREADS),
        lambda: _unindexed(uniform).locate(points, workers=THREADS),
    )
    for name, run, where in (("cells", by_cell, crowded), ("volume", by_volume, points)):
        agree(mesh.barycentric(where, run.result).min() > -1e-9, "a point is not in its cell")
        within(f"Locate, graded 1000:1, points spread by {name}", run, "uniform mesh", peer, 3)


CASES = [evaluate, locate, graded]
