"""Periodic meshes."""

import numpy as np
import pytest
from helpers import assert_close, boundary_integrals, maxwell_eigenvalues, shuffled

import whitneyfe as wf

TURN = 2 * np.pi


def flat_torus(n, divisions=3, axes=None):
    return shuffled(wf.Mesh.box(n, divisions)).periodic(np.eye(n)[:axes])


def ripple(x):
    return x + 0.03 * np.sin(TURN * np.roll(x, 1, axis=1) + 1)


def waves(size):
    return lambda x: np.squeeze(
        np.sin(TURN * x[:, :1] + np.arange(size)) + np.cos(TURN * x[:, -1:])
    )


def random_field(mesh, k, r, rng):
    space = wf.trimmed_space(mesh, k, r)
    return space.field(rng.normal(size=space.dim))


@pytest.mark.parametrize(
    ("n", "axes", "betti"),
    [
        (1, 1, [1, 1]),
        (2, 1, [1, 1, 0]),
        (2, 2, [1, 2, 1]),
        (3, 2, [1, 2, 1, 0]),
        (3, 3, [1, 3, 3, 1]),
    ],
)
def test_betti_numbers(n, axes, betti, rng):
    mesh = flat_torus(n, 3, axes)
    for k, expected in enumerate(betti):
        parts = [wf.hodge_decomposition(random_field(mesh, k, 2, rng)).harmonic for _ in range(4)]
        assert np.linalg.matrix_rank([part.coefficients for part in parts], 1e-7) == expected


@pytest.mark.parametrize(("n", "r", "error"), [(2, 5, 1e-5), (3, 2, 3e-2)])
def test_the_maxwell_spectrum_of_a_flat_torus(n, r, error):
    mesh = flat_torus(n)
    values = maxwell_eigenvalues(wf.trimmed_space(mesh, 1, r)) / TURN**2
    zeros = wf.trimmed_space(mesh, 0, r).dim - 1 + n
    # n - 1 polarisations for each of the 2 n shortest wave vectors, and the 2 n (n - 1) next ones.
    expected = np.repeat([1, 2], [2 * n * (n - 1), 2 * n * (n - 1) ** 2])
    assert np.abs(values[:zeros]).max() < 1e-9
    assert np.abs(values[zeros : zeros + len(expected)] / expected - 1).max() < 3 * error


@pytest.mark.parametrize(("n", "k"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_supports_may_lie_in_any_period_and_in_the_seams(n, k, rng):
    u = random_field(flat_torus(n), k, 2, rng)
    simplices = rng.uniform(-1, 1, (24, k + 2, n)) + rng.integers(-5, 5, (24, 1, n))
    for held in range(1, n - k):
        simplices[: 12 // held, :, :held] = rng.integers(-5, 5, (12 // held, 1, held))
    assert_close(u.d().integrate(simplices), boundary_integrals(u, simplices), 1e-10)
    points = rng.random((50, n))
    moved = points + rng.integers(-9, 9, (50, n))
    assert_close(u(moved), u(points))
    assert_close(u(moved, u.mesh.locate(points)), u(points))
    assert_close(u.integrate(u.space.supports()), u.coefficients)


@pytest.mark.parametrize("n", [2, 3])
def test_curved_and_periodic(n, rng):
    mesh = flat_torus(n).curved(ripple, 3)
    assert_close(mesh.measure, 1)
    u = random_field(mesh, 0, 3, rng)
    segments = rng.uniform(-2, 2, (20, 2, n))
    assert_close(u.d("components").integrate(segments), boundary_integrals(u, segments), 1e-10)
    with pytest.raises(wf.WhitneyError, match="do not meet"):
        flat_torus(n).curved(lambda x: x + 0.01 * x[:, :1] * np.sin(3 * np.pi * x[:, 1:2]), 2)


def test_a_hexagon_with_three_shifts():
    corners = np.c_[np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)]
    fan = wf.Mesh(np.vstack([corners, [0, 0]]), [[i, (i + 1) % 6, 6] for i in range(6)])
    mesh = fan.refine().periodic(corners[:3] + corners[1:4])
    assert len(mesh.shifts) == 2 and len(wf.trimmed_space(mesh, 1, 1).boundary_dofs()) == 0
    assert [len(mesh.entities(k)) for k in range(3)] == [12, 36, 24]


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (2, 2), (3, 2)])
def test_reconstruction_does_not_notice_the_seam(n, k):
    # A field that is moved by a whole cube is rebuilt as well, wherever the seam then cuts it.
    mesh = wf.Mesh.box(n, 8 if n == 2 else 6).periodic(np.eye(n))
    size = wf.trimmed_space(mesh, k, 1).value_size
    errors = []
    for f in (waves(size), lambda x: waves(size)(x + (0.25 if n == 2 else 1 / 3))):
        weights = wf.project(f, mesh, k, 1, method="commuting").integrate(faces=mesh.entities(k))
        errors.append(
            [wf.reconstruct(mesh, weights, k, r).error(f) for r in (1, 3 if n == 2 else 2)]
        )
    assert_close(np.array(errors[0]), np.array(errors[1]), 0.03)
    assert errors[0][1] < 0.4 * errors[0][0]


