"""The members of `Mesh` that make a curved, spherical, periodic or finer mesh from it."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_integer
from ..._util.arrays import Array
from ...errors import WhitneyError
from ..geometry.base import Geometry
from ..geometry.periodic.period import as_shifts, kept_shifts
from ..geometry.placement import Placement
from ..geometry.polynomial.nodes import MAX_DEGREE, moved_nodes
from ..geometry.refinement import Refinement
from ..geometry.sphere.cells import common_radius, onto_sphere
from ..topology.entities import Topology
from ..topology.groups import Group
from .groups import GroupedCells

if TYPE_CHECKING:
    from ..mesh import Mesh


class ReshapedCells(GroupedCells):
    """A base of `Mesh`, which supplies `_with`."""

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
        if self._twins is not None:
            shifts = kept_shifts(self._geometry.shifts, self._twins, self.points, points)
        return self._with(points=points, nodes=nodes, radius=None, shifts=shifts)

    def on_sphere(self, radius: float | None = None) -> "Mesh":
        """The mesh on a sphere about the origin, exactly: each triangle projected radially.

        Points are then projected radially onto the sphere. A segment means the shorter arc of its
        great circle, and a triangle the spherical one. The cells are oriented outward. Segments in
        the plane go onto a circle.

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
        return self._with(shifts=np.vstack([self._geometry.shifts, added]))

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

    @cached_property
    def _cut_open(self) -> "Mesh":
        """The same cells without seams. Their `global_ids` keep the order of their vertices."""
        order = np.argsort(self.topology.ranks(np.arange(len(self.points))), kind="stable")
        return self._with(shifts=None, global_ids=np.argsort(order), check=False)

    def _with(self, **changes: Any) -> "Mesh":
        """A mesh with the same arguments, but for these."""
        raise NotImplementedError
