"""A flow on a torus splits into sources and sinks, eddies, and a current around the hole."""

import numpy as np

import whitneyfe as wf

around, across = 48, 20
i, j = np.mgrid[:around, :across].reshape(2, -1)
phi, theta = 2 * np.pi * i / around, 2 * np.pi * j / across
radius = 1 + 0.45 * np.cos(theta)
points = np.column_stack([radius * np.cos(phi), radius * np.sin(phi), 0.45 * np.sin(theta)])
a, b, c, d = (
    (i + di) % around * across + (j + dj) % across for di, dj in [(0, 0), (1, 0), (1, 1), (0, 1)]
)
mesh = wf.Mesh(points, np.vstack([np.c_[a, b, c], np.c_[a, c, d]]))


def wind(points):
    x, y, z = points.T
    return np.sin(2 * x) - 0.6 * y, np.cos(3 * x) + 0.6 * x, y * z


u = wf.project(wind, mesh, k=1, r=2, method="commuting")
parts = wf.hodge_decomposition(u)

plotter = wf.new_plotter(off_screen=True, shape=(2, 2), window_size=(1100, 760))
for place, (name, field) in enumerate({"whole": u, **parts._asdict()}.items()):
    print(f"{name:9} energy {field.norm() ** 2:8.4f}, L2 norm of d {field.d().norm():.1e}")
    plotter.subplot(*divmod(place, 2))
    wf.plot(field, edges=False, title=name, plotter=plotter)
plotter.screenshot("hodge_torus.png")
