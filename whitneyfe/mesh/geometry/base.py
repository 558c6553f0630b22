"""The interface of a geometry, and its plainest kind: affine cells.

Nothing else turns a point number into a position. Faces are named by their dimension m and their
numbers among the m-entities of the topology. Their vertices ascend, and they lie where they do in
the cell that owns them.

An algorithm calls the methods of `Geometry`, and does not ask which kind it has. Only those under
"Affine cells" do not hold for every kind. They serve the fast paths, and refuse curved cells.
"""

from functools import cached_property
from math import factorial, isclose
from typing import TYPE_CHECKING

import numpy as np

from ..._util.arrays import ALL, Array, Which, read_only
from ..._util.tolerances import chunks
from ...errors import Phrase, WhitneyError
from ...reference.exterior import edge_vectors, flux_signs, minors, permutation_signs
from ...reference.frames import Frames, flat_simplices, to_barycentric
from ...reference.quadrature import lean_rule, simplex_rule
from ..topology.entities import Topology
from ..topology.orientation import consistent_signs
from .affine.patches import PatchCoordinates
from .aspect import are_thin, facet_slopes
from .maps import CellMaps
from .periodic.period import Period

if TYPE_CHECKING:
    from .affine.clipping import Clipper
    from .affine.location import Locator


def traits_of(degree: int, radius: float | None, is_periodic: bool) -> list[str]:
    """The `Geometry.traits` of cells of this degree, which need not be sound enough to have one."""
    traits = []
    if degree > 1:
        traits.append(f"curved to degree {degree}")
    if radius is not None:
        traits.append(f"on the sphere of radius {radius:g}")
    if is_periodic:
        traits.append("periodic")
    return traits


