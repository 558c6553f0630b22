"""What a user composes on one simplex is what runs on a mesh."""

from math import comb

import numpy as np
import pytest
from helpers import assert_close, points_in, rough_box, shuffled, torus, trace_jump, wave
from scipy.optimize import linprog

import whitneyfe as wf


def runge(n, k):
    def form(points):
        offsets = points - 1 / (n + 1)
        bumps = 1 / (1 + 100 * offsets**2)
        peak = bumps.prod(axis=1, keepdims=True)
        return peak if k in (0, n) else -200 * offsets * bumps * peak

    return form


def one_cell(n):
    return wf.Mesh(wf.ReferenceSimplex(n).vertices, [range(n + 1)])


@pytest.mark.parametrize(
    ("n", "k", "r", "order"),
    [(2, 1, 4, 48), (2, 1, 12, 48), (2, 2, 6, 12), (3, 1, 4, 9), (3, 2, 3, 8)],
)
def test_a_mesh_projector_gives_its_projectors_own_answer(n, k, r, order):
    T, f = wf.ReferenceSimplex(n), runge(n, k)
    projector = wf.LeastSquares(wf.TrimmedSpace(T, k, r), wf.Redundant(T, k, order))
    on_mesh = wf.MeshProjector(one_cell(n), projector, conforming=False)
    assert_close(on_mesh(f)(points_in(T)), projector(f)(points_in(T)), 1e-9)


ORDERS = [(2, k, r) for k in range(3) for r in (1, 2, 3, 8, 12, 16, 18)]
ORDERS += [(3, k, r) for k in range(4) for r in (1, 2, 3, 6)]