def test_smoothing_bridges_a_gap_across_the_seam():
    space = wf.trimmed_space(wf.Mesh.box(1, 10).periodic([[1]]), 0, 1)
    u = wf.fit(space, [[[0.2]], [[0.8]]], [1, -1], smoothing=1, exact=[0, 1])
    assert_close(u([-0.1, 0.0, 0.1]), np.array([-0.5, 0, 0.5]))


def test_the_multilevel_solvers(monkeypatch, rng):
    u = random_field(flat_torus(3), 1, 2, rng)
    ends = rng.random((2000, 1, 3)) + rng.uniform(-0.2, 0.2, (2000, 2, 3))
    data = u.space, ends, u.integrate(ends)
    direct = [wf.fit(*data, smoothing=0.01, closed=closed) for closed in (False, True)]
    parts = wf.hodge_decomposition(u)
    for name in ("SMALL", "SMALL_SEPARATOR", "LARGEST_SEPARATOR"):
        monkeypatch.setattr(f"whitneyfe.recovery.fitting.system.{name}", 0)
    monkeypatch.setattr("whitneyfe.mesh.operators.solving.splitting.LEAST_ITERATED", 0)
    for closed, expected in zip((False, True), direct, strict=True):
        assert_close(
            wf.fit(*data, smoothing=0.01, closed=closed).coefficients, expected.coefficients, 1e-8
        )
    assert_close(wf.hodge_decomposition(u).harmonic.coefficients, parts.harmonic.coefficients, 1e-8)


@pytest.mark.parametrize("k", range(3))
@pytest.mark.parametrize("axes", [1, 2])
def test_transfer_between_two_periods(k, axes, rng):
    u = random_field(flat_torus(2, 4, axes), k, 2, rng)
    box = wf.Mesh.box(2, 3)
    mesh = wf.Mesh(np.add(box.points, [7.3, 0]), box.cells).periodic(u.mesh.shifts)
    rows = mesh.entities(k)
    assert_close(wf.transfer(u, mesh).integrate(faces=rows), u.integrate(mesh.points[rows]))
    if k == 2:
        assert_close(wf.transfer(u, mesh, bounded=True).integrate(), u.integrate())


def test_rounded_sides_are_moved_together(rng):
    box = wf.Mesh.box(2, 3)
    mesh = wf.Mesh(box.points + rng.uniform(-1e-6, 1e-6, (16, 2)), box.cells).periodic(np.eye(2))
    assert_close(mesh.measure, 1, 1e-14)
    assert np.array_equal(mesh.periodic([[1, 0, 0]]).points, mesh.points)


