"""`reconstruct` on thin cells and across creases."""

from math import comb

import numpy as np
import pytest
from helpers import (
    THIN_KINDS,
    assert_close,
    polynomial_form,
    rotation,
    rough_box,
    shuffled,
    smooth,
    thin_mesh,
    torus,
    trace_jump,
    wave,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import whitneyfe as wf

VECTORS = [(2, 1, "components"), (2, 1, "flux"), (3, 1, "components"), (3, 2, "flux")]


def measured(f, mesh, k, proxy=None):
    return wf.SupportSet(mesh.points[mesh.entities(k)]).integrate(f, proxy, 11)


@pytest.mark.parametrize(("n", "k", "proxy"), VECTORS)
@pytest.mark.parametrize("kind", THIN_KINDS)
def test_a_higher_order_is_not_worse_on_thin_cells(n, k, proxy, kind):
    mesh = thin_mesh(n, kind, 1e-3, 6 if n == 2 else 3)
    weights = measured(smooth, mesh, k, proxy)
    low, high = (wf.reconstruct(mesh, weights, k, r, proxy=proxy) for r in (1, 2))
    assert high.error(smooth, "max") < 1.1 * low.error(smooth, "max")
    assert_close(high.integrate(mesh.points[mesh.entities(k)]), weights, 1e-10)


@pytest.mark.parametrize(
    ("n", "k", "proxy", "r"), [(2, 1, "flux", 2), (2, 1, None, 3), (3, 2, None, 2)]
)
def test_the_order_is_full_at_an_aspect_of_ten_thousand(n, k, proxy, r):
    errors = []
    for divisions in (8, 16) if n == 2 else (3, 6):
        mesh = thin_mesh(n, "slab", 1e-4, divisions)
        u = wf.reconstruct(mesh, measured(smooth, mesh, k, proxy), k, r, proxy=proxy)
        errors.append(u.error(smooth))
        assert (u.report.orders == r).all()
    assert np.log2(errors[0] / errors[1]) > r - 0.2


@settings(max_examples=15)
@given(
    st.sampled_from([(n, k) for n in (2, 3) for k in range(n + 1)]),
    st.sampled_from(["slab", "needles", "graded"]),
    st.floats(-4, -1),
    st.integers(0, 10**6),
)
def test_polynomials_come_back_on_thin_cells(case, kind, power, seed):
    n, k = case
    mesh, f = thin_mesh(n, kind, 10**power, 6 - n, seed), polynomial_form(n, comb(n, k), 1, seed)
    weights = (1 + 2j) * measured(f, mesh, k)
    weights[seed % 7 :: 23] = np.nan
    u = wf.reconstruct(mesh, weights, k, 2) / (1 + 2j)
    assert u.error(f, "max") < 1e-12 * 100**-power * u.norm("max")


def test_the_operator_agrees_and_traces_are_continuous_on_thin_cells():
    mesh = thin_mesh(2, "graded", 1e-3, 5)
    weights = measured(smooth, mesh, 1)
    u = wf.reconstruct(mesh, weights, 1, 3)
    assert_close(wf.Reconstructor(mesh, 1, 3)(weights).coefficients, u.coefficients, 1e-10)
    assert trace_jump(u) < 1e-9


def test_a_cell_that_falls_back_says_so():
    """On one parabola, values do not tell a quadratic from another."""
    box = wf.Mesh.box(2, [8, 3])
    x, y = box.points.T
    mesh, f = wf.Mesh(np.c_[x, 1e-6 * y + x**2], box.cells), wave(2, 0)[0]
    low, high = (wf.reconstruct(mesh, f(mesh.points)[:, 0], 0, r) for r in (1, 2))
    assert (high.report.orders == 1).all()
    assert_close(high.error(f, "max"), low.error(f, "max"), 1e-6)


@pytest.mark.parametrize("thickness", [1, 1e-3])
@pytest.mark.parametrize("r", [1, 2])
def test_growth_is_that_of_physical_values(thickness, r):
    mesh = thin_mesh(2, "slab", thickness, 3)
    operator = wf.Reconstructor(mesh, 1, r, conforming=False)
    fields = [
        operator(row) for row in np.diag(wf.SupportSet(mesh.points[mesh.entities(1)]).measures)
    ]
    # The vertices and the midpoints of the edges of each cell.
    probes = np.r_[np.eye(3), (1 - np.eye(3)) / 2][: 3 * r]
    sums = sum(np.linalg.norm(u.sample(probes), axis=2) for u in fields)
    assert_close(fields[0].report.growth, sums.max(axis=1), 1e-8)


def test_an_unstable_patch_grows():
    """In a structured mesh the nearest faces of a corner barely determine the fit."""
    mesh = wf.Mesh.box(2, 8)
    points = mesh.points + 1e-4 * np.random.default_rng(0).normal(size=mesh.points.shape)
    report = wf.reconstruct(wf.Mesh(points, mesh.cells), np.ones(208), 1, 4).report
    assert report.growth.max() < 40 and report.patch_sizes.max() > report.patch_sizes.min()


def test_data_that_barely_determine_the_field_get_a_warning():
    """A cubic through the four values would amplify their errors by 1e5 at the far end."""
    values = np.r_[1, 1.001, 1, 1.001, np.full(56, np.nan)]
    with pytest.warns(wf.WhitneyWarning, match=r"would amplify their errors, so .* fall back"):
        u = wf.reconstruct(wf.Mesh.box(1, 59), values, 0, 3)
    assert u.report.orders[0] == 3 and u.report.orders[-1] == 1
    assert u.report.growth.max() < 20 and u.error(lambda x: 1, "max") < 0.01


def roof(n, angle, divisions=8):
    """Two flat sheets that meet at this angle, and the map from them to the plane."""
    box = rough_box(n, divisions // 2)
    left, right = box.points * np.r_[-1, np.ones(n - 1)], box.points
    points, numbers = np.unique(np.r_[left + 0.0, right], axis=0, return_inverse=True)
    cells = numbers.ravel()[np.r_[box.cells, box.cells + len(left)]]
    half, s = np.radians(angle) / 2, points[:, 0]
    placed = np.c_[s * np.sin(half), points[:, 1:], np.abs(s) * np.cos(half)]
    return wf.Mesh(placed @ rotation(n + 1), cells), wf.Mesh(points, cells)


@pytest.mark.parametrize("angle", [2, 30, 58, 90, 125, 150, 175, 179.9])
@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("r", [2, 3])
def test_constants_come_back_across_a_crease(angle, n, r):
    mesh, flat = roof(n, angle)
    one = wf.reconstruct(mesh, mesh.cell_measures * mesh.orientation, n, r)
    assert one.error(lambda x: 1, "max") < 1e-10
    for k in range(n):
        # Constant in the space around, and constant once the sheets are unfolded.
        f, g = (polynomial_form(d, comb(d, k), 0) for d in (n + 1, n))
        assert wf.reconstruct(mesh, measured(f, mesh, k), k, r).error(f, "max") < 1e-10
        for proxy in ("components", "flux")[: 1 + (k == n - 1)]:
            u = wf.reconstruct(mesh, measured(g, flat, k, proxy), k, r, proxy=proxy)
            assert_close(u.coefficients, wf.project(g, flat, k, r, proxy=proxy).coefficients, 1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_density_comes_back_on_a_crumpled_sheet(seed):
    box = rough_box(2, 8, seed)
    heights = 0.02 * np.random.default_rng(seed).normal(size=len(box.points))
    mesh = shuffled(wf.Mesh(np.c_[box.points, heights], box.cells))
    one = wf.reconstruct(mesh, mesh.cell_measures * mesh.orientation, 2, 2)
    assert one.error(lambda x: 1, "max") < 1e-10


def test_a_sheet_that_is_too_small_falls_back():
    mesh, f = roof(2, 140, 4)[0], polynomial_form(3, 3, 0)
    u = wf.reconstruct(mesh, measured(f, mesh, 1), 1, 4)
    assert u.error(f, "max") < 1e-10 and (u.report.orders < 4).all()


@pytest.mark.parametrize(("n", "k", "proxy"), VECTORS)
@pytest.mark.parametrize("thickness", [1e-4, 1e-8])
@pytest.mark.filterwarnings("error")
def test_the_lowest_order_takes_thin_cells_without_complaint(n, k, proxy, thickness):
    mesh = thin_mesh(n, "slab", thickness, 2)
    weights = measured(smooth, mesh, k, proxy)
    u = wf.reconstruct(mesh, weights, k, 1, proxy=proxy)
    assert_close(u.coefficients, weights, 1e-7)
    assert u.error(smooth, "max") < 1.1 * u.space.field(weights).error(smooth, "max")


def gradient_and_its_reconstruction(mesh, potential, r):
    gradient = wf.project(potential, mesh, 0, 4).d()
    weights = np.diff(potential(mesh.points)[mesh.entities(1)])[:, 0]
    return gradient, wf.reconstruct(mesh, weights, 1, r)


@pytest.mark.parametrize(("decimals", "tolerance"), [(6, 1e-4), (4, 1e-2)])
def test_a_crease_is_found_after_rounding(decimals, tolerance):
    """The cells of a sheet then tilt by 10^(1 - decimals). Across the crease the error is 0.3."""
    box = wf.Mesh.box(2, [20, 10])
    across = 2 * box.points[:, 0] - 1
    points = np.c_[across, box.points[:, 1], 0.27 * abs(across)] @ rotation(3)
    mesh = wf.Mesh(points.round(decimals), box.cells)
    gradient, u = gradient_and_its_reconstruction(mesh, lambda x: x @ [1.0, 2, 3], 2)
    assert u.error(gradient, "max") < tolerance


@pytest.mark.parametrize("r", [2, 3])
def test_a_higher_order_is_not_worse_on_thin_cells_of_a_curved_surface(r):
    def potential(x):
        return np.sin(x[:, 0] + 2 * x[:, 1]) + np.cos(x[:, 2] / 5 + x[:, 0])

    mesh = torus(100, 8)
    gradient, low = gradient_and_its_reconstruction(mesh, potential, 1)
    _, high = gradient_and_its_reconstruction(mesh, potential, r)
    assert high.error(gradient, "max") < 1.1 * low.error(gradient, "max")
    assert high.report.orders.min() < r
