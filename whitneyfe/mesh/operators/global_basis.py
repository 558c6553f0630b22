"""What the operators work on: shape functions carried to every cell, and a sum of them."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import ALL, Array, Which
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy, value_size
from ...reference.unknowns import FaceUnknowns, TrimmedUnknowns
from ..geometry.base import Geometry
from ..geometry.maps import CellMaps, transform
from ..topology.dofmap import DofMap


class GlobalBasis(NamedTuple):
    """The basis of a space on a mesh.

    Attributes
    ----------
    geometry : Geometry
    dofmap : DofMap
    local : Expansion
        The N shape functions on the unit simplex, in the order of a cell's unknowns.
    proxy : {"components", "flux"}
        What the values of a form mean.
    unknowns : FaceUnknowns or None
        Those of a cell, if they are weights and not the coefficients of a user's basis.
    """

    geometry: Geometry
    dofmap: DofMap
    local: Expansion
    proxy: Proxy
    unknowns: FaceUnknowns | None = None

    @property
    def k(self) -> int:
        """The degree of the forms."""
        return self.local.k

    @property
    def is_trimmed(self) -> bool:
        """Whether these are the library's own shape functions of a trimmed space."""
        return isinstance(self.unknowns, TrimmedUnknowns)

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return len(self.geometry.topology.listed_cells)

    @property
    def value_size(self) -> int:
        """The number C of values that a form has at a point."""
        return value_size(self.geometry.n, self.geometry.d, self.k, self.proxy)

    @property
    def needs_orientation(self) -> bool:
        """Whether the values are fluxes or densities on an embedded mesh."""
        is_twisted = self.k == self.geometry.n or self.proxy == "flux"
        return self.geometry.is_embedded and is_twisted

    def maps(self, barycentric: Array, cells: Which = ALL) -> CellMaps:
        """`Geometry.maps`, oriented if the values need it."""
        return self.geometry.maps(barycentric, cells, self.needs_orientation)

    def push(self, barycentric: Array, cells: Which = ALL) -> Array:
        """Matrices (E, Q or 1, C, C_ref) from components on the unit simplex to values."""
        return self.maps(barycentric, cells).push(self.k, self.proxy)


def block_supports(basis: GlobalBasis) -> dict[int, Array]:
    """By dimension, the small simplices (U, k+1, m+1) of the unknowns that an m-face holds."""
    unknowns = basis.unknowns
    assert unknowns is not None
    return {m: unknowns.supports(m)[-block.per_face :] for m, block in basis.dofmap.blocks.items()}


def unknown_vertices(basis: GlobalBasis) -> Array:
    """The vertices (dim, k+1, d) of the small simplex of each unknown, where those are weights."""
    return np.concatenate([basis.geometry.place(inner) for inner in block_supports(basis).values()])


class PiecewiseForm(NamedTuple):
    """A member of a space on a mesh: one coefficient for each function of a basis."""

    basis: GlobalBasis
    coefficients: Array

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """Complex if the coefficients or the shape functions are."""
        return np.result_type(self.coefficients, self.basis.local.dtype)

    def local_coefficients(self, cells: Which = ALL) -> Array:
        """The coefficients (E, N) of the shape functions of the given cells."""
        return self.basis.dofmap.gather(self.coefficients, cells)

    def components(self, table: Array, cells: Which = ALL) -> Array:
        """Components (E, Q, C_ref) on the unit simplex, from a table (Q, N, C_ref) of the basis."""
        return np.tensordot(self.local_coefficients(cells), table, axes=(1, 1))

    def sample(self, barycentric: Array, cells: Which = ALL, table: Array | None = None) -> Array:
        """Values (E, Q, C) at the same coordinates (Q, n+1) in each cell.

        `table` is ``basis.local.tabulate(barycentric)``, for a caller that goes chunk by chunk.
        """
        if table is None:
            table = self.basis.local.tabulate(barycentric)
        return transform(self.basis.push(barycentric, cells), self.components(table, cells))