@pytest.mark.parametrize(("n", "k", "r"), ORDERS)
def test_project_is_within_a_tenth_of_its_converged_error(n, k, r):
    f = runge(n, k)
    cases = [(one_cell(n), {}), (one_cell(n), {"conforming": False})]
    cases += [(wf.Mesh.box(n, 2), {"method": "interpolant"})] * (n + r < 9 or n == 2)
    cases += [(wf.Mesh.box(2, 8), {})] * (n == 2)
    for mesh, options in cases:
        default, converged = (
            wf.project(f, mesh, k, r, quadrature_degree=degree, **options)
            for degree in (None, r + 60 // (n * r) + 8)
        )
        errors = [u.error(f, quadrature_degree=2 * r + 14) for u in (default, converged)]
        assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize(("n", "k"), [(2, 1), (2, 2), (3, 1), (3, 2), (3, 3)])
def test_a_slope_does_not_hide_a_ripple(n, k):
    def f(x):
        return np.outer(x[:, 0] + 0.01 * np.sin(40 * x[:, 1]), np.ones(comb(n, k)))

    default, converged = (
        wf.project(f, wf.Mesh.box(n, 2), k, 3, quadrature_degree=degree).error(
            f, quadrature_degree=30
        )
        for degree in (None, 15)
    )
    assert default < 1.1 * converged


@pytest.mark.parametrize(("n", "k"), [(2, 1), (3, 1)])
def test_finer_sampling_does_not_depend_on_the_numbering(n, k, rng):
    mesh, f, points = rough_box(n, 2), wave(n, k, frequency=9)[0], rng.random((20, n))
    assert_close(*(wf.project(f, m, k, 3)(points) for m in (mesh, shuffled(mesh))), 1e-10)


def test_a_mesh_projector_can_sample_as_project_does():
    T, mesh, f = wf.ReferenceSimplex(2), rough_box(2, 3), wave(2, 1)[0]
    projector = wf.WeightedLS(wf.TrimmedSpace(T, 1, 2), wf.Redundant(T, 1, 3, "lobatto"))
    u = wf.MeshProjector(mesh, projector)(f, "fast")
    assert_close(u.coefficients, wf.project(f, mesh, 1, 2).coefficients)


class Robust(wf.Projector):
    """Least absolute deviations."""

    def solve(self, weights):
        count, size = self.weight_matrix.shape
        cost = np.r_[np.zeros(size), np.ones(2 * count)]
        bounds = [(None, None)] * size + [(0, None)] * 2 * count
        equations = np.c_[self.weight_matrix, np.eye(count), -np.eye(count)]
        fits = [linprog(cost, A_eq=equations, b_eq=w, bounds=bounds).x for w in weights.T]
        return np.column_stack(fits)[:size]


def composed(kind, n, k, r=2, **options):
    T = wf.ReferenceSimplex(n)
    return kind(wf.TrimmedSpace(T, k, r), wf.Uniform(T, k, r + 2), **options)


@pytest.mark.parametrize(("n", "k"), [(2, 1), (3, 1), (3, 2)])
@pytest.mark.parametrize("conforming", [True, False])
def test_a_method_that_is_not_linear_runs_in_each_cell(n, k, conforming):
    mesh, f = shuffled(rough_box(n, 4 - n)), wave(n, k, frequency=1)[0]
    baseline = wf.project(f, mesh, k, 2).error(f)
    for projector in composed(Robust, n, k), composed(wf.WeightedLS, n, k, regularization="gcv"):
        u = wf.MeshProjector(mesh, projector, conforming)(f)
        assert not projector.is_linear and u.error(f) < 2 * baseline
        assert (trace_jump(u) < 1e-12) == conforming
        alone = wf.MeshProjector(one_cell(n), projector, conforming)(f)
        points = points_in(projector.space.simplex)
        assert_close(alone(points), projector(f)(points), 1e-6)


@pytest.mark.parametrize("n", [2, 3])
def test_a_positive_density_is_positive_in_cells_of_either_orientation(n):
    class Positive(wf.LeastSquares):
        def solve(self, weights):
            return super().solve(np.maximum(weights, 0))

    T, mesh = wf.ReferenceSimplex(n), shuffled(rough_box(n, 2))
    on_mesh = wf.MeshProjector(mesh, Positive(wf.TrimmedSpace(T, n, 1), wf.Redundant(T, n, 2)))
    assert on_mesh(3.0).error(3.0) < 1e-12 and on_mesh(-3.0).norm() == 0


@pytest.mark.parametrize(
    "change",
    [
        np.abs,
        lambda w: w + 1,
        lambda w: np.clip(w, -1e6, 1e6),
        lambda w: w * (np.abs(w) > 1e-5),
        np.sqrt,
    ],
)
def test_what_is_not_linear_has_no_matrix(change):
    class Changed(wf.WeightedLS):
        def solve(self, weights):
            return super().solve(change(weights))

    for projector in composed(Changed, 2, 1), composed(Robust, 2, 1):
        name = type(projector).__name__
        for use in lambda p: p.matrix, lambda p: p.covariance(1.0), lambda p: p.lebesgue_constant():
            with pytest.raises(wf.WhitneyError, match=f"{name}.solve is not linear"):
                use(projector)


def test_an_inexact_solver_is_linear_and_a_subclass_may_say_that_it_is_not():
    class Single(wf.Projector):
        def solve(self, weights):
            return np.linalg.pinv(self.weight_matrix).astype("f4") @ weights.astype("f4")

    assert_close(composed(Single, 2, 1).matrix, composed(wf.LeastSquares, 2, 1).matrix, 1e-6)
    with pytest.raises(wf.WhitneyError, match="not linear"):
        composed(type("Rare", (Single,), {"is_linear": False}), 2, 1).covariance(1.0)


@pytest.mark.parametrize(
    "change", [lambda c: c.round(12), lambda c: np.where(np.abs(c) < 1e-14, 0, c)]
)
def test_round_off_that_is_cleaned_away_leaves_a_matrix(change):
    cleaned = type("Cleaned", (wf.LeastSquares,), {})
    cleaned.solve = lambda self, weights: change(wf.LeastSquares.solve(self, weights))
    assert_close(composed(cleaned, 2, 1).matrix, composed(wf.LeastSquares, 2, 1).matrix, 1e-11)


@pytest.mark.parametrize(
    ("change", "size"),
    [
        (lambda c: c * (np.abs(c) > 1e-3 * np.abs(c).max(axis=0)), 1.0),
        (lambda c: c * (np.abs(c) > 1e-12), 1e-11),
        (lambda c: np.clip(c, -1e9, 1e9), 1e9),
    ],
)
@pytest.mark.parametrize("conforming", [True, False])
def test_a_method_that_is_nearly_linear_is_not_replaced_by_a_matrix(change, size, conforming):
    nearly = type("Nearly", (wf.LeastSquares,), {})
    nearly.solve = lambda self, weights: change(wf.LeastSquares.solve(self, weights))
    projector, points = composed(nearly, 2, 1, 3), points_in(wf.ReferenceSimplex(2))

    def f(x):
        return size * (300 + np.sin(3 * x))

    assert_close(
        wf.MeshProjector(one_cell(2), projector, conforming)(f)(points), projector(f)(points)
    )


def test_a_method_may_refuse_some_weights_or_give_just_its_matrix():
    class Guarded(wf.LeastSquares):
        def solve(self, weights):
            if (weights < 0).any():
                raise wf.WhitneyError("negative")
            return super().solve(weights)

    class Tabulated(wf.Projector):
        matrix = property(lambda self: np.linalg.pinv(self.weight_matrix))

    for kind in Guarded, Tabulated:
        assert wf.MeshProjector(rough_box(2, 2), composed(kind, 2, 0))(2.0).error(2.0) < 1e-12


def unchanged(base):
    class Logged(base):
        def solve(self, weights):
            return super().solve(weights)

        def face_rules(self):
            rules = super().face_rules()
            return rules and [wf.FaceRule(*rule) for rule in rules]

    return Logged


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("thickness", [1, 1e-3])
@pytest.mark.parametrize("conforming", [True, False])
@pytest.mark.filterwarnings("ignore:cells .* too thin")
def test_a_subclass_that_changes_nothing_gives_the_same_field(n, thickness, conforming):
    box, f = rough_box(n, 2), wave(n, 1)[0]
    mesh = wf.Mesh(box.points * np.r_[np.ones(n - 1), thickness], box.cells)
    space = wf.TrimmedSpace(wf.ReferenceSimplex(n), 1, 2)
    supports = wf.Uniform(space.simplex, 1, 4)
    with_edges = np.concatenate([wf.Minimal(space.simplex, 1, 1), supports])
    for base, arguments, options in [
        (wf.WeightedLS, [supports], {}),
        (wf.LeastSquares, [supports], {"regularization": 1e-3}),
        (wf.LeastSquares, [supports], {"regularization": "gcv"}),
        (wf.Interpolant, [], {}),
        (wf.CommutingLS, [supports], {}),
        (wf.ConstrainedLS, [with_edges, range(comb(n + 1, 2))], {}),
    ]:
        ours, theirs = (
            wf.MeshProjector(mesh, kind(space, *arguments, **options), conforming)(f, 4)
            for kind in (base, unchanged(base))
        )
        assert np.array_equal(ours.coefficients, theirs.coefficients), base


@pytest.mark.parametrize("regularization", [0.1, "gcv"])
@pytest.mark.filterwarnings("ignore:.*weights are NaN")
def test_such_a_subclass_has_the_same_report_on_one_simplex(regularization, rng):
    ours, theirs = (
        composed(kind, 2, 1, regularization=regularization)
        for kind in (wf.WeightedLS, unchanged(wf.WeightedLS))
    )
    weights = rng.normal(size=len(ours.supports))
    for data in weights, np.r_[np.nan, weights[1:]]:
        one, other = ours.fit(data).report, theirs.fit(data).report
        assert (one.residual, one.regularization) == (other.residual, other.regularization)


def test_a_subclass_that_changes_something_is_not_bypassed():
    class Doubled(wf.WeightedLS):
        def solve(self, weights):
            return 2 * super().solve(weights)

    assert wf.MeshProjector(rough_box(2, 2), composed(Doubled, 2, 1))((1, 2)).error((2, 4)) < 1e-12


class ByFaces(wf.Projector):
    def face_rules(self):
        inverses = [(face, np.linalg.pinv(face.interior)) for face in self.face_problems()]
        return [wf.FaceRule(face.supports, G, -G @ face.boundary) for face, G in inverses]


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (2, 3) for k in range(n + 1)])
@pytest.mark.parametrize("r", [1, 3])
def test_a_users_face_rules_are_applied(n, k, r):
    mesh, f = shuffled(rough_box(n, 2)), wave(n, k)[0]
    own, ours = (
        wf.MeshProjector(mesh, composed(kind, n, k, r))(f, 5) for kind in (ByFaces, wf.LeastSquares)
    )
    assert_close(own.coefficients, ours.coefficients)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rules: rules[:1], "one FaceRule for each dimension of face from 1 to 2"),
        (lambda rules: [rules[0], rules[1]._replace(from_weights=np.ones((2, 3)))], "from_weights"),
        (lambda rules: [rules[0], rules[1]._replace(from_boundary=np.ones((2, 5)))], r"\(2, 6\)"),
        (lambda rules: [rules[0], rules[1]._replace(reads_weights=True)], "same reads_weights"),
    ],
)
def test_faulty_face_rules_are_refused(change, cause):
    class Faulty(ByFaces):
        def face_rules(self):
            return change(super().face_rules())

    with pytest.raises(wf.WhitneyError, match=f"Faulty.face_rules.*{cause}"):
        wf.MeshProjector(wf.Mesh.box(2, 1), composed(Faulty, 2, 1))


