"""The numbers behind each figure of the paper. An experiment returns the rows of its CSV file."""

import warnings
from collections.abc import Iterable
from math import factorial
from typing import Any, TypeAlias

import numpy as np

from ..element.degrees import degree_sweep
from ..element.fields import Field
from ..element.methods.least_squares import Interpolant, LeastSquares, WeightedLS
from ..element.projector import Projector
from ..element.simplex import ReferenceSimplex
from ..element.spaces import TrimmedSpace
from ..element.supports import LatticeSupports, Minimal, Redundant, Uniform, default_order
from ..errors import WhitneyWarning
from .forms import FORMS

Row: TypeAlias = dict[str, Any]

R_MAX_SEGMENT, R_MAX_TRIANGLE, R_MAX_TETRAHEDRON = 26, 16, 8
SEGMENT_COUNTS = (6, 8, 10, 15, 20, 30, 50, 100, 200, 500, 1000)
STABILITY_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 30)

# The paper's table 1, for comparison: the indices i of the d lambda_i, and their proxy.
PRINTED_PROXIES = {
    (0,): (-1, -1),
    (1,): (1, 0),
    (2,): (0, 1),
    (0, 1): (0, 1, 1),
    (0, 2): (1, 0, -1),
    (0, 3): (-1, -1, 0),
    (1, 2): (0, 0, 1),
    (1, 3): (0, 1, 0),
    (2, 3): (1, 0, 0),
}


class _Study:
    """Approximations of one test form up to a degree, and their errors in the zero norm."""

    def __init__(self, name: str, r_max: int) -> None:
        self.name, self.form = name, FORMS[name]
        self.simplex, self.k = self.form.simplex, self.form.k
        self.spaces = {r: TrimmedSpace(self.simplex, self.k, r) for r in range(1, r_max + 1)}
        self.top = self.spaces[r_max]
        self.probes = Redundant(self.simplex, self.k, self.form.probe_order)
        self._exact = self.probes.integrate(self.form)
        # The bases are nested, so the leading columns serve each lower degree.
        self._weights = self.top.weight_matrix(self.probes)

    def row(self, series: str, method: type[Projector], supports: LatticeSupports, u: Field) -> Row:
        misses = self._weights[:, : u.space.dim] @ u.coefficients - self._exact
        return {
            "form": self.name,
            "series": series,
            "n": self.simplex.n,
            "k": self.k,
            "r": u.space.r,
            "projector": method.__name__,
            "supports": type(supports).__name__,
            "order": supports.order,
            "spacing": supports.spacing,
            "count": len(supports),
            "probe_order": self.probes.order,
            "error": float((np.abs(misses) / self.probes.measures).max()),
        }

    def fit(self, series: str, method: type[Projector], r: int, supports: LatticeSupports) -> Row:
        return self.row(series, method, supports, method(self.spaces[r], supports)(self.form))

    def interpolants(self) -> list[Row]:
        sets = {r: Minimal(self.simplex, self.k, r) for r in self.spaces}
        return [self.fit("interpolant", Interpolant, r, each) for r, each in sets.items()]

    def growing(self, extra: int) -> list[Row]:
        """Least squares on X_R with R = r + extra."""
        series = "least squares, R = r" + (f" + {extra}" if extra else "")
        sets = {r: Redundant(self.simplex, self.k, r + extra) for r in self.spaces}
        return [self.fit(series, LeastSquares, r, each) for r, each in sets.items()]

    def fixed(self, supports: LatticeSupports) -> list[Row]:
        """Least squares of every degree on one set."""
        series = f"least squares, R = {supports.order}"
        fits = degree_sweep(self.top, supports, self.form)
        return [self.row(series, LeastSquares, supports, u) for u in fits]


def small_simplices() -> list[Row]:
    """The small edges and triangles (face, alpha) of order 2 in an equilateral triangle."""
    triangle = ReferenceSimplex(2, [[0.0, 0.0], [1.0, 0.0], [0.5, 0.75**0.5]])
    rows = []
    for k in (1, 2):
        supports, minimal = Redundant(triangle, k, 2), Minimal(triangle, k, 2).lattice.tolist()
        for lattice, vertices in zip(supports.lattice, supports.vertices, strict=True):
            alpha = lattice.min(axis=0)
            omitted = np.flatnonzero(~(lattice - alpha).any(axis=0))
            corners = {f"{axis}{i}": "" for i in range(3) for axis in "xy"}
            corners |= dict(zip(corners, vertices.ravel().tolist(), strict=False))
            rows.append(
                {
                    "k": k,
                    "face": f"E{omitted[0]}" if len(omitted) else "T",
                    "alpha": " ".join(map(str, alpha)),
                    "minimal": lattice.tolist() in minimal,
                    **corners,
                }
            )
    return rows


