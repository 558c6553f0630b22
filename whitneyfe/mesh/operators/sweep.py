"""Applying face rules over a mesh, going up by dimension.

The unknowns inside a face are

    from_weights @ (the weights inside it) + from_boundary @ (what is known on its boundary),

and that boundary belongs to faces of lower dimension, which came before. Threads compute, and the
calling thread alone stores, so the result does not depend on their number.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, chunks
from ..._util.workers import Progress, each
from ...element.face_rule import FaceRule
from ...element.form_weights import warn_unsettled
from ...errors import WhitneyError
from ..cells.dofmap import DofMap


class Weights(NamedTuple):
    """The weights (M, E) inside a run of faces, and by how much their quadrature still moved."""

    values: Array
    unsettled: float = 0.0


class Weigher(NamedTuple):
    """A function from a run of faces to their weights, and the work that one face takes."""

    weigh: Callable[[slice], Weights]
    cost: int


def _widened(array: Array, values: Array) -> Array:
    """The array, made complex if the values that go into it are."""
    return array.astype(np.result_type(array, values), copy=False)


class Sweep:
    """One projection onto the unknowns that `dofmap` numbers, by a rule for each dimension.

    With `averages`, the one rule gives all the unknowns of a cell, and cells average those that
    they share.
    """

    def __init__(self, dofmap: DofMap, rules: Mapping[int, FaceRule], averages: bool) -> None:
        self._dofmap = dofmap
        self._topology = dofmap.topology
        self._rules = rules
        self._averages = averages
        self._unknowns = np.zeros(dofmap.size)
        self._kept_weights: dict[int, Array] = {}

    def run(
        self, weighers: Mapping[int, Weigher], budget: int, workers: int, progress: Progress | None
    ) -> Array:
        """The unknowns, from weights that come in chunks of about `budget` work."""
        if progress is not None and not callable(progress):
            raise WhitneyError(f"progress must be a callable of (done, total), not {progress!r}")
        total = sum(self._topology.count(m) * weigher.cost for m, weigher in weighers.items())
        done = 0
        unsettled = 0.0
        for m, weigher in weighers.items():
            runs = list(chunks(self._topology.count(m), weigher.cost, budget))
            job = partial(self._fit, m, weigher, self._known_below(m))
            for faces, (unknowns, weights) in zip(runs, each(job, runs, workers), strict=True):
                self._store_unknowns(m, faces, unknowns)
                self._keep_weights(m, faces, weights.values)
                unsettled = max(unsettled, weights.unsettled)
                done += (faces.stop - faces.start) * weigher.cost
                if progress is not None:
                    progress(done, total)
        if self._averages:
            for m, block in self._dofmap.by_entity(self._unknowns).items():
                block /= np.bincount(self._topology.cell_entities(m).ravel())[:, None]
        warn_unsettled(unsettled)
        return self._unknowns

    def _known_below(self, m: int) -> dict[int, Array]:
        """By dimension, what the rule of the m-faces reads on their boundary: (faces, count)."""
        rule = self._rules[m]
        if not rule.from_boundary.any():
            return {}
        known = self._kept_weights if rule.reads_weights else self._dofmap.by_entity(self._unknowns)
        return {j: values for j, values in known.items() if j < m}

    def _fit(
        self, m: int, weigher: Weigher, known: dict[int, Array], faces: slice
    ) -> tuple[Array, Weights]:
        """The unknowns (E, count) inside a run of m-faces, and their weights."""
        rule = self._rules[m]
        weights = weigher.weigh(faces)
        unknowns = weights.values.T
        if not _is_identity(rule.from_weights):
            unknowns = unknowns @ rule.from_weights.T
        if known:
            sides = [
                values.take(self._topology.subentities(m, j, faces), axis=0)
                for j, values in known.items()
            ]
            boundary = np.hstack([side.reshape(len(side), -1) for side in sides])
            unknowns = unknowns + boundary @ rule.from_boundary.T
        return unknowns, weights

    def _store_unknowns(self, m: int, faces: slice, unknowns: Array) -> None:
        self._unknowns = _widened(self._unknowns, unknowns)
        if self._averages:
            np.add.at(self._unknowns, self._dofmap.closure(m, faces).ravel(), unknowns.ravel())
        elif m in self._dofmap.blocks:
            self._dofmap.by_entity(self._unknowns)[m][faces] = unknowns

    def _keep_weights(self, m: int, faces: slice, weights: Array) -> None:
        """Keep the weights if the faces above will read them."""
        if not self._rules[m].reads_weights or m == self._topology.n:
            return
        if m not in self._kept_weights:
            self._kept_weights[m] = np.empty((self._topology.count(m), len(weights)))
        self._kept_weights[m] = _widened(self._kept_weights[m], weights)
        self._kept_weights[m][faces] = weights.T


def _is_identity(matrix: Array) -> bool:
    rows, columns = matrix.shape
    return rows == columns == np.count_nonzero(matrix) and bool((matrix.diagonal() == 1).all())
