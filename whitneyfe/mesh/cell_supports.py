"""Supports that are given inside the cells of a mesh, and so are as curved as those are."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import factorial
from typing import SupportsIndex

import numpy as np

from .._util.arrays import ALL, Array, Which, read_only
from .._util.tolerances import SHORT, SHORT_ERROR, chunks
from ..element.adaptive import settle
from ..element.callables import evaluate_form, probe_form
from ..element.form_weights import FIRST_DEGREE, inner_points, warn_unsettled
from ..element.forms import PlainForm, as_form
from ..element.supports import SupportSet
from ..errors import Rows, WhitneyError
from ..reference.exterior import (
    Proxy,
    edge_vectors,
    minors,
    permutation_signs,
    resolve_proxy,
    subsets,
    value_size,
)
from ..reference.quadrature import simplex_rule
from .geometry.maps import CellMaps
from .geometry.pieces import Pieces
from .mesh import Mesh, geometry_of
from .operators.global_basis import GlobalBasis, block_supports


class CellSupports(SupportSet):
    """The images of M simplices in the unit simplex, each under the map of one cell of a mesh.

    The `vertices` are only their corners. The measures and the integrals are those of the curved
    simplices.

    Attributes
    ----------
    mesh : Mesh
    cells : (M,) int array
    barycentric : (M, k+1, n+1) array
        The vertices of each support in its cell.
    """

    mesh: Mesh
    cells: Array
    barycentric: Array

    def __init__(self, mesh: Mesh, cells: Array, barycentric: Array) -> None:
        super().__init__(geometry_of(mesh).positions(barycentric, cells))
        self.mesh = mesh
        self.cells = read_only(cells)
        self.barycentric = read_only(barycentric)

    def positions(self, coordinates: Array, which: Which = ALL) -> Array:
        """The points (M, Q, d) with the same barycentric coordinates (Q, k+1) in each support."""
        in_cells = coordinates @ self.barycentric[which]
        return geometry_of(self.mesh).positions(in_cells, self.cells[which])

    def pieces(self) -> Pieces:
        """Each support as one piece of its cell."""
        return Pieces(np.arange(len(self)), self.cells, self.barycentric, np.ones(len(self)))

    @cached_property
    def measures(self) -> Array:
        """See `SupportSet.measures`."""

        def stretch(points: Array, maps: CellMaps, spans: Array) -> Array:
            vectors = np.einsum("eqic,ie->eqc", maps.wedges(self.k), spans)
            return np.linalg.norm(vectors, axis=2)

        return read_only(self._integrals(stretch, None, is_oriented=False))

    def integrate(
        self, f: PlainForm, proxy: Proxy | None = None, quadrature_degree: int | None = None
    ) -> Array:
        """See `SupportSet.integrate`. The values mean what those of a field on the mesh do."""
        if proxy is None and getattr(getattr(f, "space", None), "k", None) == self.k:
            return super().integrate(f)
        n, d = self.mesh.dim, self.mesh.embedding_dim
        proxy = resolve_proxy(n, self.k, proxy)
        size = value_size(n, d, self.k, proxy)
        form = as_form(f, size)
        inside = inner_points(np.eye(self.k + 1)[None])
        precision = probe_form(form, inner_points(self.positions(inside)), size).precision

        def pull_back(points: Array, maps: CellMaps, spans: Array) -> Array:
            values = evaluate_form(form, points.reshape(-1, d), size).reshape(*points.shape[:2], -1)
            return np.einsum("ie,eqic,eqc->eq", spans, maps.pull(self.k, proxy), values)

        is_oriented = self.k == n or proxy == "flux"
        return self._integrals(pull_back, quadrature_degree, is_oriented, precision)

    def _integrals(
        self,
        density: Callable[[Array, CellMaps, Array], Array],
        degree: int | None,
        is_oriented: bool,
        precision: float = 0.0,
    ) -> Array:
        """The integrals (M,) of a density over the unit k-simplex; without a `degree` they adapt.

        The density (E, Q) is a function of the points (E, Q, d) in some supports, the maps of their
        cells there, and the wedge products (C_ref, E) of the supports' edges in the unit n-simplex.
        Its values have this relative `precision`.
        """
        geometry = geometry_of(self.mesh)
        spans = minors(edge_vectors(self.barycentric[..., 1:]))
        sizes = np.ptp(self.vertices, axis=1).max(axis=1)
        scales = sizes**self.k  # which make the means of large and small supports comparable

        def means(which: Array, degree: int) -> Array:
            nodes, rule = simplex_rule(self.k, degree)
            found = [np.empty(0)]
            for run in chunks(len(which), len(nodes) * (geometry.n + 1) * geometry.d):
                some = which[run]
                maps = geometry.maps(nodes @ self.barycentric[some], self.cells[some], is_oriented)
                found.append(density(self.positions(nodes, some), maps, spans[:, some]) @ rule)
            return np.concatenate(found) / scales[which]

        if degree is None or str(degree) == "adaptive":
            noise = SHORT_ERROR * np.abs(self.vertices).max(axis=(1, 2)) / sizes + SHORT * precision
            values, unsettled = settle(means, self.k, FIRST_DEGREE, noise)
            warn_unsettled(unsettled)
        else:
            values = means(np.arange(len(self)), degree)
        return values * scales / factorial(self.k)

    def __getitem__(self, selection: SupportsIndex | slice | Sequence[int] | Array) -> SupportSet:
        """The supports that an index, a slice, a mask or a list of indices selects."""
        chosen = np.atleast_1d(np.arange(len(self))[selection])
        return CellSupports(self.mesh, self.cells[chosen], self.barycentric[chosen])


def in_cells(mesh: Mesh, cells: Array, barycentric: Array) -> SupportSet:
    """The supports with the vertices (M, k+1, n+1) in these cells (M,).

    Points, and simplices in cells without nodes, are given in full by their vertices in space.
    """
    supports = CellSupports(mesh, cells, barycentric)
    return supports if supports.k > 0 and mesh.degree > 1 else SupportSet(supports.vertices)


def in_owners(mesh: Mesh, m: int, faces: Which) -> tuple[Array, Array]:
    """The cell (F,) that owns each m-face, and the face's barycentric vertices (F, m+1, n+1)."""
    cells, numbers = mesh.topology.owners(m, faces)
    corners = np.eye(mesh.dim + 1)[np.array(subsets(mesh.dim + 1, m + 1))]
    return cells, corners[numbers]


