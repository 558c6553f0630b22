"""Projection face by face, which is what makes it conforming on a mesh.

Going up by dimension, the unknowns inside an m-face are fitted to the supports inside that face,
with the trace on its boundary held fixed. Two cells then agree on every face that they share.
"""

from math import factorial

import numpy as np

from ..._linalg.dense import ILL_CONDITIONED, Constrained, rank_and_condition, unit_rows
from ..._util.arrays import Array
from ...reference.bases import snap, weight_basis
from ...reference.exterior import edge_vectors, minors, subsets
from ...reference.lattice import carriers, interior_count
from ..face_rule import FaceRule


def regular_measures(supports: Array) -> Array:
    """The measures of barycentric supports (M, k+1, m+1) in a regular simplex with unit edges."""
    spans = minors(edge_vectors(supports) / np.sqrt(2))
    return np.linalg.norm(spans, axis=0) / factorial(supports.shape[1] - 1)


def _inside_faces(
    supports: Array, labels: Array, m: int, slack: float
) -> tuple[Array, Array] | None:
    """The numbers and face coordinates of the supports inside the first m-face.

    None unless every m-face holds the same supports, with the same labels.
    """
    held = carriers(np.abs(supports) > slack)
    # Generic coefficients, so that different supports get different fingerprints.
    mixer = np.sqrt(np.arange(2.0, m + 3) + np.pi) % 1
    first = None
    for face in subsets(held.shape[1], m + 1):
        inside = np.flatnonzero(held[:, face].all(axis=1) & (held.sum(axis=1) == m + 1))
        local = supports[inside][..., face]
        mixed = np.exp(local @ mixer).sum(axis=1)
        prints = np.sort(mixed + mixed**2 * np.log1p(labels[inside]))
        if first is None:
            first = inside, local / local.sum(axis=2, keepdims=True), prints
        elif len(prints) != len(first[2]) or not np.allclose(prints, first[2], rtol=100 * slack):
            return None
    return None if first is None else first[:2]


def least_squares_rules(
    supports: Array, r: int, importance: Array | None, exact: Array, noise: float
) -> list[FaceRule] | None:
    """One rule for each dimension m = k..n, or None if the supports do not split by faces.

    Parameters
    ----------
    supports : (M, k+1, n+1) array
        Barycentric vertices, with the relative round-off `noise`.
    importance : (M,) array or None
        None stands for 1/|s|^2, measured on the regular simplex so that no vertex is special.
    exact : (M,) bool array
        The supports to be matched.
    """
    k, n = supports.shape[1] - 1, supports.shape[2] - 1
    if importance is None:
        importance = regular_measures(supports) ** -2.0
    labels = np.where(exact, 2.0, importance / (importance.max() or 1.0))
    rules = []
    for m in range(k, n + 1):
        found = _inside_faces(supports, labels, m, 1e-12 + 16 * noise)
        unknowns = interior_count(m, k, r)
        if found is None:
            return None
        inside, local = found
        if unknowns == 0:
            if exact[inside].any():
                return None
            rules.append(FaceRule(local[:0], np.zeros((0, 0)), np.zeros((0, 0))))
            continue
        matrix = weight_basis(m, k, r).weights(local)
        scales = np.where(exact[inside], 1.0, np.sqrt(labels[inside]))
        boundary, interior = matrix[:, :-unknowns], matrix[:, -unknowns:]
        if len(inside) < unknowns:
            return None
        solver = Constrained(interior * scales[:, None], exact[inside], 16 * noise)
        if solver.rank < exact[inside].sum():
            return None
        if solver.condition > ILL_CONDITIONED:
            rank, _ = rank_and_condition(unit_rows(interior[scales > 0]), noise)
            if rank < unknowns:
                return None
        inverse = solver.inverse() * scales
        rules.append(FaceRule(local, snap(inverse), snap(-inverse @ boundary)))
    return rules
