"""A density moves to an unrelated, coarser mesh. Transfer keeps its mass; sampling does not."""

import numpy as np
from scipy.spatial import Delaunay

import whitneyfe as wf


def plume(points):
    x, y = points.T
    return np.exp(-(((y - 0.5 - 0.25 * np.sin(6 * x)) / 0.09) ** 2))


box = wf.Mesh.box(2, 9)
shaken = box.points + np.random.default_rng(0).uniform(-0.04, 0.04, box.points.shape)
points = np.where((box.points == 0) | (box.points == 1), box.points, shaken)
new_mesh = wf.Mesh(points, Delaunay(points).simplices)

old = wf.project(plume, wf.Mesh.box(2, 22), k=2, r=2)
new = wf.transfer(old, new_mesh, r=4)
sampled = wf.project(old, new_mesh, k=2, r=4, method="interpolant")

print(f"mass {old.integrate():.12f}")
print(f"change by transfer {new.integrate() - old.integrate():.0e}")
print(f"change by sampling {sampled.integrate() - old.integrate():.0e}")

plotter = wf.new_plotter(off_screen=True, shape=(1, 2), window_size=(1100, 500))
for column, u in enumerate([old, new]):
    plotter.subplot(0, column)
    title = f"r = {u.space.r}, mass {u.integrate():.10f}"
    wf.plot(u, edges=True, clim=(0, 1), label="density", title=title, plotter=plotter)
plotter.screenshot("remeshing.png")