def weights_in_cells(mesh: Mesh, basis: GlobalBasis) -> tuple[Array, Array]:
    """The cell (dim,) and the vertices (dim, k+1, n+1) of the small simplex of each unknown."""
    cells, vertices = [], []
    for m, small in block_supports(basis).items():
        owners, corners = in_owners(mesh, m, ALL)
        cells.append(np.repeat(owners, len(small)))
        vertices.append((small @ corners[:, None]).reshape(-1, basis.k + 1, mesh.dim + 1))
    return np.concatenate(cells), np.concatenate(vertices)


def weight_supports(mesh: Mesh, basis: GlobalBasis) -> SupportSet:
    """The small simplex of each unknown of a basis on this mesh, whose unknowns are weights."""
    return in_cells(mesh, *weights_in_cells(mesh, basis))


def face_supports(mesh: Mesh, rows: Array) -> SupportSet:
    """The faces of a mesh with these rows (M, k+1) of point numbers, oriented as they are given."""
    topology = mesh.topology
    faces = topology.find(rows)
    if len(strays := np.flatnonzero(faces < 0)):
        raise WhitneyError(
            Rows("rows", strays),
            f" are not faces of the mesh, such as the points {rows[strays[0]].tolist()}",
        )
    cells, corners = in_owners(mesh, rows.shape[1] - 1, faces)
    is_reversed = permutation_signs(topology.ranks(rows)) < 0
    corners[is_reversed, :2] = corners[is_reversed, 1::-1]
    return in_cells(mesh, cells, corners)
