"""Closed forms that are not exact: one for each hole of a mesh.

With them, every closed k-form is d of a potential plus a combination of a few known forms. They are
found on the lowest-order unknowns, without a solver. A closed form is known on a face of a
(k+1)-simplex once it is known on all the others, so values spread through the mesh. Where that
stalls, a face gets a free value. Adding an exact form can clear the faces that did the spreading
for k - 1, so those start at zero.
"""

import numpy as np
from scipy import linalg

from ...._util.arrays import Array
from ...._util.jit import compiled
from ....reference.bases import unknown_supports, weight_basis
from ...topology.dofmap import DofMap
from ...topology.entities import Topology

# Each free value takes a column as long as the mesh has faces.
_MOST_FREE_VALUES = 64


@compiled
def _spread(
    sides: Array, starts: Array, around: Array, is_known: Array, steps: Array, free: Array
) -> tuple[int, int]:
    """Find the order in which faces become known, breadth first.

    `sides` (S, k+2) holds the faces of each simplex, and ``around[starts[f] : starts[f + 1]]`` the
    simplices of face f. Fills `steps` with rows (simplex, its side that follows from the others),
    and `free` with the faces that nothing gave. Returns how many there are of each.
    """
    unknown = np.zeros(len(sides), np.int64)
    queue = np.empty(len(sides), np.int64)
    head = tail = step_count = free_count = next_free = 0
    for simplex in range(len(sides)):
        for face in sides[simplex]:
            unknown[simplex] += not is_known[face]
        if unknown[simplex] == 1:
            queue[tail] = simplex
            tail += 1
    while True:
        if head < tail:
            simplex = queue[head]
            head += 1
            if unknown[simplex] == 0:
                continue
            side = 0
            while is_known[sides[simplex, side]]:
                side += 1
            steps[step_count, 0] = simplex
            steps[step_count, 1] = side
            step_count += 1
            face = sides[simplex, side]
        else:
            while next_free < len(is_known) and is_known[next_free]:
                next_free += 1
            if next_free == len(is_known):
                return step_count, free_count
            face = free[free_count] = next_free
            free_count += 1
        is_known[face] = True
        for simplex in around[starts[face] : starts[face + 1]]:
            unknown[simplex] -= 1
            if unknown[simplex] == 1:
                queue[tail] = simplex
                tail += 1


@compiled
def _fill(sides: Array, steps: Array, values: Array) -> None:
    """Follow the steps. The signs in the boundary of a simplex alternate with its sides."""
    for simplex, side in steps:
        for other in range(sides.shape[1]):
            if other != side:
                sign = 1 if (other + side) % 2 else -1
                for column in range(values.shape[1]):
                    values[sides[simplex, side], column] += (
                        sign * values[sides[simplex, other], column]
                    )


def lowest_generators(topology: Topology, k: int) -> Array | None:
    """Closed cochains (k-faces, B) that span the cohomology; None if there are too many."""
    cleared = np.empty(0, dtype=np.intp)
    for j in range(k + 1):
        count = topology.count(j)
        sides = np.empty((0, j + 2), dtype=np.intp)
        if j < topology.n:
            sides = np.array(topology.subentities(j + 1, j), order="C")
        starts = np.concatenate([[0], np.cumsum(np.bincount(sides.ravel(), minlength=count))])
        around = np.argsort(sides.ravel(), kind="stable") // (j + 2)
        is_known = np.zeros(count, dtype=bool)
        is_known[cleared] = True
        steps = np.empty((count, 2), dtype=np.intp)
        free = np.empty(count, dtype=np.intp)
        step_count, free_count = _spread(sides, starts, around, is_known, steps, free)
        cleared = steps[:step_count, 0]
    if free_count > _MOST_FREE_VALUES:
        return None
    values = np.zeros((count, free_count))
    values[free[:free_count], np.arange(free_count)] = 1
    _fill(sides, steps[:step_count], values)
    # The simplices that gave no step may still tie the free values to each other.
    derivatives = sum((-1) ** side * values[faces] for side, faces in enumerate(sides.T))
    ties = np.asarray(derivatives)[np.any(derivatives, axis=1)]
    return values @ linalg.null_space(np.unique(ties, axis=0)) if len(ties) else values


def generators(dofmap: DofMap, k: int, r: int) -> Array | None:
    """The same forms as columns (dim, B) of a conforming trimmed space of order r."""
    topology = dofmap.topology
    lowest = lowest_generators(topology, k)
    if lowest is None:
        return None
    blocks = []
    for m, block in dofmap.blocks.items():
        raising = weight_basis(m, k, 1).weights(unknown_supports(m, k, r)[-block.per_face :])
        raised = raising @ lowest[topology.subentities(m, k)]
        blocks.append(raised.reshape(topology.count(m) * block.per_face, lowest.shape[1]))
    return np.vstack(blocks)
