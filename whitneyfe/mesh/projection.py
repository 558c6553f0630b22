"""Projecting forms onto a mesh: `project` for the usual methods, `MeshProjector` for any."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property
from typing import Literal, TypeAlias, cast

import numpy as np

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array
from .._util.blas import blas_for
from .._util.frozen import Frozen
from .._util.tolerances import SOLVE_ERROR
from .._util.workers import Progress
from ..element.callables import Trial, probe_form
from ..element.forms import MeshForm, as_form, needs_cells
from ..element.methods.named import Method, named_projector, named_space
from ..element.projector import Projector
from ..element.spaces import FormSpace, TrimmedSpace
from ..errors import Phrase, WhitneyError
from ..reference.clouds import cloud_size, is_stable
from ..reference.conformity import trimmed_order
from ..reference.exterior import Proxy
from ..reference.lattice import uniform_count
from ..reference.quadrature import rule_size
from .field import MeshField, as_sampled, piecewise
from .mesh import Mesh, geometry_of, parts_of, require_mesh
from .operators.evaluation import evaluate
from .operators.global_basis import PiecewiseForm
from .operators.projecting.l2 import l2_projection
from .operators.projecting.planning import plan_for
from .operators.projecting.readers import FieldReader, FormulaReader, Reader
from .operators.projecting.sampled import SampledSource, Sampling
from .operators.projecting.seam_check import Seams, warn_unless_periodic
from .operators.projecting.sources import ExactSource, IntegralSource, Source
from .operators.projecting.sweep import Plan, Sweep
from .operators.regional.cell_form import cell_form
from .operators.regional.shared_faces import MeanReader
from .operators.sampling import trial_points
from .space import MeshSpace, basis_of, from_standard, standard_basis

Degree: TypeAlias = int | Literal["adaptive", "fast"] | None

# How many chunks an executor is kept busy with.
_IN_FLIGHT = 64
_LEAST_DEGREE = 2
# The faces of each dimension are counted as in a mesh with this many cells along an edge.
_TYPICAL_DIVISIONS = 64


class MeshProjector(Frozen):
    """A projector on one simplex, applied over a mesh. Build it once and call it on many forms.

    It integrates a form over the projector's own supports in every cell. A conforming projection
    goes face by face if the projector has `face_rules`, so that each shared face is fitted once.
    The built-in ones have them if all faces of one dimension hold the same supports, and there is
    no penalty. Otherwise `solve` fits each cell alone, whether it is linear or not, and shared
    unknowns are averaged.

    In thin cells `LeastSquares`, `WeightedLS` and `CommutingLS` fit the inner unknowns in the true
    shape of the cell. Any other method is applied as it is, with a warning if that is much worse.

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
        self.space = MeshSpace(mesh, projector.space, conforming)
        self.projector = projector
        self._plan  # noqa: B018  (refuses a projector that cannot serve)

    def __call__(
        self,
        f: MeshForm,
        quadrature_degree: Degree = None,
        *,
        workers: int = 1,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> MeshField:
        """Project a form.

        Parameters
        ----------
        f, workers, progress, executor
            As in `project`.
        quadrature_degree : int, "adaptive" or "fast", optional
            By default the weights are integrated to round-off, as on one simplex. "adaptive" does
            the same, and warns if a kink or a jump prevents it, as `CommutingLS` always does. An
            integer is the degree of a rule on each support. "fast" samples as `project` does.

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
        if executor is not None and not hasattr(executor, "submit"):
            raise WhitneyError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        source = self._source(f, self._sampling(quadrature_degree), executor)
        if executor is None:
            return swept(self, source, workers, progress)
        # An executor is for expensive forms, which need enough chunks to share out.
        return swept(self, source, _IN_FLIGHT, progress, least_chunks=_IN_FLIGHT)

    @cached_property
    def _plan(self) -> Plan:
        space = self.space
        with blas_for(len(self.projector.supports), space.element.dim):
            return plan_for(self.projector, standard_basis(space), space.conforming)

    def _sampling(self, asked: Degree) -> Sampling:
        space = self.space
        degree = max(_LEAST_DEGREE, space.basis.trace_degree)
        if isinstance(asked, str):
            as_choice(asked, "quadrature_degree", ["adaptive", "fast"])
        elif asked is not None:
            return Sampling(as_integer(asked, "quadrature_degree", 0), None, "fixed")
        # A cloud has a degree that the space cannot hold, and one more if it serves the boundary
        # of its cell too.
        is_by_cell = not space.conforming or self._plan.averages
        q = max(_LEAST_DEGREE, self._trimmed_order) + is_by_cell
        has_cloud = space.k > 0 and is_stable(space.mesh.dim, q)
        if asked != "fast":
            warns = asked == "adaptive" or self.projector._needs_exact_weights
            return Sampling(degree, q if has_cloud else None, "round-off", warns)
        prefers_rules = space.k == 1 and not is_by_cell and not self._cloud_is_cheaper(degree, q)
        return Sampling(degree, q if has_cloud and not prefers_rules else None, "as needed")

    @cached_property
    def _trimmed_order(self) -> int:
        element = self.space.element
        return element.r if element.is_trimmed else trimmed_order(self.space.basis)

    def _cloud_is_cheaper(self, degree: int, q: int) -> bool:
        """Whether clouds of degree q have fewer points than rules of `degree` on the supports."""
        space = self.space
        saving = 0
        for m, rule in self._plan.rules.items():
            on_supports = len(rule.supports) * rule_size(space.k, degree)
            faces = uniform_count(space.mesh.dim, m, _TYPICAL_DIVISIONS)
            saving += faces * (on_supports - cloud_size(m, q))
        return saving > 0

    def _source(self, f: MeshForm, sampling: Sampling, executor: Executor | None) -> Source:
        space = self.space
        geometry = geometry_of(space.mesh)
        shape = space.value_size, geometry.d
        read: Reader
        if needs_cells(f):
            form = cell_form(f, parts_of(space.mesh).all_cells(), space.value_size, executor)
            read = mean = MeanReader(form, basis_of(space))
            trial = form.trial
            if space.conforming:
                mean.warn_of_jumps()
        elif isinstance(f, MeshField) and (f.space.value_size, f.mesh.embedding_dim) == shape:
            is_on_same_cells = f.mesh.matches(space.mesh)
            if is_on_same_cells and (f.space.k, f.space.proxy) == (space.k, space.proxy):
                return ExactSource(piecewise(f))
            read = FieldReader(piecewise(f), geometry, None if is_on_same_cells else f.mesh.locator)
            trial = Trial()
            FieldSeams(f.space, space).warn_of_jumps(f)
        else:
            formula = as_form(f, space.value_size)
            read = FormulaReader(formula, space.value_size, executor)
            arguments = formula, trial_points(geometry), space.value_size
            if executor is None:
                trial = probe_form(*arguments)
            else:
                trial = executor.submit(probe_form, *arguments).result()
            if space.conforming:
                warn_unless_periodic(read, trial, basis_of(space))
        return SampledSource(read, trial, basis_of(space), space.r, sampling)

    # Plumbing

    def local_supports(self, m: int) -> Array:
        """The supports (M, k+1, m+1) inside each m-face, in its barycentric coordinates."""
        rule = self._plan.rules.get(m)
        return np.empty((0, self.space.k + 1, m + 1)) if rule is None else rule.supports

    def from_integrals(
        self,
        integrate: Callable[[int, slice], Array],
        *,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> MeshField:
        """Project a form that is known by its integrals rather than its values.

        ``integrate(m, faces)`` returns the weights (E M,) on ``local_supports(m)`` in a run of
        m-faces. Every call of this method asks for the same runs. Thin cells get no care.
        """
        source = IntegralSource(lambda m, _, faces: integrate(m, cast(slice, faces)))
        sweep = Sweep(self._plan._replace(thin_steps=[]), source, workers, progress)
        return from_standard(self.space, sweep.run())


class FieldSeams:
    """Where fields of a `source` with other periods, or none, are compared across seams."""

    def __init__(self, source: MeshSpace, space: MeshSpace) -> None:
        self._seams = None
        shifts = geometry_of(space.mesh).shifts
        # A field that repeats under the new shifts has no jump there but those of its own cells.
        misfit = np.abs(geometry_of(source.mesh).shortest(shifts)).max(initial=0)
        if space.conforming and misfit > SOLVE_ERROR * np.abs(shifts).max(initial=0):
            self._seams = seams = Seams(basis_of(space))
            zero = PiecewiseForm(basis_of(source), np.broadcast_to(0.0, source.dim))
            read = FieldReader(zero, geometry_of(space.mesh), source.mesh.locator)
            m = space.mesh.dim - 1
            self._places = [(x, read.cells(x, m, seams.facets)) for x, _ in seams.sides]

    def warn_of_jumps(self, u: MeshField) -> None:
        """Warn if one such field jumps."""
        if self._seams is not None:
            found = [evaluate(piecewise(u), points, cells).T for points, cells in self._places]
            self._seams.warn_of_jumps(found, lambda: u.norm() / u.mesh.measure**0.5, 0.0)


def plan_of(projector: MeshProjector) -> Plan:
    """A projector as the operators take it."""
    return projector._plan


def swept(
    projector: MeshProjector,
    source: Source,
    workers: int,
    progress: Progress | None,
    least_chunks: int = 1,
) -> MeshField:
    """The projection of the form that `source` gives; see `Sweep`."""
    sweep = Sweep(projector._plan, source, workers, progress, least_chunks)
    return from_standard(projector.space, sweep.run())


def project(
    f: MeshForm,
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
    family: type[FormSpace] = TrimmedSpace,
) -> MeshField:
    """Project a form onto the Whitney k-forms of order r on a mesh.

    The error falls like h^r, and like h^(r+1) for k = 0. That of the curl or the divergence falls
    like h^r with ``method="commuting"``, but for r >= 2 only like h^(r-1) with the default.

    Parameters
    ----------
    f : callable, constant, dict or ByCell
        The form. A callable gets P points at once, as an array (P, d) with a row for each, and
        returns their values (P, C), or a tuple of the C components. A dictionary gives a form for
        each group of cells, by name or tag, and must cover the mesh. Where its forms, or the cells
        of a `ByCell`, disagree on a trace that the space shares, they are averaged with a warning.
    mesh : Mesh
        The cells to project on, of dimension n.
    k : int
        The dimension of what the form is integrated over: 0 for point values (Lagrange), 1 for
        circulations (Nedelec), n - 1 for fluxes (Raviart-Thomas), n for densities.
    r : int
        The order, from 1. The space holds all polynomials of degree r - 1, and for k = 0 of
        degree r.
    method : {"weighted", "ls", "interpolant", "commuting", "l2"}
        `WeightedLS` or `LeastSquares` on `Redundant` supports, `Interpolant` on `Minimal` ones,
        or `CommutingLS` on `Uniform` ones, all with Lobatto spacing. "l2" is the L2 projection,
        which has no supports: the field with the least L2 error, from one solve over the mesh.
    order : int, optional
        Into how many parts the supports of least squares cut an edge; ceil(1.5 r) by default.
    proxy : {"components", "flux"}, optional
        What the values mean: "flux" by default for k = n - 1 >= 2.
    conforming : bool
        False projects each cell alone, and keeps the jumps.
    quadrature_degree : int or "adaptive", optional
        The degree of a rule on each small simplex, or for "l2" in each cell. By default each face
        is sampled as finely as the accuracy of the space needs. "adaptive" goes on until the
        weights settle, and is the default of "commuting".
    workers : int
        The number of threads, or -1 for all cores. With more than one, `f` must be thread-safe.
    progress : callable, optional
        Called as ``progress(done, total)`` after each chunk.
    executor : concurrent.futures.Executor, optional
        Evaluates `f` elsewhere, such as on a Dask cluster. It must be able to pickle `f`.
    family : subclass of FormSpace
        The space is ``family(T, k, r)`` on the unit simplex T, such as `FullSpace`, whose error
        falls like h^(r+1). `order` then goes by the r of the least trimmed space that holds it.

    Returns
    -------
    MeshField
        The projection, which can be evaluated, integrated, differentiated and saved.

    Notes
    -----
    **Sampling.** By default each face is sampled at the inner points that determine a polynomial of
    degree r. Where the highest terms of that polynomial have not decayed, the face is sampled at
    more points, and then on each small simplex, which takes up to 50 times as long. So the error
    is within 10 % of that with exact weights, and the result is linear in `f` to that accuracy. The
    test misses a faint ripple on a large polynomial of degree r - 1, and errors near round-off.
    "adaptive" refines until the weights settle; a form with kinks gets one rule, and a warning.
    The loads of "l2" are integrated until they settle, with that warning only for "adaptive".

    **Jumps.** With ``conforming=False`` a formula is sampled from inside each cell, and a
    `MeshField` is read on the cell's own side. Each formula of a dictionary is evaluated in its own
    region alone. The warning about a shared trace comes if the sides differ by more than 1e-6 of
    the values there. In their mean each region counts once, and for a `ByCell` each cell. Formulas
    that agree on a round interface differ a little on the faces of the mesh, unless those are
    curved finely enough.

    **Singularities.** An edge or a vertex on which the form is infinite takes the trace of the L2
    projection in a cell beside it. A form that is not integrable is an error, and so is a scalar
    that is infinite all over a facet.

    **Thin cells.** A face is fitted again in its true shape if its aspect is above about 8. Up to
    an aspect of 1e4, the largest error of every method but the interpolant is within 1.5 times that
    of Basix's moment interpolant, on slabs, needles, and graded and bent layers.

    **Threads.** The result does not depend on `workers`, and BLAS is held to one thread while they
    run. An `executor` has up to 64 tasks at a time, and an error in one is raised in the caller.

    Examples
    --------
    >>> u = wf.project(lambda x: (-x[:, 1], x[:, 0]), wf.Mesh.box(2, 4), k=1, r=2)
    >>> u([[0.3, 0.4]])
    array([[-0.4,  0.3]])
    """
    n = require_mesh(mesh).dim
    if isinstance(method, str) and method == "l2":
        for name, value in {"order": order, "executor": executor}.items():
            if value is not None:
                raise WhitneyError(Phrase("does not go with {}", method="l2"), argument=name)
        space = MeshSpace(mesh, named_space(n, k, r, proxy, family), conforming)
        return _l2_projection(f, space, quadrature_degree, workers, progress)
    on_mesh = MeshProjector(
        mesh, named_projector(n, k, r, method, order, proxy, family), conforming
    )
    if quadrature_degree is None and method != "commuting":
        quadrature_degree = "fast"
    return on_mesh(f, quadrature_degree, workers=workers, progress=progress, executor=executor)


def _l2_projection(
    f: MeshForm, space: MeshSpace, asked: Degree, workers: int, progress: Progress | None
) -> MeshField:
    if space.conforming and space.k < space.mesh.dim and parts_of(space.mesh).is_partial:
        raise WhitneyError(
            "a conforming L2 projection couples the whole mesh, and this is one part of it",
            cure=["use another method", Phrase("pass {}", conforming=False)],
        )
    warns = isinstance(asked, str) and as_choice(asked, "quadrature_degree", ["adaptive"])
    degree = None if isinstance(asked, str) else asked
    basis = standard_basis(space)
    found = l2_projection(basis, as_sampled(f, space), degree, bool(warns), workers, progress)
    return from_standard(space, found)