def test_supports_that_differ_between_faces_have_no_face_problems():
    T = wf.ReferenceSimplex(2)
    with pytest.raises(wf.WhitneyError, match="does not split by faces"):
        ByFaces(wf.TrimmedSpace(T, 1, 2), wf.Redundant(T, 1, 4)[1:]).face_problems()


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
@pytest.mark.parametrize("conforming", [True, False])
def test_the_l2_projection_leaves_an_error_that_is_orthogonal_to_the_space(n, k, conforming):
    mesh, real = rough_box(n, 2), wave(n, k)[0]

    def f(x):
        return (1 + 2j) * np.asarray(real(x))

    u = wf.project(f, mesh, k, 2, method="l2", conforming=conforming)
    assert_close(
        u.space.mass_matrix() @ u.coefficients, u.space.load_vector(f, quadrature_degree=20), 1e-10
    )
    assert u.error(f) <= wf.project(f, mesh, k, 2, conforming=conforming).error(f)


@pytest.mark.parametrize(
    "mesh",
    [
        torus(),
        wf.Mesh.box(3, 2).curved(lambda x: x + 0.1 * x[:, ::-1] ** 2, 2),
        wf.Mesh(wf.Mesh.box(3, 3).points * [1, 1, 1e-4], wf.Mesh.box(3, 3).cells),
    ],
)
@pytest.mark.parametrize("k", [0, 1, 2])
def test_the_l2_projection_reproduces_members_on_any_mesh(mesh, k, rng):
    space = wf.trimmed_space(mesh, k, 2)
    u = space.field(rng.normal(size=space.dim))
    degree = None if mesh.nodes is None else 6  # the mass matrix has no exact rule there
    assert (
        wf.project(u, mesh, k, 2, method="l2", quadrature_degree=degree) - u
    ).norm() < 1e-6 * u.norm()


def test_the_l2_projection_resolves_a_peak_and_keeps_the_total():
    f = runge(2, 2)
    u = wf.project(f, one_cell(2), 2, 1, method="l2")
    assert_close(u.integrate(), one_cell(2).integrate(f), 1e-9)


def test_what_the_l2_projection_refuses():
    mesh = wf.Mesh.box(2, 2)
    with pytest.raises(wf.WhitneyError, match="order does not go with method='l2'"):
        wf.project(1.0, mesh, 0, 1, method="l2", order=3)
    part = wf.Mesh(mesh.points, mesh.cells, global_ids=np.arange(9) + 5)
    with pytest.raises(wf.WhitneyError, match="one part"):
        wf.project(1.0, part, 0, 1, method="l2")
