"""`project`: the usual projections in one call."""

from concurrent.futures import Executor
from functools import lru_cache

from ..element.arrays import as_choice, as_integer
from ..element.callables import Form
from ..element.commuting import CommutingLS
from ..element.least_squares import Interpolant, LeastSquares, WeightedLS
from ..element.projector import Projector
from ..element.simplex import ReferenceSimplex
from ..element.spaces import TrimmedSpace
from ..element.supports import Minimal, Redundant, Uniform, default_order
from ..errors import WhitneyError
from .field import MeshField
from .mesh import Mesh, require_mesh
from .projector import Degree, MeshProjector
from .workers import Progress

METHODS = ("weighted", "ls", "interpolant", "commuting")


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
