"""What must hold of a space, each compared with what its `tabulate` alone gives."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._util.arguments import as_numbers
from .._util.arrays import Array
from .._util.tolerances import SOLVE
from ..element.methods.least_squares import WeightedLS
from ..element.selection import Random
from ..element.simplex import ReferenceSimplex
from ..element.spaces import (
    FormSpace,
    TrimmedSpace,
    cell_unknowns,
    named_supports,
    obstacle_to_conformity,
    require_components,
)
from ..element.supports import Redundant, SupportSet, default_order
from ..errors import WhitneyError
from ..mesh.mesh import Mesh
from ..mesh.projection import MeshProjector
from ..reference.conformity import describe_counts
from ..reference.lattice import minimal_count, multi_indices
from ..reference.quadrature import simplex_rule

# How many random points, and how many random simplices, a comparison takes.
_POINT_COUNT = 37
_SUPPORT_COUNT = 12
# A singular value below this fraction of the largest counts as zero.
_RANK_CUTOFF = 1e-13
# Ways to ask for the same points again: all in reverse, a few, and one alone.
_SELECTIONS = (slice(None, None, -1), slice(3, 8), slice(1))


class Subject:
    """A space under test, with what the invariants share. Its random choices have fixed seeds."""

    def __init__(self, space: FormSpace, tolerance: float) -> None:
        self.space = space
        self.simplex = space.simplex
        self.tolerance = tolerance + SOLVE * space.r * self.simplex.resolution
        n = self.simplex.n
        inside = np.random.default_rng(1).dirichlet(np.ones(n + 1), _POINT_COUNT)
        # Vertices and midpoints of edges, where collapsed coordinates divide by zero.
        on_edges = multi_indices(n, 2) / 2
        self.barycentric = np.vstack([inside, on_edges])
        self.points = self.simplex.cartesian(self.barycentric)

    def table(self, points: Array) -> Array:
        """The values (P, N, C) that the user's code gives for its own copy of the points."""
        return as_numbers(self.space.tabulate(points.copy()), "the result of tabulate")

    @cached_property
    def values(self) -> Array:
        """The `table` at the subject's own points, safe from code that reuses its array."""
        return self.table(self.points).copy()

    @cached_property
    def sizes(self) -> Array:
        """The largest value (N,) of each basis form."""
        sizes = np.abs(self.values).max(axis=(0, 2))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def member(self) -> Array:
        """The coefficients (N,) of a form to which all basis forms contribute alike."""
        return np.random.default_rng(2).uniform(0.5, 1, len(self.sizes)) / self.sizes

    def form(self, points: Array) -> Array:
        """The values (P, C) of the `member`."""
        return self.table(points).transpose(0, 2, 1) @ self.member

    def integrals(self, supports: SupportSet) -> Array:
        """The weights (M,) of the `member`, by a quadrature that is exact for the space."""
        return supports.integrate(self.form, self.space.proxy, self.space.expansion.degree)

    @cached_property
    def samples(self) -> Array:
        """Columns (Q C, N) whose Euclidean products are the L2 products of the basis forms."""
        nodes, quadrature_weights = simplex_rule(self.simplex.n, 2 * self.space.expansion.degree)
        root_weights = np.sqrt(quadrature_weights * self.simplex.measure)
        table = self.table(self.simplex.cartesian(nodes)) * root_weights[:, None, None]
        return table.transpose(0, 2, 1).reshape(-1, table.shape[1])

    @cached_property
    def projector(self) -> WeightedLS:
        """Least squares on more supports than the space needs."""
        order = default_order(self.space.expansion.degree + 1)
        supports = Redundant(self.simplex, self.space.k, order, "lobatto")
        return WeightedLS(self.space, supports)

    def compare(self, found: Array, expected: Array, scale: Array | float, fault: str) -> str:
        """Say how well two arrays agree relative to `scale`, or raise the `fault`."""
        if np.shape(found) != expected.shape:
            raise WhitneyError(f"{fault}: the shape is {np.shape(found)}, not {expected.shape}")
        gap = float((np.abs(found - expected) / scale).max(initial=0))
        if not gap <= self.tolerance:  # NaN fails too
            raise WhitneyError(f"{fault}: the relative difference is {gap:.1e}")
        return f"agrees to {gap:.0e}"

    def compare_basis(self, found: Array, fault: str) -> str:
        """Compare with the `values` of the basis, each form relative to its own size."""
        return self.compare(found, self.values, self.sizes[:, None], fault)

    def compare_member(self, found: Array, fault: str) -> str:
        """Compare with the values of the `member` at the subject's points."""
        expected = self.form(self.points)
        return self.compare(found.reshape(len(found), -1), expected, np.abs(expected).max(), fault)


