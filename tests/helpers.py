"""Meshes and forms that many tests share."""

from itertools import combinations, product
from math import comb

import numpy as np
from scipy.linalg import eigvalsh

import whitneyfe as wf

GRID = [(n, k, r) for n in (1, 2, 3, 4) for k in range(n + 1) for r in (1, 2, 3)]


def distorted_simplex(n, seed=0):
    noise = np.random.default_rng(seed).uniform(-0.15, 0.15, (n + 1, n))
    return wf.ReferenceSimplex(n, np.eye(n + 1, n, -1) + noise)


def points_in(simplex, count=20, seed=0):
    return simplex.cartesian(np.random.default_rng(seed).dirichlet(np.ones(simplex.n + 1), count))


def shuffled(mesh, seed=0):
    """The same cells, in the same order, with points renumbered and vertices in any order."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(mesh.points))
    return wf.Mesh(mesh.points[order], rng.permuted(np.argsort(order)[mesh.cells], axis=1))


def rough_box(n, divisions, seed=0):
    """A shuffled mesh of the unit box whose points are moved, within their sides."""
    box = wf.Mesh.box(n, divisions)
    moves = np.random.default_rng(seed).uniform(-0.2, 0.2, box.points.shape) / divisions
    moves[(box.points == 0) | (box.points == 1)] = 0
    return shuffled(wf.Mesh(box.points + moves, box.cells), seed)


def space_on(mesh, k, r, proxy=None, **options):
    element = wf.TrimmedSpace(wf.ReferenceSimplex(mesh.dim), k, r, proxy=proxy)
    return wf.MeshSpace(mesh, element, **options)


def rotation(d, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]


def strip(around, across, place, twist=False, closed=False):
    """A surface from a grid that wraps around, and across too if `closed`."""
    rows = across if closed else across + 1
    i, j = np.mgrid[:around, :across].reshape(2, -1)

    def number(i, j):
        return (i % around) * rows + np.where(twist & (i == around), across - j, j) % rows

    a, b, c, d = number(i, j), number(i + 1, j), number(i + 1, j + 1), number(i, j + 1)
    u, v = np.mgrid[:around, :rows].reshape(2, -1)
    points = np.column_stack(place(2 * np.pi * u / around, v / across))
    return wf.Mesh(points, np.concatenate([np.c_[a, b, c], np.c_[a, c, d]]))


def torus(around=12, across=8):
    def place(u, v):
        radius = 1 + 0.4 * np.cos(2 * np.pi * v)
        return radius * np.cos(u), radius * np.sin(u), 0.4 * np.sin(2 * np.pi * v)

    return strip(around, across, place, closed=True)


def annulus(around=12, across=3):
    return strip(around, across, lambda u, v: ((1 + v) * np.cos(u), (1 + v) * np.sin(u)))


def moebius():
    def place(u, v):
        radius = 2 + (v - 0.5) * np.cos(u / 2)
        return radius * np.cos(u), radius * np.sin(u), (v - 0.5) * np.sin(u / 2)

    return strip(12, 2, place, twist=True)


def polynomial_form(d, size, degree, seed=0):
    """A callable with `size` components, each a generic polynomial of this degree."""
    slopes = np.random.default_rng(seed).uniform(-1, 1, (3, d, size))
    return lambda x: sum((1 + i / 2 + x @ slope) ** degree for i, slope in enumerate(slopes)) / 3


def wave(n, k, seed=0, frequency=2.0):
    """A trigonometric k-form on R^n and its derivative, in the default proxies."""
    rng = np.random.default_rng(seed)
    vectors = frequency * rng.uniform(-1, 1, (n, comb(n, k)))
    phases = rng.uniform(0, 6, comb(n, k))

    def proxy(components, degree):
        return components[:, ::-1] * (-1) ** np.arange(n) if degree == n - 1 >= 2 else components

    def derivative(x):
        slopes, faces = np.cos(x @ vectors + phases), list(combinations(range(n), k))
        result = np.zeros((len(x), comb(n, k + 1)))
        for column, index in enumerate(combinations(range(n), k + 1)):
            for at, axis in enumerate(index):
                source = faces.index(index[:at] + index[at + 1 :])
                result[:, column] += (-1) ** at * vectors[axis, source] * slopes[:, source]
        return proxy(result, k + 1)

    return (lambda x: proxy(np.sin(x @ vectors + phases), k)), derivative


def boundary_integrals(u, simplices):
    """The integral of a field over the boundary of each simplex (M, k+2, d)."""
    sides = range(simplices.shape[1])
    return sum((-1) ** i * u.integrate(np.delete(simplices, i, axis=1)) for i in sides)


def trace_jump(u):
    """The largest jump of a mesh field's trace over an inner facet, relative to its values."""
    mesh, k, n = u.space.mesh, u.space.k, u.space.mesh.dim
    rng = np.random.default_rng(0)
    holders, jump, size = {}, 0.0, 0.0
    for cell, points in enumerate(np.sort(mesh.cells, axis=1).tolist()):
        for facet in combinations(points, n):
            holders.setdefault(facet, []).append(cell)
    for facet, cells in holders.items():
        if len(cells) == 2:
            probes = wf.SupportSet(rng.dirichlet(np.ones(n), (4, k + 1)) @ mesh.points[list(facet)])
            left, right = (
                probes.integrate(lambda x, c=c: u(x, cells=c), u.space.proxy, u.space.r)
                for c in cells
            )
            jump, size = max(jump, np.abs(left - right).max()), max(size, np.abs(left).max())
    return jump / size


