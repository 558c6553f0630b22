"""On every geometry, a tolerance projects a support to the nearest points of the mesh."""

import numpy as np
import pytest
from helpers import assert_close

import whitneyfe as wf


def random_field(mesh, k, r, rng):
    space = wf.trimmed_space(mesh, k, r)
    return space.field(rng.normal(size=space.dim) + 1j * rng.normal(size=space.dim))


def octant():
    return wf.Mesh(np.eye(3), [[0, 1, 2]]).on_sphere(3.0).refine().refine()


def channel(n):
    """It is periodic along the first axis, and has walls across the others."""
    return wf.Mesh.box(n, 3).periodic(np.eye(n)[:1])


def test_the_nearest_point_on_a_sphere(rng):
    points = rng.normal(size=(500, 3))
    points = points[(points > 0).any(axis=1)]
    expected = np.maximum(points, 0)
    expected *= 3 / np.linalg.norm(expected, axis=1, keepdims=True)
    found = octant().locator.nearest(points)
    assert_close(found.points, expected, 1e-13)
    on_sphere = 3 * points / np.linalg.norm(points, axis=1, keepdims=True)
    distances = np.linalg.norm(on_sphere - expected, axis=1)
    assert_close(found.distances, distances, 1e-13)
    assert np.array_equal(octant().locate(points, tolerance=0.5) >= 0, distances <= 0.5)
    assert_close(octant().locator.nearest(np.array([[-1, -2, -3.0]])).points, [[3, 0, 0]])


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("limit", [0.3, np.inf])
def test_the_nearest_point_is_in_the_period_of_the_query(n, limit, rng):
    points = rng.uniform(-0.5, 1.5, (200, n)) * np.r_[9, np.ones(n - 1)]
    expected = np.c_[points[:, 0], np.clip(points[:, 1:], 0, 1)]
    is_near = np.linalg.norm(points - expected, axis=1) <= limit
    found = channel(n).locator.nearest(points, limit)
    assert np.array_equal(found.numbers >= 0, is_near)
    assert_close(found.points, np.where(is_near[:, None], expected, points))


def test_a_tolerance_gives_the_nearest_cell_across_a_seam(rng):
    points = np.c_[rng.uniform(-0.1, 0.1, 50), np.full(50, -0.01)]
    mesh = channel(2)
    assert np.array_equal(mesh.locate(points, tolerance=0.2), mesh.locate(points * [1, 0]))


@pytest.mark.parametrize("k", [0, 1])
def test_supports_beside_the_rim_of_a_sphere(k, rng):
    u = random_field(octant(), k, 3, rng)
    on_equator = rng.random((20, k + 1, 3)) * [1, 1, 0] + [0.1, 0.1, 0]
    below = on_equator - [0, 0, 1e-4]
    with pytest.raises(wf.WhitneyError, match=r"leave the mesh.*tolerance"):
        u.integrate(below)
    assert_close(u.integrate(below, tolerance=0.01), u.integrate(on_equator))
    with pytest.raises(wf.WhitneyError, match="leave the mesh"):
        u.integrate(below, tolerance=1e-6)


def test_a_triangle_that_sticks_out_of_a_sphere_keeps_its_total(rng):
    u = random_field(octant(), 2, 2, rng)
    assert_close(u.integrate([np.eye(3) - 1e-3], tolerance=0.01), [u.integrate()])


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 1), (3, 2)])
def test_supports_beside_a_periodic_wall(n, k, rng):
    u = random_field(channel(n), k, 2, rng)
    on_wall = rng.random((20, k + 1, n)) * [4, 0, 1][:n] - 7 * np.eye(n)[0]
    beside = on_wall - 0.01 * np.eye(n)[1]
    assert_close(u.integrate(beside, tolerance=0.02), u.integrate(on_wall))


def test_a_segment_of_whole_periods_follows_a_corrugated_sheet(rng):
    flat = wf.Mesh.box(2, 4)
    points = np.c_[flat.points, 0.05 * np.sin(2 * np.pi * flat.points[:, 0])]
    sheet = wf.Mesh(points, flat.cells).periodic([[1, 0, 0]])
    u = wf.project((1, 0, 0), sheet, 1, 1)
    assert_close(u.integrate([[[0.1, 0.3, 0.02], [2.1, 0.3, 0.02]]], tolerance=0.1), [2])
    potential = random_field(sheet, 0, 3, rng)
    ends = np.array([[-1.3, 0.2, 0], [0.9, 0.7, 0]])
    rise = np.diff(potential(sheet.locator.nearest(ends).points))
    assert_close(potential.d().integrate([ends], tolerance=0.1), rise, 1e-9)


def test_a_triangle_over_many_facets_is_not_extrapolated_from_few(rng):
    flat = wf.Mesh.box(2, 96)
    x, y = flat.points.T
    sheet = wf.Mesh(np.c_[x, y, 1e-4 * np.sin(9 * x + 5 * y)], flat.cells)
    space = wf.trimmed_space(flat, 2, 3)
    coefficients = wf.project(1, flat, 2, 3).coefficients * rng.uniform(0.5, 1.5, space.dim)
    triangle = np.array([[0.11, 0.13], [0.83, 0.22], [0.35, 0.91]])
    u = wf.trimmed_space(sheet, 2, 3).field(coefficients)
    found = u.integrate([np.c_[triangle, np.zeros(3)]], tolerance=1e-3)
    assert_close(found / space.field(coefficients).integrate([triangle]), [1], 1e-2)