def _tabulate(subject: Subject) -> str:
    """The values have the right shape, are finite, and depend on their own point alone."""
    values = subject.values
    count = len(subject.points)
    require_components(subject.space, values)
    size = subject.space.value_size
    form_count = values.shape[1] if values.ndim == 3 else 0
    if form_count == 0 or values.shape != (count, form_count, size):
        raise WhitneyError(
            f"the shape must be (P, N, C) = ({count}, N, {size}), not {values.shape}"
        )
    is_finite = np.isfinite(values).all(axis=(1, 2))
    if not is_finite.all():
        point = subject.points[~is_finite][0]
        raise WhitneyError(f"the values at {point.tolist()} are not finite")
    points = subject.points.copy()
    subject.space.tabulate(points)
    if not np.array_equal(points, subject.points):
        raise WhitneyError("it changes the points that it is given; work on a copy")
    fault = "a point's values depend on the other points, or on the call"
    for some in _SELECTIONS:
        subject.compare(subject.table(points[some]), values[some], subject.sizes[:, None], fault)
    return f"shape (P, {form_count}, {size}), finite, point by point"


def _degree(subject: Subject) -> str:
    """The polynomials that the library computes with have the values of `tabulate`."""
    space = subject.space
    forms = space.expansion
    if space.dim != len(subject.sizes):
        raise WhitneyError(f"dim is {space.dim}, but tabulate gives {len(subject.sizes)} forms")
    subject.compare_basis(
        forms.tabulate(subject.barycentric, space.push),
        f"the values are not those of polynomial forms of degree {forms.degree} that are "
        "tangent to the simplex",
    )
    if forms.degree > space.r:
        return f"above r = {space.r}: resolved by polynomials of degree {forms.degree}"
    return f"at most r = {space.r}"


def _independence(subject: Subject) -> str:
    """The basis has full rank."""
    singular_values = np.linalg.svd(subject.samples / subject.sizes, compute_uv=False)
    largest = singular_values[0]
    rank = np.count_nonzero(singular_values > _RANK_CUTOFF * largest)
    if rank < subject.space.dim:
        raise WhitneyError(f"the {subject.space.dim} basis forms have rank {rank}")
    return f"condition number {largest / singular_values[-1]:.1e}"


def _span(subject: Subject) -> str:
    """A space that passes for the trimmed one spans it. Of any other, whether it can conform."""
    space = subject.space
    passes_for_trimmed = space.is_trimmed or isinstance(space, TrimmedSpace)
    if not passes_for_trimmed:
        return f"not the trimmed space: {_conformity(space)}"
    size = minimal_count(subject.simplex.n, space.k, space.r)
    if space.dim != size:
        raise WhitneyError(
            f"the trimmed space has dimension {size}, not {space.dim}; "
            "for another space, subclass FormSpace"
        )
    trimmed = TrimmedSpace(subject.simplex, space.k, space.r, proxy=space.proxy)
    nearest = trimmed.field(trimmed.coordinates(space.expansion) @ subject.member)
    subject.compare_member(nearest(subject.points), "the basis leaves the trimmed space")
    if not space.is_trimmed:
        raise WhitneyError("the basis spans the trimmed space too inexactly to conform")
    return f"the trimmed space: {_conformity(space)}"


def _conformity(space: FormSpace) -> str:
    """The unknowns of each kind of face, what they are, and what sharing them makes continuous."""
    if reason := obstacle_to_conformity(space):
        return f"cell by cell on meshes, since {reason}"
    cell = cell_unknowns(space, conforming=True)
    n = space.simplex.n
    if cell.weights is None:
        meaning = "the coefficients of its own basis"
    elif named_supports(space) is not None:
        meaning = "the weights on its dof_supports"
    else:
        meaning = "weights on small simplices, whatever its basis"
    traces = "normal components" if space.proxy == "flux" else "tangential components"
    if list(cell.per_face) == [n]:
        continuity = "Cells share nothing, and nothing is continuous"
    elif not cell.is_continuous:
        continuity = "Cells share those on their faces, but the traces jump"
    else:
        continuity = f"The {traces if space.k else 'values'} are continuous"
    kind = "conforming" if cell.is_continuous else "nonconforming"
    counts = describe_counts(n, cell.per_face)
    return f"{kind} on meshes, with unknowns {counts}. They are {meaning}. {continuity}"


