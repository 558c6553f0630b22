"""Projection and evaluation on NGSolve's own curved ball, which we read node by node."""

import numpy as np
from cube import cube, errors, field, ngsolve_side
from harness import THREADS, agree, faster, measure, once

import whitneyfe as wf
from whitneyfe.reference.bernstein import node_coordinates

DEGREE = 3
COUNT = 10**6


def ball():
    from netgen.csg import CSGeometry, Pnt, Sphere

    ng, _, form = ngsolve_side(cube(1))
    solid = CSGeometry()
    solid.Add(Sphere(Pnt(0, 0, 0), 1))
    theirs = ng.Mesh(solid.GenerateMesh(maxh=0.06))
    theirs.Curve(DEGREE)
    # The first three barycentric coordinates are NGSolve's reference coordinates.
    lattice = node_coordinates(3, DEGREE)
    rule = ng.IntegrationRule([tuple(row[:3]) for row in lattice], [0.0] * len(lattice))
    nodes = ng.CF((ng.x, ng.y, ng.z))(theirs.MapToAllElements(rule, ng.VOL))
    cells = theirs.ngmesh.Elements3D().NumPy()["nodes"][:, :4] - 1
    mesh = wf.Mesh(theirs.ngmesh.Coordinates(), cells, nodes=nodes.reshape(len(cells), -1, 3))
    agree(abs(mesh.measure - 4 * np.pi / 3) < 1e-5, "the volumes")

    function = ng.GridFunction(ng.HCurl(theirs, order=3, type1=True))

    def set_theirs():
        with ng.TaskManager():
            function.Set(form)

    ours, peer = measure(lambda: wf.project(field, mesh, 1, 3, workers=THREADS), set_theirs)
    u = ours.result
    work = f"`project`, k = 1, r = 3, ball of {len(cells):,} cubic cells"
    faster(work, ours, "NGSolve `Set`", peer, 3)

    rng = np.random.default_rng(0)
    points = rng.normal(size=(COUNT, 3))
    radii = 0.9999 * rng.random(COUNT) ** (1 / 3)
    points *= (radii / np.linalg.norm(points, axis=1))[:, None]
    columns = points.T.copy()

    def evaluate():
        vars(mesh).pop("locator", None)
        return u(points, workers=THREADS)

    def evaluate_theirs():
        with ng.TaskManager():
            return function(theirs(*columns))

    runs = [*measure(evaluate, repeats=3), once(evaluate_theirs)]
    agree(max(errors(run.result, points)[0] for run in runs) < 1e-2, "values")
    faster("Locate and evaluate 10^6 points in that ball", runs[0], "NGSolve", runs[1], 3)


CASES = [ball]
