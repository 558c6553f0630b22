"""A simplicial mesh."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_integer
from .._util.arrays import Array, read_only, squeeze_scalar
from .._util.mpi import is_one_of_several
from ..element.forms import MeshForm
from ..errors import WhitneyError
from .geometry.base import Geometry
from .geometry.box import box_sides, unit_box
from .geometry.defects import require_matching_sides
from .geometry.inputs import as_cells, as_coordinates, as_data, as_labels
from .geometry.periodic.period import as_shifts, kept_shifts
from .geometry.placement import Placement, placement
from .geometry.polynomial.nodes import MAX_DEGREE, moved_nodes, node_degree
from .geometry.refinement import Refinement
from .geometry.sphere.cells import common_radius, onto_sphere
from .members.shape import ShapedCells
from .operators.on_parts.totals import total
from .parts.selection import Keys, Parts
from .parts.submesh import Submesh
from .polytopes.owner import face_cells, polygon_cells
from .polytopes.rings import Rows
from .topology.entities import Topology
from .topology.groups import Group, as_group

if TYPE_CHECKING:
    from .geometry.affine.clipping import Clipper
    from .geometry.affine.location import Locator

_ARGUMENTS = (
    *("points", "cells", "groups", "point_data", "cell_data", "parents", "global_ids"),
    *("nodes", "radius", "shifts", "keep_axes"),
)


class Mesh(ShapedCells):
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

    points: Array
    cells: Array
    parents: Array | None
    global_ids: Array | None
    nodes: Array | None = None
    radius: float | None = None
    shifts: Array | None = None
    keep_axes: bool = False
    _twins: Array | None = None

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
        if self.keep_axes and radius is None:
            placed = _with_axes(placed, d)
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
        if self.shifts is not None:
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

    def curved(self, onto: Callable[[Array], Any], degree: int = 4) -> "Mesh":
        """The mesh with polynomial cells, whose Lagrange nodes a function has moved.

        Parameters
        ----------
        onto : callable
            From points (P, d) to their new places. It gets all nodes, vertices and inner ones too.
            For the full order it must be smooth in each cell.
        degree : int
            That of the cells, from 1 to 10. It should be at least the order r of the fields.

        Returns
        -------
        Mesh
            It has the same cells, groups and data. A periodic mesh keeps its seams.

        Notes
        -----
        Matrices and norms take a rule whose degree grows with that of the cells. On tetrahedra it
        is one of Xiao and Gimbutas, up to degree 15. A constant vector lies in the space for k = 1
        if r is at least the degree of the cells, but for other k only to the order of the method.
        Cells that are thinner than their bulge slow every search down, by up to a hundred times.

        Examples
        --------
        >>> arch = wf.Mesh.box(2, 2).curved(lambda p: (p[:, 0], p[:, 1] * (1 + p[:, 0] ** 2)), 3)
        >>> round(arch.measure, 12)
        1.333333333333
        """
        degree = as_integer(degree, "degree", 1, MAX_DEGREE)
        points, nodes = moved_nodes(self._without_seams(), self.points, onto, degree)
        shifts = None
        if self.shifts is not None and self._twins is not None:
            shifts = kept_shifts(self.shifts, self._twins, self.points, points)
        return self._with(points=points, nodes=nodes, radius=None, shifts=shifts)

    def on_sphere(self, radius: float | None = None) -> "Mesh":
        """The mesh on a sphere about the origin, exactly: each triangle as seen from there.

        A point then stands for its ray, a segment for the shorter arc of its great circle, and a
        triangle for the spherical one. The cells are oriented outward. Segments in the plane go
        onto a circle.

        Parameters
        ----------
        radius : float, optional
            The points move along their rays to this distance. By default it is the one they have.

        Returns
        -------
        Mesh
            It has the same cells, groups and data.

        Examples
        --------
        >>> octant = wf.Mesh(np.eye(3), [[0, 1, 2]]).on_sphere()
        >>> round(octant.measure / np.pi, 12)
        0.5
        """
        if radius is None:
            used = np.unique(self.cells)
            onto_sphere(self.points, self.cells, 1.0)  # refuses other dimensions first
            radius = common_radius(self.points[used])
        return self._with(radius=radius, nodes=None)

    def periodic(self, shifts: ArrayLike) -> "Mesh":
        """The mesh with the sides joined that differ by a shift.

        The points and cells stay, but joined points are one vertex. Points and supports may then
        lie in any period. A period needs three cells across.

        Parameters
        ----------
        shifts : (s, d) array
            A row for each periodic direction. They add to those that the mesh has. Points that
            miss their partners by less than 1/1000 of the shortest edge are moved onto them.

        Returns
        -------
        Mesh
            It has the same cells, groups and data.

        Examples
        --------
        >>> torus = wf.Mesh.box(2, 3).periodic([[1, 0], [0, 1]])
        >>> [len(torus.entities(k)) for k in range(3)]
        [9, 27, 18]
        """
        added = as_shifts(shifts, self.embedding_dim)
        return self._with(shifts=added if self.shifts is None else np.vstack([self.shifts, added]))

    def refine(self) -> "Mesh":
        """The mesh with every edge halved, and so each cell cut into 2^n.

        Returns
        -------
        Mesh
            It has the same shape, groups and shifts, and begins with the same points. The children
            of a cell follow each other, and take its data and its parent, or it as their parent.
            Point data are averaged along the edges, unless they are integers or text.

        Examples
        --------
        >>> wf.Mesh.box(2, 1).refine().parents
        array([0, 0, 0, 0, 1, 1, 1, 1])
        """
        if self.global_ids is not None:
            raise WhitneyError(
                "a part with global_ids cannot number its new points; refine the whole mesh"
            )
        self.require_sound()
        halves = Refinement(self._without_seams(), self.points)
        coarse = np.repeat(np.arange(len(self.cells)), 2**self.dim)
        return self._with(
            points=halves.points,
            cells=halves.rows(self.cells, "the cells"),
            groups={
                name: Group(halves.rows(group.simplices, f"group {name!r}"), group.tag)
                for name, group in self.groups.items()
            },
            point_data={name: halves.point_data(data) for name, data in self.point_data.items()},
            cell_data={name: data[coarse] for name, data in self.cell_data.items()},
            parents=coarse if self.parents is None else self.parents[coarse],
            nodes=None if self.nodes is None else halves.nodes(self.degree),
        )

    def _without_seams(self) -> Geometry:
        """The geometry of the same cells, in which no points are joined."""
        if self.shifts is None:
            return self._geometry
        placed = Placement(self.points, self.nodes, self.radius, None, None)
        return placed.geometry(Topology(self.cells, len(self.points)))

    def _with(self, **changes: Any) -> "Mesh":
        """A mesh with the same arguments, but for these."""
        kept = {name: getattr(self, name) for name in _ARGUMENTS}
        return Mesh(**kept | changes)

    @property
    def degree(self) -> int:
        """The degree of the cells' `nodes`; 1 if they have none.

        >>> wf.Mesh.box(2, 1).curved(np.exp, 3).degree
        3
        """
        return 1 if self.nodes is None else node_degree(self.dim, self.nodes.shape[1])

    @property
    def dim(self) -> int:
        """The dimension n of the cells.

        >>> wf.Mesh.box(3, 1).dim
        3
        """
        return int(self.cells.shape[1]) - 1

    @property
    def embedding_dim(self) -> int:
        """The number d of coordinates of a point.

        >>> wf.Mesh(np.eye(3), [[0, 1, 2]]).embedding_dim
        3
        """
        return int(self.points.shape[1])

    @property
    def groups(self) -> Mapping[str, Group]:
        """The physical groups and other named sets, by name.

        >>> wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], groups={"inlet": [[0]]}).groups["inlet"].dim
        0
        """
        return MappingProxyType(self._groups)

    @property
    def point_data(self) -> Mapping[str, Array]:
        """Arrays with a row for each point, by name.

        >>> wf.Mesh([0, 1], [[0, 1]], point_data={"T": [20, 25]}).point_data["T"]
        array([20, 25])
        """
        return MappingProxyType(self._point_data)

    @property
    def cell_data(self) -> Mapping[str, Array]:
        """Arrays with a row for each cell, by name.

        >>> wf.Mesh([0, 1], [[0, 1]], cell_data={"sigma": [5.0]}).cell_data["sigma"]
        array([5.])
        """
        return MappingProxyType(self._cell_data)

    def cells_in(self, group: Keys) -> Array:
        """The cells of a region.

        Parameters
        ----------
        group : str, int or a list of those
            Names or tags of groups of cells.

        Returns
        -------
        int array
            The numbers of the cells, in ascending order.

        Examples
        --------
        >>> wf.Mesh([0, 1, 2], [[0, 1], [1, 2]], groups={"iron": [[2, 1]]}).cells_in("iron")
        array([1])
        """
        return self._parts.cells_in(group)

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

    def integrate(
        self,
        f: MeshForm,
        on: Keys | None = None,
        *,
        quadrature_degree: int | None = None,
        workers: int = 1,
    ) -> Array:
        """The integral of a function by volume, area or length, which needs no orientation.

        Parameters
        ----------
        f : callable, constant, dict or ByCell
            As in `project`, with any number C of components.
        on : str, int or a list of those, optional
            Groups of cells or of faces, or "boundary" for all of that. By default the whole mesh.
        quadrature_degree : int, optional
            A fixed rule. By default the degree rises in each cell until the integral settles, to
            about 1e-13 of its largest component.
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        (C,) array, or one number if C = 1
            The integral of each component.

        Examples
        --------
        >>> square = wf.Mesh.box(2, 2, sides=True)
        >>> square.integrate(lambda x: x, on="xmax")
        array([1. , 0.5])
        """
        self.require_sound()
        faces = self._parts.all_cells() if on is None else self._parts.domain(on)
        return squeeze_scalar(total(f, faces, quadrature_degree, workers))[()]

    def locate(self, points: ArrayLike, tolerance: float = 0.0, workers: int = 1) -> Array:
        """Find the cell that holds each point.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point.
        tolerance : float
            A distance by which a point may miss the mesh, on top of round-off. It then gets the
            nearest cell.
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        (P,) int array
            The number of each point's cell, or -1 if it is outside. A point on a face that cells
            share gets the lowest-numbered of them.

        Examples
        --------
        >>> wf.Mesh.box(2, 1).locate([[0.7, 0.2], [0.2, 0.7], [2.0, 0.0]])
        array([ 0,  1, -1])
        """
        return self.locator.locate(self.as_points(points), tolerance, workers)

    def __repr__(self) -> str:
        parts = [
            f"{len(self.cells)} cells of dimension {self.dim}",
            f"{len(self.points)} points in {self.embedding_dim}-D",
        ]
        if self.nodes is not None:
            parts.append(f"curved to degree {self.degree}")
        if self.radius is not None:
            parts.append(f"on the sphere of radius {self.radius:g}")
        if self.shifts is not None:
            parts.append("periodic")
        return f"<Mesh: {', '.join(parts)}>"

    # Plumbing

    @cached_property
    def topology(self) -> Topology:
        """Which entities belong to which."""
        return Topology(self.cells, len(self.points), self.global_ids, self._twins)

    @cached_property
    def _geometry(self) -> Geometry:
        placed = Placement(self.points, self.nodes, self.radius, self.shifts, self._twins)
        return placed.geometry(self.topology)

    @cached_property
    def _parts(self) -> Parts:
        ids = self.global_ids
        if ids is None:
            return Parts(self._geometry, self._groups, is_partial=False)
        # In a single process, ids that run from 0 without a gap are those of a whole mesh.
        is_partial = len(self.cells) == 0 or ids.max() >= len(ids) or is_one_of_several()
        return Parts(self._geometry, self._groups, is_partial)

    @cached_property
    def locator(self) -> "Locator":
        """The search tree over the cells."""
        from .geometry.choice import locator_of  # loads Numba

        self.require_sound()
        return locator_of(self._geometry)

    @cached_property
    def clipper(self) -> "Clipper":
        """The walls of the cells, which cut supports into pieces."""
        from .geometry.choice import clipper_of  # loads Numba

        return clipper_of(self.locator)

    def matches(self, other: object) -> bool:
        """Whether `other` has the same points and cells, so that coefficients carry over."""
        return isinstance(other, Mesh) and self._geometry.matches(other._geometry)


def _with_axes(placed: Placement, d: int) -> Placement:
    """The same with d coordinates again."""

    def padded(array: Array) -> Array:
        return read_only(np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, d - array.shape[-1])]))

    return placed._replace(
        points=padded(placed.points),
        nodes=None if placed.nodes is None else padded(placed.nodes),
        shifts=None if placed.shifts is None else padded(placed.shifts),
    )


def cut_open(mesh: Mesh) -> Mesh:
    """A periodic mesh without its seams, whose cells keep the order of their vertices.

    So a field's coefficients in each cell carry over. Any other mesh is returned as it is.
    """
    if mesh.shifts is None:
        return mesh
    order = np.argsort(mesh.topology.ranks(np.arange(len(mesh.points))), kind="stable")
    return mesh._with(shifts=None, global_ids=np.argsort(order), check=False)


def geometry_of(mesh: Mesh) -> Geometry:
    """Where the cells of a mesh are."""
    return mesh._geometry


def parts_of(mesh: Mesh) -> Parts:
    """The groups of a mesh, as the operators take them."""
    return mesh._parts


def mesh_of_faces(mesh: Mesh, submesh: Submesh) -> Mesh:
    """See `Mesh.boundary`."""
    used = submesh.used
    ids = mesh.global_ids if mesh._parts.is_partial else None
    surface = Mesh(
        **submesh.arguments(mesh.degree),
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
