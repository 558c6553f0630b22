"""Some faces of a mesh, as a mesh of their own."""

from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...reference.bernstein import node_coordinates
from ..geometry.base import Geometry
from ..topology.entities import Topology
from ..topology.groups import Group
from .orienting import NotOrientableError, oriented
from .selection import Faces


class Submesh:
    """The cells that some faces make, each listed in the order that orients it.

    Attributes
    ----------
    faces : Faces
    used : (V,) int array
        The ascending numbers of its points in the whole mesh.
    cells : (F, m+1) int array
        Rows of its own point numbers.
    """

    def __init__(self, faces: Faces) -> None:
        if len(faces.cells) == 0:
            raise WhitneyError(f"{faces.name} is empty, so it makes no mesh")
        if faces.m == 0:
            raise WhitneyError(
                f"{faces.name} consists of points, which make no mesh; evaluate a field there, or "
                "pass the group to integrate, mass_matrix or load_vector"
            )
        try:
            faces, signs = oriented(faces)
        except NotOrientableError:  # scalars and tangential parts need none
            signs = np.ones(len(faces.cells))
        self.faces = faces
        self._corners = faces.corners
        self._corners[signs < 0, :2] = self._corners[signs < 0, 1::-1]
        self._rows = faces.geometry.topology.cells[faces.cells[:, None], self._corners]
        self.used, numbers = np.unique(self._rows, return_inverse=True)
        self.cells = numbers.reshape(self._rows.shape)

    def arguments(self) -> dict[str, Any]:
        """Those of `Mesh` that the faces alone decide."""
        geometry = self.faces.geometry
        degree = geometry.face_degree(self._rows)
        return {
            "points": geometry.vertices_of(self.used),
            "cells": self.cells,
            "groups": self._groups(),
            "nodes": None if degree == 1 else self._nodes(degree),
        }

    def corners_of(self, rows: Array) -> Array:
        """Which vertices (F, m+1) of the whole's cell are the points of each face in these rows."""
        whole_rows = self.faces.geometry.topology.cells[self.faces.cells]
        return np.asarray((self.used[rows][:, :, None] == whole_rows[:, None]).argmax(axis=2))

    def _nodes(self, degree: int) -> Array:
        geometry = self.faces.geometry
        vertices = np.eye(geometry.n + 1)[self._corners]
        return geometry.positions(
            node_coordinates(self.faces.m, degree) @ vertices, self.faces.cells
        )

    def _groups(self) -> dict[str, Group]:
        """What is left of each group. One of cells gives their faces, and loses its tag."""
        faces = self.faces
        topology = faces.geometry.topology
        own = Topology(self._rows, topology.point_count)
        groups = {}
        for name, group in faces.parts.groups.items():
            if group.dim == topology.n:
                kept = Group(self.cells[np.isin(faces.cells, topology.find(group.simplices))])
            elif group.dim <= faces.m:
                rows = group.simplices[own.find(group.simplices) >= 0]
                kept = Group(np.searchsorted(self.used, rows), group.tag)
            else:
                continue
            # The parts of a larger mesh keep the same names.
            if len(kept.simplices) or faces.parts.is_partial:
                groups[name] = kept
        return groups

    def shifts(self) -> Array | None:
        """Those of the whole's periods across which the faces meet; None if there are none."""
        faces = self.faces
        geometry = faces.geometry
        has_both_sides = len(np.unique(faces.entities)) < len(faces.cells)
        shifts = geometry.shifts
        if len(shifts) == 0 or has_both_sides:
            return None
        count = geometry.topology.point_count
        joined = Topology(self._rows, count, twins=geometry.topology.ranks(np.arange(count)))
        one, other = joined.first_points_across()
        steps = (geometry.vertices_of(one) - geometry.vertices_of(other)) @ np.linalg.pinv(shifts)
        periods = np.unique(steps.round(), axis=0)
        periods = periods[periods.any(axis=1)]
        if len(periods) == 0:
            return None
        # The shortest first, since `Mesh` leaves out whole combinations of earlier ones.
        found = periods[::-1] @ shifts
        return found[np.argsort(np.linalg.norm(found, axis=1), kind="stable")]


def require_orientable(faces: Faces, own: Geometry) -> None:
    """Refuse a density on some faces if `own`, their mesh, has no orientation to give its sign."""
    try:
        own.orientation  # noqa: B018
    except WhitneyError:
        raise WhitneyError(
            f"the trace on {faces.name} is a density, which needs an oriented mesh, but those "
            "faces branch, touch themselves or are one-sided; take the trace on smaller groups"
        ) from None
