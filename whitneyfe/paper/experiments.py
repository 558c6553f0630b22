"""The numbers behind each figure of the paper. An experiment returns the rows of its CSV file."""

import warnings
from collections.abc import Iterable
from math import factorial
from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array
from ..element.degrees import degree_sweep
from ..element.fields import Field
from ..element.methods.least_squares import Interpolant, LeastSquares, WeightedLS
from ..element.projector import Projector
from ..element.simplex import ReferenceSimplex
from ..element.spaces import TrimmedSpace
from ..element.supports import LatticeSupports, Minimal, Redundant, Uniform, default_order
from ..errors import WhitneyWarning
from .forms import FORMS

# From the name of a column to a number or text.
Row: TypeAlias = dict[str, Any]

# The highest order r of the space on each simplex.
R_MAX_SEGMENT = 26
R_MAX_TRIANGLE = 16
R_MAX_TETRAHEDRON = 8
# The order R of the one set of supports that serves every r.
FIXED_ORDER_TRIANGLE = 3 * R_MAX_TRIANGLE
FIXED_ORDER_TETRAHEDRON = R_MAX_TETRAHEDRON + 10

# The order that is fitted on each of these numbers of segments. Its polynomials have degree 5.
SEGMENT_R = 6
SEGMENT_COUNTS = (6, 8, 10, 15, 20, 30, 50, 100, 200, 500, 1000)
# The order of the space whose matrices are compared, and the highest R of their supports.
CONDITIONING_R = 4
CONDITIONING_MAX_ORDER = 20
STABILITY_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 30)

# As (n, k): edges in the triangle, and faces in the tetrahedron.
_EDGES_AND_FACES = ((2, 1), (3, 2))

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
        self.name = name
        self.form = FORMS[name]
        self.simplex = self.form.simplex
        self.k = self.form.k
        self.spaces = {r: TrimmedSpace(self.simplex, self.k, r) for r in range(1, r_max + 1)}
        self.top = self.spaces[r_max]
        self.probes = Redundant(self.simplex, self.k, self.form.probe_order)
        self._exact = self.probes.integrate(self.form)
        self._weights = self.top.weight_matrix(self.probes)

    def error(self, u: Field) -> float:
        """The zero norm of u - form: the largest |integral over s| / |s| among the probes s."""
        # The bases are nested, so the leading columns serve each lower degree.
        weights = self._weights[:, : u.space.dim] @ u.coefficients
        return float((np.abs(weights - self._exact) / self.probes.measures).max())

    def row(self, series: str, method: type[Projector], supports: LatticeSupports, u: Field) -> Row:
        """The row of an approximation `u`, which belongs to the curve named `series`."""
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
            "error": self.error(u),
        }

    def fit(self, series: str, method: type[Projector], r: int, supports: LatticeSupports) -> Row:
        """The row of one projection onto the space of order r."""
        projector = method(self.spaces[r], supports)
        return self.row(series, method, supports, projector(self.form))

    def interpolants(self) -> list[Row]:
        """Interpolation of every degree, on the minimal supports."""
        return [
            self.fit("interpolant", Interpolant, r, Minimal(self.simplex, self.k, r))
            for r in self.spaces
        ]

    def growing(self, extra: int) -> list[Row]:
        """Least squares on X_R with R = r + extra."""
        series = f"least squares, R = r + {extra}" if extra else "least squares, R = r"
        return [
            self.fit(series, LeastSquares, r, Redundant(self.simplex, self.k, r + extra))
            for r in self.spaces
        ]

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
        supports = Redundant(triangle, k, 2)
        minimal = Minimal(triangle, k, 2).lattice.tolist()
        for lattice, vertices in zip(supports.lattice, supports.vertices, strict=True):
            # Its vertices are alpha + e_i for the vertices i of a face. Edge E_j omits vertex j.
            alpha = lattice.min(axis=0)
            is_in_face = (lattice - alpha).any(axis=0)
            omitted = np.flatnonzero(~is_in_face)
            rows.append(
                {
                    "k": k,
                    "face": f"E{omitted[0]}" if len(omitted) else "T",
                    "alpha": " ".join(map(str, alpha)),
                    "minimal": lattice.tolist() in minimal,
                    **_vertex_columns(vertices),
                }
            )
    return rows


def _vertex_columns(vertices: Array) -> Row:
    """The columns x0, y0 to x2, y2. An edge leaves the last two empty."""
    columns: Row = {f"{axis}{i}": "" for i in range(3) for axis in "xy"}
    for i, (x, y) in enumerate(vertices.tolist()):
        columns[f"x{i}"] = x
        columns[f"y{i}"] = y
    return columns


