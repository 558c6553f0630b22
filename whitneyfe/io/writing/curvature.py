"""How finely a file or a picture must sample curved cells."""

import numpy as np

from ..._util.tolerances import chunks
from ...mesh.geometry.bisection import longest_edge
from ...mesh.mesh import Mesh, geometry_of
from ...reference import bernstein

# Lagrange cells stay within this fraction of a sphere's radius, if one of these orders does.
_SPHERE_ERROR = 1e-7
_SPHERE_ORDERS = range(2, 11)
# That is measured in so many of the widest cells, on a lattice of this order.
_WIDEST_CELLS = 16
_FINE_LATTICE = 23
# The bulge of a cell is measured on a lattice of this order, or of the cell's degree.
_COARSE_LATTICE = 6
# However small a cell is, its straight pieces stray from it by at most this fraction of its size.
_CELL_ERROR = 5e-3
_MOST_PARTS = 64


def lagrange_order(mesh: Mesh) -> int:
    """The order of the Lagrange cells that hold the shape of a mesh, or follow its sphere."""
    if mesh.radius is None:
        return mesh.degree
    geometry = geometry_of(mesh)
    diameters, _ = longest_edge(geometry.vertices())
    widest = np.argsort(diameters)[-_WIDEST_CELLS:]
    probes = bernstein.node_coordinates(mesh.dim, _FINE_LATTICE)
    exact = geometry.positions(probes, widest)
    for order in _SPHERE_ORDERS:
        nodes = geometry.positions(bernstein.node_coordinates(mesh.dim, order), widest)
        controls = bernstein.to_controls(mesh.dim, order) @ nodes
        misses = bernstein.bernstein_jets(order, probes)[0] @ controls - exact
        if np.linalg.norm(misses, axis=2).max() <= _SPHERE_ERROR * mesh.radius:
            return order
    return _SPHERE_ORDERS[-1]


def straight_parts(mesh: Mesh, error: float) -> int:
    """Into how many parts to cut each edge, to stray by about `error` times the mesh's width."""
    geometry = geometry_of(mesh)
    bent = np.flatnonzero(geometry.is_bent)
    probes = bernstein.node_coordinates(mesh.dim, max(_COARSE_LATTICE, mesh.degree + 1))
    excess = 1.0
    for part in chunks(len(bent), len(probes) * geometry.d):
        vertices = geometry.vertices(bent[part])
        offsets = geometry.positions(probes, bent[part]) - probes @ vertices
        bulges = np.linalg.norm(offsets, axis=2).max(axis=1)
        diameters, _ = longest_edge(vertices)
        allowed = np.minimum(error * geometry.extent, _CELL_ERROR * diameters)
        excess = max(excess, (bulges / np.where(allowed > 0, allowed, np.inf)).max())
    # A piece that is p times shorter bulges p^2 times less.
    return min(int(np.ceil(np.sqrt(excess))), _MOST_PARTS)
