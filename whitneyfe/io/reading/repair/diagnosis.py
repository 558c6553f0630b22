"""Where a mesh falls apart, branches or is pinched."""

from math import comb

import numpy as np

from ...._linalg.sparse import components
from ...._util.arrays import Array
from ....mesh.topology.entities import Topology, local_subfaces


def count_pieces(topology: Topology) -> int:
    """The number of parts that share no point."""
    vertices = topology.cell_entities(0)
    # Linking each vertex of a cell to the next links them all.
    count, _ = components(vertices[:, :-1], vertices[:, 1:], topology.count(0))
    return count


def non_manifold(topology: Topology, k: int) -> Array:
    """The numbers of the k-entities round which the mesh is no manifold.

    These are facets of over two cells, and lower entities whose cells are not all linked by facets.
    """
    n = topology.n
    if k == n - 1:
        return np.flatnonzero(topology.facet_valence() > 2)
    # A slot is one face of one cell, numbered cell by cell. These pairs hold the same facet.
    _, firsts, seconds = topology.neighbours()
    one_side = _slots_within(firsts, n, k)
    other_side = _slots_within(seconds, n, k)
    # A fan is a set of cells round an entity that are linked by facets. There should be only one.
    entities = topology.cell_entities(k).ravel()
    fan_count, fan_of_slot = components(one_side, other_side, len(entities))
    entity_of_fan = np.empty(fan_count, dtype=np.intp)
    entity_of_fan[fan_of_slot] = entities
    return np.flatnonzero(np.bincount(entity_of_fan) > 1)


def _slots_within(facet_slots: Array, n: int, k: int) -> Array:
    """The slots (F, faces) of the k-faces within some facets (F,).

    Sorted cells list the k-faces of a common facet in the same order.
    """
    cells, local_facets = np.divmod(facet_slots, n + 1)
    faces_per_cell = comb(n + 1, k + 1)
    return cells[:, None] * faces_per_cell + local_subfaces(n, n - 1, k)[local_facets]
