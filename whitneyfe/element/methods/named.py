"""The projectors on the unit simplex that `project` knows by name."""

from functools import lru_cache
from inspect import signature
from typing import Any, Literal, TypeAlias, get_args

from ..._util.arguments import as_choice, as_integer
from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError
from ...reference.conformity import trimmed_order
from ...reference.exterior import Proxy
from ..families.full import FullSpace
from ..projector import Projector
from ..simplex import ReferenceSimplex
from ..spaces import FormSpace, TrimmedSpace, named_supports, span_unknowns
from ..supports import Redundant, Uniform, default_order
from .commuting import CommutingLS
from .least_squares import Interpolant, LeastSquares, WeightedLS

Method: TypeAlias = Literal["weighted", "ls", "interpolant", "commuting", "l2"]
METHODS: tuple[Method, ...] = get_args(Method)

_BUILT_ALREADY = (
    "for a space that is built already, use MeshProjector(mesh, WeightedLS(V, supports))"
)


def named_projector(
    n: int,
    k: int,
    r: int,
    method: Method,
    order: int | None,
    proxy: Proxy | None,
    family: type[FormSpace] = TrimmedSpace,
) -> Projector:
    """Check the options of `project`, and return the projector that they name. "l2" has none."""
    space = named_space(n, k, r, proxy, family)
    least = space.r if space.is_trimmed else trimmed_order(space.expansion)
    if as_choice(method, "method", METHODS) == "interpolant":
        if order not in (None, least):
            raise WhitneyError(
                Phrase(
                    f"the interpolant has order = r = {least}; {order} needs least squares",
                    command=f"--method interpolant has the supports of order {least} alone; "
                    "leave out --support-order",
                )
            )
        order = least
    order = default_order(least) if order is None else as_integer(order, "order", low=least)
    if family in (TrimmedSpace, FullSpace):
        return _built_in(family, n, space.k, space.r, method, order, space.proxy)
    return _projector(space, method, order)


def named_space(n: int, k: int, r: int, proxy: Proxy | None, family: type[FormSpace]) -> FormSpace:
    """The space on the unit simplex. No proxy is passed unasked, since a subclass may take none."""
    if not isinstance(family, type) or not issubclass(family, FormSpace):
        raise WhitneyError(
            f"family must be a subclass of FormSpace, such as FullSpace, not {family!r}; "
            + _BUILT_ALREADY
        )
    arguments = ReferenceSimplex(n), k, r
    options: dict[str, Any] = {} if proxy is None else {"proxy": proxy}
    try:
        signature(family).bind(*arguments, **options)
    except TypeError as error:
        raise WhitneyError(
            f"{family.__name__} cannot be built as family(T, k, r{', proxy=' * len(options)}): "
            f"{error}; {_BUILT_ALREADY}"
        ) from None
    return family(*arguments, **options)


@lru_cache(maxsize=8)
def _built_in(
    family: type[FormSpace], n: int, k: int, r: int, method: Method, order: int, proxy: Proxy
) -> Projector:
    """The projector for checked options. It is kept, so that its factors are found once."""
    return _projector(named_space(n, k, r, proxy, family), method, order)


def _projector(space: FormSpace, method: Method, order: int) -> Projector:
    simplex = space.simplex
    if method == "interpolant":
        return Interpolant(space, _unknown_supports(space))
    if method == "commuting":
        return CommutingLS(space, Uniform(simplex, space.k, order, "lobatto"))
    supports = Redundant(simplex, space.k, order, "lobatto")
    return WeightedLS(space, supports) if method == "weighted" else LeastSquares(space, supports)


def _unknown_supports(space: FormSpace) -> Array | None:
    """Those of a conforming space that is not trimmed. `Interpolant` knows what the others need."""
    if space.is_trimmed or named_supports(space) is not None:
        return None
    unknowns = span_unknowns(space)
    return None if unknowns is None else space.simplex.cartesian(unknowns.supports(unknowns.n))
