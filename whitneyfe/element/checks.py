"""What every fit demands of its supports, its weights and its basis."""

import numpy as np

from .._linalg.dense import ILL_CONDITIONED, rank_and_condition, unit_rows
from .._util.arguments import as_numbers, as_vector
from .._util.arrays import Array
from ..errors import Phrase, WhitneyError, listing, warn
from ..reference.bases import orthonormal_basis
from ..reference.exterior import edge_vectors
from ..reference.frames import flat_simplices
from .spaces import FormSpace, require_space, stable_basis
from .supports import Supports, SupportSet, as_supports, default_order

MAX_MATRIX_ENTRIES = 10**9

# A solver's estimate of its condition number is rough, so the supports are examined from here on.
SUSPECT_CONDITION = ILL_CONDITIONED / 10
# A row that is this much longer than most drowns them in its round-off.
_SWAMPING_LENGTH = 1e10


def checked_supports(space: FormSpace, supports: Supports) -> SupportSet:
    """Return `supports` if they suit the space: its k, inside its simplex, none degenerate."""
    simplex = require_space(space).simplex
    checked = as_supports(supports, space.k, simplex.embedding_dim)
    vertices = checked.vertices
    inside = simplex.contains(vertices.reshape(-1, vertices.shape[2]))
    if not inside.all():
        outside = np.flatnonzero(~inside.reshape(vertices.shape[:2]).all(axis=1))
        raise WhitneyError(
            f"supports {listing(outside)} lie outside the simplex of the space, {simplex}; "
            "build the space and the supports on the same simplex"
        )
    flat = flat_simplices(edge_vectors(vertices), np.abs(simplex.vertices).max())
    if flat.any():
        raise WhitneyError(
            f"supports {listing(np.flatnonzero(flat))} are degenerate: their measure is zero to "
            "round-off; remove them"
        )
    return checked


def require_matrix_size(space: FormSpace, count: int) -> None:
    """Refuse a dense weight matrix past the limit."""
    if count * space.dim > MAX_MATRIX_ENTRIES:
        raise WhitneyError(
            f"the weight matrix would have {count:,} x {space.dim:,} entries, past the limit of "
            f"{MAX_MATRIX_ENTRIES:,}",
            cure=[
                Phrase("use fewer supports", "order", command="lower {}"),
                Phrase("fit_batches", "r", command="lower {}"),
            ],
        )


def require_determined(space: FormSpace, supports: SupportSet) -> None:
    """Refuse supports that do not determine a space, and warn if they barely do.

    The test is on the unit simplex, with rows of length one: no size, shape or importance counts.
    """
    simplex = space.simplex
    if space.is_trimmed:
        basis = orthonormal_basis(simplex.n, space.k, space.r)
    else:
        basis = stable_basis(space)
    rows = unit_rows(basis.weights(space.local_supports(supports)))
    require_well_posed(rows, len(supports), space.r, simplex.resolution)


def require_well_posed(matrix: Array, count: int, r: int, noise: float, also: str = "") -> None:
    """Refuse `count` supports whose weight matrix lacks full rank, and warn if it nearly does.

    `noise` is the relative round-off of the matrix, and `also` is added to the message.
    """
    needed = matrix.shape[1]
    rank, condition = rank_and_condition(matrix, noise)
    advice = Phrase(
        f"WeightedLS on Redundant(T, k, order={default_order(r)}, spacing='lobatto'), or "
        f"Interpolant with its default supports, is stable{also}",
        command="the default method and supports are stable",
    )
    if rank < needed:
        cause = "too few supports" if count < needed else "the supports are rank-deficient"
        raise WhitneyError(
            f"{cause}: these {count} have rank {rank}, and the space needs rank {needed}. ",
            Phrase("Add supports or lower {}", "r"),
            cure=advice,
        )
    if condition > ILL_CONDITIONED:
        warn(
            f"the supports are ill-conditioned for r = {r}: errors in the weights may grow by "
            f"{condition:.0e}. ",
            advice,
        )


def warn_of_unequal_rows(lengths: Array) -> None:
    """Warn if rows of these lengths are too unequal for any solver but QR with sorted rows."""
    if lengths.max() > _SWAMPING_LENGTH * np.median(lengths):
        warn(
            "some supports are over 1e20 times as important as most, so round-off swamps the "
            "others here; use WeightedLS with solver='qr', or ConstrainedLS"
        )


def warn_of_ill_conditioned_basis(space: FormSpace) -> None:
    """Warn of a basis whose coefficients round-off decides."""
    _, change = space.orthonormalised
    if change is None:
        return
    condition = np.linalg.cond(change / np.linalg.norm(change, axis=0))
    if condition > ILL_CONDITIONED:
        warn(
            f"the basis of the space is ill-conditioned ({condition:.0e}), so its "
            "coefficients mean little",
            cure=Phrase("TrimmedSpace with basis='orthonormal' is stable", "r", command="lower {}"),
        )


def as_weights(weights: object, count: int) -> Array:
    """Return `weights` as one number per support, where NaN means not measured."""
    if callable(weights):
        raise WhitneyError("weights are numbers; to project a callable, call the projector on it")
    values = as_vector(weights, "weights", count, "support")
    if np.isinf(values).any():
        raise WhitneyError(
            f"weights {listing(np.flatnonzero(np.isinf(values)))} are infinite; "
            "use NaN for a weight that was not measured"
        )
    return values


def as_nonnegative(values: object, name: str, count: int) -> Array:
    """Return `values`, one number or one per support, as (count,) finite numbers of at least 0."""
    array = as_numbers(values, name, real=True)
    if array.ndim == 0:
        array = np.full(count, array)
    array = as_vector(array, name, count, "support")
    bad = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if len(bad):
        raise WhitneyError(
            f"{name} must be finite and not negative, but entry {bad[0]} is {array[bad[0]]}"
        )
    return array


def warn_missing(missing: int, count: int) -> None:
    """Say that NaN weights were left out."""
    warn(f"{missing} of {count} weights are NaN; they count as not measured and are left out")