def _weights(subject: Subject) -> str:
    """W_ij is the integral of basis form j over support i."""
    supports = Random(subject.simplex, subject.space.k, _SUPPORT_COUNT, seed=3)
    expected = subject.integrals(supports)
    scale = np.abs(subject.form(subject.points)).max() * supports.measures
    found = subject.space.weight_matrix(supports) @ subject.member
    return subject.compare(found, expected, scale, "weight_matrix is not the integral of tabulate")


def _mass(subject: Subject) -> str:
    """M_ij is the L2 product of basis forms i and j."""
    expected = subject.samples.conj().T @ subject.samples
    norms = np.sqrt(expected.diagonal().real)
    fault = "mass_matrix is not the L2 product of tabulate"
    return subject.compare(subject.space.mass_matrix(), expected, np.outer(norms, norms), fault)


def _stokes(subject: Subject) -> str:
    """The integral of du over a simplex is sum_i (-1)^i that of u over the side opposite i."""
    space = subject.space
    if space.k == subject.simplex.n:
        return subject.compare(space.d_matrix(), np.zeros((0, space.dim)), 1, "d must vanish")
    simplices = Random(subject.simplex, space.k + 1, _SUPPORT_COUNT, seed=4).vertices
    terms = []
    for i in range(space.k + 2):
        sides = SupportSet(np.delete(simplices, i, axis=1), subject.simplex)
        terms.append((-1) ** i * subject.integrals(sides))
    found = space.d_space().weight_matrix(simplices) @ (space.d_matrix() @ subject.member)
    scale = np.abs(terms).max() or 1.0
    return subject.compare(found, np.sum(terms, axis=0), scale, "d_matrix breaks Stokes' theorem")


def _projection(subject: Subject) -> str:
    """Least squares reproduces a member."""
    field = subject.projector(subject.form, subject.space.expansion.degree)
    return subject.compare_member(
        field(subject.points), "least squares does not reproduce a member"
    )


def _mesh(subject: Subject) -> str:
    """Projection on a mesh of one cell reproduces a member.

    The cell is the unit simplex: in one of aspect A, the round-off of a point costs A^2 roundings.
    """
    space = subject.space
    unit = ReferenceSimplex(subject.simplex.n)
    to_unit = unit.frames.push(space.k, space.proxy)[..., 0] @ space.pull

    def carried(points: Array) -> Array:
        return subject.form(subject.simplex.cartesian(unit.barycentric(points))) @ to_unit.T

    cell = Mesh(unit.vertices, [np.arange(unit.n + 1)])
    projector = MeshProjector(cell, subject.projector, space.can_conform)
    points = unit.cartesian(subject.barycentric)
    found = projector(carried, space.expansion.degree)(points, cells=0).reshape(len(points), -1)
    expected = carried(points)
    fault = "projection on a mesh does not reproduce a member"
    return subject.compare(found, expected, np.abs(expected).max(), fault)


def _pickling(subject: Subject) -> str:
    """A copy has the same basis."""
    if _is_importable(type(subject.space)):
        try:
            copy = pickle.loads(pickle.dumps(subject.space))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise WhitneyError(f"the space cannot be pickled: {error}") from error
        finding = "a pickled copy has the same basis"
    else:
        copy = deepcopy(subject.space)
        finding = "copied only: pickle cannot import the class"
    subject.compare_basis(copy.tabulate(subject.points.copy()), "a copy has another basis")
    return finding


def _is_importable(cls: type) -> bool:
    """Whether pickle can find a class by its name, which it cannot inside a function."""
    try:
        pickle.dumps(cls)
    except (pickle.PicklingError, AttributeError):
        return False
    return True


class Invariant(NamedTuple):
    """A test, and the name of an earlier one without which it means nothing.

    The test says what it found, or raises a `WhitneyError`.
    """

    test: Callable[[Subject], str]
    needs: str | None = None


INVARIANTS = {
    "tabulate": Invariant(_tabulate),
    "degree": Invariant(_degree, needs="tabulate"),
    "independence": Invariant(_independence, needs="degree"),
    "span": Invariant(_span, needs="independence"),
    "weights": Invariant(_weights, needs="degree"),
    "mass": Invariant(_mass, needs="independence"),
    "stokes": Invariant(_stokes, needs="degree"),
    "projection": Invariant(_projection, needs="independence"),
    "mesh": Invariant(_mesh, needs="projection"),
    "pickling": Invariant(_pickling, needs="tabulate"),
}
