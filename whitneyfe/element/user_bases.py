"""What follows from the values of a basis that a user wrote: its polynomials and its span.

`name` is that of the user's class, for messages.
"""

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import LONG, SHORT
from ..errors import WhitneyError
from ..reference.bases import expand, orthonormal_basis
from ..reference.expansion import Expansion
from ..reference.lattice import minimal_count
from ..reference.polynomials import polynomial_count
from .simplex import ReferenceSimplex

# An expansion is compared with the basis at this many random points.
_CHECK_POINTS = 24
# A basis that is no polynomial is tried up to the degree 4 r + 40, and below so many polynomials.
_DEGREE_PER_R = 4
_EXTRA_DEGREE = 40
_MOST_POLYNOMIALS = 3000
# Relative misfits that count as none: of an expansion, and of a form to the trimmed space. Both
# grow with the degree, and with the round-off of a barycentric coordinate.
_EXPANSION_TOLERANCE = 1e-12
_SPAN_TOLERANCE = 1e-10
# Forms of norm 1 are dependent if they have a singular value below this.
_DEPENDENT = 1e-13


def expand_basis(
    components: Callable[[Array], Array], simplex: ReferenceSimplex, k: int, r: int, name: str
) -> Expansion:
    """The expansion of a basis, in polynomials of degree r or as many more as resolve it.

    `components` maps barycentric points (P, n+1) to values (P, N, C_ref) on the unit simplex.
    """
    n = simplex.n
    points = np.random.default_rng(0).dirichlet(np.ones(n + 1), _CHECK_POINTS)
    expected = components(points)
    largest_values = np.abs(expected).max(axis=(0, 2), keepdims=True)
    degree = r
    while True:
        found = Expansion.from_dense(n, k, degree, expand(n, k, degree, components))
        # A form of high degree may be tiny at all the points, so its coefficients count too.
        largest_coefficients = np.abs(found.dense).max(axis=(0, 1))[:, None]
        sizes = np.maximum(largest_values, largest_coefficients)
        tolerance = _EXPANSION_TOLERANCE + LONG * degree * simplex.resolution
        if np.all(np.abs(found.tabulate(points) - expected) <= tolerance * sizes):
            return found

        degree += 1 + degree // 3
        is_too_high = degree > _DEGREE_PER_R * r + _EXTRA_DEGREE
        is_too_large = polynomial_count(n, degree) >= _MOST_POLYNOMIALS
        if is_too_high or is_too_large:
            raise WhitneyError(
                f"the basis of {name} is not polynomial of degree r = {r}, nor "
                f"smooth enough for polynomials of degree below {degree} to resolve it; "
                "state its true degree, or put a piecewise space on a mesh"
            )


def expansion_noise(forms: Expansion, r: int, resolution: float) -> float:
    """The relative error by which an expansion misses the basis that it came from."""
    may_be_truncated = forms.degree > r
    return SHORT * forms.degree * resolution + may_be_truncated * _EXPANSION_TOLERANCE


def spans_trimmed_space(forms: Expansion, r: int, resolution: float) -> bool:
    """Whether forms are a basis of P_r^- L^k: as many as it needs, inside it and independent."""
    if forms.size != minimal_count(forms.n, forms.k, r):
        return False
    trimmed = orthonormal_basis(forms.n, forms.k, r)
    lengths = np.linalg.norm(forms.dense, axis=(0, 1))
    coordinates = trimmed.inner(forms)
    # What is left of each form after its L2 projection onto the trimmed space.
    outside = forms.dense.copy()
    outside[: len(trimmed.dense)] -= trimmed.combine(coordinates).dense
    tolerance = _SPAN_TOLERANCE + LONG * r * resolution
    is_inside = np.linalg.norm(outside, axis=(0, 1)) < tolerance * lengths
    if not is_inside.all():
        return False
    return bool(np.linalg.matrix_rank(coordinates / lengths) == forms.size)


def orthonormalise(forms: Expansion, root: Array, name: str) -> tuple[Expansion, Array]:
    """An orthonormal basis of the span of N forms, and their coordinates (N, N) in it.

    `root` (C_ref, C_ref) measures a value v as |root v|. With root (the coefficients) = Q R, the
    new coefficients are root^-1 Q and the coordinates are R.
    """
    measured = (root @ forms.dense).reshape(-1, forms.size)
    q, coordinates = np.linalg.qr(measured)
    lengths = np.linalg.norm(coordinates, axis=0)
    unit_columns = coordinates / np.where(lengths > 0, lengths, 1)
    rank = np.linalg.matrix_rank(unit_columns, tol=_DEPENDENT)
    if rank < forms.size:
        raise WhitneyError(
            f"the {forms.size} basis forms of {name} are linearly dependent: their rank is {rank}"
        )
    dense = np.linalg.inv(root) @ q.reshape(forms.dense.shape)
    return Expansion.from_dense(forms.n, forms.k, forms.degree, dense), coordinates
