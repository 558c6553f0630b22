"""Fits and Hodge decompositions on the cube, against limits of time, memory and growth."""

from unittest.mock import patch

import numpy as np
from cube import cube, field
from harness import THREADS, agree, measure, once, row, show, within

import whitneyfe as wf

# The noise of a mean value, beside a field of size 1.
NOISE = 0.05


def _gradient(x):
    x, y, z = x.T
    return 3 * np.cos(3 * x) * np.exp(y), np.sin(3 * x) * np.exp(y) + z, y


def _data(divisions):
    """Two noisy circulations for each unknown, along segments about one cell long."""
    rng = np.random.default_rng(0)
    count = 2 * wf.trimmed_space(cube(divisions), 1, 2).dim
    ends = rng.random((count, 1, 3)) + rng.uniform(-1, 1, (count, 2, 3)) / divisions
    segments = wf.SupportSet(1 - np.abs(1 - np.abs(ends)))
    noise = NOISE * segments.measures * rng.normal(size=count)
    return divisions, segments, segments.integrate(_gradient, quadrature_degree=5) + noise


def _fit(data, **options):
    divisions, segments, weights = data
    space = wf.trimmed_space(cube(divisions), 1, 2)
    run = once(lambda: wf.fit(space, segments, weights, workers=THREADS, **options))
    agree(run.result.error(_gradient) < 4 * NOISE, "the fit and the field")
    return run


def _describe(run):
    return f"{run.result.space.dim:,} unknowns, {run.result.report.iterations} iterations"


def smoothed_fit():
    for closed in (False, True):
        _fit(_data(6), smoothing=1e-3, closed=closed)  # compiles
    data = _data(14)
    plain = _fit(data, smoothing=1e-3)
    work = "`fit` in 3-D, k = 1, r = 2, smoothing 0.001"
    row(work, show(plain), "none", _describe(plain), "20 s", plain.seconds < 20)
    closed, auto = _fit(data, smoothing=1e-3, closed=True), _fit(data, smoothing="auto")
    within("The same with `closed=True`", closed, "the plain fit", plain, 5)
    chosen = auto.result.report.smoothing
    within(
        f'The same with `smoothing="auto"`, which chooses {chosen:g}',
        auto,
        "the plain fit",
        plain,
        5,
    )
    large = _fit(_data(30), smoothing=1e-3)
    ratio = large.seconds / plain.seconds
    figure = f"{_describe(large)}; {ratio:.1f}x the time"
    met = ratio <= 15 and large.megabytes < 8000
    row(
        "The same, ten times as large",
        show(large),
        f"a tenth: {show(plain)}",
        figure,
        "15x, 8 GB",
        met,
    )


def chains_of_triangles():
    rng = np.random.default_rng(0)
    space = wf.trimmed_space(wf.Mesh.box(3, (5, 5, 4)), 2, 2)
    count = space.dim
    corners = rng.random((count, 1, 3)) + rng.uniform(-0.1, 0.1, (count, 4, 3))
    corners = 1 - np.abs(1 - np.abs(corners))
    chains = wf.Chains(corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3), np.arange(2 * count) // 2)
    weights = chains.integrate(field, quadrature_degree=5)

    def chosen():
        return wf.fit(space, chains, weights, smoothing=1e-3, workers=THREADS).coefficients

    def direct():
        with patch("whitneyfe.recovery.fitting.system.SMALL", space.dim):
            return chosen()

    ours, peer = measure(chosen, direct, repeats=3)
    agree(np.allclose(ours.result, peer.result, 0, 1e-9), "the two solvers")
    work = f"`fit` to chains of two triangles, {space.dim:,} unknowns"
    within(work, ours, "the direct solver", peer, 1.5)


def hodge():
    for k, sizes in ((1, (11, 24)), (2, (10, 21))):
        fields = [wf.project(field, cube(divisions), k, 2) for divisions in sizes]
        small, large = measure(*(lambda u=u: wf.hodge_decomposition(u) for u in fields), repeats=3)
        agree(large.result.exact.d().norm() + large.result.harmonic.norm() < 1e-9, "the parts")
        growth = fields[1].space.dim / fields[0].space.dim
        ratio = large.seconds / small.seconds
        work = f"`hodge_decomposition`, k = {k}, r = 2, {fields[1].space.dim:,} unknowns"
        peer = f"{fields[0].space.dim:,}: {show(small)}"
        figure = f"{ratio:.1f}x the time for {growth:.1f}x the unknowns"
        row(work, show(large), peer, figure, "15x for 10x", ratio <= 1.5 * growth)


CASES = [smoothed_fit, chains_of_triangles, hodge]
