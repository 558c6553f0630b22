"""Which cell of a host is which of ours, and how their vertices correspond.

Cells are paired by where they are, so the two meshes may number everything differently.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, SHORT, SOLVE_ERROR, chunks
from ...errors import WhitneyError, listing
from ...mesh.geometry.maps import CellMaps
from ...mesh.geometry.polynomial.nodes import MAX_DEGREE
from ...mesh.mesh import Mesh, geometry_of
from ...reference.bernstein import node_coordinates
from ...reference.frames import Frames
from ...reference.quadrature import simplex_rule

# Two cells are the same up to this fraction of their size, and the round-off of their coordinates.
_SAME_CELL = 1e-10


class HostCells(Protocol):
    """The `count` n-simplices in R^d that a host holds on this rank, and maps of some `degree`.

    A cell is the image of the unit simplex, whose coordinates are the barycentric ones after the
    first. `precision` is the round-off of the host's numbers.
    """

    name: str
    n: int
    d: int
    count: int
    degree: int
    precision: float

    def positions(self, barycentric: Array, rows: Array) -> Array:
        """The points (E, Q, d) of the cells `rows` (E,) at coordinates (Q, n+1)."""


class PairedCells(NamedTuple):
    """The host's cells `rows` are our `cells`, and their vertex j is our vertex ``order[j]``."""

    mesh: Mesh
    rows: Array
    cells: Array
    order: Array

    def to_host(self, barycentric: Array) -> Array:
        """The host's coordinates (Q, n+1) for ours, which follow the ascending vertices."""
        return barycentric[:, self.order]

    def from_host(self, barycentric: Array) -> Array:
        """Our coordinates (Q, n+1) for the host's."""
        return barycentric[:, np.argsort(self.order)]

    def host_maps(self, barycentric: Array) -> CellMaps:
        """The host's maps at its own coordinates. On a surface their determinant is positive."""
        edges = geometry_of(self.mesh).maps(self.from_host(barycentric), self.cells).frames.edges
        # From our first vertex to each of the host's.
        reaches = np.concatenate([np.zeros_like(edges[:1]), edges])[self.order]
        return CellMaps(Frames(reaches[1:] - reaches[0]), edges.shape[2] // len(self.cells))


class Pairing(NamedTuple):
    """Like `PairedCells`, with an order (E, n+1) for each pair of cells."""

    mesh: Mesh
    rows: Array
    cells: Array
    orders: Array

    def batches(self, point_count: int) -> Iterator[PairedCells]:
        """The pairs by their order, few enough at a time for so many points in each."""
        corners = self.orders.shape[1]
        # Each point has a position, a Jacobian and a value.
        cost = point_count * (corners + 1) * self.mesh.embedding_dim
        keys = self.orders @ corners ** np.arange(corners)
        for key in np.unique(keys):
            alike = np.flatnonzero(keys == key)
            order = self.orders[alike[0]]
            for part in chunks(len(alike), cost, MEMORY_CHUNK):
                yield PairedCells(self.mesh, self.rows[alike[part]], self.cells[alike[part]], order)


def pair_host_cells(host: HostCells, mesh: Mesh, rows: Array | None = None) -> Pairing:
    """Each cell of the host, or those `rows`, with one of the mesh, which may have more."""
    ours, theirs = _vertices(host, mesh)
    label = f"the {host.name} {'mesh' if rows is None else 'space'}"
    rows = np.arange(host.count) if rows is None else rows
    cells = _partners(theirs[rows], ours, host, label, "the field's mesh")
    return _pairing(host, mesh, rows, cells, ours[cells], theirs[rows])


def pair_our_cells(host: HostCells, mesh: Mesh) -> Pairing:
    """Each cell of the mesh with one of the host, which may have more."""
    ours, theirs = _vertices(host, mesh)
    rows = _partners(ours, theirs, host, "the given mesh", f"the {host.name} mesh on this rank")
    return _pairing(host, mesh, rows, np.arange(len(ours)), ours, theirs[rows])


def curved_nodes(host: HostCells, rows: Array, order: Array) -> Array:
    """The `nodes` of `Mesh` for the cells `rows`, whose vertex j is our listed one ``order[j]``."""
    if host.degree > MAX_DEGREE:
        raise WhitneyError(
            f"the {host.name} mesh is curved to degree {host.degree}, past the limit of "
            f"{MAX_DEGREE}"
        )
    return host.positions(node_coordinates(host.n, host.degree)[:, order], rows)


def are_straight(host: HostCells, nodes: Array, vertices: Array) -> bool:
    """Whether `curved_nodes` are those of the straight cells with these vertices (E, n+1, d)."""
    gaps = np.abs(nodes - node_coordinates(host.n, host.degree) @ vertices).max(axis=(1, 2))
    magnitudes = np.abs(vertices).max(axis=(1, 2))
    return bool((gaps <= SHORT * host.precision * magnitudes).all())


def unlike_cells(host: HostCells, pairing: Pairing) -> Array:
    """Those of our cells that have the vertices of their partners, but another shape."""
    geometry = geometry_of(pairing.mesh)
    found = [np.empty(0, dtype=np.intp)]
    if geometry.is_affine and host.degree == 1:  # a fast path: the vertices settle the shape
        return found[0]
    probes = shape_probes(host.n, max(host.degree, pairing.mesh.degree))
    for batch in pairing.batches(len(probes)):
        ours = geometry.positions(probes, batch.cells)
        theirs = host.positions(batch.to_host(probes), batch.rows)
        apart = cells_apart(ours, theirs, geometry.vertices(batch.cells), _round_off(host))
        found.append(batch.cells[apart])
    return np.sort(np.concatenate(found))


def shape_probes(n: int, degree: int) -> Array:
    """Barycentric points (Q, n+1), more than determine a cell's map of this degree."""
    return simplex_rule(n, 2 * degree + 2)[0]


def cells_apart(first: Array, second: Array, vertices: Array, round_off: float) -> Array:
    """The cells, with `vertices` (E, n+1, d), in which two sets of points (E, Q, d) differ.

    The coordinates have the relative error `round_off`.
    """
    gaps = np.abs(first - second).max(axis=(1, 2))
    sizes = np.ptp(vertices, axis=1).max(axis=1)
    magnitudes = np.abs(vertices).max(axis=(1, 2))
    return np.flatnonzero(~(gaps <= _SAME_CELL * sizes + round_off * magnitudes))


def _vertices(host: HostCells, mesh: Mesh) -> tuple[Array, Array]:
    """The vertices (E, n+1, d) of our cells, and those of the host's."""
    if (host.n, host.d) != (mesh.dim, mesh.embedding_dim):
        raise WhitneyError(
            f"the {host.name} mesh has cells of dimension {host.n} in {host.d}-D, but ours is "
            f"{mesh}"
        )
    return geometry_of(mesh).vertices(), host.positions(np.eye(host.n + 1), np.arange(host.count))


def _round_off(host: HostCells) -> float:
    """The relative error of the points of a cell, beside those of its partner."""
    # Maps of a high degree amplify our round-off. In single precision the host's is the larger,
    # though it has only stored the nodes: the maps are evaluated in double precision.
    return max(SOLVE_ERROR, SHORT / 4 * host.precision)


def _nearest_vertices(cells: Array, others: Array) -> Array:
    """For each vertex (E, n+1) of `cells` the nearest in `others`."""
    nearest = np.empty(cells.shape[:2], dtype=np.intp)
    for part in chunks(len(cells), cells.shape[1] ** 2 * cells.shape[2]):
        distances = np.abs(cells[part, :, None] - others[part, None]).max(axis=3)
        nearest[part] = distances.argmin(axis=2)
    return nearest


def _are_same(cells: Array, others: Array, host: HostCells) -> Array:
    """Which cells have the vertices of the `others`, each once."""
    nearest = _nearest_vertices(cells, others)
    are_same = (np.sort(nearest, axis=1) == np.arange(host.n + 1)).all(axis=1)
    partners = np.take_along_axis(others, nearest[:, :, None], axis=1)
    are_same[cells_apart(cells, partners, cells, _round_off(host))] = False
    return are_same


def _partners(sought: Array, among: Array, host: HostCells, one: str, other: str) -> Array:
    """The number in `among` of each cell in `sought`. Messages name those `one` and `other`."""
    from scipy.spatial import KDTree

    is_in_order = len(sought) == len(among) and _are_same(sought, among, host).all()
    if is_in_order or len(sought) == 0:
        return np.arange(len(sought))
    if len(among) == 0:
        raise WhitneyError(f"{other} has no cells, but {one} has {len(sought)}")
    _, nearest = KDTree(among.mean(axis=1)).query(sought.mean(axis=1), k=[1, min(2, len(among))])
    first, second = nearest.T
    if len(missing := np.flatnonzero(~_are_same(sought, among[first], host))):
        raise WhitneyError(
            f"cells {listing(missing)} of {one} are not cells of {other}; convert the mesh too, "
            "or use transfer to carry the field to other cells"
        )
    if len(twice := np.flatnonzero((first != second) & _are_same(sought, among[second], host))):
        raise WhitneyError(
            f"cells {listing(twice)} of {one} each coincide with several cells of {other}, so "
            "only meshes with the same order of cells can be paired"
        )
    return first


def _pairing(
    host: HostCells, mesh: Mesh, rows: Array, cells: Array, ours: Array, theirs: Array
) -> Pairing:
    pairing = Pairing(mesh, rows, cells, _nearest_vertices(theirs, ours))
    if len(unlike := unlike_cells(host, pairing)):
        shape = "straight" if host.degree == 1 else f"curved to degree {host.degree}"
        raise WhitneyError(
            f"cells {listing(unlike)} of {mesh} have the corners of the {host.name} mesh, which is "
            f"{shape}, but another shape; convert the mesh too, and use that one"
        )
    return pairing