def assert_close(actual, expected, tolerance=1e-11):
    """Equal, relative to the largest expected entry."""
    expected = np.asarray(expected)
    actual = np.reshape(actual, expected.shape) if expected.ndim else np.asarray(actual)
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def smooth(points):
    """A vector field in 2-D or 3-D whose components all vary along the long sides of a slab."""
    x, y = points.T[:2]
    if points.shape[1] == 2:
        return np.c_[1 + np.sin(3 * y + x), np.cos(2 * x + y)]
    return np.c_[1 + np.sin(3 * y), np.cos(2 * x + points[:, 2]), np.exp(x * y)]


THIN_KINDS = ["slab", "needles", "three scales", "graded", "bent"]


def thin_mesh(n, kind, thickness=1e-4, divisions=3, seed=0):
    """A shuffled and turned mesh of layers. `thickness` is about that of its thinnest cells."""
    layers = 8 if kind == "graded" else divisions
    box = wf.Mesh.box(n, [divisions] * (n - 1) + [layers])
    points = box.points.copy()
    if kind == "graded":
        heights = np.r_[0, np.geomspace(thickness / divisions, 1, layers)]
        points[:, -1] = heights[np.rint(layers * points[:, -1]).astype(int)]
    else:
        points[:, -1] *= thickness
    if n == 3 and kind in ("needles", "three scales"):
        points[:, 1] *= thickness if kind == "needles" else np.sqrt(thickness)
    if kind == "bent":
        points[:, -1] += 0.2 * np.sin(2 * points[:, 0])
    return shuffled(wf.Mesh(points @ rotation(n, seed), box.cells), seed)


