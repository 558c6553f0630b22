"""The members of `Mesh` that find faulty cells, and the messages about them."""

from functools import cached_property

import numpy as np

from ..._util.arrays import Array, read_only
from ...errors import Phrase, WhitneyError, listing, warn
from ..geometry import defects
from ..topology.entities import first_equal
from .arrays import PlacedCells


class CheckedCells(PlacedCells):
    """A base of `Mesh`. Each test of the cells runs once."""

    @cached_property
    def degenerate_cells(self) -> Array:
        """The numbers of the cells that are flat to the round-off of their coordinates.

        >>> wf.Mesh([0, 1, 1], [[0, 1], [1, 2]], check=False).degenerate_cells
        array([1])
        """
        return read_only(np.flatnonzero(self._geometry.is_degenerate))

    @cached_property
    def repeated_cells(self) -> Array:
        """The numbers of the cells that have the same points as an earlier one.

        >>> wf.Mesh([0, 1], [[0, 1], [1, 0]], check=False).repeated_cells
        array([1])
        """
        cells = self._geometry.topology.listed_cells
        return read_only(np.flatnonzero(first_equal(cells) != np.arange(len(cells))))

    @cached_property
    def inverted_cells(self) -> Array:
        """The numbers of the curved cells that turn inside out somewhere.

        >>> wf.Mesh([0, 1], [[0, 1]], nodes=[[[0], [0.9], [1]]], check=False).inverted_cells
        array([0])
        """
        return read_only(self._geometry.inverted_cells())

    @cached_property
    def folded_cells(self) -> Array:
        """The numbers of the cells that lie on the same side of a face as their neighbour there.

        >>> wf.Mesh([0, 2, 1], [[0, 1], [1, 2]]).folded_cells
        array([0, 1])
        """
        self.require_sound()
        return read_only(defects.folded_cells(self._geometry))

    @cached_property
    def hanging_nodes(self) -> Array:
        """The numbers of the points that lie inside an edge or a face of a cell.

        >>> points = [[0, 0], [2, 0], [1, 1], [1, -1], [1, 0]]
        >>> wf.Mesh(points, [[0, 1, 2], [0, 4, 3], [4, 1, 3]]).hanging_nodes
        array([4])
        """
        self.require_sound()
        return read_only(defects.hanging_nodes(self._geometry))

    # Plumbing

    @cached_property
    def _torn_cells(self) -> Array:
        return self._geometry.torn_cells()

    @cached_property
    def _warned_of(self) -> set[str]:
        return set()

    def require_sound(self) -> None:
        """Raise a `WhitneyError` if a cell is degenerate, repeated, inverted or torn."""
        if len(flat := self.degenerate_cells):
            others = f" (so are {listing(flat[1:])})" if len(flat) > 1 else ""
            points = self._geometry.topology.listed_cells[flat[0]].tolist()
            raise WhitneyError(
                f"cell {flat[0]} is degenerate{others}: its points {points} "
                f"do not span {self._geometry.n} dimensions; remove or repair it"
            )
        if len(repeated := self.repeated_cells):
            raise WhitneyError(
                f"cells {listing(repeated)} repeat earlier cells and would count twice; remove them"
            )
        if len(inverted := self.inverted_cells):
            raise WhitneyError(
                f"curved cells {listing(inverted)} are inverted: the Jacobian of each changes its "
                "sign, or on a surface turns by a right angle. Refine the mesh there, or let the "
                "mesher untangle it"
            )
        if len(torn := self._torn_cells):
            raise WhitneyError(
                f"curved cells {listing(torn)} do not meet their neighbours: the two give their "
                "common face different nodes"
            )


def warn_of_defects(mesh: CheckedCells, conforming: bool) -> None:
    """Warn, once for a mesh, of what would make a space on it another than it seems."""
    if "folds" not in mesh._warned_of:
        if len(folded := mesh.folded_cells):
            warn(
                f"cells {listing(folded)} are folded: they lie on the same side of a face as their "
                "neighbour, so they overlap, and that part of the domain counts more than once. "
                "Repair the mesh; cells that wrap around a periodic domain do this too"
            )
        mesh._warned_of.add("folds")
    # A space that is not conforming has no continuity to lose.
    if conforming and "hanging nodes" not in mesh._warned_of:
        if len(hanging := mesh.hanging_nodes):
            warn(
                f"points {listing(hanging)} are hanging nodes: they lie inside a face of a cell, "
                "so the domain is cut there, and fields jump across the cut",
                cure=["make the cells meet face to face", Phrase("pass {}", conforming=False)],
            )
        mesh._warned_of.add("hanging nodes")
