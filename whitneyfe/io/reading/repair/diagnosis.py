"""Where a mesh falls apart, branches or is pinched."""

from math import comb

import numpy as np

from ...._linalg.sparse import components
from ...._util.arrays import Array
from ....mesh.cells.topology import Topology, local_subfaces


def count_pieces(topology: Topology) -> int:
    """The number of parts that share no point."""
    vertices = topology.cell_entities(0)
    return components(vertices[:, :-1], vertices[:, 1:], topology.count(0))[0]


def non_manifold(topology: Topology, k: int) -> Array:
    """The numbers of the k-entities round which the mesh is no manifold.

    These are facets of over two cells, and lower entities whose cells are not all linked by facets.
    """
    n = topology.n
    if k == n - 1:
        return np.flatnonzero(topology.facet_valence() > 2)
    facets = topology.cell_entities(n - 1).ravel()
    slots = np.argsort(facets, kind="stable")
    shared = np.flatnonzero(facets[slots[1:]] == facets[slots[:-1]])
    # Sorted cells list the k-faces of a common facet in the same order.
    left, right = (
        cells[:, None] * comb(n + 1, k + 1) + local_subfaces(n, n - 1, k)[faces]
        for cells, faces in (np.divmod(slots[shared + i], n + 1) for i in (0, 1))
    )
    entities = topology.cell_entities(k).ravel()
    count, fans = components(left, right, len(entities))
    centres = np.empty(count, dtype=np.intp)
    centres[fans] = entities
    return np.flatnonzero(np.bincount(centres) > 1)
