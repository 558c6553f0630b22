"""Projecting a form onto a space over a whole mesh."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np

from ..element.arrays import Array, as_choice, as_integer, chunks, read_only
from ..element.bases import unknown_supports
from ..element.callables import Form, require_form
from ..element.commuting import CommutingLS
from ..element.exterior import edge_vectors, minors, subsets
from ..element.faces import FaceRule
from ..element.frames import ambient_pull
from ..element.frozen import Frozen
from ..element.integration import warn_unsettled
from ..element.least_squares import ConstrainedLS, Interpolant, LeastSquares, WeightedLS
from ..element.projector import Projector
from ..element.simplex import ReferenceSimplex
from ..element.spaces import TrimmedSpace
from ..element.supports import Minimal, Redundant, Uniform, default_order
from ..element.threads import blas_for
from ..errors import WhitneyError
from .face_weights import POINTS_PER_CHUNK, FaceQuadrature
from .field import MeshField
from .mesh import Mesh, require_mesh
from .space import MeshSpace
from .workers import Progress, each

METHODS = ("weighted", "ls", "interpolant", "commuting")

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
        if progress is not None and not callable(progress):
            raise WhitneyError(f"progress must be a callable of (done, total), not {progress!r}")
        if executor is not None and not hasattr(executor, "submit"):
            raise WhitneyError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        quadratures = {
            m: FaceQuadrature(rule.supports, *self._degree(quadrature_degree))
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


def element_projector(
    n: int, k: int, r: int, method: str, order: int | None, proxy: str | None
) -> Projector:
    """The projector on the unit simplex that `project` uses for these options."""
    space = TrimmedSpace(ReferenceSimplex(n), k, r, proxy=proxy)
    if as_choice(method, "method", METHODS) == "interpolant":
        if order not in (None, r):
            raise WhitneyError(f"the interpolant has order = r = {r}; {order} needs least squares")
        order = r
    order = default_order(space.r) if order is None else as_integer(order, "order", space.r)
    return _element_projector(n, space.k, space.r, method, order, space.proxy)


@lru_cache(maxsize=8)
def _element_projector(n: int, k: int, r: int, method: str, order: int, proxy: str) -> Projector:
    simplex = ReferenceSimplex(n)
    space = TrimmedSpace(simplex, k, r, proxy=proxy)
    if method == "interpolant":
        return Interpolant(space, Minimal(simplex, k, order, "lobatto"))
    if method == "commuting":
        return CommutingLS(space, Uniform(simplex, k, order, "lobatto"))
    supports = Redundant(simplex, k, order, "lobatto")
    return WeightedLS(space, supports) if method == "weighted" else LeastSquares(space, supports)


def project(
    f: Form,
    mesh: Mesh,
    k: int,
    r: int,
    *,
    method: str = "weighted",
    order: int | None = None,
    proxy: str | None = None,
    conforming: bool = True,
    quadrature_degree: Degree = None,
    workers: int = 1,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> MeshField:
    """Project a form onto the Whitney k-forms of order r on a mesh.

    Parameters
    ----------
    f : callable
        From points (P, d) to values (P, C), or to a tuple of C components.
    mesh : Mesh
    k, r : int
    method : {"weighted", "ls", "interpolant", "commuting"}
        `WeightedLS` or `LeastSquares` on `Redundant` supports, `Interpolant` on `Minimal` ones,
        or `CommutingLS` on `Uniform` ones, all with Lobatto spacing.
    order : int, optional
        Of the supports for least squares; ceil(1.5 r) by default.
    proxy : {"components", "flux"}, optional
        What the values mean: "flux" by default for k = n - 1 >= 2.
    conforming : bool
        False projects each cell alone, and keeps the jumps.
    quadrature_degree : int or "adaptive", optional
        On each small simplex. The default is a fixed rule that is exact for the space, and of
        degree at least 2; for "commuting" it adapts until the weights settle.
    workers : int
        The number of threads, or -1 for all cores. With more than one, `f` must be thread-safe.
    progress : callable, optional
        Called as ``progress(done, total)`` after each chunk.
    executor : concurrent.futures.Executor, optional
        Evaluates `f` elsewhere, such as on a Dask cluster. It must be able to pickle `f`.
    """
    projector = element_projector(require_mesh(mesh).dim, k, r, method, order, proxy)
    return MeshProjector(mesh, projector, conforming)(
        f, quadrature_degree, workers=workers, progress=progress, executor=executor
    )
