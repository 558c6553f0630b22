"""On every geometry, a tolerance projects a support to the nearest points of the mesh."""

import numpy as np
import pytest
from helpers import assert_close, rough_box, sphere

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


def arch(degree=2):
    """The domain under y = 1 + x^2, whose top is concave."""
    return rough_box(2, 3).curved(lambda p: (p[:, 0], p[:, 1] * (1 + p[:, 0] ** 2)), degree)


def trough(divisions=3):
    """The surface z = x^2 / 2 over the unit square."""
    return rough_box(2, divisions).curved(lambda p: (*p.T, p[:, 0] ** 2 / 2), 2)


def on_trough(places):
    places = np.asarray(places, float)
    return np.concatenate([places, places[..., :1] ** 2 / 2], axis=-1)


def test_a_point_off_curved_cells_takes_the_value_at_its_foot(rng):
    u = random_field(trough(), 0, 3, rng)
    feet = on_trough(rng.random((30, 2)))
    normals = np.c_[-feet[:, 0], np.zeros(30), np.ones(30)]
    assert_close(u.integrate(feet + 0.01 * normals, tolerance=0.02), u(feet))


def test_a_chord_of_a_concave_wall_becomes_the_wall(rng):
    u = random_field(arch(), 1, 3, rng)
    mesh = u.mesh
    edges = mesh.entities(1)[mesh.topology.boundary_facets()]
    x, y = mesh.points[edges].T
    top = edges[np.isclose(y, 1 + x**2).all(axis=0)]
    assert len(top) == 3
    with pytest.raises(wf.WhitneyError, match="leave the mesh"):
        u.integrate(mesh.points[top])
    assert_close(u.integrate(mesh.points[top], tolerance=0.05), u.integrate(faces=top), 1e-9)
    with pytest.raises(wf.WhitneyError, match="leave the mesh"):
        u.integrate(mesh.points[top], tolerance=0.005)


def test_a_long_chord_of_a_concave_wall_crosses_cells():
    u = wf.project(lambda p: (p[:, 1], 0), arch(), 1, 4)
    found = u.integrate([[[0.1, 1.01], [0.9, 1.81]]], tolerance=0.2)
    assert_close(found, [0.8 + (0.9**3 - 0.1**3) / 3], 1e-9)


def test_a_segment_on_a_curved_surface():
    """The form (1 + x z) dx has degree 3 in the cells, and the path is a parabola."""
    u = wf.project(lambda p: (1 + p[:, 0] * p[:, 2], 0, 0), trough(), 1, 4)
    chord = on_trough([[[0.1, 0.4], [0.9, 0.4]]])
    with pytest.raises(wf.WhitneyError, match=r"leaves the mesh.*tolerance"):
        u.integrate(chord)
    with pytest.warns(wf.WhitneyWarning, match=r"lies off the surface.*tolerance"):
        assert u.integrate(chord, outside="ignore") == 0
    assert_close(u.integrate(chord, tolerance=0.1), [0.8 + (0.9**4 - 0.1**4) / 8], 1e-9)


def test_a_slanted_segment_follows_its_nearest_points():
    u = wf.project(lambda p: (p[:, 1], 0, 0), trough(), 1, 2)
    chord = on_trough([[0.1, 0.2], [0.9, 0.7]])
    t, weights = np.polynomial.legendre.leggauss(30)
    x, _, z = (chord[0] + (t[:, None] + 1) / 2 * (chord[1] - chord[0])).T
    # The foot of (x, z) on the parabola solves  s^3 / 2 + (1 - z) s = x.
    s = x.copy()
    for _ in range(20):
        s -= (s**3 / 2 + (1 - z) * s - x) / (1.5 * s**2 + 1 - z)
    # By parts, the integral of y ds is  [y s] - (the integral of s dy).
    expected = 0.7 * 0.9 - 0.2 * 0.1 - 0.5 * (weights / 2) @ s
    assert_close(u.integrate([chord], tolerance=0.1), [expected], 1e-9)


@pytest.mark.parametrize("degree", [2, 4])
def test_stokes_theorem_holds_across_the_creases_of_a_curved_surface(degree, rng):
    mesh = sphere(1).curved(lambda x: x, degree)
    potential = random_field(mesh, 0, 3, rng)
    path = wf.from_degrees(np.linspace(0, 200, 6), np.linspace(-50, 70, 6))
    rise = np.diff(potential(mesh.locator.nearest(path[[0, -1]]).points))
    section = wf.Chains.polylines([path])
    for proxy in ("components", "flux"):
        assert_close(potential.d(proxy).integrate(section, tolerance=0.15), rise, 1e-8)


def test_a_triangle_on_a_curved_surface():
    """The density is that of x dx ^ dy, and the projected triangles tile a rectangle."""
    u = wf.project(lambda p: p[:, 0] / np.hypot(1, p[:, 0]), trough(), 2, 2)
    corners = on_trough([[0.1, 0.2], [0.8, 0.2], [0.8, 0.7], [0.1, 0.7]])
    patch = wf.Chains.surfaces([(corners, [[0, 1, 2], [0, 2, 3]])])
    sign = np.sign(u.mesh.normals[0, 2])
    assert_close(u.integrate(patch, tolerance=0.1), [sign * 0.5 * (0.8**2 - 0.1**2) / 2], 1e-8)


