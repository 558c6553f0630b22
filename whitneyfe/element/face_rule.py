"""What a projector offers to a mesh: its method, face by face."""

from typing import NamedTuple

from .._util.arrays import Array


class FaceRule(NamedTuple):
    """How the unknowns inside an m-face follow from weights.

        unknowns = from_weights @ (the weights inside) + from_boundary @ (what the boundary has)

    Attributes
    ----------
    supports : (M, k+1, m+1) array
        The vertices of the M supports inside the face, in its barycentric coordinates.
    from_weights : (unknowns, M) array
        Applies to the weights on those supports.
    from_boundary : (unknowns, B) array
        Applies to the B unknowns on the boundary of the face, ordered by their faces.
    reads_weights : bool
        Whether `from_boundary` applies to the weights on the boundary instead.
    """

    supports: Array
    from_weights: Array
    from_boundary: Array
    reads_weights: bool = False
