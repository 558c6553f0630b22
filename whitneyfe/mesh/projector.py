"""A projector on one simplex, applied face by face over a whole mesh."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..element.arrays import Array, as_choice, as_integer, chunks, read_only
from ..element.bases import unknown_supports
from ..element.callables import Form, probe_form, require_form
from ..element.commuting import CommutingLS
from ..element.exterior import edge_vectors, minors, subsets
from ..element.faces import FaceRule
from ..element.frames import ambient_pull
from ..element.frozen import Frozen
from ..element.integration import warn_unsettled
from ..element.least_squares import ConstrainedLS
from ..element.projector import Projector
from ..element.threads import blas_for
from ..errors import WhitneyError
from .face_weights import POINTS_PER_CHUNK, FaceQuadrature
from .field import MeshField
from .mesh import Mesh
from .sampling import trial_points
from .space import MeshSpace
from .workers import Progress, each

Degree: TypeAlias = int | Literal["adaptive"] | None

# How many chunks an executor is kept busy with.
_IN_FLIGHT = 64

Weigher: TypeAlias = Callable[[slice], tuple[Array, float]]


class MeshProjector(Frozen):
    """A projector on one simplex, applied over a mesh. Build it once and call it on many forms.

    A conforming projection goes face by face, so that each shared face is fitted once. That needs
    the same supports on all faces of one dimension. For other supports, for a penalty, and for a
    subclass with its own `solve`, each cell is projected alone and shared unknowns are averaged.

    Parameters
    ----------
    mesh : Mesh
    projector : Projector
    conforming : bool
        False projects each cell alone, and keeps the jumps.
    """

    space: MeshSpace
    projector: Projector

    def __init__(self, mesh: Mesh, projector: Projector, conforming: bool = True) -> None:
        if not isinstance(projector, Projector):
            raise WhitneyError(
                f"expected a projector such as WeightedLS(V, S), not {type(projector).__name__}"
            )
        if isinstance(projector, ConstrainedLS) and projector.is_redundant:
            raise WhitneyError(
                "on a mesh the exact supports must be independent, or a form could contradict "
                "them in any cell; match fewer"
            )
        self.space = MeshSpace(mesh, projector.space, conforming)
        self.projector = projector
        with blas_for(len(projector.supports), projector.space.dim):
            rules = projector.face_rules() if conforming else None
            self._rules = dict(enumerate(rules, self.space.k)) if rules else self._on_cell()
        self._averages = conforming and rules is None

    def _on_cell(self) -> dict[int, FaceRule]:
        """The projector as it is, with the cell's unknowns as its result."""
        element, matrix = self.projector.space, self.projector.matrix
        if element.is_trimmed:
            unknowns = unknown_supports(element.simplex.n, element.k, element.r)
            matrix = element.expansion.weights(unknowns) @ matrix
        supports = element.local_supports(self.projector.supports)
        return {element.simplex.n: FaceRule(supports, matrix, np.zeros((len(matrix), 0)))}

    def __call__(
        self,
        f: Form,
        quadrature_degree: Degree = None,
        *,
        workers: int = 1,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> MeshField:
        """Project a form; see `project` for the parameters."""
        require_form(f)
        if executor is not None and not hasattr(executor, "submit"):
            raise WhitneyError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        trial = f, trial_points(self.space.mesh), self.space.value_size
        precision = (
            probe_form(*trial) if executor is None else executor.submit(probe_form, *trial).result()
        )
        quadratures = {
            m: FaceQuadrature(rule.supports, *self._degree(quadrature_degree), precision)
            for m, rule in self._rules.items()
            if len(rule.supports)
        }
        count = self.space.mesh.topology.count
        total = sum(count(m) * quadrature.cost for m, quadrature in quadratures.items())
        # An executor is for expensive forms, which need enough chunks to share out.
        budget = (
            POINTS_PER_CHUNK if executor is None else min(POINTS_PER_CHUNK, total // _IN_FLIGHT)
        )
        plan = {
            m: (self._weigher(f, m, quadrature, executor), quadrature.cost)
            for m, quadrature in quadratures.items()
        }
        return self._sweep(plan, budget, workers if executor is None else _IN_FLIGHT, progress)

    def local_supports(self, m: int) -> Array:
        """The supports (M, k+1, m+1) inside each m-face, in its barycentric coordinates."""
        return self._rules[m].supports

    def from_integrals(
        self,
        integrate: Callable[[int, slice], Array],
        *,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> MeshField:
        """Project a form that is known by its integrals rather than its values.

        ``integrate(m, faces)`` returns the weights (E M,) on ``local_supports(m)`` in a run of
        m-faces. Every call of this method asks for the same runs.
        """

        def weigher(m: int) -> Weigher:
            return lambda part: (integrate(m, part).reshape(part.stop - part.start, -1).T, 0.0)

        sizes = {m: len(rule.supports) for m, rule in self._rules.items()}
        plan = {m: (weigher(m), size) for m, size in sizes.items() if size}
        return self._sweep(plan, 2**13, workers, progress)

    def _degree(self, asked: Degree) -> tuple[int, bool]:
        """The degree of the quadrature, and whether it rises from there."""
        default = max(2, self.space.basis.trace_degree)
        if asked is None:
            return default, isinstance(self.projector, CommutingLS)
        if isinstance(asked, str):
            return default, as_choice(asked, "quadrature_degree", ["adaptive"]) == "adaptive"
        return as_integer(asked, "quadrature_degree", 0), False

    def _weigher(
        self, f: Form, m: int, quadrature: FaceQuadrature, executor: Executor | None
    ) -> Weigher:
        """A function from a run of m-faces to the weights (M, E) of `f` inside them."""
        space, mesh = self.space, self.space.mesh
        if (
            isinstance(f, MeshField)
            and (f.space.k, f.space.proxy) == (space.k, space.proxy)
            and (f.space.conforming or m == mesh.dim)
            and f.mesh.matches(mesh)
        ):
            return _exact_weigher(f, m, quadrature.supports)
        entities = mesh.entities(m)
        if space.needs_orientation:
            mesh.orientation  # noqa: B018  (refuses a one-sided mesh before any work)
        conormals = self._conormals if space.needs_orientation and m < mesh.dim else None

        def weigh(part: slice) -> tuple[Array, float]:
            corners = mesh.corners(entities[part])
            if conormals is not None:
                pull = conormals[None, :, part]
            elif space.needs_orientation:
                pull = space.frames(part).pull(space.k, space.proxy)
            else:
                pull = ambient_pull(corners[1:], space.k, space.proxy)
            if executor is None:
                return quadrature.weights(f, corners, pull)
            return executor.submit(quadrature.weights, f, corners, pull).result()

        return weigh

    @cached_property
    def _conormals(self) -> Array:
        """For the flux through each facet of an embedded mesh, the mean (d, F) over its cells."""
        space, topology, n = self.space, self.space.mesh.topology, self.space.mesh.dim
        facets = np.eye(n + 1, n, -1)[np.array(subsets(n + 1, n))]
        pull = space.frames().pull(space.k, space.proxy)
        sides = np.einsum("If,Ice->cef", minors(edge_vectors(facets)), pull)
        numbers = topology.cell_entities(n - 1).ravel()
        sums = np.array([np.bincount(numbers, side.ravel()) for side in sides])
        return sums / topology.facet_valence()

    def _sweep(
        self,
        plan: dict[int, tuple[Weigher, int]],
        budget: int,
        workers: int,
        progress: Progress | None,
    ) -> MeshField:
        """Go up by dimension. The threads compute, and this one alone stores."""
        if progress is not None and not callable(progress):
            raise WhitneyError(f"progress must be a callable of (done, total), not {progress!r}")
        space, topology = self.space, self.space.mesh.topology
        total = sum(topology.count(m) * cost for m, (_, cost) in plan.items())
        result = np.zeros(space.dim)
        kept: dict[int, Array] = {}  # what the faces above read: unknowns, or weights
        done, doubt = 0, 0.0
        for m, (weigh, cost) in plan.items():
            rule = self._rules[m]
            parts = list(chunks(topology.count(m), cost, budget))
            keeps_weights = rule.reads_weights and m < space.mesh.dim
            if keeps_weights:
                kept[m] = np.empty((topology.count(m), len(rule.supports)))
            job = self._job(m, weigh, kept, keeps_weights)
            for part, (unknowns, weights, moved) in zip(
                parts, each(job, parts, workers), strict=True
            ):
                result = result.astype(np.result_type(result, unknowns), copy=False)
                if self._averages:
                    np.add.at(result, space.closure_dofs(m, part).ravel(), unknowns.ravel())
                elif m in space.blocks:
                    space.by_entity(result)[m][part] = unknowns
                if weights is not None:
                    kept[m] = kept[m].astype(np.result_type(kept[m], weights), copy=False)
                    kept[m][part] = weights.T
                done, doubt = done + (part.stop - part.start) * cost, max(doubt, moved)
                if progress is not None:
                    progress(done, total)
            if not rule.reads_weights:
                kept = space.by_entity(result)
        if self._averages:
            for m, block in space.by_entity(result).items():
                block /= np.bincount(topology.cell_entities(m).ravel())[:, None]
        warn_unsettled(doubt)
        return MeshField(space, read_only(result))

    def _job(
        self, m: int, weigh: Weigher, kept: dict[int, Array], keeps_weights: bool
    ) -> Callable[[slice], tuple[Array, Array | None, float]]:
        rule, topology = self._rules[m], self.space.mesh.topology
        below = {j: values for j, values in kept.items() if j < m and rule.from_boundary.any()}
        copies = np.array_equal(rule.from_weights, np.eye(*rule.from_weights.shape[:1] * 2))

        def job(part: slice) -> tuple[Array, Array | None, float]:
            weights, doubt = weigh(part)
            unknowns = weights.T if copies else weights.T @ rule.from_weights.T
            if below:
                sides = [v.take(topology.subentities(m, j, part), axis=0) for j, v in below.items()]
                boundary = np.hstack([side.reshape(len(side), -1) for side in sides])
                unknowns = unknowns + boundary @ rule.from_boundary.T
            return unknowns, weights if keeps_weights else None, doubt

        return job


def _exact_weigher(field: MeshField, m: int, supports: Array) -> Weigher:
    """For a field on the same mesh: one matrix for each m-face of a cell, and no quadrature."""
    topology, n = field.mesh.topology, field.mesh.dim
    faces = np.eye(n + 1)[np.array(subsets(n + 1, m + 1))]
    matrices = [field.space.basis.weights(supports @ face) for face in faces]

    def weigh(part: slice) -> tuple[Array, float]:
        cells, which = topology.owners(m, part)
        local = field.local_coefficients(cells)
        weights = np.empty((len(supports), len(cells)), np.result_type(local, matrices[0]))
        for face, matrix in enumerate(matrices):
            weights[:, which == face] = matrix @ local[which == face].T
        return weights, 0.0

    return weigh
