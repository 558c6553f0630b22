"""The members of `Mesh` that tell its faces, measures and orientation."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_integer, as_numbers, as_points
from ..._util.arrays import ALL, Array, Which, read_only
from ...errors import WhitneyError
from ...reference.frames import Frames
from .soundness import CheckedCells

# A point is in the plane of a mesh if its further coordinates are this small, beside the mesh.
_IN_PLANE = 1e-12


class ShapedCells(CheckedCells):
    """A base of `Mesh`, which passes on what its geometry knows."""

    def entities(self, k: int) -> Array:
        """The vertices, edges, faces or cells of the mesh.

        Parameters
        ----------
        k : int
            Their dimension, from 0 to n.

        Returns
        -------
        (F, k+1) int array
            A row for each, with its point numbers in ascending order, which orients it. The rows
            are in lexicographic order, except that for k = n they follow `cells`. On a
            periodic mesh a point counts as the lowest one that it is joined to, and a face on a
            seam comes once.

        Examples
        --------
        >>> wf.Mesh.box(2, 1).entities(1).tolist()
        [[0, 1], [0, 2], [0, 3], [1, 3], [2, 3]]
        """
        return self._geometry.topology.entities(as_integer(k, "k", 0, self._geometry.n))

    @property
    def cell_measures(self) -> Array:
        """The length, area or volume of each cell, (E,).

        >>> wf.Mesh.box(2, 1).cell_measures
        array([0.5, 0.5])
        """
        return self._geometry.measures

    @property
    def measure(self) -> float:
        """The total length, area or volume.

        >>> wf.Mesh.box(2, 2).measure
        1.0
        """
        return float(self.cell_measures.sum())

    @property
    def orientation(self) -> Array:
        """For each row of ``entities(n)``, +1 if it is positively oriented and -1 if not.

        Where n = d the coordinates decide. An embedded mesh is oriented consistently on each
        connected piece, like most of its cells; a one-sided or non-manifold one is refused.

        >>> wf.Mesh.box(2, 1).orientation
        array([ 1., -1.])
        """
        return self._geometry.orientation

    @cached_property
    def normals(self) -> Array:
        """The unit normal (E, d) at the centre of each cell of a surface in 3-D or a curve in 2-D.

        >>> wf.Mesh([[0, 0, 1], [1, 0, 1], [0, 1, 1]], [[0, 1, 2]]).normals
        array([[0., 0., 1.]])
        """
        n = self._geometry.n
        d = self._geometry.d
        if d != n + 1:
            raise WhitneyError(f"cells of dimension {n} in {d}-D have no single normal")
        return read_only(self._geometry.normals())

    # Plumbing

    def as_points(self, points: ArrayLike) -> Array:
        """Return `points` with shape (P, d). Further coordinates are accepted, up to three in all.

        A point for which those are not zero is not in the mesh, and becomes NaN.
        """
        array = as_numbers(points, "points", real=True)
        d = self._geometry.d
        if array.ndim == 1 and 1 < d < len(array):
            array = array[None]
        if array.ndim != 2 or not d < array.shape[1] <= 3:
            return as_points(array, d)
        in_plane = np.abs(array[:, d:]).max(axis=1) <= _IN_PLANE * self._geometry.extent
        if len(array) == d and not in_plane.all():
            return as_points(array, d)  # more likely transposed
        return np.where(in_plane[:, None], array[:, :d], np.nan)

    def corners(self, simplices: Array) -> Array:
        """See `Geometry.corners_of`."""
        return self._geometry.corners_of(simplices)

    def frames(self, cells: Which = ALL, oriented: bool = False) -> Frames:
        """See `Geometry.frames`."""
        return self._geometry.frames(cells, oriented)

    def barycentric(self, points: Array, cells: Array) -> Array:
        """See `Geometry.barycentric`."""
        return self._geometry.barycentric(points, cells)

    def cartesian(self, barycentric: Array, cells: Which = ALL) -> Array:
        """See `Geometry.positions`."""
        return self._geometry.positions(barycentric, cells)

    def place(self, supports: Array, simplices: Array) -> Array:
        """Like `Geometry.place`, in rows of point numbers (E, m+1)."""
        placed = supports @ self._geometry.vertices_of(simplices)[:, None]
        return placed.reshape(-1, *placed.shape[2:])
