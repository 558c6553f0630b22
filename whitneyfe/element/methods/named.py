"""The projectors on the unit simplex that `project` knows by name."""

from functools import lru_cache
from typing import Literal, TypeAlias, get_args

from ..._util.arguments import as_choice, as_integer
from ...errors import WhitneyError
from ...reference.exterior import Proxy
from ..projector import Projector
from ..simplex import ReferenceSimplex
from ..spaces import TrimmedSpace
from ..supports import Minimal, Redundant, Uniform, default_order
from .commuting import CommutingLS
from .least_squares import Interpolant, LeastSquares, WeightedLS

Method: TypeAlias = Literal["weighted", "ls", "interpolant", "commuting"]
METHODS: tuple[Method, ...] = get_args(Method)


def named_projector(
    n: int, k: int, r: int, method: Method, order: int | None, proxy: Proxy | None
) -> Projector:
    """Check the options of `project`, and return the projector that they name."""
    space = TrimmedSpace(ReferenceSimplex(n), k, r, proxy=proxy)
    if as_choice(method, "method", METHODS) == "interpolant":
        if order not in (None, r):
            raise WhitneyError(f"the interpolant has order = r = {r}; {order} needs least squares")
        order = r
    order = default_order(space.r) if order is None else as_integer(order, "order", low=space.r)
    return _build(n, space.k, space.r, method, order, space.proxy)


@lru_cache(maxsize=8)
def _build(n: int, k: int, r: int, method: Method, order: int, proxy: Proxy) -> Projector:
    """The projector for checked options. It is kept, so that its factors are found once."""
    simplex = ReferenceSimplex(n)
    space = TrimmedSpace(simplex, k, r, proxy=proxy)
    if method == "interpolant":
        return Interpolant(space, Minimal(simplex, k, order, "lobatto"))
    if method == "commuting":
        return CommutingLS(space, Uniform(simplex, k, order, "lobatto"))
    supports = Redundant(simplex, k, order, "lobatto")
    return WeightedLS(space, supports) if method == "weighted" else LeastSquares(space, supports)