def test_triangles_that_cover_a_curved_surface_give_the_total_of_a_field_with_jumps(rng):
    mesh = trough()
    u = wf.trimmed_space(mesh, 2, 1).field(mesh.orientation * rng.uniform(1, 2, len(mesh.cells)))
    corners = on_trough([[0, 0], [1, 0], [1, 1], [0, 1]])
    whole = wf.Chains.surfaces([(corners, [[0, 1, 3], [1, 2, 3]])])
    assert_close(abs(u.integrate(whole, tolerance=0.15)), [u.integrate()], 2e-3)


def test_a_triangle_beside_a_concave_wall_of_a_solid():
    """The top is z = 1 + x^2 / 2, and the flux of (0, 0, 1 + x) through it is a plane integral."""
    mesh = wf.Mesh.box(3, 2).curved(
        lambda p: p * np.c_[np.ones((len(p), 2)), 1 + p[:, 0] ** 2 / 2], 3
    )
    u = wf.project(lambda p: (0, 0, 1 + p[:, 0]), mesh, 2, 2)
    corners = on_trough([[0.1, 0.2], [0.8, 0.2], [0.8, 0.7], [0.1, 0.7]]) + np.eye(3)[2]
    patch = wf.Chains.surfaces([(corners, [[0, 1, 2], [0, 2, 3]])])
    assert_close(u.integrate(patch, tolerance=0.1), [0.5 * (0.7 + (0.8**2 - 0.1**2) / 2)], 1e-8)


def test_a_fit_to_segments_on_a_curved_surface(rng):
    space = wf.trimmed_space(trough(1), 1, 2)
    u = space.field(rng.normal(size=space.dim))
    chords = on_trough(rng.random((60, 2, 2)))
    fitted = wf.fit(space, chords, u.integrate(chords, tolerance=0.2), tolerance=0.2)
    assert_close(fitted.coefficients, u.coefficients, 1e-8)


def test_a_curved_periodic_wall(rng):
    def corrugated(p):
        return p[:, 0], p[:, 1] + 0.05 * np.sin(2 * np.pi * p[:, 0])

    potential = random_field(channel(2).curved(corrugated, 3), 0, 2, rng)
    ends = np.array([[-0.8, 0.0], [1.6, -0.01]])
    rise = np.diff(potential(potential.mesh.locator.nearest(ends).points))
    assert_close(potential.d().integrate([ends], tolerance=0.1), rise, 1e-8)


def test_a_solid_that_sticks_out_of_curved_cells_keeps_what_is_inside():
    u = wf.project(1, arch(), 2, 3)
    triangle = [[[0, 0], [1, 2], [0, 1]]]
    assert_close(u.integrate(triangle, tolerance=0.2), [1 / 3], 1e-9)
    with pytest.raises(wf.WhitneyError, match="leaves the mesh"):
        u.integrate(triangle, tolerance=0.1)


def test_a_segment_that_leaves_a_curved_wall_goes_on_along_it():
    """It runs at y = 1.25 to the wall at x = 0.5, and ends on the normal at x = 0.4."""
    u = wf.project(lambda p: (p[:, 1], 0), arch(), 1, 4)
    found = u.integrate([[[0.9, 1.25], [0.4 - 0.8 * 0.09, 1.25]]], tolerance=0.2)
    assert_close(found, [-0.4 * 1.25 - 0.1 - (0.5**3 - 0.4**3) / 3], 1e-8)


def test_rounded_vertices_on_a_curved_wall(rng):
    u = random_field(arch(), 1, 2, rng)
    segment = np.array([[0.9, 0.2], [0.5, 1.25]])
    rounded = segment + 1e-7 * np.array([[0, 0], [-1, 1]])
    assert_close(u.integrate([rounded], tolerance=1e-6), u.integrate([segment]), 1e-9)


def test_ignoring_a_support_on_the_far_side_of_a_sphere_is_silent():
    u = wf.project((0, 0, 1), octant(), 1, 1)
    assert u.integrate([[[-1, -1, -1], [-1, -2, -1]]], outside="ignore") == 0


def test_a_chord_that_passes_near_the_centre_of_curvature():
    """There the nearest point is ill-conditioned: the radius is 1, and the height 0.9."""
    mesh = wf.Mesh.box(2, 3).curved(lambda p: on_trough(2 * p - 1), 2)
    u = wf.project(lambda p: (p[:, 1], 0, 0), mesh, 1, 2)
    x = 0.5**3 / 2 + 0.1 * 0.5  # its foot is at 0.5
    found = u.integrate([[[-x, 0.2, 0.9], [x, 0.2, 0.9]]], tolerance=1)
    assert_close(found, [0.2], 1e-8)
