"""A consistent orientation for a curve or surface that is embedded in a larger space."""

import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...errors import WhitneyError
from .entities import Topology

_CURE = "Fluxes and densities need an orientation; scalars and tangential 1-forms do not"


def consistent_signs(topology: Topology, given: Array) -> Array:
    """A sign for each cell's sorted vertices, such that neighbours agree.

    Of the two choices on each connected piece, this is the one that most of the `given` signs
    follow; on a tie, that of the piece's first cell.
    """
    n = topology.n
    count = len(given)
    valence = topology.facet_valence()
    if valence.max(initial=0) > 2:
        facet = int(np.argmax(valence))
        name = {1: "vertex", 2: "edge"}.get(n, "face")
        raise WhitneyError(
            f"the mesh cannot be oriented: {valence[facet]} cells meet at the non-manifold {name} "
            f"with points {topology.entities(n - 1)[facet].tolist()}. {_CURE}"
        )
    _, left_slots, right_slots = topology.neighbours()
    left, left_face = np.divmod(left_slots, n + 1)
    right, right_face = np.divmod(right_slots, n + 1)

    # In this graph node c is cell c with the sign +1, and node c + count is that cell with -1.
    # Neighbours agree if they induce opposite signs on their facet, and the induced sign
    # alternates with the facet's local number.
    flip = (left_face + right_face + 1) % 2
    rows = np.concatenate([left, left + count])
    columns = np.concatenate([right + flip * count, right + (1 - flip) * count])
    piece_count, pieces = components(rows, columns, 2 * count)
    plus = pieces[:count]
    minus = pieces[count:]
    if (plus == minus).any():
        raise WhitneyError(
            f"the mesh is not orientable: the piece with cell {np.argmax(plus == minus)} is "
            f"one-sided, like a Moebius strip. {_CURE}"
        )

    chosen = np.where(given > 0, plus, minus)
    votes = np.bincount(chosen, minlength=piece_count)
    first_voter = np.full(piece_count, count)
    np.minimum.at(first_voter, chosen, np.arange(count))
    score = votes * (count + 1) - first_voter
    return np.where(score[plus] > score[minus], 1.0, -1.0)
