"""Where a form is sampled: on the right side, inside the mesh, and off its singularities."""

import math
import warnings
from math import comb

import numpy as np
import pytest
from helpers import assert_close, rotation, rough_box, shuffled, wave
from scipy.interpolate import RegularGridInterpolator

import whitneyfe as wf

METHODS = ["weighted", "ls", "interpolant", "commuting"]
KINDS = [(n, k) for n in (1, 2, 3) for k in range(n + 1)]


def turned(mesh, shift=0.3):
    """The mesh turned and moved, and the map back."""
    turn = rotation(mesh.dim)
    return shuffled(wf.Mesh(mesh.points @ turn + shift, mesh.cells)), lambda x: (x - shift) @ turn.T


def random_field(mesh, k, r, rng, **options):
    space = wf.trimmed_space(mesh, k, r, **options)
    return space.field(rng.normal(size=space.dim))


@pytest.mark.parametrize(("n", "k"), KINDS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("degree", [None, 3])
def test_each_cell_reads_its_own_side(n, k, method, degree, rng):
    options = {"method": method, "conforming": False, "quadrature_degree": degree}
    mesh, back = turned(wf.Mesh.box(n, 2))

    def magnet(x):
        return np.outer(back(x)[:, 0] < 0.5, np.arange(1, comb(n, k) + 1))

    assert wf.project(magnet, mesh, k, 2, **options).error(magnet, "max") < 1e-11
    u = random_field(mesh, n - k, 1, rng, conforming=False)  # with as many components
    assert wf.project(u, mesh, k, 2, **options).error(u, "max") < 1e-11 * u.norm("max")
    finer = turned(wf.Mesh.box(n, 4))[0]
    assert wf.project(u, finer, k, 2, **options).error(u, "max") < 1e-11 * u.norm("max")


@pytest.mark.parametrize("k", [0, 1, 2])
def test_a_seam_and_a_single_simplex_read_their_own_side_too(k, rng):
    box = rough_box(2, 2)
    apart = wf.Mesh(box.points[box.cells].reshape(-1, 2), np.arange(box.cells.size).reshape(-1, 3))
    u = random_field(apart, k, 1, rng)
    proxy = "flux" if k == 1 else None
    assert wf.project(u, apart, 2 - k, 2, proxy=proxy).error(u) < 1e-11 * u.norm()
    simplex = wf.ReferenceSimplex(2, apart.points[apart.cells[-1]])
    copy = wf.Interpolant(wf.TrimmedSpace(simplex, 2 - k, 2, proxy=proxy))(u)
    assert copy.error(u, "max") < 1e-11 * u.norm("max")


@pytest.mark.parametrize(("n", "k"), KINDS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("conforming", "degree"), [(True, None), (True, 4), (False, 4)])
def test_sample_points_stay_in_the_mesh(n, k, method, conforming, degree):
    options = {"method": method, "conforming": conforming, "quadrature_degree": degree}
    box = rough_box(n, 3)
    mesh = wf.Mesh(0.1 + 2.2 * box.points, box.cells)
    axes = (np.linspace(mesh.points.min(), mesh.points.max(), 3),) * n
    table = RegularGridInterpolator(axes, np.ones((3,) * n + (comb(n, k),)))  # raises outside
    assert wf.project(table, mesh, k, 3, **options).error(table, "max") < 1e-11

    mesh, back = turned(box)
    vertices = {tuple(point) for point in mesh.points}

    def strict(x):
        # The mesh's own points are in it, wherever round-off has put them.
        outside = x[(np.abs(back(x) - 0.5) > 0.5).any(axis=1)]
        assert {tuple(point) for point in outside} <= vertices
        return np.ones((len(x), comb(n, k)))

    wf.project(strict, mesh, k, 3, **options)


def corner(x):
    """The gradient of rho^(2/3) sin(2 phi / 3), which has no part along its singular axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        w = 2 / 3 * (np.abs(x[:, 0]) + 1j * np.abs(x[:, 1])) ** (-1 / 3)
    return np.c_[w.imag, w.real, np.sin(x[:, 2])]


def power(exponent, axes):
    def f(x):
        with np.errstate(divide="ignore"):
            distances = np.linalg.norm(x[:, :axes], axis=1)
            return distances**exponent if exponent else np.log(distances)

    return f


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("conforming", [True, False])
def test_a_field_that_is_infinite_on_an_edge(k, method, conforming):
    errors = []
    for divisions in (2, 4):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the quadrature did not settle")
            mesh = wf.Mesh.box(3, divisions)
            u = wf.project(corner, mesh, k, 2, method=method, conforming=conforming)
        errors.append(u.error(corner))
    assert errors[1] < min(0.06, errors[0] / 1.5)


@pytest.mark.parametrize(
    ("n", "axes", "k"), [(2, 2, 0), (3, 3, 0), (3, 2, 0), (3, 2, 1), (2, 1, 1)]
)
@pytest.mark.parametrize("exponent", [0, -0.3])
@pytest.mark.parametrize("turn", [False, True])
def test_an_infinite_trace_is_replaced_by_that_of_the_cell(n, axes, k, exponent, turn):
    errors = []
    for divisions in (2, 4):
        mesh, back = wf.Mesh.box(n, divisions), lambda x: x
        if turn:  # then the points only nearly hit the singularity
            mesh, back = turned(mesh)

        def f(x, back=back):
            return np.outer(power(exponent, axes)(back(x)), np.ones(comb(n, k)))

        u = wf.project(f, mesh, k, 2)
        errors.append(u.error(f) / u.norm())
    assert errors[1] < errors[0] < 0.3


def test_a_removable_singularity_costs_no_accuracy():
    def f(x):
        with np.errstate(invalid="ignore"):
            return np.sin(x[:, 0]) / x[:, 0]

    mesh = wf.Mesh.box(2, 4)
    assert wf.project(f, mesh, 0, 2).error(f) < 2 * wf.project(
        lambda x: np.sinc(x[:, 0] / np.pi), mesh, 0, 2
    ).error(f)


@pytest.mark.parametrize(("exponent", "axes", "k"), [(-2, 2, 1), (-3, 3, 0), (-1, 1, 1), (0, 1, 0)])
def test_what_cannot_be_integrated_is_refused(exponent, axes, k):
    def f(x):
        return np.outer(power(exponent, axes)(x), np.ones(comb(3, k)))

    with pytest.raises(wf.WhitneyError, match="not finite at the point"):
        wf.project(f, wf.Mesh.box(3, 2), k, 2)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (RegularGridInterpolator(([0, 0.9], [0, 1]), np.ones((2, 2))), "out of bounds"),
        (lambda x: x[:, 0] * math.sqrt(-1), "ValueError: math domain error"),
        (lambda x: x[:, 0] + len(5), r"TypeError.*line \d+ of test_sampling\.py"),
        (lambda x: x[:, 0] * [1, 2][3], "IndexError: list index"),
    ],
)
def test_an_error_in_the_form_is_reported_as_that(f, cause):
    with pytest.raises(wf.WhitneyError, match=cause) as caught:
        wf.project(f, wf.Mesh.box(2, 2), 0, 1)
    assert "shape" not in str(caught.value) and caught.value.__cause__ is not None


class Counted:
    def __init__(self, f):
        self.f, self.points = f, 0

    def __call__(self, x):
        self.points += len(x)
        return self.f(x)


@pytest.mark.parametrize(("k", "method", "most"), [(1, "weighted", 55), (2, "commuting", 420)])
def test_one_cloud_serves_each_face(k, method, most):
    mesh, f = wf.Mesh.box(3, 10), Counted(wave(3, k, frequency=1)[0])
    wf.project(f, mesh, k, 3, method=method)
    assert f.points < most * len(mesh.cells)


@pytest.mark.parametrize(("n", "k"), [(n, k) for n, k in KINDS if k])
@pytest.mark.parametrize("r", [1, 2, 4])
@pytest.mark.parametrize("conforming", [True, False])
def test_a_cloud_is_as_good_as_exact_weights(n, k, r, conforming):
    mesh, f = rough_box(n, 2), wave(n, k)[0]
    default, exact = (
        wf.project(f, mesh, k, r, conforming=conforming, quadrature_degree=q)
        for q in (None, 2 * r + 5)
    )
    assert_close(default.error(f), exact.error(f), 0.03)


def test_an_explicit_degree_is_that_of_the_rule_on_each_support():
    u = wf.project(wave(3, 2)[0], rough_box(3, 1), 2, 3, method="interpolant", quadrature_degree=1)
    assert_close(u.coefficients, u.space.supports().integrate(wave(3, 2)[0], quadrature_degree=1))


@pytest.mark.parametrize("divisions", [1, 3, 6])
def test_a_form_with_kinks_gets_its_warning_soon(divisions, rng):
    axes = (np.linspace(0, 1, 12),) * 3
    table = Counted(RegularGridInterpolator(axes, rng.random((12, 12, 12, 3))))
    mesh = wf.Mesh.box(3, divisions)
    with pytest.warns(wf.WhitneyWarning, match="did not settle"):
        wf.project(table, mesh, 2, 3, method="commuting")
    assert table.points < 4e6 + 2000 * len(mesh.cells)


@pytest.mark.parametrize("frequency", [2, 10, 30])
def test_fast_waves_still_settle(frequency):
    mesh, (f, df) = rough_box(3, 3), wave(3, 1, frequency=frequency)
    u, du = (wf.project(g, mesh, k, 2, method="commuting") for k, g in ((1, f), (2, df)))
    assert (u.d() - du).norm("max") < 1e-10 * du.norm("max")


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 1), (3, 2)])
@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_derivative_is_as_documented(n, k, method):
    f, df = wave(n, k)
    meshes = [wf.Mesh.box(n, m) for m in ((16, 32) if n == 2 else (4, 8))]
    coarse, fine = (wf.project(f, m, k, 3, method=method).d().error(df) for m in meshes)
    order = np.log2(coarse / fine)
    is_full = k == 0 or method == "commuting" or (method, k) == ("interpolant", 1)
    assert abs(order - (3 if is_full else 2)) < 0.45


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:the quadrature did not settle")
def test_a_broken_commuting_projection_keeps_off_an_infinite_edge(r):
    def f(x):
        with np.errstate(divide="ignore"):
            return np.outer(np.linalg.norm(x[:, :2] - 0.5, axis=1) ** (-1 / 3), [1, 2, 3])

    mesh = wf.Mesh.box(3, 2)
    broken = wf.project(f, mesh, 1, r, method="commuting", conforming=False)
    assert broken.error(f) < 1.5 * wf.project(f, mesh, 1, r, method="commuting").error(f)


@pytest.mark.parametrize(("n", "k"), KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_a_formula_that_calls_a_broken_field_reads_its_own_side(n, k, method):
    mesh = rough_box(n, 2)
    space = wf.trimmed_space(mesh, k, 1, conforming=False)
    u = space.field(np.random.default_rng(0).normal(size=space.dim))
    doubled = wf.project(lambda x: 2 * u(x), mesh, k, 2, method=method, conforming=False)
    assert doubled.error(2 * u) < 1e-10 * u.norm()
