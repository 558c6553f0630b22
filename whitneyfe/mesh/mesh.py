"""A simplicial mesh."""

from collections.abc import Mapping
from functools import cached_property
from itertools import permutations
from math import factorial, prod
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..element.arrays import (
    Array,
    as_indices,
    as_integer,
    as_numbers,
    as_points,
    chunks,
    listing,
    read_only,
    require_finite,
)
from ..element.exterior import flux_signs, minors, permutation_signs
from ..element.frames import Frames, flat_simplices
from ..element.frozen import Frozen
from ..element.simplex import MAX_DIMENSION
from ..errors import WhitneyError
from .groups import Group, as_group
from .orientation import consistent_signs
from .topology import Topology, first_equal

if TYPE_CHECKING:
    from .clipping import Clipper
    from .location import Locator

MAX_BOX_CELLS = 10**8
MAX_BOX_DIMENSION = 8


class Mesh(Frozen):
    """Simplices of one dimension n that meet face to face, in R^d with d >= n.

    Parameters
    ----------
    points : (V, d) array
        Trailing coordinates that are zero everywhere are dropped.
    cells : (E, n+1) int array
        Point numbers, from 0 and in any order.
    groups : mapping, optional
        From names to a `Group`, or to rows of point numbers.
    point_data, cell_data : mapping, optional
        From names to arrays with a row for each point or cell.
    parents : (E,) int array, optional
        For cells that were split from larger ones, the number of each one's parent.
    global_ids : (V,) int array, optional
        For one part of a larger mesh, the numbers of its points in the whole. They then take the
        place of the point numbers in every order and orientation.
    check : bool
        False admits degenerate and repeated cells, to inspect them. Spaces still refuse them.
    """

    points: Array
    cells: Array
    parents: Array | None
    global_ids: Array | None

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        groups: Mapping[str, Group | ArrayLike] | None = None,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
        parents: ArrayLike | None = None,
        global_ids: ArrayLike | None = None,
        check: bool = True,
    ) -> None:
        coordinates = as_numbers(points, "points", real=True)
        if coordinates.ndim == 1:
            coordinates = coordinates[:, None]
        if coordinates.ndim != 2 or coordinates.size == 0:
            raise WhitneyError(f"points must have shape (V, d), not {coordinates.shape}")
        require_finite(coordinates, "points")
        count, d = coordinates.shape
        hint = "; if each column is a point or a cell, transpose the array"
        if d > max(count, MAX_DIMENSION):
            raise WhitneyError(f"points must have shape (V, d), not {coordinates.shape}{hint}")
        self.cells = read_only(np.array(as_indices(cells, "cells", count), order="C"))
        if self.cells.ndim != 2 or len(self.cells) == 0 or not 2 <= self.cells.shape[1] <= d + 1:
            raise WhitneyError(
                f"cells must have shape (E, n+1) with E >= 1 and 1 <= n <= d = {d}, not "
                f"{self.cells.shape}. Only simplices are cells: as_mesh splits other shapes{hint}"
            )
        as_integer(self.dim, "the dimension of the cells", 1, MAX_DIMENSION)
        # One part of a mesh cannot know whether the other parts leave its plane.
        while d > self.dim and global_ids is None and not coordinates[:, d - 1].any():
            d -= 1
        self.points = read_only(np.array(coordinates[:, :d], order="C"))
        self._groups = {
            name: as_group(name, group, count, self.dim) for name, group in (groups or {}).items()
        }
        self._point_data = _as_data(point_data, count, "point")
        self._cell_data = _as_data(cell_data, len(self.cells), "cell")
        self.parents = _as_labels(parents, "parents", len(self.cells))
        self.global_ids = ids = _as_labels(global_ids, "global_ids", count)
        if ids is not None and not np.diff(np.sort(ids)).all():
            raise WhitneyError("global_ids must be distinct: two points have the same one")
        if check:
            self.require_sound()

    @classmethod
    def box(cls, dim: int, divisions: int | tuple[int, ...]) -> "Mesh":
        """The unit box, with each of its small cubes cut into dim! cells.

        `divisions` is one number, or one per axis.
        """
        dim = as_integer(dim, "dim", 1, MAX_BOX_DIMENSION)
        given = np.array(divisions, dtype=object)
        if given.shape not in ((), (dim,)):
            raise WhitneyError(f"divisions must be one number or {dim}, not {divisions!r}")
        counts = [as_integer(count, "divisions", 1) for count in np.broadcast_to(given, dim)]
        if (total := prod(counts) * factorial(dim)) > MAX_BOX_CELLS:
            raise WhitneyError(
                f"this box would have {total:,} cells, past the limit of {MAX_BOX_CELLS:,}"
            )
        axes = np.meshgrid(*(np.linspace(0, 1, count + 1) for count in counts), indexing="ij")
        numbers = np.arange(axes[0].size).reshape(axes[0].shape)
        orders = np.array(list(permutations(range(dim))))
        strides = np.array(numbers.strides) // numbers.itemsize
        walks = np.pad(np.cumsum(strides[orders], axis=1), ((0, 0), (1, 0)))
        odd = permutation_signs(orders) < 0
        walks[odd, -2:] = walks[odd, -2:][:, ::-1]
        cells = numbers[(slice(-1),) * dim].reshape(-1, 1, 1) + walks
        return cls(np.stack(axes, axis=-1).reshape(-1, dim), cells.reshape(-1, dim + 1))

    @property
    def dim(self) -> int:
        """The dimension n of the cells."""
        return int(self.cells.shape[1]) - 1

    @property
    def embedding_dim(self) -> int:
        """The number d of coordinates of a point."""
        return int(self.points.shape[1])

    @property
    def groups(self) -> Mapping[str, Group]:
        """The physical groups and other named sets."""
        return MappingProxyType(self._groups)

    @property
    def point_data(self) -> Mapping[str, Array]:
        """Arrays with a row for each point."""
        return MappingProxyType(self._point_data)

    @property
    def cell_data(self) -> Mapping[str, Array]:
        """Arrays with a row for each cell."""
        return MappingProxyType(self._cell_data)

    @cached_property
    def topology(self) -> Topology:
        """Which entities belong to which."""
        return Topology(self.cells, len(self.points), self.global_ids)

    def entities(self, k: int) -> Array:
        """The k-faces (F, k+1) as rows of ascending point numbers, which orients them.

        The rows are in lexicographic order, except that for k = n they follow `cells`.
        """
        return self.topology.entities(as_integer(k, "k", 0, self.dim))

    @cached_property
    def _coordinates(self) -> Array:
        return np.ascontiguousarray(self.points.T)

    def corners(self, simplices: Array) -> Array:
        """For rows of point numbers (E, m+1): the first point, then the edges from it.

        The shape is (m+1, d, E).
        """
        corners = self._coordinates.take(simplices.T, axis=1).transpose(1, 0, 2)
        corners[1:] -= corners[0]
        return corners

    def frames(self, cells: Array | slice = slice(None), oriented: bool = False) -> Frames:
        """The maps from the unit simplex to cells, with their vertices in ascending order.

        An embedded mesh is given its `orientation` only if asked, since it may have none.
        """
        edges = self.corners(self.topology.cells[cells])[1:]
        embedded = oriented and self.dim < self.embedding_dim
        return Frames(edges, self.orientation[cells] if embedded else 1.0)

    def barycentric(self, points: Array, cells: Array) -> Array:
        """The coordinates (P, ..., n+1) of points (P, ..., d) in rows of ``entities(n)``."""
        corners = self.corners(self.topology.cells[cells])
        offsets = np.moveaxis(points, 0, -1) - corners[0]
        local = np.einsum("ijp,...jp->p...i", Frames(corners[1:]).gradients, offsets)
        return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)

    def place(self, supports: Array, simplices: Array) -> Array:
        """The same barycentric supports (M, k+1, m+1) in each row of points: (E M, k+1, d)."""
        corners = self.corners(simplices)
        offsets = np.tensordot(corners[1:], supports[..., 1:], axes=(0, 2)).transpose(1, 2, 3, 0)
        return (corners[0].T[:, None, None] + offsets).reshape(-1, *offsets.shape[2:])

    def cartesian(self, barycentric: Array, cells: Array | slice = slice(None)) -> Array:
        """The points (E, Q, d) with the same coordinates (Q, n+1) in rows of ``entities(n)``."""
        corners = self.corners(self.topology.cells[cells]).transpose(2, 0, 1)
        return corners[:, :1] + barycentric[:, 1:] @ corners[:, 1:]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """Each cell's determinant for its given vertex order, and whether it is degenerate."""
        determinants, flat = np.empty(len(self.cells)), np.empty(len(self.cells), dtype=bool)
        reach = np.abs(self._coordinates).max(axis=0)
        for part in chunks(len(self.cells), 16):
            edges = self.corners(self.cells[part])[1:]
            determinants[part] = Frames(edges).determinant
            flat[part] = flat_simplices(edges, reach.take(self.cells[part].T).max(axis=0))
        return determinants, flat

    @cached_property
    def cell_measures(self) -> Array:
        """The length, area or volume of each cell."""
        return read_only(np.abs(self._sizes[0]) / factorial(self.dim))

    @property
    def measure(self) -> float:
        """The total length, area or volume."""
        return float(self.cell_measures.sum())

    @cached_property
    def degenerate_cells(self) -> Array:
        """The numbers of the cells that are flat to the round-off of their coordinates."""
        return read_only(np.flatnonzero(self._sizes[1]))

    @cached_property
    def repeated_cells(self) -> Array:
        """The numbers of the cells that have the same points as an earlier one."""
        return read_only(np.flatnonzero(first_equal(self.cells) != np.arange(len(self.cells))))

    def require_sound(self) -> None:
        """Raise a `WhitneyError` if a cell is degenerate or repeated."""
        if len(flat := self.degenerate_cells):
            others = f" (so are {listing(flat[1:])})" if len(flat) > 1 else ""
            raise WhitneyError(
                f"cell {flat[0]} is degenerate{others}: its points {self.cells[flat[0]].tolist()} "
                f"do not span {self.dim} dimensions; remove or repair it"
            )
        if len(repeated := self.repeated_cells):
            raise WhitneyError(
                f"cells {listing(repeated)} repeat earlier cells and would count twice; remove them"
            )

    @cached_property
    def orientation(self) -> Array:
        """For each row of ``entities(n)``, +1 if it is positively oriented and -1 if not.

        Where n = d the coordinates decide. An embedded mesh is oriented consistently on each
        connected piece, like most of its cells; a one-sided or non-manifold one is refused.
        """
        given = permutation_signs(self.topology.ranks(self.cells))
        if self.dim == self.embedding_dim:
            return read_only(given * np.sign(self._sizes[0]))
        return read_only(consistent_signs(self.topology, given))

    @cached_property
    def normals(self) -> Array:
        """The unit normal (E, d) of each cell of a surface in 3-D or a curve in 2-D."""
        if self.embedding_dim != self.dim + 1:
            raise WhitneyError(
                f"cells of dimension {self.dim} in {self.embedding_dim}-D have no single normal"
            )
        frames = self.frames(oriented=True)
        vectors = flux_signs(self.embedding_dim).T @ minors(frames.edges) / frames.determinant
        return read_only(vectors.T.copy())

    @cached_property
    def locator(self) -> "Locator":
        """The search tree over the cells."""
        from .location import Locator

        self.require_sound()
        return Locator(self)

    @cached_property
    def clipper(self) -> "Clipper":
        """The walls of the cells, which cut supports into pieces."""
        from .clipping import Clipper

        return Clipper(self)

    def as_points(self, points: ArrayLike) -> Array:
        """Return `points` with shape (P, d). Further coordinates are accepted, up to three in all.

        A point for which those are not zero is not in the mesh, and becomes NaN.
        """
        array, d = as_numbers(points, "points", real=True), self.embedding_dim
        if array.ndim == 1 and 1 < d < len(array):
            array = array[None]
        if array.ndim != 2 or not d < array.shape[1] <= 3:
            return as_points(array, d)
        aside = np.abs(array[:, d:]).max(axis=1) <= 1e-12 * np.ptp(self._coordinates, axis=1).max()
        if len(array) == d and not aside.all():
            return as_points(array, d)  # more likely transposed
        return np.where(aside[:, None], array[:, :d], np.nan)

    def locate(self, points: ArrayLike, tolerance: float = 0.0, workers: int = 1) -> Array:
        """The cell (P,) that holds each point (P, d), or -1.

        A point on a face that cells share gets the lowest-numbered of them. `tolerance` is a
        distance by which a point may miss the mesh, on top of round-off; it then gets the nearest
        cell. `workers` is the number of threads, or -1 for all cores.
        """
        return self.locator.locate(self.as_points(points), tolerance, workers)

    def matches(self, other: object) -> bool:
        """Whether `other` has the same points and cells, so that coefficients carry over."""
        return other is self or (
            isinstance(other, Mesh)
            and np.array_equal(self.points, other.points)
            and np.array_equal(self.cells, other.cells)
            and np.array_equal(self.topology.cells, other.topology.cells)
        )

    def __repr__(self) -> str:
        return (
            f"<Mesh: {len(self.cells)} cells of dimension {self.dim}, "
            f"{len(self.points)} points in {self.embedding_dim}-D>"
        )


def _as_data(data: Mapping[str, ArrayLike] | None, count: int, each: str) -> dict[str, Array]:
    arrays = {name: read_only(np.array(values)) for name, values in (data or {}).items()}
    for name, array in arrays.items():
        if array.shape[:1] != (count,):
            raise WhitneyError(
                f"{each}_data[{name!r}] needs {count} rows, one per {each}, not shape {array.shape}"
            )
    return arrays


def _as_labels(labels: ArrayLike | None, name: str, count: int) -> Array | None:
    if labels is None:
        return None
    array = as_indices(labels, name, 2**63 - 1)
    if array.shape != (count,):
        raise WhitneyError(f"{name} must have shape ({count},), not {array.shape}")
    return read_only(array.copy())


def require_mesh(mesh: object) -> Mesh:
    """Refuse anything but a `Mesh` with sound cells."""
    if not isinstance(mesh, Mesh):
        raise WhitneyError(
            f"expected a whitneyfe Mesh, not {type(mesh).__module__}.{type(mesh).__name__}; "
            "read_mesh reads a file, and as_mesh converts a meshio or pyvista object"
        )
    mesh.require_sound()
    return mesh