def test_what_cannot_be_joined_is_refused():
    box = wf.Mesh.box(2, 3)
    uneven = box.points.copy()
    uneven[(uneven[:, 0] == 1) & np.isclose(uneven[:, 1], 1 / 3), 1] = 0.4
    for work, cause in [
        (lambda: wf.Mesh(uneven, box.cells).periodic([[1, 0]]), "sides do not match"),
        (lambda: box.periodic([[2, 0]]), "no two faces"),
        (lambda: box.periodic([[1, 1]]), "no two faces"),
        (lambda: wf.Mesh.box(1, 12).periodic([[0.25]]), "sides do not match"),
        (lambda: flat_torus(2).curved(lambda x: x * (1 + x[:, ::-1]), 2), "onto is not periodic"),
        (lambda: wf.Mesh.box(2, 1).periodic([[1, 0]]), "too few cells"),
        (lambda: wf.Mesh.box(3, (2, 3, 3)).periodic([[1, 0, 0]]), "too few cells"),
        (lambda: wf.Mesh.box(1, 2).periodic([[1]]), "too few cells"),
        (lambda: wf.Mesh.box(2, 6).periodic([[0.5, 0]]), "sides do not match"),
        (lambda: box.periodic([[0, 0]]), "zero"),
        (lambda: box.periodic([[1, 0], [0.5, 0]]), "fraction"),
        (lambda: box.periodic([[1, 0, 1]]), "2 coordinates"),
        (
            lambda: wf.project(waves(2), flat_torus(2), 1, 1).integrate([[[0, 0], [1e4, 1e4]]]),
            "limit",
        ),
    ]:
        with pytest.raises(wf.WhitneyError, match=cause):
            work()


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_formula_whose_trace_is_not_periodic_gets_a_warning(n):
    mesh = flat_torus(n, axes=1)
    with pytest.warns(wf.WhitneyWarning, match="not periodic.*jumps by 1,"):
        wf.project(lambda x: x[:, 0], mesh, 0, 2)
    wf.project(lambda x: x[:, 0], mesh, 0, 2, conforming=False)
    # Only the part across the seam jumps, which the space allows.
    across = wf.project(lambda x: x, mesh, 1, 2, proxy="components")
    assert across.error(lambda x: x, "max") < 1e-12


@pytest.mark.parametrize("shifts", [[[1, 0], [2, 1]], [[1, 0], [1.5, 1]], [[3, 2], [4, 3]]])
def test_skew_shifts_close_the_torus(shifts):
    mesh = wf.Mesh.box(2, 6).periodic(shifts)
    assert [len(mesh.entities(k)) for k in range(3)] == [36, 108, 72]


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2)])
@pytest.mark.parametrize("slow", [0, np.inf])
def test_a_constant_is_harmonic(n, k, slow, monkeypatch):
    monkeypatch.setattr("whitneyfe.mesh.operators.solving.splitting.LEAST_ITERATED", slow)
    u = wf.project(lambda x: 2j if k == n else (1, 2j, 3)[:n], flat_torus(n), k, 2)
    assert_close(wf.hodge_decomposition(u).harmonic.coefficients, u.coefficients, 1e-10)


def test_a_field_or_a_flux_on_a_surface_that_is_not_periodic_gets_a_warning():
    u = wf.project(lambda x: x[:, 0], wf.Mesh.box(2, 4), 0, 2)
    sheet = flat_torus(2).curved(lambda p: np.c_[2 * p, 0.1 * np.sin(TURN * p[:, 0])], 3)
    assert_close(sheet.shifts, 2 * np.eye(2, 3))
    for work in [
        lambda: wf.transfer(u, flat_torus(2)),
        lambda: wf.project(u, flat_torus(2), 0, 2),
        lambda: wf.project(lambda x: (x[:, 0], 0, 0), sheet, 1, 2, proxy="flux"),
    ]:
        with pytest.warns(wf.WhitneyWarning, match="not periodic"):
            work()
    wf.project(lambda x: (1, 2, 3), sheet, 1, 2, proxy="flux")
    wf.transfer(wf.project(waves(1), wf.Mesh.box(2, 4), 0, 2), flat_torus(2))


def test_a_support_far_from_a_mesh_that_is_far_from_the_origin():
    box = wf.Mesh.box(2, 4)
    u = wf.project(lambda x: (1, 2), wf.Mesh(box.points + 1e6, box.cells).periodic(np.eye(2)), 1, 1)
    assert_close(u.integrate([[[0, 0], [3, 1]]]), [5], 1e-8)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("offset", [1e-3, 1e-5, 1e-8, 1e-11, 1e-13, 1e-15, 0])
def test_a_segment_that_crosses_a_seam_at_a_small_angle_counts_once(n, offset, rng):
    space = wf.trimmed_space(wf.Mesh.box(n, 4).periodic(np.eye(n)[:1]), 0, 2)
    potential = space.field(rng.normal(size=space.dim))
    segments = rng.random((40, 2, n))
    segments[..., 0] = offset * (segments[..., 0] - [1, 0]) + rng.integers(-2, 3, (40, 1))
    rises = potential(segments[:, 1]) - potential(segments[:, 0])
    assert_close(potential.d().integrate(segments), rises)
