"""Projection on the cube, against NGSolve."""

import warnings

import numpy as np
from cube import cube, errors, field, ngsolve_side, random_points
from harness import THREADS, agree, faster, measure, once, row, show, within
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_limits

import whitneyfe as wf


def _curl(x):
    x, y, z = x.T
    wave = 4 * np.cos(4 * x * y)
    return (
        x * wave - np.exp(x),
        -2 * np.sin(3 * y) * np.sin(2 * z) - y * wave,
        z * np.exp(x) - 3 * np.cos(3 * y) * np.cos(2 * z),
    )


DERIVATIVES = {1: _curl, 2: lambda x: 0.0}


def _callable_alone(mesh, k):
    """Work that evaluates the field on the very chunks that the interpolant passes it."""
    calls = []

    def recorded(x):
        calls.append(np.array(x, order="F"))
        return field(x)

    def work():
        for x in calls:
            field(x)

    wf.project(recorded, mesh, k, 3, method="interpolant")
    return work


def _methods(k, targets):
    mesh = cube()
    ng, theirs, form = ngsolve_side(mesh)
    space = ng.HCurl(theirs, order=3, type1=True) if k == 1 else ng.HDiv(theirs, order=2, RT=True)
    function = ng.GridFunction(space)

    def peer():
        with ng.TaskManager():
            function.Set(form)

    def ours(method):
        return lambda: wf.project(field, mesh, k, 3, method=method, workers=THREADS)

    peers, *runs = measure(peer, *map(ours, targets), repeats=7)
    points = random_points(100_000)
    their_error = errors(function(theirs(*points.T)), points)[0]
    for (method, target), run in zip(targets.items(), runs, strict=True):
        ratio = errors(run.result(points), points)[0] / their_error
        agree(run.result.space.dim == space.ndof, "the spaces differ in dimension")
        agree(ratio < 2, f"our largest error is {ratio:.2f} times theirs")
        note = f"; max error {ratio:.2f}x"
        if method == "commuting":
            derivative = wf.project(DERIVATIVES[k], mesh, k + 1, 3, method=method, workers=THREADS)
            defect = (run.result.d() - derivative).norm("max", workers=THREADS)
            agree(defect < 1e-9, "du and the projection of the derivative")
            note += f"; du off by {defect:.0e}"
        faster(f"`project`, {method}, k = {k}, r = 3", run, "NGSolve `Set`", peers, target, note)


def edges():
    _methods(1, {"weighted": 10, "interpolant": 10, "commuting": 2})


def faces():
    _methods(2, {"weighted": 7, "interpolant": 8, "commuting": 1})


def overhead():
    mesh = cube()
    for k in (1, 2):
        alone = _callable_alone(mesh, k)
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


def kinks():
    mesh = wf.Mesh.box(3, 3)
    values = np.random.default_rng(0).random((12, 12, 12, 3))
    table = RegularGridInterpolator((np.linspace(0, 1, 12),) * 3, values)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = once(lambda: wf.project(table, mesh, 2, 3, method="commuting"))
    agree(len(caught) == 1, "there was no warning")
    work = "Commuting `project` of a trilinear table on 162 cells, until its warning"
    row(work, show(run), "none", "", "seconds", run.seconds < 5)


def boundary_layer():
    mesh = cube()
    layer = wf.Mesh(mesh.points * [1, 1, 1e-3], mesh.cells)
    thin, regular = measure(
        *(lambda m=m: wf.project(field, m, 2, 3, workers=THREADS) for m in (layer, mesh)), repeats=3
    )
    figure = f"{thin.seconds / regular.seconds:.1f}x its time"
    row(
        "`project`, k = 2, r = 3, every cell thin",
        show(thin),
        f"none thin: {show(regular)}",
        figure,
        "none",
        True,
    )


CASES = [edges, faces, overhead, default_projection, kinks, boundary_layer]
