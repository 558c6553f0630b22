"""Fields from data, against limits of time and memory."""

import numpy as np
from cube import cube, field
from harness import THREADS, agree, once, row, show

import whitneyfe as wf


def _flow(x):
    return np.sin(3 * x[:, 1]), np.cos(2 * x[:, 0])


def _fit(count, reach):
    """With 50 segments to a triangle, whose ends lie within `reach` squares of their centre."""
    divisions = round(np.sqrt(count / 100))
    rng = np.random.default_rng(0)
    ends = rng.random((count, 1, 2)) + rng.uniform(-reach, reach, (count, 2, 2)) / divisions
    segments = wf.SupportSet(1 - np.abs(1 - np.abs(ends)))
    weights = segments.integrate(_flow, quadrature_degree=7)
    element = wf.TrimmedSpace(wf.ReferenceSimplex(2), 1, 2)
    mesh = wf.Mesh.box(2, divisions)
    run = once(lambda: wf.fit(wf.MeshSpace(mesh, element), segments, weights, workers=THREADS))
    agree(run.result.error(_flow) < 2 / len(mesh.cells), "the fit and the flow")
    return run


def fit():
    _fit(10**5, 2)  # compiles
    for reach in (2, 5):
        small, large = _fit(250_000, reach), _fit(10**6, reach)
        figure = f"{large.seconds / small.seconds:.1f}x the time for 4x the segments and cells"
        met = large.seconds < 15 and large.megabytes < 2000
        work = f"`fit`, 10^6 segments about {reach} cells long, 20,000 triangles, r = 2"
        row(work, show(large), f"a quarter: {show(small)}", figure, "15 s, 2 GB", met)


def reconstruct():
    mesh = cube()
    fluxes = wf.SupportSet(mesh.points[mesh.entities(2)]).integrate(field, quadrature_degree=7)
    run = once(lambda: wf.reconstruct(mesh, fluxes, 2, 2, workers=THREADS))
    error = run.result.error(field, workers=THREADS)
    agree(error < 2e-3, "the reconstruction and the field")
    figure = f"L2 error {error:.1e}"
    row("`reconstruct`, k = 2, r = 2", show(run), "none", figure, "30 s", run.seconds < 30)


CASES = [fit, reconstruct]
