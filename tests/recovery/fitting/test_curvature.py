"""The penalty of a thin plate: its kernel, its size, and its solvers."""

import numpy as np
import pytest
from fit_solvers import iterating
from helpers import (
    THIN_KINDS,
    assert_close,
    holed_box,
    polynomial_form,
    rotation,
    rough_box,
    scattered_supports,
    sphere,
    strip,
    thin_mesh,
    warp,
    wave,
)

import whitneyfe as wf
from whitneyfe.mesh.space import basis_of
from whitneyfe.recovery.fitting import coarse
from whitneyfe.recovery.fitting.curvature import Curvature


def energy(u):
    """The integral of |grad grad u|^2, as the penalty has it."""
    rows = Curvature(basis_of(u.space)).rows
    return np.linalg.norm(rows @ u.coefficients) ** 2 / u.mesh.measure ** (4 / u.mesh.dim - 1)


@iterating()
def iterated(fit, *arguments, **options):
    return fit(*arguments, **options)


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
@pytest.mark.parametrize("conforming", [True, False])
def test_just_the_linear_fields_cost_nothing(n, k, conforming):
    space = wf.trimmed_space(rough_box(n, 2 if n < 3 else 1), k, 2, conforming=conforming)
    eigenvalues = np.linalg.eigvalsh(Curvature(basis_of(space)).matrix.toarray())
    assert (eigenvalues < 1e-12 * eigenvalues[-1]).sum() == (n + 1) * space.value_size


@pytest.mark.parametrize(("n", "k"), [(1, 0), (2, 0), (2, 1), (2, 2), (3, 1), (3, 2)])
def test_the_energy_of_a_quadratic_field_is_that_of_its_hessian(n, k, rng):
    box = wf.Mesh.box(n, 2)
    mesh = wf.Mesh(7 * box.points @ rotation(n), box.cells)
    hessians = rng.normal(size=(wf.trimmed_space(mesh, k, 1).value_size, n, n))
    hessians += hessians.swapaxes(1, 2)
    u = wf.project(lambda x: np.einsum("cij,pi,pj->pc", hessians, x, x) / 2, mesh, k, 3)
    assert_close(energy(u), mesh.measure * np.square(hessians).sum(), 1e-9)


def test_curved_cells_have_the_energy_of_the_field_and_not_of_their_map():
    mesh = wf.Mesh.box(2, 4).curved(warp, 3)
    assert energy(wf.project(lambda x: x @ [2, -1], mesh, 0, 3)) < 1e-18
    u = wf.project(lambda x: (x[:, 0] * x[:, 1], x[:, 0]), mesh, 1, 5)
    assert_close(energy(u), 2 * mesh.measure, 0.01)


def test_on_the_sphere_the_derivatives_are_covariant():
    # With the Laplacian -2 z, the Hessian of z is -z g, and grad z has the second one -dz g.
    mesh = sphere(2)
    assert_close(energy(wf.project(lambda x: x[:, 2], mesh, 0, 6)), 8 * np.pi / 3, 0.01)
    assert_close(energy(wf.project(lambda x: (0, 0, 1), mesh, 1, 7)), 16 * np.pi / 3, 0.01)


