"""Least squares over a whole mesh, from supports that need not follow its cells."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_numbers, as_selection
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from .._util.workers import Progress, portion, steady
from ..element.checks import as_nonnegative, as_weights
from ..errors import Rows, WhitneyError
from ..mesh.chains import AnySupports, as_chains
from ..mesh.field import MeshField
from ..mesh.operators.integrals import Outside
from ..mesh.space import MeshSpace, require_mesh_space
from .fitting.data_term import integral_data
from .fitting.engine import DataRows, FitEngine, Smoothing, as_options
from .fitting.engine import MeshFitReport as MeshFitReport
from .fitting.problem import Penalty

# A support with less than this fraction of its measure in the mesh lies outside.
_BARELY_INSIDE = 1e-10
# The fraction of the work that goes into clipping, for a progress bar.
_CLIPPING = 0.2


class Fitter(Frozen):
    """`fit` as an operator: built once for some supports, and called on each set of weights.

    It keeps its factorisation for as long as the same weights are missing. With
    ``smoothing="auto"`` each call chooses anew; pass the first report's number to hold it.

    Parameters
    ----------
    space, supports, importance, smoothing, closed, exact, outside, tolerance, workers, penalty
        As in `fit`.
    progress : callable, optional
        Called as ``progress(done, total)`` while the supports are clipped.

    Attributes
    ----------
    space : MeshSpace
        The space of the results.
    importance : (M,) array
        That of each support.
    exact : (M,) bool array
        Which supports are matched.
    smoothing, penalty, closed
        The arguments.

    Examples
    --------
    >>> lines = wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1)
    >>> wf.Fitter(lines, [[0.0], [0.5], [1.0]]).importance
    array([1., 1., 1.])
    """

    space: MeshSpace
    importance: Array
    exact: Array
    smoothing: Smoothing
    penalty: Penalty
    closed: bool

    def __init__(
        self,
        space: MeshSpace,
        supports: AnySupports,
        importance: ArrayLike | None = None,
        *,
        smoothing: Smoothing = 0.0,
        closed: bool = False,
        exact: ArrayLike | None = None,
        outside: Outside = "raise",
        tolerance: float = 0.0,
        workers: int = 1,
        progress: Progress | None = None,
        penalty: Penalty = "slope",
    ) -> None:
        self.space = require_mesh_space(space)
        options = as_options(space, smoothing, penalty, closed, workers)
        self.smoothing = options.smoothing
        self.penalty = penalty
        self.closed = options.closed
        chains = as_chains(supports, space.k, space.mesh)
        count = len(chains)
        if not chains.measures.all():
            raise WhitneyError(
                Rows("supports", np.flatnonzero(chains.measures == 0)),
                " are degenerate: their measure is zero",
                cure="remove them",
            )
        self.exact = read_only(as_selection([] if exact is None else exact, "exact", count))
        # By the whole measure, so that a support which barely enters the mesh barely counts.
        given = chains.measures**-2.0
        is_missing = np.zeros(count, dtype=bool)
        if importance is not None:
            # A row that was not measured has no sigma either.
            values = as_numbers(importance, "importance", real=True)
            given = as_nonnegative(np.where(np.isnan(values), 0, values), "importance", count)
            is_missing |= np.isnan(values)
        self.importance = read_only(given.copy())
        data, inside = integral_data(space, chains, outside, tolerance, workers, steady(progress))
        measures = np.where(inside > _BARELY_INSIDE * chains.measures, chains.measures, 0.0)
        rows = DataRows(measures, self.importance, is_missing, self.exact)
        self._engine = FitEngine(data, rows, options)

    def __call__(self, weights: ArrayLike, *, progress: Progress | None = None) -> MeshField:
        """Fit one set of weights.

        Parameters
        ----------
        weights : (M,) array
            The measured integral over each support; NaN or masked means not measured.
        progress : callable, optional
            Called as ``progress(done, total)``.

        Returns
        -------
        MeshField
            Its `report` is a `MeshFitReport`.

        Examples
        --------
        >>> lines = wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1)
        >>> fitter = wf.Fitter(lines, [[0.0], [0.5], [1.0]])
        >>> fitter([1, 2, np.nan])([1.0])
        array([3.])
        """
        values = as_weights(weights, len(self.importance))
        return MeshField(self.space, *self._engine(values, steady(progress)))


def fit(
    space: MeshSpace,
    supports: AnySupports,
    weights: ArrayLike,
    importance: ArrayLike | None = None,
    *,
    smoothing: Smoothing = 0.0,
    closed: bool = False,
    exact: ArrayLike | None = None,
    outside: Outside = "raise",
    tolerance: float = 0.0,
    workers: int = 1,
    progress: Progress | None = None,
    penalty: Penalty = "slope",
) -> MeshField:
    """The field whose integrals over any supports are nearest to measured ones.

    Parameters
    ----------
    space : MeshSpace
        The space to look in.
    supports : SupportSet, Chains or (M, k+1, d) array
        M oriented k-simplices, each given by its k+1 vertices, or M sums of such.
    weights : (M,) array
        The measured integral over each support; NaN or masked means not measured.
    importance : (M,) array, optional
        Of each squared residual. The default, ``1/|s|^2``, compares mean values. For noise of
        standard deviation sigma, pass 1/sigma^2.
    smoothing : float or "auto"
        The factor of the `penalty`, which fills cells with too few data. It has no unit. "auto"
        chooses a power of ten by generalised cross-validation. Without smoothing, cells that the
        data do not determine are an error.
    closed : bool
        Whether to demand du = 0.
    exact : mask or indices, optional
        Supports whose weights are to be matched. They may be redundant if they agree.
    outside, tolerance, workers
        As in `MeshSpace.integration_matrix`.
    progress : callable, optional
        Called as ``progress(done, total)``.
    penalty : {"slope", "curvature"}
        "slope" leaves constant fields alone. At a smoothing of 1, variation across a cell costs as
        much as an equal misfit of every mean value. "curvature" is the energy of a thin plate. It
        leaves linear fields alone, and suits data that lie several cells apart. Its smoothing is
        (l / L)^4, to smooth over a length l in a mesh of the measure L^n.

    Returns
    -------
    MeshField
        Its `report` is a `MeshFitReport`.

    Notes
    -----
    **Undetermined cells.** A cell is undetermined if some field that is not zero there meets the
    constraints, and changes the data 1e5 times less than a field of its size changes one datum.
    Importance has no say in that test. But the solver cannot bridge a ratio of more than about 1e12
    between the importances of neighbouring supports, and says so; use `exact` instead.

    **The curvature.** It tends to the thin-plate spline of the domain as the mesh is refined. For k
    >= 1 and r = 1 the space lacks the linear fields, so their interpolants are left alone, which
    costs as much as a fit at r = 2. Any other space without them is refused. Curved cells hold
    linear fields only to the order of the space. On a surface the derivatives are those within it,
    and sheets are not tied where more than two meet. A cell counts as at least a quarter as thick
    as it is long, and 1/1000 as wide as the largest.

    **"auto".** The search starts at 1e-3, and walks between 1e-10 and 1e3 while the score improves
    and the solver converges. For the curvature the first two are multiplied by (l / L)^4, where l
    is the spacing of the data or of the cells, whichever is larger. Data that measure the same
    thing count as one in that choice, which is their mean.

    **Solvers.** One of two is chosen by the size of the problem, and they agree to about nine
    digits. Small problems, and plane ones with short supports, are factorised. Others take
    conjugate gradients with algebraic multigrid, on any geometry, unless the shape functions are
    complex, or `closed` is asked of a space other than a conforming `TrimmedSpace` or on a mesh
    with more than about 64 holes. The number of iterations grows slowly with the mesh. It is about
    a hundred with the slope, and several hundred with the curvature or with `closed`. After at
    most 3,000 a factorisation takes over, if it can be afforded. An iteration lists only the least
    determined cells, and may list some that are barely determined.

    Examples
    --------
    >>> lines = wf.SupportSet(np.random.default_rng(0).random((100, 2, 2)))
    >>> circulations = lines.integrate(lambda x: (-x[:, 1], x[:, 0]))
    >>> u = wf.fit(wf.trimmed_space(wf.Mesh.box(2, 2), k=1, r=1), lines, circulations)
    >>> u([[0.3, 0.4]])
    array([[-0.4,  0.3]])
    """
    chains = as_chains(supports, require_mesh_space(space).k, space.mesh)
    values = as_weights(weights, len(chains))  # refused before the clipping, which is slow
    progress = steady(progress)
    fitter = Fitter(
        space,
        chains,
        importance,
        smoothing=smoothing,
        closed=closed,
        exact=exact,
        outside=outside,
        tolerance=tolerance,
        workers=workers,
        progress=portion(progress, 0, _CLIPPING),
        penalty=penalty,
    )
    return fitter(values, progress=portion(progress, _CLIPPING, 1))
