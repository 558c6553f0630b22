"""A smooth and a Runge 2-form in the tetrahedron, from their fluxes through small triangles."""

import matplotlib.pyplot as plt
import numpy as np

import whitneyfe as wf


def smooth(points):
    x, y, z = points.T
    return np.cos(x + y), -np.sin(x * y) * np.sqrt(z + 1), np.exp(z + x * y)


def runge(points, alpha=10):
    factors = 1 / (1 + alpha * (points - 1 / 4) ** 2)
    return -2 * alpha * (points - 1 / 4) * factors * factors.prod(axis=1, keepdims=True)


T = wf.ReferenceSimplex(3)
probes = wf.Redundant(T, k=2, order=23)

figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for axes, form in zip(panels, (smooth, runge), strict=True):
    exact = probes.integrate(form)
    fits = wf.degree_sweep(wf.TrimmedSpace(T, k=2, r=8), wf.Redundant(T, 2, 18), form)
    interpolants = [wf.Interpolant(u.space, wf.Minimal(T, 2, u.space.r))(form) for u in fits]
    for name, fields in (("least squares, R = 18", fits), ("interpolant", interpolants)):
        errors = [np.max(np.abs(u.integrate(probes) - exact) / probes.measures) for u in fields]
        axes.semilogy(range(1, 9), errors, "o-", label=name)
        print(f"{form.__name__}, {name}: error {errors[-1]:.3g} at r = 8")
    axes.set(xlabel="r", ylabel="error", title=form.__name__)
    axes.legend()
figure.savefig("paper_tetrahedron.png")
