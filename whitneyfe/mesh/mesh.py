"""A simplicial mesh, and the ways to build one. Its other members are in `members`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import WhitneyError
from .geometry.base import Geometry, traits_of
from .geometry.box import box_sides, unit_box
from .geometry.defects import require_matching_sides
from .geometry.inputs import as_cells, as_coordinates, as_data, as_labels
from .geometry.placement import placement
from .members.reshaping import ReshapedCells
from .members.search import SearchedCells
from .parts.selection import GroupLookup, Keys
from .parts.submesh import Submesh
from .polytopes.owner import face_cells, polygon_cells
from .polytopes.rings import Rows
from .topology.groups import Group, as_group

_ARGUMENTS = (
    *("points", "cells", "groups", "point_data", "cell_data", "parents", "global_ids"),
    *("nodes", "radius", "shifts", "keep_axes"),
)


class Mesh(ReshapedCells, SearchedCells):
    """Simplices of one dimension n that meet face to face, in R^d with d >= n.

    Parameters
    ----------
    points : (V, d) array
        A row of coordinates for each point. Trailing coordinates that are zero everywhere are
        dropped, unless `keep_axes` is set.
    cells : (E, n+1) int array
        A row for each cell, with its point numbers, from 0 and in any order.
    groups : mapping, optional
        From names to a `Group`, or to rows of point numbers.
    point_data, cell_data : mapping, optional
        From names to arrays with a row for each point or cell.
    parents : (E,) int array, optional
        For cells that were split from larger ones, the number of each one's parent.
    global_ids : (V,) int array, optional
        For one part of a larger mesh, the numbers of its points in the whole. They then take the
        place of the point numbers in every order and orientation.
    nodes : (E, N, d) array, optional
        For curved cells of a degree p up to 10, their equally spaced Lagrange nodes. Node a has the
        barycentric coordinates a / p, for the vertices as the cell lists them, and the a descend
        lexicographically: a quadratic triangle has 200, 110, 101, 020, 011, 002.
    radius : float, optional
        Puts the cells on this sphere; see `on_sphere`.
    shifts : (s, d) array, optional
        Joins the sides that differ by these; see `periodic`.
    check : bool
        False admits degenerate, inverted and repeated cells, to inspect them. Spaces refuse them.
    keep_axes : bool
        True keeps all d coordinates, so that a surface at z = 0 stays one in space, with a normal.

    Attributes
    ----------
    points, cells, parents, global_ids : array
        Read-only copies of the arguments; the last two may be None.
    nodes, radius, shifts
        Likewise. They are None for a mesh that is straight, on no sphere, or not periodic.
    keep_axes : bool
        The argument.

    Notes
    -----
    Points at which a field is evaluated may still have the coordinates that were dropped. A cell is
    degenerate if it is no thicker than the round-off of its coordinates. The first space on a mesh
    warns of `folded_cells`, and the first conforming one of `hanging_nodes`.

    A curved cell is inverted if its Jacobian changes its sign, or if on a surface it turns by a
    right angle from its centre. That is tested on a lattice of order n p, and on one four times as
    fine where the Jacobian gets small.

    Files number their groups anew in each dimension. Where a tag could mean two groups, a call asks
    for the name. But `boundary`, `MeshField.trace` and `MeshSpace.boundary_dofs` take the group of
    the highest dimension below the cells. A group that is named "boundary" takes the place of the
    whole boundary.

    Examples
    --------
    >>> wf.Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 3, 2]])
    <Mesh: 2 cells of dimension 2, 4 points in 2-D>
    """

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
        nodes: ArrayLike | None = None,
        radius: float | None = None,
        shifts: ArrayLike | None = None,
        keep_axes: bool = False,
    ) -> None:
        is_part = global_ids is not None
        coordinates = as_coordinates(points, is_part)
        count, d = coordinates.shape
        self.cells = as_cells(cells, count, d, is_part)
        self.keep_axes = bool(keep_axes)
        placed = placement(coordinates, self.cells, nodes, radius, shifts, is_part)
        if self.keep_axes:
            placed = placed.with_axes(d)
        self.points, self.nodes, self.radius, self.shifts, self._twins = placed
        self._groups = {
            name: as_group(name, group, count, self.dim) for name, group in (groups or {}).items()
        }
        self._point_data = as_data(point_data, count, "point")
        self._cell_data = as_data(cell_data, len(self.cells), "cell")
        self.parents = as_labels(parents, "parents", len(self.cells))
        self.global_ids = as_labels(global_ids, "global_ids", count)
        if self.global_ids is not None and not np.diff(np.sort(self.global_ids)).all():
            raise WhitneyError("global_ids must be distinct: two points have the same one")
        if check:
            self.require_sound()
        require_matching_sides(self._geometry)

    @classmethod
    def box(cls, dim: int, divisions: int | tuple[int, ...], *, sides: bool = False) -> "Mesh":
        """The unit box, with each of its small cubes cut into dim! cells.

        Parameters
        ----------
        dim : int
            The dimension of the box, from 1 to 8.
        divisions : int or tuple of int
            The number of cubes along every axis, or one number for each axis.
        sides : bool
            Whether to name the sides: the groups "xmin", "xmax", "ymin", "ymax", "zmin" and "zmax",
            then "x4min" and so on, with the tags 1, 2, ....

        Returns
        -------
        Mesh
            Its cells are positively oriented.

        Examples
        --------
        >>> wf.Mesh.box(2, (4, 3))
        <Mesh: 24 cells of dimension 2, 20 points in 2-D>
        >>> list(wf.Mesh.box(2, 1, sides=True).groups)
        ['xmin', 'xmax', 'ymin', 'ymax']
        """
        points, cells = unit_box(dim, divisions)
        return cls(points, cells, groups=box_sides(points, cells) if sides else None)

    @classmethod
    def from_polygons(
        cls,
        points: ArrayLike,
        polygons: Rows,
        *,
        groups: Mapping[str, Group | ArrayLike] | None = None,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
    ) -> "Mesh":
        """Polygons in the plane or in space, each split into triangles between its corners.

        Parameters
        ----------
        points : (V, 2) or (V, 3) array
            A row of coordinates for each point.
        polygons : rows of int
            The point numbers of each polygon, from 0, in their order around it. The rows may be
            ragged, masked or padded with -1. A polygon need not be convex.
        groups : mapping, optional
            From names to numbers of polygons, or to rows of point numbers as in `Mesh`.
        point_data, cell_data : mapping, optional
            From names to arrays with a row for each point or polygon.

        Returns
        -------
        Mesh
            Its `parents` give the polygon of each triangle.

        Examples
        --------
        >>> points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]]
        >>> wf.Mesh.from_polygons(points, [[0, 1, 2, 3], [1, 4, 2]]).parents
        array([0, 0, 1])
        """
        return cls(**polygon_cells(points, polygons).arguments(groups, point_data, cell_data))

    @classmethod
    def from_faces(
        cls,
        points: ArrayLike,
        faces: Rows,
        owner: ArrayLike,
        neighbour: ArrayLike,
        *,
        groups: Mapping[str, Group | ArrayLike] | None = None,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
    ) -> "Mesh":
        """Polyhedra, as a finite-volume code holds them, each split into tetrahedra.

        A cell must have a point from which it sees all its faces. Faces need not be plane.

        Parameters
        ----------
        points : (V, 3) array
            A row of coordinates for each point.
        faces : rows of int
            All faces, each once, as the rows of `from_polygons` and either way round. Rows of two
            points are the sides of polygons, which may lie in the plane.
        owner, neighbour : (F,) int array
            The cells on the two sides of each face, from 0. On the boundary the neighbour is -1,
            or the array ends before those faces.
        groups : mapping, optional
            From names to numbers of faces, or to rows of point numbers as in `Mesh`.
        point_data, cell_data : mapping, optional
            From names to arrays with a row for each point or polyhedron.

        Returns
        -------
        Mesh
            Its `parents` give the polyhedron of each tetrahedron. Any new points, inside the cells,
            follow the given ones.

        Examples
        --------
        >>> points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 3]]
        >>> faces = [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
        >>> wf.Mesh.from_faces(points, faces, owner=[0] * 5, neighbour=[]).measure
        1.0
        """
        split = face_cells(points, faces, owner, neighbour)
        return cls(**split.arguments(groups, point_data, cell_data))

    def _with(self, **changes: Any) -> "Mesh":
        kept = {name: getattr(self, name) for name in _ARGUMENTS}
        return Mesh(**kept | changes)

    def boundary(self, group: Keys | None = None) -> "Mesh":
        """The boundary, or the faces of some groups, as a mesh.

        Parameters
        ----------
        group : str, int or a list of those, optional
            Names or tags. A group of cells stands for the boundary of that region.

        Returns
        -------
        Mesh
            It is oriented outward, or inside the mesh as in `MeshField.integrate`. It has the
            points of those faces in their old order, with all their coordinates and data, and what
            is left of the groups. It is as curved as the mesh, and periodic where its own sides
            match. The arcs of a sphere become polynomials of a degree up to 10.

        Notes
        -----
        Those polynomials follow an arc of 20 degrees to 1e-13, one of 45 to 3e-9, and one of 90 to
        2e-5. Totals and matrices use the arcs themselves.

        Points make no mesh, so the ends of a line have totals and matrices, but no boundary mesh
        and no trace. A boundary that touches itself, as that of a chequerboard does, has no
        orientation, so a flux has no trace there either.

        Examples
        --------
        >>> bottom = wf.Mesh.box(3, 1, sides=True).boundary("zmin")
        >>> bottom.normals + 0.0
        array([[ 0.,  0., -1.],
               [ 0.,  0., -1.]])
        """
        return mesh_of_faces(self, Submesh(self._parts.true_surface(group)))

    def __repr__(self) -> str:
        parts = [
            f"{len(self.cells)} cells of dimension {self.dim}",
            f"{len(self.points)} points in {self.embedding_dim}-D",
            *traits_of(self.degree, self.radius, self.shifts is not None),
        ]
        return f"<Mesh: {', '.join(parts)}>"

    # Plumbing

    def matches(self, other: object) -> bool:
        """Whether `other` has the same points and cells, so that coefficients carry over."""
        return isinstance(other, Mesh) and self._geometry.matches(other._geometry)


def cut_open(mesh: Mesh) -> Mesh:
    """A periodic mesh without its seams, whose cells keep the order of their vertices.

    So a field's coefficients in each cell carry over. Any other mesh is returned as it is.
    """
    return mesh if mesh.shifts is None else mesh._cut_open


def geometry_of(mesh: Mesh) -> Geometry:
    """Where the cells of a mesh are."""
    return mesh._geometry


def parts_of(mesh: Mesh) -> GroupLookup:
    """The groups of a mesh, as the operators take them."""
    return mesh._parts


def mesh_of_faces(mesh: Mesh, submesh: Submesh) -> Mesh:
    """See `Mesh.boundary`."""
    used = submesh.used
    ids = mesh.global_ids if mesh._parts.is_partial else None
    surface = Mesh(
        **submesh.arguments(),
        point_data={name: data[used] for name, data in mesh.point_data.items()},
        global_ids=None if ids is None else ids[used],
        keep_axes=True,
    )
    shifts = submesh.shifts()
    try:
        return surface if shifts is None else surface.periodic(shifts)
    except WhitneyError:  # it crosses a seam, but its own sides do not match
        return surface


def require_mesh(mesh: object) -> Mesh:
    """Refuse anything but a `Mesh` with sound cells."""
    if not isinstance(mesh, Mesh):
        raise WhitneyError(
            f"expected a whitneyfe Mesh, not {type(mesh).__module__}.{type(mesh).__name__}; "
            "read_mesh reads a file, and as_mesh converts a meshio or pyvista object"
        )
    mesh.require_sound()
    return mesh