def basix_error(f, mesh, k, r, proxy=None):
    """The largest error of Basix's moment interpolant, whose moments are taken to round-off."""
    import basix

    n = mesh.dim
    cell = {2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}[n]
    is_flux = proxy == "flux" or k == 2
    family = basix.ElementFamily.RT if is_flux else basix.ElementFamily.N1E
    # Basix's rule is exact only for its own space, so the form goes through one of higher order.
    low, high = (
        basix.create_element(family, cell, q, basix.LagrangeVariant.legendre) for q in (r, r + 6)
    )
    vertices = mesh.points[np.sort(mesh.cells, axis=1)]
    edges = vertices[:, 1:] - vertices[:, :1]
    push = (
        edges / np.linalg.det(edges)[:, None, None]
        if is_flux
        else np.linalg.inv(edges).swapaxes(1, 2)
    )

    def values(reference_points):
        return f((vertices[:, :1] + reference_points @ edges).reshape(-1, n)).reshape(
            len(edges), -1, n
        )

    pulled = (values(high.points) @ np.linalg.inv(push)).transpose(0, 2, 1).reshape(len(edges), -1)
    moments = pulled @ high.interpolation_matrix.T
    # With Legendre's polynomials, the moments of the lower order are among those of the higher.
    kept = []
    for m, (few, many) in enumerate(zip(low.entity_dofs, high.entity_dofs, strict=True)):
        components = comb(m, k)
        for ours, theirs in zip(few, many, strict=True):
            if ours:
                rows = np.reshape(theirs, (-1, components))[: len(ours) // components]
                kept.append(rows.ravel())
    probes = basix.create_lattice(cell, 2 * r + 2, basix.LatticeType.equispaced, True)
    found = (
        np.tensordot(moments[:, np.concatenate(kept)], low.tabulate(0, probes)[0], (1, 1)) @ push
    )
    return np.linalg.norm(found - values(probes), axis=2).max()


def scattered_supports(rng, count, k, n, size=0.2):
    """Random k-simplices of about this size, reflected into the unit box."""
    vertices = rng.random((count, 1, n)) + size * rng.uniform(-1, 1, (count, k + 1, n))
    return wf.SupportSet(1 - np.abs(1 - np.abs(vertices)))


def holed_box(divisions, axes):
    """A box without its middle third along some axes: with a cavity for 3, a tunnel for 2."""
    box = rough_box(3, divisions)
    centres = wf.Mesh.box(3, divisions)
    offsets = np.abs(centres.points[centres.cells].mean(axis=1) - 0.5)
    return wf.Mesh(box.points, box.cells[offsets[:, :axes].max(axis=1) > 1 / 6])


def warp(points):
    """A smooth map of the unit box, which bends its sides and moves a surface in space."""
    return points + 0.06 * np.sin(3 * np.roll(points, 1, axis=1) + 1)


def sphere(refinements, radius=1.0, seed=0):
    """A shuffled octahedron on a sphere, whose cells are halved so often."""
    points = np.vstack([np.eye(3), -np.eye(3)]) @ rotation(3, seed)
    mesh = wf.Mesh(points, list(product((0, 3), (1, 4), (2, 5)))).on_sphere(radius)
    for _ in range(refinements):
        mesh = mesh.refine()
    return shuffled(mesh, seed).on_sphere(radius)


def ball(n, divisions, degree):
    """A shuffled unit ball: a cube, whose shells swell to spheres from half of its width on."""
    box = wf.Mesh.box(n, divisions // 2)
    # Mirrored, so that no cell crosses a plane on which the map has a kink.
    cells = np.concatenate([box.points[box.cells] * signs for signs in product((1, -1), repeat=n)])
    points, numbers = np.unique(cells.reshape(-1, n) + 0.0, axis=0, return_inverse=True)

    def onto(x):
        size = np.abs(x).max(axis=1, keepdims=True)
        round_ = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 0.1)
        share = np.clip(2 * size - 1, 0, 1)
        return (1 - share) * 0.8 * x / np.maximum(2 * size, 1) + share * round_

    return shuffled(wf.Mesh(points, numbers.reshape(-1, n + 1))).curved(onto, degree)


def maxwell_eigenvalues(space):
    """All those of (du, dv) = value (u, v), with the trace zero on the boundary."""
    free = np.setdiff1d(np.arange(space.dim), space.boundary_dofs())
    d = space.d_matrix()[:, free]
    stiffness = d.T @ space.d_space().mass_matrix() @ d
    return eigvalsh(stiffness.toarray(), space.mass_matrix()[free][:, free].toarray())
