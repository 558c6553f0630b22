"""A velocity from one flux per edge, as a finite-volume code gives them, at r = 1 and r = 3."""

import numpy as np

import whitneyfe as wf


def eddies(points):
    x, y = np.pi * points.T
    return np.sin(2 * x) * np.cos(y), -2 * np.cos(2 * x) * np.sin(y)


mesh = wf.Mesh.box(2, 10)
edges = mesh.entities(1)
# A flux counts to the right of the way from an edge's first point to its second.
fluxes = wf.SupportSet(mesh.points[edges]).integrate(eddies, proxy="flux")

plotter = wf.new_plotter(off_screen=True, shape=(1, 2), window_size=(1100, 500))
for column, r in enumerate([1, 3]):
    u = wf.reconstruct(mesh, fluxes, k=1, r=r, entities=edges, proxy="flux")
    kept = np.abs(u.integrate(mesh.points[edges]) - fluxes).max()
    print(f"r = {r}: L2 error {u.error(eddies):.1e}, fluxes kept to {kept:.0e}")
    plotter.subplot(0, column)
    wf.plot(u, clim=(0, 2), label="speed", title=f"r = {r}", plotter=plotter)
plotter.screenshot("finite_volume_velocity.png")
