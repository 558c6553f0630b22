"""Draw the pictures of the gallery: supports, cardinal functions, fields and errors."""

import numpy as np

import whitneyfe as wf

triangle = wf.ReferenceSimplex(2, [[0, 0], [1, 0], [0.5, 0.75**0.5]])
tetrahedron = wf.ReferenceSimplex(3)


def draw(name, thing, **options):
    wf.plot(thing, screenshot=f"{name}.png", **options).close()
    print(f"wrote {name}.png")


def eddies(x):
    a, b = 2 * np.pi * x[:, 0], np.pi * x[:, 1]
    return np.sin(a) * np.cos(b) + 0.4 * np.sin(2 * b), -2 * np.cos(a) * np.sin(b)


def swirl(x):
    x, y, _ = (x - 0.5).T
    return -y, x, 0.25 * np.exp(-6 * (x**2 + y**2))


def orbital(x):
    x, y, z = 4.2 * (x - 0.5).T
    return (2 * z**2 - x**2 - y**2) * np.exp(-(x**2 + y**2 + z**2))


def around_and_through(p):
    x, y, z = p.T
    radius = np.hypot(x, y)
    around = np.array([-y, x, 0 * z]) / radius**2
    through = np.array([-z * x / radius, -z * y / radius, radius - 1])
    return (around + (1.6 + 1.2 * x) * through).T


def torus(around=48, across=24):
    i, j = np.mgrid[:around, :across].reshape(2, -1)
    u, v = 2 * np.pi * i / around, 2 * np.pi * j / across
    radius = 1 + 0.42 * np.cos(v)
    points = np.column_stack([radius * np.cos(u), radius * np.sin(u), 0.42 * np.sin(v)])
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    a, b, c, d = ((i + di) % around * across + (j + dj) % across for di, dj in corners)
    return wf.Mesh(points, np.concatenate([np.c_[a, b, c], np.c_[a, c, d]]))


edges = wf.Redundant(triangle, k=1, order=7, spacing="lobatto")
projector = wf.WeightedLS(wf.TrimmedSpace(triangle, k=1, r=5), edges)
draw("supports-triangle", edges)
draw("supports-exploded", wf.Redundant(tetrahedron, k=1, order=4), explode=True, color="face")
draw("supports-faces", wf.Redundant(tetrahedron, k=2, order=4))
draw("residuals", projector, weights=eddies, color="residual")
central = np.linalg.norm(edges.vertices.mean(axis=1) - [0.5, 0.3], axis=1).argmin()
draw("cardinal-function", projector, index=central)

square = wf.Mesh.box(2, 4)
u = wf.project(eddies, square, k=1, r=4)
draw("small-simplices", wf.MeshSpace(wf.Mesh.box(2, 2), wf.TrimmedSpace(triangle, k=1, r=3)))
draw("field-arrows", u)
draw("field-error", u, error=eddies)

cube = wf.Mesh.box(3, 5)
flux = wf.project(swirl, cube, k=2, r=3)
draw("field-streamlines", flux, streamlines=True)
draw("field-clip", flux, clip="z")
draw("field-isosurfaces", wf.project(orbital, cube, k=0, r=5), isosurfaces=[-0.2, 0.2])
on_torus = wf.project(around_and_through, torus(), k=1, r=2)
draw("field-surface", on_torus, streamlines=True, edges=False)

divisions = np.array([2, 4, 8, 16])
errors = {
    f"r = {r}": [wf.project(eddies, wf.Mesh.box(2, m), k=1, r=r).error(eddies) for m in divisions]
    for r in (1, 2, 3, 4)
}
wf.plot_convergence(1 / divisions, errors, label="L² error", screenshot="convergence.png")
print("wrote convergence.png")

# Several pictures side by side, in a plotter of one's own.
plotter = wf.new_plotter(shape=(1, 3), window_size=(1800, 640))
wf.plot(edges, plotter=plotter, title="Integrals over small simplices")
plotter.subplot(0, 1)
fitted = wf.WeightedLS(wf.TrimmedSpace(triangle, k=1, r=7), edges)(eddies)
wf.plot(fitted, streamlines=30, plotter=plotter, title="give forms of any order")
plotter.subplot(0, 2)
draw("hero", on_torus, plotter=plotter, streamlines=True, edges=False, title="on any mesh")
