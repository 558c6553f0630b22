"""Work on one simplex."""

import compileall
import subprocess
import sys

import numpy as np
from harness import agree, faster, measure, once, row, show, within

import whitneyfe as wf


def _forget():
    """Empty the library's caches, so that each build starts cold."""
    for name, module in list(sys.modules.items()):
        if name.startswith("whitneyfe."):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def _nedelec(r):
    import basix

    variant = basix.LagrangeVariant.legendre
    return basix.create_element(basix.ElementFamily.N1E, basix.CellType.tetrahedron, r, variant)


def build():
    def ours():
        _forget()
        return wf.Interpolant(wf.TrimmedSpace(wf.ReferenceSimplex(3), 1, 10))

    runs = measure(ours, lambda: _nedelec(10), repeats=9)
    agree(runs[0].result.space.dim == runs[1].result.dim, "dimensions")
    faster("Build space and interpolant, k = 1, r = 10", runs[0], "Basix", runs[1], 2)


def tabulate():
    points = np.random.default_rng(0).dirichlet(np.ones(4), 5000)[:, 1:].copy()
    for r, target in ((3, 1), (6, 1), (10, 2)):
        space, element = wf.TrimmedSpace(wf.ReferenceSimplex(3), 1, r), _nedelec(r)
        runs = measure(
            lambda space=space: space.tabulate(points),
            lambda element=element: element.tabulate(0, points)[0],
            repeats=15,
        )
        ours, theirs = (run.result[:800].transpose(0, 2, 1).reshape(-1, space.dim) for run in runs)
        fitted = ours @ np.linalg.lstsq(ours, theirs, rcond=None)[0]
        agree(np.abs(fitted - theirs).max() < 1e-9 * np.abs(theirs).max(), "spans")
        faster(f"Tabulate at 5,000 points, r = {r}", runs[0], "Basix", runs[1], target)


def imports():
    compileall.compile_dir(wf.__path__[0], quiet=1)  # as an installer does

    def importer(names):
        return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)

    ours, peer = measure(importer("whitneyfe"), importer("scipy.linalg, scipy.sparse"), repeats=15)
    ratio = ours.seconds / peer.seconds
    theirs = f"`scipy.linalg, scipy.sparse`: {peer.seconds:.3g} s"
    figure = f"{ratio:.2f}x its time"
    row("`import whitneyfe`", f"{ours.seconds:.3g} s", theirs, figure, "at most 1.3x", ratio <= 1.3)


def _smooth(x):
    return np.exp(x[:, 0] + x[:, 1]), np.sin(x[:, 0] * x[:, 1])


def sweep():
    triangle = wf.ReferenceSimplex(2)
    space, supports = wf.TrimmedSpace(triangle, 1, 16), wf.Redundant(triangle, 1, 48)
    weights = supports.integrate(_smooth)
    ours, single = measure(
        lambda: wf.degree_sweep(space, supports, weights),
        lambda: wf.LeastSquares(space, supports).fit(weights),
        repeats=15,
    )
    agree(np.allclose(ours.result[-1].coefficients, single.result.coefficients, 0, 1e-12), "fits")
    within("Sweep r = 1..16 on X_48^1", ours, "one fit at r = 16", single, 1.5)


def batches():
    triangle = wf.ReferenceSimplex(2)
    space = wf.TrimmedSpace(triangle, 1, 8)

    def stream(count):
        for seed in range(count // 10**5):
            supports = wf.Random(triangle, 1, 10**5, seed)
            yield supports, supports.integrate(_smooth, quadrature_degree=11)

    small, large = (once(lambda c=c: wf.fit_batches(space, stream(c))) for c in (10**6, 10**7))
    agree(large.result.error(_smooth, "max") < 1e-5, "the fit and the form")
    ratio = large.seconds / small.seconds
    met = large.megabytes < 500 and ratio < 12
    work = "`fit_batches`, 10^7 segments, r = 8, making the data included"
    row(work, show(large), f"10^6: {show(small)}", f"{ratio:.1f}x the time", "500 MB, linear", met)


def solvers():
    triangle = wf.ReferenceSimplex(2)
    space = wf.TrimmedSpace(triangle, 1, 24)
    member = np.random.default_rng(0).normal(size=space.dim)
    for spacing, order in (("lobatto", 36), ("equispaced", 30)):
        supports = wf.Redundant(triangle, 1, order, spacing)
        weights = space.field(member).integrate(supports)
        names = ("qr", "svd", "normal")
        runs = measure(
            *(lambda s=s, on=supports: wf.WeightedLS(space, on, solver=s) for s in names), repeats=7
        )
        for name, run in zip(names, runs, strict=True):
            error = np.abs(run.result.fit(weights).coefficients - member).max()
            work = f"Solver {name}, r = 24, condition {run.result.condition_number:.0e}"
            figure = f"{run.seconds / runs[0].seconds:.2f}x its time; error {error:.0e}"
            row(work, show(run), "QR", figure, "none", True)


CASES = [build, tabulate, imports, sweep, batches, solvers]
