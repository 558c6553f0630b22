"""The discrete complex on the cube, against NGSolve."""

from cube import cube, ngsolve_side
from harness import THREADS, agree, measure, within

import whitneyfe as wf


def matrices():
    mesh = cube()
    ng, theirs, _ = ngsolve_side(mesh)
    element = wf.TrimmedSpace(wf.ReferenceSimplex(3), 1, 2)
    edges = ng.HCurl(theirs, order=2, type1=True)
    trial, test = edges.TnT()

    def ours():
        space = wf.MeshSpace(mesh, element)
        return space.d_matrix(), space.mass_matrix(workers=THREADS)

    def peer():
        with ng.TaskManager():
            return ng.BilinearForm(trial * test * ng.dx).Assemble().mat

    runs = measure(ours, peer)
    u, function = wf.project(lambda x: x[:, ::-1], mesh, 1, 2).coefficients, ng.GridFunction(edges)
    function.Set(ng.CF((ng.z, ng.y, ng.x)))
    energy = ng.InnerProduct(runs[1].result * function.vec, function.vec)
    agree(abs(u @ runs[0].result[1] @ u - energy) < 1e-9, "the energy of a linear field")
    within(
        "`d_matrix` and `mass_matrix`, k = 1, r = 2", runs[0], "NGSolve's mass matrix", runs[1], 1
    )


CASES = [matrices]
