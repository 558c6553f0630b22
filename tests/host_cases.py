"""What the tests of the converters for NGSolve and DOLFINx share."""

import numpy as np
from helpers import rough_box, shuffled, torus, warp
from own_spaces import Bernstein, CrouzeixRaviart, Equispaced, Hierarchical, KeptWhitney

import whitneyfe as wf

KINDS = [(n, k, None) for n in (1, 2, 3) for k in range(n + 1)] + [(2, 1, "flux")]
VECTOR_KINDS = [(2, 1, None), (2, 1, "flux"), (3, 1, None), (3, 2, None)]
# Spaces that keep their basis or name their unknowns, each with its k and r.
OWN_SPACES = [
    (CrouzeixRaviart, 0, 1),
    (Bernstein, 0, 3),
    (Hierarchical, 0, 3),
    (KeptWhitney, 1, 1),
    (Equispaced, 1, 2),
]

SHAPES = {
    "curved line": lambda: rough_box(1, 3).curved(warp, 3),
    "curved plane": lambda: rough_box(2, 2).curved(warp, 4),
    "curved solid": lambda: rough_box(3, 2).curved(warp, 3),
    "curve": lambda: rough_box(2, 2).curved(warp, 2).boundary(),
    "surface": lambda: shuffled(torus(4, 3)),
    "curved surface": lambda: shuffled(torus(4, 3)).curved(warp, 2),
}


def random_field(mesh, k, r, proxy=None, family=wf.TrimmedSpace, conforming=True, dtype=float):
    """A field that jumps as much as its space allows, so that a wrong cell shows."""
    space = wf.MeshSpace(mesh, family(wf.ReferenceSimplex(mesh.dim), k, r, proxy=proxy), conforming)
    real, imaginary = np.random.default_rng(r).normal(size=(2, space.dim))
    return space.field(real + 1j * imaginary if dtype is complex else real)


def kinds_on(mesh):
    """The k and the proxy of all forms that a host has on a mesh: no densities on curved cells."""
    last = mesh.dim - (mesh.nodes is not None)
    return [(k, proxy) for n, k, proxy in KINDS if n == mesh.dim and k <= last]


def faces(group):
    return set(map(tuple, np.sort(group.simplices, axis=1).tolist()))


def with_groups(mesh, groups):
    return wf.Mesh(mesh.points, mesh.cells, groups=groups, nodes=mesh.nodes)


def tagged_box(n):
    """A shuffled box of two materials, with an inner wall, an outlet, a wire and a point."""
    mesh = shuffled(wf.Mesh.box(n, 2))

    def where(m, tag, condition):
        rows = mesh.entities(m)
        chosen = rows[condition(*mesh.points[rows].transpose(2, 0, 1)).all(axis=1)]
        return wf.Group(np.random.default_rng(m).permuted(chosen, axis=1), tag)

    groups = {
        "iron": where(n, 5, lambda x, *_: x <= 0.5),
        "air": where(n, 2, lambda x, *_: x >= 0.5),
        "outlet": where(n - 1, 12, lambda x, *_: x == 1),
        "Trennfläche 1": where(n - 1, 2, lambda x, *_: x == 0.5),
    }
    if n > 1:
        groups["corner"] = where(0, 3, lambda *x: sum(x) == 0)
    if n > 2:
        groups["wire"] = where(1, 4, lambda x, y, z: (y == 0.5) & (z == 0.5))
    return with_groups(mesh, groups)


def assert_same_groups(found, expected):
    def described(mesh):
        return {name: (group.tag, faces(group)) for name, group in mesh.groups.items()}

    assert described(found) == described(expected)
