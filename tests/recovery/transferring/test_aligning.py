"""`transfer` with a `tolerance`, on curved, spherical and periodic meshes."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, ball, rotation, rough_box, shuffled, warp, wave

import whitneyfe as wf


def random_field(mesh, k, r, rng):
    space = wf.trimmed_space(mesh, k, r)
    return space.field(rng.normal(size=space.dim))


def rounded(mesh, decimals=5):
    return mesh.curved(lambda x: x.round(decimals), mesh.degree)


def cap(divisions):
    return shuffled(wf.Mesh.box(2, divisions)).curved(
        lambda x: (x[:, 0], x[:, 1], 0.3 * np.sin(x[:, 0] + x[:, 1] ** 2)), 3
    )


def octant(level):
    mesh = wf.Mesh(rotation(3), [[0, 1, 2]]).on_sphere(1)
    for _ in range(level):
        mesh = mesh.refine()
    return mesh


def channel(divisions, seed):
    box = rough_box(2, divisions, seed)
    return wf.Mesh(box.points @ rotation(2), box.cells)


def assert_all_is_kept(old, new, tolerance, rng, accuracy):
    n = old.dim
    density = wf.project(lambda x: 2 + x[:, 0] * (old.shifts is None), old, n, 2)
    with pytest.raises(wf.WhitneyError, match=r"not covered|do not overlap"):
        wf.transfer(density, new)
    moved = wf.transfer(density, new, tolerance=tolerance)
    assert (moved.report.uncovered, moved.report.lost) == (0, 0)
    assert_close(moved.integrate(), density.integrate(), accuracy)
    closed = wf.transfer(random_field(old, n - 2, 2, rng).d(), new, tolerance=tolerance)
    assert closed.d().norm() < 100 * accuracy * closed.norm()


@pytest.mark.parametrize("old", [ball(2, 4, 3), cap(2), rough_box(3, 1).curved(warp, 2)])
def test_a_rounded_copy_of_curved_cells(old, rng):
    assert_all_is_kept(old, rounded(old), 2e-5, rng, 1e-9)


def test_curved_cells_in_a_rounded_polygon(rng):
    box = rough_box(2, 3)
    new = box.curved(lambda x: (x + 0.2 * x * (1 - x) * x[:, ::-1]) @ rotation(2), 3)
    assert_all_is_kept(channel(4, 1), rounded(new), 2e-5, rng, 1e-9)


def test_a_rounded_part_of_a_sphere(rng):
    new = octant(2)
    new = wf.Mesh(new.points.round(5), new.cells).on_sphere(1)
    assert_all_is_kept(octant(1), new, 2e-5, rng, 1e-11)


def test_a_periodic_channel_with_rounded_points_and_shifts(rng):
    shifts = rotation(2)[:1]
    old, new = (wf.Mesh.box(2, count) for count in (4, 3))
    old = wf.Mesh(old.points @ rotation(2), old.cells).periodic(shifts)
    new = wf.Mesh((new.points @ rotation(2)).round(5), new.cells).periodic(shifts.round(5))
    assert_all_is_kept(old, new, 4e-5, rng, 1e-11)


def test_two_curved_boundaries_that_cross(rng):
    old = ball(2, 8, 4)
    new = ball(2, 4, 4).curved(lambda x: x @ rotation(2), 4)
    closed = wf.transfer(random_field(old, 0, 2, rng).d(), new, tolerance=1e-3)
    assert closed.d().norm() < 1e-8 * closed.norm()
    one = wf.project(lambda x: 1, old, 2, 7)
    moved = wf.transfer(one, new, 1, tolerance=1e-3)
    assert moved.report.uncovered == 0 and 0 < moved.report.lost < 2e-3
    assert_close(moved.integrate(), (1 - moved.report.lost) * old.measure, 1e-8)
    f = wave(2, 1, frequency=1.0)[0]
    moved = wf.transfer(wf.project(f, old, 1, 2), new, tolerance=1e-3)
    assert moved.error(f) < 1.2 * wf.project(f, new, 1, 2, method="commuting").error(f)
    with pytest.raises(wf.WhitneyError, match="not covered"):
        wf.transfer(one, new, tolerance=1e-8)


@pytest.mark.parametrize("move", [wf.transfer, lambda u, mesh: wf.project(u, mesh, 0, 4)])
def test_a_field_on_a_mesh_of_another_period_warns(move):
    def f(x):
        return np.sin(2 * np.pi * x[:, 0]) * np.cos(2 * np.pi * x[:, 1])

    def strip(period):
        box = wf.Mesh.box(2, 9)
        return wf.Mesh(box.points * [period, 1], box.cells).periodic([[period, 0]])

    u = wf.project(f, wf.Mesh.box(2, 8).periodic(np.eye(2)), 0, 4)
    with pytest.warns(wf.WhitneyWarning, match="not periodic"):
        move(u, strip(1.3))
    assert move(u, strip(2)).error(f, "max") < 0.01


def test_an_operator_that_the_second_release_pickled():
    path = Path(__file__).parent / "transferrer.pickle"
    operator, u, coefficients = pickle.loads(path.read_bytes())
    assert_close(operator(u).coefficients, coefficients)
    fresh = wf.Transferrer(u.space, operator.space.mesh, tolerance=1e-5)
    assert_close(pickle.loads(pickle.dumps(fresh))(u).coefficients, coefficients)
