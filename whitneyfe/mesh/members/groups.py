"""The members of `Mesh` for its groups and data, and integrals over the groups."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType

from ..._util.arrays import Array, squeeze_scalar
from ..._util.mpi import is_one_of_several
from ...element.forms import MeshForm
from ..operators.on_parts.totals import total
from ..parts.selection import GroupLookup, Keys
from ..topology.groups import Group
from .soundness import CheckedCells


class GroupedCells(CheckedCells):
    """A base of `Mesh`, whose constructor sets the three dictionaries."""

    _groups: dict[str, Group]
    _point_data: dict[str, Array]
    _cell_data: dict[str, Array]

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

    # Plumbing

    @cached_property
    def _parts(self) -> GroupLookup:
        ids = self.global_ids
        if ids is None:
            return GroupLookup(self._geometry, self._groups, is_partial=False)
        # In a single process, ids that run from 0 without a gap are those of a whole mesh.
        is_partial = len(self.cells) == 0 or ids.max() >= len(ids) or is_one_of_several()
        return GroupLookup(self._geometry, self._groups, is_partial)