def conditioning() -> list[Row]:
    """The condition number of W in the paper's basis at r = 4, against the order R."""
    rows, r = [], 4
    for n, k in ((2, 1), (3, 2)):
        simplex = ReferenceSimplex(n)
        space = TrimmedSpace(simplex, k, r, basis="barycentric")
        for supports in (Minimal(simplex, k, r), *(Redundant(simplex, k, R) for R in range(r, 21))):
            rows.append(
                {
                    "n": n,
                    "k": k,
                    "r": r,
                    "supports": type(supports).__name__,
                    "order": supports.order,
                    "count": len(supports),
                    "kappa": LeastSquares(space, supports).condition_number,
                }
            )
    return rows


def choice_of_order() -> list[Row]:
    """Edges in the triangle, with R = r, R = r + 10 and R = 3 r_max."""
    rows = []
    for name in ("smooth_2d", "runge_2d"):
        study = _Study(name, R_MAX_TRIANGLE)
        rows += study.interpolants() + study.growing(0) + study.growing(10)
        rows += study.fixed(Redundant(study.simplex, 1, 3 * R_MAX_TRIANGLE))
    return rows


def runge_1d() -> list[Row]:
    """The Runge function: degree 5 on ever more segments, then ever higher degrees on 1000."""
    study = _Study("runge_1d", R_MAX_SEGMENT)
    sets = [Uniform(study.simplex, 1, count) for count in SEGMENT_COUNTS]
    rows = [study.fit("least squares, r = 6", LeastSquares, 6, supports) for supports in sets]
    return rows + study.interpolants() + study.fixed(sets[-1])


def _smooth_and_runge(smooth: str, runges: Iterable[str], r_max: int, order: int) -> list[Row]:
    rows = []
    for name in (smooth, *runges):
        study = _Study(name, r_max)
        rows += study.interpolants() + study.growing(0)
        if name != smooth:
            rows += study.fixed(Redundant(study.simplex, study.k, order))
    return rows


def triangle() -> list[Row]:
    """The smooth and the Runge 1-form; the second also with R = 3 r_max."""
    return _smooth_and_runge("smooth_2d", ["runge_2d"], R_MAX_TRIANGLE, 3 * R_MAX_TRIANGLE)


def tetrahedron() -> list[Row]:
    """The smooth and the Runge 2-forms; those also with R = r_max + 10."""
    runges = ["runge_3d_alpha10", "runge_3d_alpha100"]
    return _smooth_and_runge("smooth_3d", runges, R_MAX_TETRAHEDRON, R_MAX_TETRAHEDRON + 10)


def proxies() -> list[Row]:
    """The proxies of the products of the d lambda_i, beside those that the paper prints."""
    rows = []
    for n, k in ((2, 1), (3, 2)):
        simplex = ReferenceSimplex(n)
        whitney = TrimmedSpace(simplex, k - 1, 1, basis="barycentric")
        for face, unit in zip(simplex.faces(k - 1).tolist(), np.eye(whitney.dim), strict=True):
            # d of a face's Whitney form is k! times the product over the face's vertices.
            proxy = whitney.field(unit).d()(simplex.vertices[:1])[0] / factorial(k)
            rows.append(
                {
                    "n": n,
                    "k": k,
                    "form": "^".join(f"dlambda{i}" for i in face),
                    "proxy": _as_text(proxy),
                    "printed": _as_text(PRINTED_PROXIES[tuple(face)]),
                }
            )
    return rows


def _as_text(vector: Iterable[float]) -> str:
    """A vector as text such as ``(0, -1, 1)``, without its round-off."""
    return f"({', '.join(f'{round(entry, 12) + 0.0:g}' for entry in vector)})"


def stability() -> list[Row]:
    """The Runge error and the Lebesgue constant on the paper's supports and on Lobatto ones."""
    study, rows = _Study("runge_2d", STABILITY_DEGREES[-1]), []
    for spacing in ("equispaced", "lobatto"):
        for series, method in (("interpolant", Interpolant), ("least squares", WeightedLS)):
            for r in STABILITY_DEGREES:
                supports = (
                    Minimal(study.simplex, 1, r, spacing)
                    if method is Interpolant
                    else Redundant(study.simplex, 1, default_order(r), spacing)
                )
                with warnings.catch_warnings():
                    # That the paper's supports are ill-conditioned is what the figure shows.
                    warnings.filterwarnings("ignore", ".*ill-conditioned", WhitneyWarning)
                    projector = method(study.spaces[r], supports)
                row = study.row(f"{series}, {spacing}", method, supports, projector(study.form))
                rows.append(row | {"lebesgue": projector.lebesgue_constant(study.probes)})
    return rows
