"""Checks that users run on their own subclasses."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ._util.arguments import as_numbers
from ._util.arrays import Array
from .element.methods.least_squares import WeightedLS
from .element.selection import Random
from .element.spaces import FormSpace, TrimmedSpace, require_space
from .element.supports import Redundant, SupportSet, default_order
from .errors import WhitneyError
from .mesh.mesh import Mesh
from .mesh.projection import MeshProjector
from .reference.lattice import minimal_count, multi_indices
from .reference.quadrature import simplex_rule

__all__ = ["Check", "SpaceCheckError", "SpaceReport", "check_space"]


class Check(NamedTuple):
    """One invariant: its name, how it went, and what was found."""

    name: str
    status: Literal["passed", "failed", "skipped"]
    detail: str


@dataclass(frozen=True)
class SpaceReport:
    """What `check_space` found. It is true if nothing failed, and prints as a table.

    Attributes
    ----------
    checks : tuple of Check
    """

    checks: tuple[Check, ...]

    @property
    def failed(self) -> tuple[str, ...]:
        """The names of the invariants that do not hold."""
        return tuple(check.name for check in self.checks if check.status == "failed")

    def __bool__(self) -> bool:
        return not self.failed

    def __str__(self) -> str:
        return "\n".join(f"{name:13}{status:9}{detail}" for name, status, detail in self.checks)


class SpaceCheckError(WhitneyError, AssertionError):
    """A space breaks an invariant. The attribute `report` is the whole `SpaceReport`."""

    report: SpaceReport


def check_space(
    space: FormSpace, *, tolerance: float = 1e-9, raise_on_failure: bool = True
) -> SpaceReport:
    """Test that a space is what the rest of the library takes it for.

    Each derived quantity is compared with one computed from `tabulate` alone, so members that a
    subclass overrides for speed are tested too.

    Parameters
    ----------
    space : FormSpace
    tolerance : float
        Relative to the size of each basis form. The round-off of a small simplex far from the
        origin is added to it.
    raise_on_failure : bool
        False returns the report whatever it says.

    Raises
    ------
    SpaceCheckError
        It names each invariant that fails, and why.
    """
    if not hasattr(require_space(space), "proxy"):
        raise WhitneyError(
            f"{type(space).__name__}.__init__ must call super().__init__(simplex, k, r)"
        )
    if not isinstance(tolerance, int | float) or not 0 < tolerance < 1:
        raise WhitneyError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")
    trial = _Trial(space, tolerance)
    checks: dict[str, Check] = {}
    for name, (run, needs) in _INVARIANTS.items():
        if needs and checks[needs].status != "passed":
            checks[name] = Check(name, "skipped", f"needs {needs}")
            continue
        try:
            checks[name] = Check(name, "passed", run(trial))
        except WhitneyError as error:
            checks[name] = Check(name, "failed", str(error))
        except Exception as error:  # the user's code may raise anything
            checks[name] = Check(name, "failed", f"{type(error).__name__}: {error}")
    report = SpaceReport(tuple(checks.values()))
    if raise_on_failure and not report:
        failure = SpaceCheckError(
            f"{type(space).__name__} fails on {', '.join(report.failed)}:\n{report}"
        )
        failure.report = report
        raise failure
    return report


class _Trial:
    """The invariants. Each says what it found, or raises a `WhitneyError`."""

    def __init__(self, space: FormSpace, tolerance: float) -> None:
        self.space, self.simplex = space, space.simplex
        self.tolerance = tolerance + 1000 * space.r * self.simplex.resolution
        n = self.simplex.n
        # The lattice adds vertices and edges, where collapsed coordinates divide by zero.
        inside = np.random.default_rng(1).dirichlet(np.ones(n + 1), 37)
        self.barycentric = np.vstack([inside, multi_indices(n, 2) / 2])
        self.points = self.simplex.cartesian(self.barycentric)

    def table(self, points: Array) -> Array:
        """The values (P, N, C) that the user's code gives for its own copy of the points."""
        return as_numbers(self.space.tabulate(points.copy()), "the result of tabulate")

    @cached_property
    def values(self) -> Array:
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
        return self.table(points).transpose(0, 2, 1) @ self.member

    def compare(self, found: Array, expected: Array, scale: Array | float, fault: str) -> str:
        if np.shape(found) != expected.shape:
            raise WhitneyError(f"{fault}: the shape is {np.shape(found)}, not {expected.shape}")
        gap = float((np.abs(found - expected) / scale).max(initial=0))
        if not gap <= self.tolerance:
            raise WhitneyError(f"{fault}: the relative difference is {gap:.1e}")
        return f"agrees to {gap:.0e}"

    def compare_member(self, found: Array, fault: str) -> str:
        expected = self.form(self.points)
        return self.compare(found.reshape(len(found), -1), expected, np.abs(expected).max(), fault)

    def tabulate(self) -> str:
        values, count, size = self.values, len(self.points), self.space.value_size
        if values.ndim != 3 or values.shape[::2] != (count, size) or values.shape[1] == 0:
            raise WhitneyError(
                f"the shape must be (P, N, C) = ({count}, N, {size}), not {values.shape}"
            )
        if not np.isfinite(values).all():
            point = self.points[np.argwhere(~np.isfinite(values))[0, 0]]
            raise WhitneyError(f"the values at {point.tolist()} are not finite")
        points = self.points.copy()
        self.space.tabulate(points)
        if not np.array_equal(points, self.points):
            raise WhitneyError("it changes the points that it is given; work on a copy")
        for some in (slice(None, None, -1), slice(3, 8), slice(1)):
            fault = "a point's values depend on the other points, or on the call"
            self.compare(self.table(points[some]), values[some], self.sizes[:, None], fault)
        return f"shape (P, {values.shape[1]}, {size}), finite, point by point"

    def degree(self) -> str:
        space, forms = self.space, self.space.expansion
        if space.dim != len(self.sizes):
            raise WhitneyError(f"dim is {space.dim}, but tabulate gives {len(self.sizes)} forms")
        self.compare(
            forms.tabulate(self.barycentric, space.push),
            self.values,
            self.sizes[:, None],
            f"the values are not those of polynomial forms of degree {forms.degree} that are "
            "tangent to the simplex",
        )
        if forms.degree > space.r:
            return f"above r = {space.r}: resolved by polynomials of degree {forms.degree}"
        return f"at most r = {space.r}"

    @cached_property
    def samples(self) -> Array:
        """Columns (Q C, N) whose Euclidean products are the L2 products of the basis forms."""
        nodes, shares = simplex_rule(self.simplex.n, 2 * self.space.expansion.degree)
        roots = np.sqrt(shares * self.simplex.measure)[:, None, None]
        table = self.table(self.simplex.cartesian(nodes)) * roots
        return table.transpose(0, 2, 1).reshape(-1, table.shape[1])

    def independence(self) -> str:
        singular = np.linalg.svd(self.samples / self.sizes, compute_uv=False)
        rank = int((singular > 1e-13 * singular[0]).sum())
        if rank < self.space.dim:
            raise WhitneyError(f"the {self.space.dim} basis forms have rank {rank}")
        return f"condition number {singular[0] / singular[-1]:.1e}"

    def span(self) -> str:
        space = self.space
        if space.is_trimmed or isinstance(space, TrimmedSpace):
            size = minimal_count(self.simplex.n, space.k, space.r)
            if space.dim != size:
                raise WhitneyError(
                    f"the trimmed space has dimension {size}, not {space.dim}; "
                    "for another space, subclass FormSpace"
                )
            trimmed = TrimmedSpace(self.simplex, space.k, space.r, proxy=space.proxy)
            nearest = trimmed.field(trimmed.coordinates(space.expansion) @ self.member)
            self.compare_member(nearest(self.points), "the basis leaves the trimmed space")
            if not space.is_trimmed:
                raise WhitneyError("the basis spans the trimmed space too inexactly to conform")
            return "the trimmed space: conforming on meshes"
        return "not the trimmed space: cell by cell on meshes"

    def weights(self) -> str:
        space = self.space
        supports = Random(self.simplex, space.k, 12, seed=3)
        expected = supports.integrate(self.form, space.proxy, space.expansion.degree)
        scale = np.abs(self.form(self.points)).max() * supports.measures
        found = space.weight_matrix(supports) @ self.member
        return self.compare(found, expected, scale, "weight_matrix is not the integral of tabulate")

    def mass(self) -> str:
        expected = self.samples.conj().T @ self.samples
        norms = np.sqrt(expected.diagonal().real)
        fault = "mass_matrix is not the L2 product of tabulate"
        return self.compare(self.space.mass_matrix(), expected, np.outer(norms, norms), fault)

    def stokes(self) -> str:
        space = self.space
        if space.k == self.simplex.n:
            return self.compare(space.d_matrix(), np.zeros((0, space.dim)), 1, "d must vanish")
        cells = Random(self.simplex, space.k + 1, 12, seed=4).vertices
        sides = [
            (-1) ** i
            * SupportSet(np.delete(cells, i, axis=1), self.simplex).integrate(
                self.form, space.proxy, space.expansion.degree
            )
            for i in range(space.k + 2)
        ]
        found = space.d_space().weight_matrix(cells) @ (space.d_matrix() @ self.member)
        fault = "d_matrix breaks Stokes' theorem"
        return self.compare(found, np.sum(sides, axis=0), np.abs(sides).max() or 1.0, fault)

    @cached_property
    def projector(self) -> WeightedLS:
        order = default_order(self.space.expansion.degree + 1)
        return WeightedLS(self.space, Redundant(self.simplex, self.space.k, order, "lobatto"))

    def projection(self) -> str:
        found = self.projector(self.form, self.space.expansion.degree)(self.points)
        return self.compare_member(found, "least squares does not reproduce a member")

    def mesh(self) -> str:
        space = self.space
        # With global_ids an embedded simplex keeps its coordinates, even those that are zero.
        numbers = np.arange(self.simplex.n + 1)
        cell = Mesh(self.simplex.vertices, [numbers], global_ids=numbers)
        projector = MeshProjector(cell, self.projector, space.is_trimmed)
        found = projector(self.form, space.expansion.degree)(self.points, cells=0)
        return self.compare_member(found, "projection on a mesh does not reproduce a member")

    def pickling(self) -> str:
        try:
            pickle.dumps(type(self.space))
        except (pickle.PicklingError, AttributeError):
            twin, note = deepcopy(self.space), "copied only: pickle cannot import the class"
        else:
            try:
                twin = pickle.loads(pickle.dumps(self.space))
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise WhitneyError(f"the space cannot be pickled: {error}") from error
            note = "a pickled copy has the same basis"
        table = twin.tabulate(self.points.copy())
        self.compare(table, self.values, self.sizes[:, None], "a copy has another basis")
        return note


# Each invariant, and the one without which it means nothing.
_INVARIANTS: dict[str, tuple[Callable[[_Trial], str], str | None]] = {
    "tabulate": (_Trial.tabulate, None),
    "degree": (_Trial.degree, "tabulate"),
    "independence": (_Trial.independence, "degree"),
    "span": (_Trial.span, "independence"),
    "weights": (_Trial.weights, "degree"),
    "mass": (_Trial.mass, "independence"),
    "stokes": (_Trial.stokes, "degree"),
    "projection": (_Trial.projection, "independence"),
    "mesh": (_Trial.mesh, "projection"),
    "pickling": (_Trial.pickling, "tabulate"),
}