@pytest.mark.parametrize(("k", "proxy"), [(0, None), (1, None), (1, "flux"), (2, None)])
def test_a_faceted_tube_is_unfolded(k, proxy):
    tube = strip(6, 2, lambda u, v: (np.cos(u), np.sin(u), v))
    space = wf.trimmed_space(tube, k, 2, proxy)
    eigenvalues = np.linalg.eigvalsh(Curvature(basis_of(space)).matrix.toarray())
    # Each component along or around the tube may be linear in z.
    assert (eigenvalues < 1e-12 * eigenvalues[-1]).sum() == (4 if k == 1 else 2)


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
@pytest.mark.parametrize("smoothing", [100.0, "auto"])
def test_a_few_integrals_give_a_linear_field(n, k, smoothing, rng):
    space = wf.trimmed_space(rough_box(n, 2), k, 2)
    f = polynomial_form(n, space.value_size, 1)
    supports = scattered_supports(rng, 3 * (n + 1) * space.value_size, k, n)
    u = wf.fit(space, supports, supports.integrate(f), smoothing=smoothing, penalty="curvature")
    assert u.error(f, "max") < 1e-10
    sloped = wf.fit(space, supports, supports.integrate(f), smoothing=1.0)
    assert sloped.error(f, "max") > 1e-3


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)])
def test_at_order_one_the_weights_of_a_linear_field_are_left_alone(n, k, rng):
    mesh = rough_box(n, 8 // n + 1)
    f = polynomial_form(n, wf.trimmed_space(mesh, k, 1).value_size, 1)
    wanted = wf.project(f, mesh, k, 1, method="interpolant", quadrature_degree=2)
    supports = scattered_supports(rng, 40, k, n)
    fitter = wf.Fitter(wanted.space, supports, smoothing=1.0, penalty="curvature", exact=[0])
    u = fitter(wanted.integrate(supports))
    assert_close(u.coefficients, wanted.coefficients, 1e-9)
    sloped = wf.fit(wanted.space, supports, wanted.integrate(supports), smoothing=1.0, exact=[0])
    assert np.array_equal(u.report.undetermined_cells, sloped.report.undetermined_cells)


@pytest.mark.parametrize("kind", THIN_KINDS[:1] + THIN_KINDS[3:])
@pytest.mark.parametrize("k", [0, 1, 2])
def test_thin_cells_neither_spoil_a_linear_field_nor_lock(kind, k, rng):
    mesh = thin_mesh(2, kind, 1e-3, 8)
    space = wf.trimmed_space(mesh, k, 3)
    cells = mesh.points[mesh.cells]
    points = (rng.dirichlet(np.ones(3), (len(cells), 2)) @ cells).reshape(-1, 2)
    linear = polynomial_form(2, space.value_size, 1)
    assert wf.fit_values(space, points, linear(points), smoothing=1e-4).error(linear, "max") < 1e-7
    f = wave(2, k)[0]
    u = wf.fit_values(space, points, f(points), smoothing="auto")
    assert u.error(f) < 0.01 * u.norm()


def test_neither_units_nor_the_mesh_change_what_a_smoothing_means(rng):
    points = rng.random((300, 2))
    values = np.sin(6 * points[:, 0]) + rng.normal(0, 0.1, 300)
    found = []
    for divisions, unit in ((8, 1.0), (8, 1e5), (16, 1.0)):
        box = wf.Mesh.box(2, divisions)
        space = wf.trimmed_space(wf.Mesh(unit * (box.points + 3), box.cells), 0, 3)
        places = unit * (points + 3)
        found.append(wf.fit_values(space, places, values, smoothing=1e-3)(places))
    assert_close(found[1], found[0], 1e-9)
    assert_close(found[2], found[0], 0.02)
    assert np.abs(found[0] - np.sin(6 * points[:, 0])).max() > 0.3


@pytest.mark.parametrize("k", range(4))
def test_cell_by_cell_it_is_the_matrix(k, rng):
    space = wf.trimmed_space(rough_box(3, 2), k, 2)
    x, penalty = rng.normal(size=space.dim), Curvature(basis_of(space))
    assert_close(penalty.lean_product(x), penalty.matrix @ x)


@pytest.mark.parametrize(
    ("k", "r", "count", "options"),
    [
        (0, 1, 30, {}),
        (0, 2, 30, {"exact": [0, 1]}),
        (1, 2, 600, {}),
        (1, 1, 30, {"closed": True}),
        (2, 2, 30, {"closed": True}),
        (3, 2, 600, {}),
    ],
)
def test_the_iteration_agrees_with_the_factorisation(k, r, count, options, rng):
    space = wf.trimmed_space(rough_box(3, 3 if k == 0 else 2), k, r)
    points = rng.random((count, 3))
    values = wave(3, k)[0](points) * (1 + 1j * (k == 0))
    values[5::7, 0] = np.nan
    direct = wf.fit_values(space, points, values, smoothing=1e-5, **options)
    u = iterated(wf.fit_values, space, points, values, smoothing=1e-5, **options)
    assert_close(u.coefficients, direct.coefficients, 1e-8)
    assert 15 < u.report.iterations < 700


def test_multigrid_on_the_coarse_level_and_the_automatic_smoothing(monkeypatch, rng):
    monkeypatch.setattr(coarse, "SMALL_SEPARATOR", 0)
    space = wf.trimmed_space(holed_box(6, 3), 0, 1)
    points = rng.random((1500, 3))
    values = np.sin(4 * points).prod(axis=1) + rng.normal(0, 0.2, 1500)
    options = {"smoothing": "auto", "outside": "ignore"}
    direct = wf.fit_values(space, points, values, **options)
    u = iterated(wf.fit_values, space, points, values, **options)
    assert u.report.smoothing == direct.report.smoothing
    assert_close(u.coefficients, direct.coefficients, 1e-8)


@pytest.mark.parametrize("is_large", [False, True])
def test_data_in_one_plane_leave_a_slope_unseen(is_large, rng):
    def fit(*arguments, **options):
        if is_large:
            return iterated(wf.fit_values, *arguments, smoothing=1e-3, **options)
        return wf.fit_values(*arguments, smoothing=1e-3, **options)

    box = wf.Mesh.box(3, 3)
    two = wf.Mesh(np.r_[box.points, box.points + 2], np.r_[box.cells, box.cells + 64])
    level = rng.random((40, 3)) * [1, 1, 0] + [0, 0, 0.4]
    points = np.r_[rng.random((40, 3)), level + 2]
    with pytest.raises(wf.WhitneyError, match=r"162 of 324 cells.*cells 162, .*linear field"):
        fit(wf.trimmed_space(two, 0, 2), points, points[:, 0])
    # A seam rules that slope out.
    u = fit(wf.trimmed_space(box.periodic([[0, 0, 1]]), 0, 2), level, level[:, 0])
    assert u.error(lambda x: x[:, 0], "max") < 1e-8
    # So does du = 0, for the one component that it ties to the others.
    space = wf.trimmed_space(wf.Mesh.box(3, 2), 2, 2)
    points = np.r_[level, rng.random((10, 3))]
    values = points * [1, 1, -2]
    values[40:, 2] = np.nan
    assert fit(space, points, values, closed=True).error(lambda x: x * [1, 1, -2], "max") < 1e-8
    with pytest.raises(wf.WhitneyError, match="linear field there goes unseen"):
        fit(space, points, values)
