"""The members of `Mesh` that find the cells at points and along supports."""

from functools import cached_property
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..._util.arrays import Array
from .shape import ShapedCells

if TYPE_CHECKING:
    from ..geometry.affine.clipping import Clipper
    from ..geometry.affine.location import Locator


class SearchedCells(ShapedCells):
    """A base of `Mesh`. It builds each search when that is first used."""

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

    # Plumbing

    @cached_property
    def locator(self) -> "Locator":
        """The search tree over the cells."""
        self.require_sound()
        return self._geometry.make_locator()

    @cached_property
    def clipper(self) -> "Clipper":
        """What cuts supports into pieces that each lie in one cell."""
        return self._geometry.make_clipper(self.locator)
