"""Data that are totals over one or several faces of a mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._util.arguments import as_indices
from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR
from ...errors import Phrase, Rows, WhitneyError, listing
from ...mesh.geometry.base import Geometry
from ...mesh.polytopes.lookup import FaceParts, find_parts
from ...mesh.polytopes.rings import Rings, as_rings
from ...mesh.polytopes.rings import Rows as PointRows
from ...mesh.topology.entities import Topology
from ...reference.exterior import minors

# Two weights for one face agree if they differ by less than this fraction of the largest weight.
# Each may be the result of a solve.
_SAME_WEIGHT = 5 * SOLVE_ERROR


class Totals:
    """A partition of the k-faces of a mesh into data, each the total over its faces.

    Attributes
    ----------
    k, count : int
        The dimension of the faces, and the number of data.
    of_faces : (faces,) int array
        The datum that each face is a part of.
    signs : (faces,) array
        With which sign, for its vertices in ascending order.
    """

    def __init__(self, k: int, of_faces: Array, signs: Array) -> None:
        self.k = k
        self.of_faces = of_faces
        self.signs = signs
        self.count = int(of_faces.max()) + 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """From the integrals over the faces to the data."""
        faces = np.arange(len(self.of_faces))
        return sparse.csr_array((self.signs.astype(float), (self.of_faces, faces)))

    def fractions(self, geometry: Geometry) -> Array:
        """The signed fraction (faces,) that each face has of the size of its datum."""
        sizes = face_sizes(geometry, self.k)
        return self.signs * sizes / np.bincount(self.of_faces, sizes)[self.of_faces]

    def centres(self, geometry: Geometry) -> Array:
        """The centroid (count, d) of the straight faces of each datum, which may span a seam."""
        middles = geometry.straight.centres(m=self.k)
        firsts = middles[self.matrix.indices[self.matrix.indptr[:-1]]]
        offsets = geometry.shortest(middles - firsts[self.of_faces])
        return firsts + self.matrix @ (offsets * self.fractions(geometry)[:, None])


def face_sizes(geometry: Geometry, k: int) -> Array:
    """Numbers in proportion to the sizes of the k-faces; for k < n, to those of straight ones."""
    if k == geometry.n:
        return geometry.measures
    edges = geometry.straight.corners(m=k)[1:] / geometry.extent
    return np.linalg.norm(minors(edges), axis=0)


class ListedFaces:
    """The rows in which a user gives data, which may repeat a face or leave one out.

    A face that no row has is a datum of its own, and never measured.

    Attributes
    ----------
    totals : Totals
    of_rows : (rows,) int array
        The datum of each row; -1 for one that has collapsed, or a parent without cells.
    is_given : (data,) bool array
        Which data have a row.
    """

    def __init__(
        self, k: int, face_count: int, parts: FaceParts, row_count: int, name: str
    ) -> None:
        rows, faces, signs = parts
        self._name = name
        # A datum is named and oriented by its lowest face.
        lowest = np.full(row_count, face_count)
        np.minimum.at(lowest, rows, faces)
        is_lowest = faces == lowest[rows]
        self._signs = np.ones(row_count, dtype=np.int8)
        self._signs[rows[is_lowest]] = signs[is_lowest]
        leaders = np.arange(face_count)
        leaders[faces] = lowest[rows]
        face_signs = np.ones(face_count, dtype=np.int8)
        face_signs[faces] = signs * self._signs[rows]

        is_whole = np.bincount(leaders)[leaders[faces]] == np.bincount(rows)[rows]
        if not (is_sound := is_whole & (leaders[faces] == lowest[rows])).all():
            overlapping = np.unique(rows[np.isin(faces, faces[rows == rows[~is_sound][0]])])
            raise WhitneyError(Rows(name, overlapping), " overlap", cure="give each face once")
        numbers = np.cumsum(leaders == np.arange(face_count)) - 1
        self.totals = Totals(k, numbers[leaders], face_signs)
        self.of_rows = np.r_[numbers, -1][lowest]
        self.is_given = np.zeros(self.totals.count, dtype=bool)
        self.is_given[self.totals.of_faces[faces]] = True

    @classmethod
    def from_rows(cls, topology: Topology, k: int, rows: PointRows, name: str) -> "ListedFaces":
        """Rows of point numbers: simplices, or for k = 2 polygons."""
        if k == 0 and np.ndim(points := as_indices(rows, name, topology.point_count)) == 1:
            rows = points[:, None]
        rings = as_rings(rows, name, topology.point_count)
        _require_sizes(rings, k, name)
        distinct = rings.without_repeats() if k in (1, 2) else rings
        parts = find_parts(topology, k, distinct)
        count = len(rings.sizes)
        # A row that has collapsed, as at a pole or on the axis of a wedge, carries nothing.
        is_unknown = (np.bincount(parts.rows, minlength=count) == 0) & (distinct.sizes > k)
        if len(unknown := np.flatnonzero(is_unknown)):
            order = ", in their order around a polygon" if rings.sizes[unknown[0]] > 3 else ""
            raise WhitneyError(
                Rows(name, unknown),
                f" are not faces of the mesh, such as the points {rings.row(unknown[0])}; points "
                f"are numbered from 0{order}, and ",
                Phrase("`fit`", command="`whitneyfe fit`"),
                " takes supports that lie anywhere",
            )
        return cls(k, topology.count(k), parts, count, name)

    @classmethod
    def from_parents(cls, geometry: Geometry, parents: Array) -> "ListedFaces":
        """A row for each parent, which is oriented positively. It may have no cells."""
        parts = FaceParts(parents, np.arange(len(parents)), geometry.orientation)
        return cls(geometry.n, len(parents), parts, int(parents.max()) + 1, "parents")

    def data(self, weights: Array) -> Array:
        """The data, from a weight for each row. NaN means not measured."""
        values = weights * self._signs
        measured = ~np.isnan(values) & (self.of_rows >= 0)
        rows = np.flatnonzero(measured)
        data = np.full(self.totals.count, np.nan, values.dtype)
        data[self.of_rows[rows]] = values[rows]
        gaps = np.abs(data[self.of_rows[rows]] - values[rows])
        differ = gaps > _SAME_WEIGHT * np.abs(values[rows]).max(initial=0)
        if differ.any():
            twins = rows[self.of_rows[rows] == self.of_rows[rows[np.argmax(differ)]]]
            raise WhitneyError(
                Rows(self._name, twins),
                " are one face, but with their orientations taken into account their weights "
                f"differ: {listing(values[twins])}",
                cure="give each face once",
            )
        is_lost = np.abs(values) > _SAME_WEIGHT * np.abs(values[rows]).max(initial=0)
        if len(lost := np.flatnonzero(is_lost & (self.of_rows < 0))):
            raise WhitneyError(
                Rows(self._name, lost),
                " are not faces of the mesh: they have collapsed, and can carry nothing, but the "
                f"first has the weight {weights[lost[0]]}",
            )
        return data


# The name under which pickled reconstructors hold it.
Listed = ListedFaces


def _require_sizes(rings: Rings, k: int, name: str) -> None:
    is_wrong = rings.sizes < 3 if k == 2 else rings.sizes != k + 1
    if is_wrong.any():
        row = np.argmax(is_wrong)
        polygons = ", or be polygons" if k == 2 else ""
        solids = Phrase(
            'for totals over solids pass entities="parents"',
            command="give totals in a column `cell`",
        )
        raise WhitneyError(
            f"{name} must have shape (M, {k + 1}){polygons}, but row {row} has "
            f"{rings.sizes[row]} points",
            cure=solids if k == 3 else (),
        )
