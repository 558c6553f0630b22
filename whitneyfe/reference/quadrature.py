"""Rules on simplices. Collapsed Gauss-Jacobi rules are positive, in any degree and dimension."""

from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from .._util.arguments import as_integer
from .._util.arrays import Array, read_only
from ..errors import Phrase, WhitneyError

MAX_POINTS = 10**7
MAX_DEGREE = 4001

# An adaptive integral goes up to this many points along an axis, and this many in all.
_MOST_ADAPTIVE_NODES = 700
_MOST_ADAPTIVE_POINTS = 2**18


def rule_size(k: int, degree: int) -> int:
    """The number of points of `simplex_rule(k, degree)`."""
    return k + 1 if degree == 2 else int((degree // 2 + 1) ** k)


def simplex_rule(k: int, degree: int) -> tuple[Array, Array]:
    """A rule for the mean over a k-simplex, exact for polynomials of the given degree.

    Returns
    -------
    points : (Q, k+1) array
        Barycentric coordinates.
    weights : (Q,) array
        Positive, with sum 1.
    """
    degree = as_integer(degree, "quadrature_degree", 0, MAX_DEGREE)
    if rule_size(k, degree) > MAX_POINTS:
        raise WhitneyError(
            f"a rule of degree {degree} on a {k}-simplex has {rule_size(k, degree):,} points, "
            f"past the limit of {MAX_POINTS:,}",
            cure=[Phrase("lower {}", "r"), Phrase("pass a lower {}", "quadrature_degree")],
        )
    return _quadratic_rule(k) if degree == 2 else _collapsed_rule(k, degree // 2 + 1)


def lean_rule(k: int, degree: int) -> tuple[Array, Array]:
    """Like `simplex_rule`, and exact to the same odd degree, in half the points on a tetrahedron.

    It serves curved cells, where each point costs a Jacobian. On a triangle such a rule would save
    only a quarter.
    """
    odd = as_integer(degree, "quadrature_degree", 0, MAX_DEGREE) // 2 * 2 + 1
    if k == 3 and odd in _tetrahedron_rules():
        return _tetrahedron_rules()[odd]
    return simplex_rule(k, degree)


@cache
def _tetrahedron_rules() -> dict[int, tuple[Array, Array]]:
    """The rules of Xiao and Gimbutas (2010), by their degree."""
    with files(__package__).joinpath("tetrahedron_rules.txt").open(encoding="ascii") as file:
        table = np.loadtxt(file)
    rules = {}
    for degree in np.unique(table[:, 0]):
        rows = table[table[:, 0] == degree, 1:]
        points = np.column_stack([1 - rows[:, :3].sum(axis=1), rows[:, :3]])
        rules[int(degree)] = read_only(points), read_only(rows[:, 3].copy())
    return rules


@lru_cache(maxsize=16)
def _quadratic_rule(k: int) -> tuple[Array, Array]:
    """The vertices, drawn in until they have the simplex's second moments: k+1 points, not 2^k."""
    shrink = 1 / np.sqrt(k + 2)
    points = shrink * np.eye(k + 1) + (1 - shrink) / (k + 1)
    return read_only(points), read_only(np.full(k + 1, 1 / (k + 1)))


@lru_cache(maxsize=128)
def _collapsed_rule(k: int, count: int) -> tuple[Array, Array]:
    """The rule with `count` points along each of k axes, exact to the degree 2 count - 1."""
    points = np.ones((1, 1))
    weights = np.ones(1)
    for axis in range(k):
        # The cone over the rule so far, whose cross-section shrinks as (1 - height)^axis.
        height, height_weights = _gauss_jacobi(count, axis)
        sections = points[None] * (1 - height)[:, None, None]
        heights = np.repeat(height, len(points))
        points = np.column_stack([sections.reshape(-1, axis + 1), heights])
        weights = np.outer(height_weights, weights).ravel()
    return read_only(points), read_only(weights)


def _gauss_jacobi(count: int, power: int) -> tuple[Array, Array]:
    """Gauss nodes on [0, 1] for the density (1 - t)^power, and weights with sum 1.

    On [-1, 1] the nodes are the roots x of a Jacobi polynomial P, and the weights are
    proportional to 1 / ((1 - x^2) P'(x)^2).
    """
    from scipy.special import eval_jacobi, roots_jacobi

    nodes = roots_jacobi(count, power, 0)[0]
    # SciPy's own weights use the slope before its Newton step, and lose two digits.
    slope = eval_jacobi(count - 1, power + 1, 1, nodes)
    weights = 1 / ((1 - nodes) * (1 + nodes) * slope**2)
    return (1 + nodes) / 2, weights / weights.sum()


def rising_degrees(k: int, start: int) -> list[int]:
    """Degrees from `start` up, for an adaptive integral over a k-simplex: at least two.

    The numbers of points alternate in parity: two even rules would agree on a jump near the
    middle, and both be wrong.
    """
    counts = [start // 2 + 1]
    while True:
        # An odd step, of about 40 %.
        following = counts[-1] + 1 + counts[-1] // 5 * 2
        is_too_large = following > _MOST_ADAPTIVE_NODES or following**k > _MOST_ADAPTIVE_POINTS
        if is_too_large and len(counts) > 1:
            return [2 * count - 1 for count in counts]
        counts.append(following)
