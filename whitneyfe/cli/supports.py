"""The support sets that `--supports` and `--spacing` name, and the projectors on them."""

from typing import cast

from .._util.arguments import as_choice, as_integer
from ..element.methods.commuting import CommutingLS
from ..element.methods.least_squares import Interpolant, LeastSquares, WeightedLS
from ..element.methods.named import METHODS
from ..element.projector import Projector
from ..element.selection import Fekete, Leja
from ..element.simplex import ReferenceSimplex
from ..element.spaces import FormSpace, TrimmedSpace
from ..element.supports import Minimal, Redundant, SupportSet, Uniform, default_order
from ..errors import WhitneyError
from ..reference.conformity import trimmed_order
from ..reference.lattice import Spacing

_LATTICES = {"minimal": Minimal, "redundant": Redundant, "uniform": Uniform}
_GREEDY = {"fekete": Fekete, "leja": Leja}
SUPPORT_SETS = [*_LATTICES, *_GREEDY]
# These have more supports than the space of their order has unknowns.
_OVERSAMPLED = ("redundant", "uniform")

# The methods that fit integrals over supports, each with the set that it takes by default.
_FITS: dict[str, tuple[type[Projector], str]] = {
    "weighted": (WeightedLS, "redundant"),
    "ls": (LeastSquares, "redundant"),
    "interpolant": (Interpolant, "minimal"),
    "commuting": (CommutingLS, "uniform"),
}


def set_name(text: str, names: list[str], spacing: str | None) -> str:
    """The one of `names` that `--supports` gives, which must go with `--spacing`."""
    name = as_choice(text.lower(), "supports", names)
    if spacing is not None and name not in _LATTICES:
        raise WhitneyError(f"--spacing is for {', '.join(_LATTICES)} supports, not {name} ones")
    return name


def support_set(
    name: str, simplex: ReferenceSimplex, k: int, order: int, spacing: str
) -> SupportSet:
    """The set of this name, which determines the trimmed k-forms of this order."""
    if name in _GREEDY:
        return _GREEDY[name](TrimmedSpace(simplex, k, order))
    return _LATTICES[name](simplex, k, order, cast(Spacing, spacing))


def projector_on(
    space: FormSpace, method: str, supports: str | None, order: int | None, spacing: str | None
) -> Projector:
    """The method on the set that the flags name. What they leave open is as in `project`."""
    if as_choice(method, "method", METHODS) not in _FITS:
        raise WhitneyError(f"--method {method} has no supports; leave out --supports and --spacing")
    projector, usual = _FITS[method]
    name = set_name(supports or usual, SUPPORT_SETS, spacing)
    if method == "commuting" and name != usual:
        raise WhitneyError(f"--method commuting needs {usual} supports, not {name} ones")
    if name in _GREEDY and order is None:
        return projector(space, _GREEDY[name](space))
    least = space.r if space.is_trimmed else trimmed_order(space.expansion)
    if order is None:
        oversamples = name in _OVERSAMPLED and method != "interpolant"
        order = default_order(least) if oversamples else least
    order = as_integer(order, "order", low=least)
    chosen = support_set(name, space.simplex, space.k, order, spacing or "lobatto")
    if method == "interpolant" and len(chosen) > space.dim:
        raise WhitneyError(
            f"--method interpolant needs {space.dim} supports, one for each unknown, but the "
            f"{name} ones of order {order} are {len(chosen)}; use --method weighted, or "
            "--supports fekete without --support-order"
        )
    return projector(space, chosen)
