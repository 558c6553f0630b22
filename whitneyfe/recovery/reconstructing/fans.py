"""The cells around a vertex that hang together, where some facets part them."""

import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...mesh.topology.entities import Topology, local_subfaces


def borders(topology: Topology, regions: Array | None) -> Array:
    """A mask of the facets between cells of different `regions` (cells,)."""
    is_border = np.zeros(topology.count(topology.n - 1), dtype=bool)
    if regions is not None:
        facets, *slots = topology.neighbours()
        left, right = regions[np.array(slots) // (topology.n + 1)]
        is_border[facets[left != right]] = True
    return is_border


def fans(topology: Topology, is_border: Array) -> tuple[int, Array]:
    """The vertices, each split among the fans of cells that the facets `is_border` leave around it.

    Returns their number, and those (cells, n+1) of each cell. So two cells that meet only in a
    corner of a staircase share none.
    """
    n = topology.n
    if not is_border.any():
        return topology.count(0), topology.cell_entities(0)
    facets, *slots = topology.neighbours()
    cells, numbers = np.divmod(np.array(slots)[:, ~is_border[facets]], n + 1)
    left, right = cells[..., None] * (n + 1) + local_subfaces(n, n - 1, 0)[numbers]
    count, labels = components(left, right, topology.cells.size)
    return count, labels.reshape(-1, n + 1)
