"""Projection face by face, which is what makes it conforming on a mesh.

Going up by dimension, the unknowns inside an m-face are fitted to the supports inside that face,
with the trace on its boundary held fixed. Two cells then agree on every face that they share.
"""

from math import factorial

import numpy as np

from ..._linalg.dense import ILL_CONDITIONED, Constrained, rank_and_condition, unit_rows
from ..._util.arrays import Array
from ..._util.tolerances import SHORT
from ...reference.bases import snap
from ...reference.exterior import edge_vectors, minors
from ...reference.unknowns import FaceUnknowns
from ..face_rule import FaceProblem, FaceRule, split_by_faces

# A support is labelled by its importance over the largest, or by this if it is exact.
_EXACT_LABEL = 2.0


def regular_measures(supports: Array) -> Array:
    """The measures of barycentric supports (M, k+1, m+1) in a regular simplex with unit edges."""
    # As points of R^(m+1), barycentric coordinates fill a regular simplex with edges of sqrt(2).
    spans = minors(edge_vectors(supports) / np.sqrt(2))
    return np.linalg.norm(spans, axis=0) / factorial(supports.shape[1] - 1)


def least_squares_rules(
    supports: Array, unknowns: FaceUnknowns, importance: Array | None, exact: Array, noise: float
) -> list[FaceRule] | None:
    """One rule for each dimension m = k..n, or None if the supports do not split by faces.

    They split if all m-faces hold the same supports, and those determine the unknowns inside.

    Parameters
    ----------
    supports : (M, k+1, n+1) array
        For each support, the barycentric coordinates of each vertex.
    unknowns : FaceUnknowns
        Those of the space.
    importance : (M,) array or None
        None stands for 1/|s|^2, measured on the regular simplex so that no vertex is special.
    exact : (M,) bool array
        The supports to be matched.
    noise : float
        The round-off of a barycentric coordinate.
    """
    if importance is None:
        importance = regular_measures(supports) ** -2.0
    relative = importance / (importance.max() or 1.0)
    labels = np.where(exact, _EXACT_LABEL, relative)
    scales = np.where(exact, 1.0, np.sqrt(relative))
    problems = split_by_faces(supports, unknowns, noise, labels)
    if problems is None:
        return None
    rules = []
    for problem in problems:
        rule = _face_rule(problem, scales[problem.numbers], exact[problem.numbers], noise)
        if rule is None:
            return None
        rules.append(rule)
    return rules


def _face_rule(problem: FaceProblem, scales: Array, exact: Array, noise: float) -> FaceRule | None:
    """The fit to the supports inside a face, or None if it is not well posed.

    Split the weight matrix as [W_b, W_i], for the unknowns x_b on the boundary and x_i inside.
    For weights w and S = diag(scales), x_i minimises |S (W_i x_i + W_b x_b - w)| while the
    `exact` rows hold. If (S W_i)^+ is the matrix that solves such a problem, then

        x_i = G w - G W_b x_b,    where G = (S W_i)^+ S.
    """
    supports, _, interior, boundary = problem
    count = interior.shape[1]
    if count == 0:
        if exact.any():
            return None
        return FaceRule(supports[:0], np.zeros((0, 0)), np.zeros((0, 0)))
    if len(supports) < count:
        return None

    solver = Constrained(interior * scales[:, None], exact, SHORT * noise)
    # Exact weights that depend on each other would constrain the boundary, which is fixed.
    if solver.rank < exact.sum():
        return None
    if solver.condition > ILL_CONDITIONED:
        # Unequal importance alone does no harm, so judge the rows at equal length.
        rank, _ = rank_and_condition(unit_rows(interior[scales > 0]), noise)
        if rank < count:
            return None
    from_weights = solver.inverse() * scales
    from_boundary = -from_weights @ boundary
    return FaceRule(supports, snap(from_weights), snap(from_boundary))
