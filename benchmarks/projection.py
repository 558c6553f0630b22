"""Projection on the cube, against NGSolve."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from cube import cube, errors, field, ngsolve_side, random_points
from harness import THREADS, agree, faster, measure, within
from threadpoolctl import threadpool_limits

import whitneyfe as wf


def _callable_alone(mesh, k, threads):
    """Work that evaluates the field on the very chunks that the interpolant passes it."""
    calls = []

    def recorded(x):
        calls.append(np.array(x, order="F"))
        return field(x)

    def share(thread):
        for x in calls[thread::threads]:
            field(x)

    def work():
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(share, range(threads)))

    wf.project(recorded, mesh, k, 3, method="interpolant")
    return work if threads > 1 else lambda: share(0)


def _interpolate(k, target):
    mesh = cube()
    ng, theirs, form = ngsolve_side(mesh)
    space = ng.HCurl(theirs, order=3, type1=True) if k == 1 else ng.HDiv(theirs, order=2, RT=True)
    function = ng.GridFunction(space)

    def peer():
        with ng.TaskManager():
            function.Set(form)

    ours, alone, peers = measure(
        lambda: wf.project(field, mesh, k, 3, method="interpolant", workers=THREADS),
        _callable_alone(mesh, k, THREADS),
        peer,
        repeats=9,
    )
    points = random_points(100_000)
    ratio = errors(ours.result(points), points)[0] / errors(function(theirs(*points.T)), points)[0]
    agree(ours.result.space.dim == space.ndof, "the spaces differ in dimension")
    agree(ratio < 2, f"our largest error is {ratio:.2f} times theirs")
    note = f" (the callable alone: {peers.seconds / alone.seconds:.1f}x); max error {ratio:.2f}x"
    faster(f"Interpolate, k = {k}, r = 3", ours, "NGSolve `Set`", peers, target, note)


def interpolate_edges():
    _interpolate(1, 10)


def interpolate_faces():
    _interpolate(2, 6)


def overhead():
    mesh = cube()
    for k in (1, 2):
        alone = _callable_alone(mesh, k, 1)
        with threadpool_limits(1):
            ours, peer = measure(
                lambda k=k: wf.project(field, mesh, k, 3, method="interpolant"), alone, repeats=9
            )
        name = "the callable alone, on the same chunks"
        within(f"Interpolate, k = {k}, one thread", ours, name, peer, 1.6)


def default_projection():
    mesh = cube()
    ng, theirs, form = ngsolve_side(mesh)

    def peer():
        with ng.TaskManager():
            function = ng.GridFunction(ng.HCurl(theirs, order=3, type1=True))
            function.Set(form)
        return function

    ours, peers = measure(
        lambda: wf.project(field, wf.Mesh(mesh.points, mesh.cells), 1, 3, workers=THREADS), peer
    )
    with ng.TaskManager():
        gap = peers.result - form
        their_error = ng.Integrate(gap * gap, theirs, order=10) ** 0.5
    ratio = ours.result.error(field, workers=THREADS) / their_error
    agree(ratio < 1.2, f"our L2 error is {ratio:.2f} times theirs")
    work = "Default `project`, k = 1, r = 3, from arrays"
    faster(work, ours, "NGSolve space and `Set`", peers, 1, f"; L2 error {ratio:.2f}x")


CASES = [interpolate_edges, interpolate_faces, overhead, default_projection]
