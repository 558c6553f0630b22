"""Projecting forms onto a mesh: `project` for the usual methods, `MeshProjector` for any."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Literal, TypeAlias

import numpy as np

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array, read_only
from .._util.blas import blas_for
from .._util.frozen import Frozen
from .._util.workers import Progress
from ..element.callables import Form, probe_form, require_form
from ..element.face_rule import FaceRule
from ..element.methods.commuting import CommutingLS
from ..element.methods.least_squares import ConstrainedLS
from ..element.methods.named import Method, named_projector
from ..element.projector import Projector
from ..errors import WhitneyError
from ..reference.bases import unknown_supports
from ..reference.exterior import Proxy
from .field import MeshField, piecewise
from .mesh import Mesh, geometry_of, require_mesh
from .operators.face_weights import POINTS_PER_CHUNK, FaceQuadrature
from .operators.sampling import trial_points
from .operators.sweep import Sweep, Weigher, Weights
from .operators.weighers import callable_weigher, exact_weigher
from .space import MeshSpace, basis_of

Degree: TypeAlias = int | Literal["adaptive"] | None

# How many chunks an executor is kept busy with.
_IN_FLIGHT = 64
_SUPPORTS_PER_CHUNK = 2**13
_LEAST_DEGREE = 2


class MeshProjector(Frozen):
    """A projector on one simplex, applied over a mesh. Build it once and call it on many forms.

    A conforming projection goes face by face, so that each shared face is fitted once. That needs
    the same supports on all faces of one dimension. For other supports, for a penalty, and for a
    subclass with its own `solve`, each cell is projected alone and shared unknowns are averaged.

    Parameters
    ----------
    mesh : Mesh
        The cells to project on.
    projector : Projector
        The method, on a simplex of the cells' dimension.
    conforming : bool
        False projects each cell alone, and keeps the jumps.

    Attributes
    ----------
    space : MeshSpace
        The space of the results.
    projector : Projector
        The method.

    Examples
    --------
    >>> T = wf.ReferenceSimplex(2)
    >>> method = wf.WeightedLS(wf.TrimmedSpace(T, k=1, r=2), wf.Uniform(T, k=1, order=4))
    >>> wf.MeshProjector(wf.Mesh.box(2, 2), method).space.dim
    48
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
            if rules:
                self._rules = dict(enumerate(rules, self.space.k))
            else:
                self._rules = {mesh.dim: _whole_cell_rule(projector)}
        self._averages = conforming and rules is None

    def __call__(
        self,
        f: Form,
        quadrature_degree: Degree = None,
        *,
        workers: int = 1,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> MeshField:
        """Project a form.

        Parameters
        ----------
        f : callable
            From points (P, d) to values (P, C), or to a tuple of C components.
        quadrature_degree, workers, progress, executor
            As in `project`.

        Returns
        -------
        MeshField
            The projection, a member of `space`.

        Examples
        --------
        >>> edges = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2)
        >>> projector = wf.MeshProjector(wf.Mesh.box(2, 2), wf.Interpolant(edges))
        >>> projector(lambda x: (x[:, 1], 1))([[0.3, 0.4]])
        array([[0.4, 1. ]])
        """
        require_form(f)
        if executor is not None and not hasattr(executor, "submit"):
            raise WhitneyError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        trial = f, trial_points(geometry_of(self.space.mesh)), self.space.value_size
        if executor is None:
            precision = probe_form(*trial)
        else:
            precision = executor.submit(probe_form, *trial).result()
        degree, adaptive = self._degree(quadrature_degree)
        weighers = {}
        for m, rule in self._rules.items():
            if len(rule.supports):
                quadrature = FaceQuadrature(rule.supports, degree, adaptive, precision)
                weighers[m] = self._weigher(f, m, quadrature, executor)
        if executor is None:
            return self._sweep(weighers, POINTS_PER_CHUNK, workers, progress)
        # An executor is for expensive forms, which need enough chunks to share out.
        count = self.space.mesh.topology.count
        total = sum(count(m) * weigher.cost for m, weigher in weighers.items())
        budget = min(POINTS_PER_CHUNK, total // _IN_FLIGHT)
        return self._sweep(weighers, budget, _IN_FLIGHT, progress)

    def _degree(self, asked: Degree) -> tuple[int, bool]:
        """The degree of the quadrature, and whether it rises from there."""
        default = max(_LEAST_DEGREE, self.space.basis.trace_degree)
        if asked is None:
            return default, isinstance(self.projector, CommutingLS)
        if isinstance(asked, str):
            as_choice(asked, "quadrature_degree", ["adaptive"])
            return default, True
        return as_integer(asked, "quadrature_degree", 0), False

    def _weigher(
        self, f: Form, m: int, quadrature: FaceQuadrature, executor: Executor | None
    ) -> Weigher:
        space = self.space
        has_exact_weights = (
            isinstance(f, MeshField)
            and (f.space.k, f.space.proxy) == (space.k, space.proxy)
            and (f.space.conforming or m == space.mesh.dim)
            and f.mesh.matches(space.mesh)
        )
        if isinstance(f, MeshField) and has_exact_weights:
            return exact_weigher(piecewise(f), m, quadrature.supports, quadrature.cost)
        return callable_weigher(f, basis_of(space), m, quadrature, executor)

    def _sweep(
        self, weighers: dict[int, Weigher], budget: int, workers: int, progress: Progress | None
    ) -> MeshField:
        sweep = Sweep(basis_of(self.space).dofmap, self._rules, self._averages)
        return MeshField(self.space, read_only(sweep.run(weighers, budget, workers, progress)))

    # Plumbing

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

        def weigher(m: int, size: int) -> Weigher:
            return Weigher(lambda faces: Weights(integrate(m, faces).reshape(-1, size).T), size)

        sizes = {m: len(rule.supports) for m, rule in self._rules.items()}
        weighers = {m: weigher(m, size) for m, size in sizes.items() if size}
        return self._sweep(weighers, _SUPPORTS_PER_CHUNK, workers, progress)


def _whole_cell_rule(projector: Projector) -> FaceRule:
    """The projector as it is, with the unknowns of a cell as its result."""
    element = projector.space
    matrix = projector.matrix
    if element.is_trimmed:
        unknowns = unknown_supports(element.simplex.n, element.k, element.r)
        matrix = element.expansion.weights(unknowns) @ matrix
    supports = element.local_supports(projector.supports)
    return FaceRule(supports, matrix, np.zeros((len(matrix), 0)))


def project(
    f: Form,
    mesh: Mesh,
    k: int,
    r: int,
    *,
    method: Method = "weighted",
    order: int | None = None,
    proxy: Proxy | None = None,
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
        The form. It gets P points at once, as an array (P, d) with a row for each, and returns
        their values (P, C), or a tuple of the C components.
    mesh : Mesh
        The cells to project on, of dimension n.
    k : int
        The dimension of what the form is integrated over: 0 for point values (Lagrange), 1 for
        circulations (Nedelec), n - 1 for fluxes (Raviart-Thomas), n for densities.
    r : int
        The order, from 1. The space holds all polynomials of degree r - 1, and for k = 0 of
        degree r.
    method : {"weighted", "ls", "interpolant", "commuting"}
        `WeightedLS` or `LeastSquares` on `Redundant` supports, `Interpolant` on `Minimal` ones,
        or `CommutingLS` on `Uniform` ones, all with Lobatto spacing.
    order : int, optional
        Into how many parts the supports of least squares cut an edge; ceil(1.5 r) by default.
    proxy : {"components", "flux"}, optional
        What the values mean: "flux" by default for k = n - 1 >= 2.
    conforming : bool
        False projects each cell alone, and keeps the jumps.
    quadrature_degree : int or "adaptive", optional
        The degree of the rule on each small simplex. The default is a fixed rule that is exact for
        the space, and of degree at least 2; for "commuting" it adapts until the weights settle.
    workers : int
        The number of threads, or -1 for all cores. With more than one, `f` must be thread-safe.
    progress : callable, optional
        Called as ``progress(done, total)`` after each chunk.
    executor : concurrent.futures.Executor, optional
        Evaluates `f` elsewhere, such as on a Dask cluster. It must be able to pickle `f`.

    Returns
    -------
    MeshField
        The projection, which can be evaluated, integrated, differentiated and saved.

    Examples
    --------
    >>> u = wf.project(lambda x: (-x[:, 1], x[:, 0]), wf.Mesh.box(2, 4), k=1, r=2)
    >>> u([[0.3, 0.4]])
    array([[-0.4,  0.3]])
    """
    projector = named_projector(require_mesh(mesh).dim, k, r, method, order, proxy)
    on_mesh = MeshProjector(mesh, projector, conforming)
    return on_mesh(f, quadrature_degree, workers=workers, progress=progress, executor=executor)
