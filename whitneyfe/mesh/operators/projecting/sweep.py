"""Applying face rules over a mesh, going up by dimension.

The unknowns inside a face are

    from_weights @ (the weights inside it) + from_boundary @ (what is known on its boundary),

and that boundary belongs to faces of lower dimension, which came before. Thin faces are then fitted
anew. Threads compute, and the calling thread alone stores, so the result does not depend on their
number.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import MEMORY_CHUNK, chunks
from ...._util.workers import Progress, Tally, each
from ....element.face_rule import FaceRule
from ....element.form_weights import warn_unsettled
from ....errors import listing, warn
from ..global_basis import GlobalBasis
from .sources import Source, Weigher, Weights
from .thin_faces import ThinStep

Result = TypeVar("Result")

# A method that is only checked gets a warning if a fit in the true shape is this many times better,
_MUCH_BETTER = 20
# unless its error is below this fraction of the form, as round-off times the aspect is.
_NEGLIGIBLE = 1e-6
# A fit on thin faces holds about this many numbers for each of their weights.
_NUMBERS_PER_THIN_WEIGHT = 32


class Plan(NamedTuple):
    """How forms are projected onto a basis.

    Attributes
    ----------
    basis : GlobalBasis
    rules : mapping
        The rule for the faces of each dimension that has supports.
    averages : bool
        Whether the one rule gives all the unknowns of a cell, and cells average the shared ones.
    thin_steps : list of ThinStep
    only_checks : bool
        Whether those steps leave the unknowns as they are, and warn if they would do much better.
    solve : callable or None
        For a user's method, or one that is not linear: from the weights (M, E) in a run of cells to
        what the one rule takes in their place.
    """

    basis: GlobalBasis
    rules: Mapping[int, FaceRule]
    averages: bool
    thin_steps: list[ThinStep]
    only_checks: bool
    solve: Callable[[Array, slice], Array] | None = None

    def keeps_weights(self, m: int) -> bool:
        """Whether the faces above read the weights on the m-faces."""
        return self.rules[m].reads_weights and m < self.basis.geometry.n

    def needs_weights(self, m: int) -> bool:
        """Whether the weights on the m-faces are needed, and not just their part of the rule."""
        return self.solve is not None or self.keeps_weights(m)


def _widened(array: Array, values: Array) -> Array:
    """The array, made complex if the values that go into it are."""
    return array.astype(np.result_type(array, values), copy=False)


class Sweep:
    """One projection of the form that `source` gives, in about `least_chunks` chunks or more."""

    def __init__(
        self,
        plan: Plan,
        source: Source,
        workers: int,
        progress: Progress | None,
        least_chunks: int = 1,
    ) -> None:
        self._plan = plan
        self._dofmap = plan.basis.dofmap
        self._topology = plan.basis.dofmap.topology
        self._workers = workers
        self._tally = Tally(progress)
        self._unknowns = np.zeros(self._dofmap.size)
        self._kept_weights: dict[int, Array] = {}
        self._unsettled = 0.0
        self._weighers = {m: self._weigher(source, m) for m in plan.rules}
        self._thin_weighers = [_thin_weigher(step, source) for step in plan.thin_steps]
        for m, weigher in self._weighers.items():
            self._tally.total += self._topology.count(m) * weigher.cost
        for step, weigher in zip(plan.thin_steps, self._thin_weighers, strict=True):
            self._tally.total += len(step.entities) * weigher.cost
        self._largest_chunk = self._tally.total // least_chunks

    def _weigher(self, source: Source, m: int) -> Weigher:
        """It gives the weights if the plan needs them, and else their part of the rule."""
        rule = self._plan.rules[m]
        is_plain = self._plan.needs_weights(m) or _is_identity(rule.from_weights)
        return source.weigher(m, rule.supports, None if is_plain else rule.from_weights)

    def run(self) -> Array:
        """The unknowns."""
        for m, weigher in self._weighers.items():
            job = partial(self._fit, m, weigher, self._known_below(m))
            for faces, (unknowns, weights) in self._chunked(job, self._topology.count(m), weigher):
                self._store_unknowns(m, faces, unknowns)
                if self._plan.keeps_weights(m):
                    self._keep_weights(m, faces, weights.values)
                self._unsettled = max(self._unsettled, weights.unsettled)
        if self._plan.averages:
            for m, block in self._dofmap.by_entity(self._unknowns).items():
                block /= np.bincount(self._topology.cell_entities(m).ravel())[:, None]
        for step, weigher in zip(self._plan.thin_steps, self._thin_weighers, strict=True):
            (self._check if self._plan.only_checks else self._refit)(step, weigher)
        warn_unsettled(self._unsettled)
        return self._unknowns

    def _chunked(
        self, job: Callable[[slice], Result], count: int, weigher: Weigher
    ) -> Iterator[tuple[slice, Result]]:
        """Runs of `count` faces, each with its result."""
        runs = list(chunks(count, weigher.cost, min(MEMORY_CHUNK, self._largest_chunk)))
        for run, result in zip(runs, each(job, runs, self._workers), strict=True):
            yield run, result
            self._tally.advance((run.stop - run.start) * weigher.cost)

    def _known_below(self, m: int) -> dict[int, Array]:
        """By dimension, what the rule of the m-faces reads on their boundary: (faces, count)."""
        rule = self._plan.rules[m]
        if not rule.from_boundary.any():
            return {}
        known = self._kept_weights if rule.reads_weights else self._dofmap.by_entity(self._unknowns)
        return {j: values for j, values in known.items() if j < m}

    def _fit(
        self, m: int, weigher: Weigher, known: dict[int, Array], faces: slice
    ) -> tuple[Array, Weights]:
        """The unknowns (E, count) inside a run of m-faces, and what the weigher gave."""
        rule = self._plan.rules[m]
        weights = weigher.weigh(faces)
        unknowns = weights.values
        if self._plan.solve is not None:
            unknowns = self._plan.solve(unknowns, faces)
        if self._plan.needs_weights(m):
            unknowns = rule.from_weights @ unknowns
        start = 0
        for j, values in known.items():
            sides = values.take(self._topology.subentities(m, j, faces), axis=0)
            sides = sides.reshape(len(sides), -1)
            stop = start + sides.shape[1]
            unknowns = unknowns + rule.from_boundary[:, start:stop] @ sides.T
            start = stop
        return unknowns.T, weights

    def _store_unknowns(self, m: int, faces: slice, unknowns: Array) -> None:
        self._unknowns = _widened(self._unknowns, unknowns)
        if self._plan.averages:
            np.add.at(self._unknowns, self._dofmap.closure(m, faces).ravel(), unknowns.ravel())
        elif m in self._dofmap.blocks:
            self._dofmap.by_entity(self._unknowns)[m][faces] = unknowns

    def _keep_weights(self, m: int, faces: slice, weights: Array) -> None:
        if m not in self._kept_weights:
            self._kept_weights[m] = np.empty((self._topology.count(m), len(weights)))
        self._kept_weights[m] = _widened(self._kept_weights[m], weights)
        self._kept_weights[m][faces] = weights.T

    def _refit(self, step: ThinStep, weigher: Weigher) -> None:
        # A fit changes only what is inside its face, which no other fit of this step reads.
        def job(run: slice) -> tuple[Array, Array, float]:
            entities = step.entities[run]
            edges, dofs = step.edges_and_dofs(self._plan.basis, entities)
            weights = weigher.weigh(entities)
            fitted = step.fit.fitted(
                edges, self._unknowns[dofs][:, None], weights.values.T[:, None]
            )
            return dofs, fitted[:, 0], weights.unsettled

        for _, (dofs, fitted, unsettled) in self._chunked(job, len(step.entities), weigher):
            self._unknowns = _widened(self._unknowns, fitted)
            self._unknowns[dofs] = fitted
            self._unsettled = max(self._unsettled, unsettled)

    def _check(self, step: ThinStep, weigher: Weigher) -> None:
        def job(run: slice) -> Array:
            """The misfits (3, E) of the result, of the better fit, and of zero."""
            entities = step.entities[run]
            edges, dofs = step.edges_and_dofs(self._plan.basis, entities)
            weights = weigher.weigh(entities).values.T[:, None]
            unknowns = self._unknowns[dofs][:, None]
            candidates = unknowns, step.fit.fitted(edges, unknowns, weights), 0 * unknowns
            return np.array([step.fit.misfits(edges, x, weights) for x in candidates])

        found = [misfits for _, misfits in self._chunked(job, len(step.entities), weigher)]
        ours, best, sizes = np.hstack(found)
        is_spoilt = ours > max(_MUCH_BETTER * best.max(), _NEGLIGIBLE * sizes.max())
        if is_spoilt.any():
            warn(
                f"cells {listing(step.entities[is_spoilt])} are too thin for this method: it "
                f"misses the form there by {ours.max() / sizes.max():.1e} of its size, where "
                f"{best.max() / sizes.max():.1e} is possible in each cell alone. The methods "
                "'weighted' and 'commuting' of project take the shape of each cell into account"
            )


def _thin_weigher(step: ThinStep, source: Source) -> Weigher:
    weigh, cost = step.weigher(source)
    return Weigher(weigh, max(cost, _NUMBERS_PER_THIN_WEIGHT * len(step.fit.places)))


def _is_identity(matrix: Array) -> bool:
    rows, columns = matrix.shape
    return rows == columns == np.count_nonzero(matrix) and bool((matrix.diagonal() == 1).all())