def conditioning() -> list[Row]:
    """The condition number of W in the paper's basis at r = 4, against the order R."""
    r = CONDITIONING_R
    rows = []
    for n, k in _EDGES_AND_FACES:
        simplex = ReferenceSimplex(n)
        space = TrimmedSpace(simplex, k, r, basis="barycentric")
        orders = range(r, CONDITIONING_MAX_ORDER + 1)
        redundant = [Redundant(simplex, k, order) for order in orders]
        for supports in (Minimal(simplex, k, r), *redundant):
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
        rows += study.interpolants()
        rows += study.growing(extra=0)
        rows += study.growing(extra=10)
        rows += study.fixed(Redundant(study.simplex, study.k, FIXED_ORDER_TRIANGLE))
    return rows


def runge_1d() -> list[Row]:
    """The Runge function: degree 5 on ever more segments, then ever higher degrees on 1000."""
    study = _Study("runge_1d", R_MAX_SEGMENT)
    sets = [Uniform(study.simplex, study.k, count) for count in SEGMENT_COUNTS]
    series = f"least squares, r = {SEGMENT_R}"
    rows = [study.fit(series, LeastSquares, SEGMENT_R, supports) for supports in sets]
    rows += study.interpolants()
    rows += study.fixed(sets[-1])
    return rows


def _smooth_and_runge(smooth: str, runges: Iterable[str], r_max: int, order: int) -> list[Row]:
    """Interpolation and R = r for every form, and for the Runge forms also R = `order`."""
    rows = []
    for name in (smooth, *runges):
        study = _Study(name, r_max)
        rows += study.interpolants()
        rows += study.growing(extra=0)
        if name != smooth:
            rows += study.fixed(Redundant(study.simplex, study.k, order))
    return rows


def triangle() -> list[Row]:
    """The smooth and the Runge 1-form; the second also with R = 3 r_max."""
    return _smooth_and_runge("smooth_2d", ["runge_2d"], R_MAX_TRIANGLE, FIXED_ORDER_TRIANGLE)


def tetrahedron() -> list[Row]:
    """The smooth and the Runge 2-forms; those also with R = r_max + 10."""
    runges = ["runge_3d_alpha10", "runge_3d_alpha100"]
    return _smooth_and_runge("smooth_3d", runges, R_MAX_TETRAHEDRON, FIXED_ORDER_TETRAHEDRON)


def proxies() -> list[Row]:
    """The proxies of the products of the d lambda_i, beside those that the paper prints."""
    rows = []
    for n, k in _EDGES_AND_FACES:
        simplex = ReferenceSimplex(n)
        whitney = TrimmedSpace(simplex, k - 1, 1, basis="barycentric")
        faces = simplex.faces(k - 1).tolist()
        for face, coefficients in zip(faces, np.eye(whitney.dim), strict=True):
            # d of a face's Whitney form is k! times the product over the face's vertices.
            derivative = whitney.field(coefficients).d()
            # It is constant, so any point will do.
            proxy = derivative(simplex.vertices[:1])[0] / factorial(k)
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
    entries = [round(entry, 12) + 0.0 for entry in vector]  # adding 0 turns -0 into 0
    text = ", ".join(f"{entry:g}" for entry in entries)
    return f"({text})"


def stability() -> list[Row]:
    """The Runge error and the Lebesgue constant on the paper's supports and on Lobatto ones."""
    study = _Study("runge_2d", STABILITY_DEGREES[-1])
    rows = []
    for spacing in ("equispaced", "lobatto"):
        for r in STABILITY_DEGREES:
            minimal = Minimal(study.simplex, study.k, r, spacing)
            rows.append(_stability_row(study, "interpolant", Interpolant, r, minimal))
        for r in STABILITY_DEGREES:
            redundant = Redundant(study.simplex, study.k, default_order(r), spacing)
            rows.append(_stability_row(study, "least squares", WeightedLS, r, redundant))
    return rows


def _stability_row(
    study: _Study, label: str, method: type[Projector], r: int, supports: LatticeSupports
) -> Row:
    with warnings.catch_warnings():
        # That the paper's supports are ill-conditioned is what the figure shows.
        warnings.simplefilter("ignore", WhitneyWarning)
        projector = method(study.spaces[r], supports)
    row = study.row(f"{label}, {supports.spacing}", method, supports, projector(study.form))
    row["lebesgue"] = projector.lebesgue_constant(study.probes)
    return row