class Geometry:
    """Straight cells of dimension n in R^d, whose vertices are rows of `points` (V, d).

    Another kind of cell overrides its map and the inverse, its boxes and measures, and the two
    methods that make its searches. A `period` repeats cells of any kind.
    """

    is_affine = True
    # The degree of the Lagrange nodes of the cells, or 1 if they have none.
    degree = 1
    # That of the sphere on which the cells lie, if they do.
    radius: float | None = None
    # What the default degree of a quadrature rule is raised by, for the curvature of the cells.
    extra_degree = 0

    def __init__(self, points: Array, topology: Topology, period: Period | None = None) -> None:
        self.period = period
        self._points = points
        self.topology = topology
        self.n = topology.n
        self.d = int(points.shape[1])
        self._thin_faces: dict[int, Array] = {}
        self._slanted: dict[int, tuple[Array, Array]] = {}

    @property
    def is_embedded(self) -> bool:
        """Whether the cells have fewer dimensions than the space around them."""
        return self.n < self.d

    @property
    def orients_itself(self) -> bool:
        """Whether a cell's orientation follows from its own place, without its neighbours."""
        return not self.is_embedded

    @property
    def straight(self) -> "Geometry":
        """The straight cells between the same vertices, for work that needs only rough shapes."""
        return self

    @cached_property
    def is_bent(self) -> Array:
        """A mask of the cells whose map is not affine."""
        return np.broadcast_to(not self.is_affine, len(self.topology.cells))

    @property
    def traits(self) -> list[str]:
        """Phrases that say how the geometry differs from plain straight cells, for messages."""
        return traits_of(self.degree, self.radius, self.period is not None)

    @property
    def centre(self) -> Array:
        """The barycentric coordinates (1, n+1) of the centre of a cell."""
        return np.full((1, self.n + 1), 1 / (self.n + 1))

    @property
    def extra_degrees(self) -> Array:
        """The `extra_degree` that each cell needs, whatever the other cells are."""
        return np.broadcast_to(self.extra_degree, len(self.topology.cells))

    def rule(self, degree: int) -> tuple[Array, Array]:
        """The points of a quadrature rule of this degree, and its weights, which sum to 1."""
        return (simplex_rule if self.is_affine else lean_rule)(self.n, degree)

    def face_degree(self, rows: Array) -> int:
        """The degree of the Lagrange nodes that hold the shape of the faces with these points."""
        return self.degree

    def inverted_cells(self) -> Array:
        """The numbers of the cells whose Jacobian changes its sign."""
        return np.empty(0, dtype=np.intp)

    def torn_cells(self) -> Array:
        """The numbers of the cells that give a face another shape than its owner does."""
        return np.empty(0, dtype=np.intp)

    def vertices(self, which: Which = ALL, m: int | None = None) -> Array:
        """The vertices (E, m+1, d) of m-faces, which are the cells by default."""
        rows = self.topology.entities(self.n if m is None else m)[which]
        return self.vertices_of(rows)

    @property
    def all_points(self) -> Array:
        """All points (V, d), for work that takes care of curves and seams itself."""
        return self._points

    def vertices_of(self, rows: Array) -> Array:
        """The vertices (..., d) with these point numbers, in the order given."""
        return self._points.take(rows, axis=0)

    def positions(self, barycentric: Array, which: Which = ALL) -> Array:
        """The points (E, Q, d) of m-faces at coordinates (Q, m+1), or (E, Q, m+1) for each face."""
        m = barycentric.shape[-1] - 1
        corners = self.corners(which, m).transpose(2, 0, 1)
        # x = v_0 + sum_i lambda_i (v_i - v_0)
        return corners[:, :1] + barycentric[..., 1:] @ corners[:, 1:]

    def place(self, supports: Array, which: Which = ALL) -> Array:
        """The vertices (E M, k+1, d) of the same supports (M, k+1, m+1) in each m-face."""
        points = self.positions(supports.reshape(-1, supports.shape[2]), which)
        return points.reshape(-1, supports.shape[1], self.d)

    def centres(self, which: Which = ALL, m: int | None = None) -> Array:
        """The point (E, d) with equal barycentric coordinates in each m-face."""
        count = 1 + (self.n if m is None else m)
        return self.positions(np.full((1, count), 1 / count), which)[:, 0]

    def maps(self, barycentric: Array, cells: Which = ALL, oriented: bool = False) -> CellMaps:
        """The maps from the unit simplex at coordinates (Q, n+1), or (E, Q, n+1) for each cell.

        An affine cell has one frame for all its points, which broadcasts.
        """
        return CellMaps(self.frames(cells, oriented), per_cell=1)

    def jets(
        self, barycentric: Array, which: Which, tangents: bool = True, corners: Array | None = None
    ) -> Array:
        """The points of m-faces, and then their m tangents along the xi_i: (m+1, d, Q, E).

        The coordinates are (Q, m+1), or (E, Q, m+1) for each face. Without `tangents` there is
        just the first row. `corners` may replace those of the straight faces by some very near.
        """
        m = barycentric.shape[-1] - 1
        if corners is None:
            corners = self.straight.corners(which, m)
        jets = np.empty((1 + m * tangents, self.d, barycentric.shape[-2], corners.shape[2]))
        if barycentric.ndim == 2:
            np.matmul(barycentric[:, 1:], corners[1:].swapaxes(0, 1), out=jets[0])
        else:
            np.einsum("eqi,ije->jqe", barycentric[..., 1:], corners[1:], out=jets[0])
        jets[0] += corners[0, :, None]
        jets[1:] = corners[1 : len(jets), :, None]
        return jets

    def hessians(self, barycentric: Array, cells: Array) -> Array:
        """The derivatives d2x / dxi_i dxi_j, (n, n, d, P), at coordinates (P, n+1) in `cells`."""
        return np.zeros((self.n, self.n, self.d, len(cells)))

    def barycentric(self, points: Array, cells: Array) -> Array:
        """The inverse map: coordinates (P, ..., n+1) of points (P, ..., d) in `cells` (P,).

        A point off an embedded cell gets those of its projection. They are NaN for a point to
        which the map of a curved cell cannot be continued.
        """
        corners = self.corners(cells)
        offsets = np.subtract(np.moveaxis(points, 0, -1), corners[0], order="C")
        coordinates = to_barycentric(Frames(corners[1:]).gradients, offsets)
        return np.moveaxis(coordinates, -1, 0)

    def clamped(self, points: Array, cells: Array) -> Array:
        """Like `barycentric` for points near their cells, with negative coordinates set to 0."""
        coordinates = np.maximum(self.barycentric(points, cells), 0)
        return coordinates / coordinates.sum(axis=-1, keepdims=True)

    def onto_cells(self, points: Array, cells: Array) -> Array:
        """Points (P, d) that are near their `cells` (P,), moved into them."""
        return self.positions(self.clamped(points, cells)[:, None], cells)[:, 0]

    def boxes(self, cells: Which = ALL) -> tuple[Array, Array]:
        """The lower and the upper corner (d, E) of the bounding box of each cell."""
        vertices = self._coordinates.take(self.topology.cells[cells].T, axis=1)
        return vertices.min(axis=1), vertices.max(axis=1)

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box of all points."""
        return float(np.ptp(self._coordinates, axis=1).max())

    @cached_property
    def measures(self) -> Array:
        """The length, area or volume (cells,) of each cell."""
        determinants, _ = self._sizes
        return read_only(np.abs(determinants) / factorial(self.n))

    @property
    def is_degenerate(self) -> Array:
        """A mask of the cells that are flat to the round-off of their coordinates."""
        return self._sizes[1]

    @cached_property
    def orientation(self) -> Array:
        """For each cell, +1 if its ascending vertices are positively oriented, and else -1."""
        sorting = permutation_signs(self.topology.ranks(self.topology.listed_cells))
        if self.is_embedded:
            return read_only(consistent_signs(self.topology, sorting))
        determinants, _ = self._sizes
        return read_only(sorting * np.sign(determinants))

    def thin_faces(self, m: int) -> Array:
        """The ascending numbers of the m-faces whose corners span a thin simplex."""
        if m < 2:
            return np.empty(0, dtype=np.intp)
        if m not in self._thin_faces:
            if m == self.n:
                faces = np.arange(len(self.topology.cells))
            else:  # only a thin cell has thin faces
                faces = np.unique(self.topology.cell_entities(m)[self.thin_faces(self.n)])
            is_thin = np.empty(len(faces), dtype=bool)
            for part in chunks(len(faces), (m + 1) * self.d):
                is_thin[part] = are_thin(self._chords(self.topology.entities(m)[faces[part]])[1:])
            self._thin_faces[m] = read_only(faces[is_thin])
        return self._thin_faces[m]

    def matches(self, other: "Geometry") -> bool:
        """Whether `other` has the same cells in the same places, with the same vertex order."""
        return other is self or (
            type(other) is type(self)
            and self.radius == other.radius
            and np.array_equal(self._points, other._points)
            and np.array_equal(self.topology.listed_cells, other.topology.listed_cells)
            and np.array_equal(self.topology.cells, other.topology.cells)
            and np.array_equal(self.shifts, other.shifts)
        )

    def normals(self) -> Array:
        """The unit normal (cells, d) at the centre of each cell, where d = n + 1."""
        frames = self.maps(self.centre, oriented=True).frames
        vectors = flux_signs(self.d).T @ minors(frames.edges) / frames.determinant
        return vectors.T.copy()

    # The space in which points and supports are given

    def canonical(self, points: Array) -> Array:
        """The points (..., d) that these stand for: themselves, except on a sphere."""
        return points

    def simplex_measures(self, vertices: Array) -> Array:
        """The length, area or volume (S,) of the supports with these vertices (S, k+1, d)."""
        spans = minors(edge_vectors(vertices))
        return np.linalg.norm(spans, axis=0) / factorial(vertices.shape[1] - 1)

    def require_same_space(self, other: "Geometry") -> None:
        """Refuse a pair of geometries of which just one is on a sphere, or each on its own."""
        if not isclose(self.radius or 0.0, other.radius or 0.0):
            first, second = (
                "on none" if radius is None else f"on that of radius {radius:.12g}"
                for radius in (self.radius, other.radius)
            )
            raise WhitneyError(
                f"the meshes are not on one sphere: one is {first}, and the other {second}",
                cure=Phrase(
                    "give both one on_sphere({})",
                    "radius",
                    command="give the new one the old one's {}, if it has one",
                ),
            )

    # Periods. Without one, these leave their arguments as they are.

    @property
    def shifts(self) -> Array:
        """The translations (s, d) that repeat the cells; s may be 0."""
        return np.empty((0, self.d)) if self.period is None else self.period.shifts

    def shortest(self, offsets: Array) -> Array:
        """Offsets (..., d), each reduced by whole periods to at most half of one."""
        return offsets if self.period is None else offsets + self.period.shortening(offsets)

    def toward(self, points: Array, simplices: Array) -> Array:
        """Points (E, ..., d), each moved by whole periods to its simplex of (E, k+1, d)."""
        if self.period is None:
            return points
        return points + self.period.shifts_toward(points, simplices)

    def wrapped(self, points: Array, cells: Array) -> Array:
        """Points (E, ..., d), each moved by whole periods to its cell of (E,)."""
        return points if self.period is None else self.toward(points, self.vertices(cells))

    def copies(self, simplices: Array, distance: float = 0.0) -> tuple[Array, Array]:
        """The translates (C, k+1, d) of simplices that may come within `distance` of the cells.

        They come with the ascending numbers (C,) of their originals.
        """
        if self.period is None:
            return simplices, np.arange(len(simplices))
        return self.period.copies(simplices, distance)

    # Searches. They load Numba.

    def make_locator(self) -> "Locator":
        """A new search for the cell that holds a point, and for the nearest point."""
        from .affine.location import Locator

        self.require_affine("locating points")
        return Locator(self)

    def make_clipper(self, locator: "Locator") -> "Clipper":
        """A new clipper, which cuts supports by the cells. The `locator` is this geometry's."""
        from .affine.clipping import Clipper

        return Clipper(locator)

    def patch_coordinates(self) -> PatchCoordinates:
        """Flat coordinates around any point, in which to fit a polynomial to a patch of cells."""
        return PatchCoordinates(self)

    # Affine cells

    def require_affine(self, purpose: str) -> None:
        """Refuse to do `purpose` with the corners of cells that are not straight."""
        if not self.is_affine:
            raise WhitneyError(f"{purpose} needs straight cells, and these are curved")

    def corners(self, which: Which = ALL, m: int | None = None) -> Array:
        """The first vertex of each m-face, then the edges from it: (m+1, d, E)."""
        rows = self.topology.entities(self.n if m is None else m)[which]
        return self.corners_of(rows)

    def corners_of(self, rows: Array) -> Array:
        """Like `corners`, for rows of point numbers (E, m+1) in the order given."""
        self.require_affine("this operation")
        return self._chords(rows)

    def frames(self, cells: Which = ALL, oriented: bool = False) -> Frames:
        """The one map from the unit simplex to each cell.

        An embedded mesh is given its `orientation` only if asked, since it may have none.
        """
        edges = self.corners(cells)[1:]
        if oriented and self.is_embedded:
            return Frames(edges, self.orientation[cells])
        return Frames(edges)

    def slanted_boundary(self, m: int) -> tuple[Array, Array]:
        """The m-faces on the boundary of a solid whose points round-off may put outside it.

        Returns their ascending numbers, and for each a direction (d, F) into the mesh: the sum of
        the inward normals of the boundary's facets around it. A face along the axes is left out,
        since its points keep the coordinates that its vertices share.
        """
        if not 0 < m < self.n or self.is_embedded:
            return np.empty(0, dtype=np.intp), np.empty((self.d, 0))
        if m not in self._slanted:
            facets = self.topology.boundary_facets()
            is_slanted = ~self._are_along_axes(facets, self.n - 1)
            around = self.topology.subentities(self.n - 1, m, facets)
            faces = np.unique(around[is_slanted])
            faces = faces[~self._are_along_axes(faces, m)]
            facets = facets[np.isin(around, faces).any(axis=1)]
            cells, numbers = self.topology.owners(self.n - 1, facets)
            slopes = facet_slopes(self.corners(cells)[1:])
            normals = slopes[self.n - numbers, :, np.arange(len(cells))]
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            touched, places = np.unique(
                self.topology.subentities(self.n - 1, m, facets), return_inverse=True
            )
            sums = np.zeros((len(touched), self.d))
            np.add.at(sums, places.reshape(len(cells), around.shape[1]), normals[:, None])
            self._slanted[m] = faces, sums[np.searchsorted(touched, faces)].T.copy()
        return self._slanted[m]

    def _are_along_axes(self, faces: Array, m: int) -> Array:
        return self.corners(faces, m)[1:].any(axis=0).sum(axis=0) == m

    @cached_property
    def _coordinates(self) -> Array:
        """The points as (d, V), so that a batch of them lies along the last axis."""
        return np.ascontiguousarray(self._points.T)

    def _chords(self, rows: Array) -> Array:
        corners = self._coordinates.take(rows.T, axis=1).transpose(1, 0, 2)
        corners[1:] -= corners[0]
        return corners

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """Each cell's determinant, for its vertices as listed, and whether it is degenerate."""
        cells = self.topology.listed_cells
        determinants = np.empty(len(cells))
        is_flat = np.empty(len(cells), dtype=bool)
        magnitudes = np.abs(self._coordinates).max(axis=0)
        for part in chunks(len(cells), (self.n + 1) * self.d):
            edges = self._chords(cells[part])[1:]
            determinants[part] = Frames(edges).determinant
            is_flat[part] = flat_simplices(edges, magnitudes.take(cells[part].T).max(axis=0))
        return determinants, is_flat
