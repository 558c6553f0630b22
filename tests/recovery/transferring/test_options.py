"""`transfer` across gaps and jumps, between layers, within bounds, and as a matrix."""

from math import comb

import numpy as np
import pytest
import pyvista
from helpers import annulus, assert_close, polynomial_form, rotation, rough_box, thin_mesh, wave

import whitneyfe as wf

KINDS = [(n, k) for n in (1, 2, 3) for k in range(n + 1)]


def random_field(mesh, k, r, rng, **options):
    space = wf.trimmed_space(mesh, k, r, **options)
    return space.field(rng.normal(size=space.dim))


def turned(mesh):
    return wf.Mesh(mesh.points @ rotation(mesh.dim), mesh.cells)


def extremes(u):
    values = u.sample(
        np.r_[
            np.eye(u.mesh.dim + 1), np.random.default_rng(0).dirichlet(np.ones(u.mesh.dim + 1), 60)
        ]
    )
    return values.min(axis=(1, 2)), values.max(axis=(1, 2))


def total(u):
    """The integral of the values over the mesh."""
    return u.space.load_vector(lambda x: 1) @ u.coefficients


@pytest.mark.parametrize("k", [0, 2])
def test_the_nearest_fill_reads_no_other_body_across_a_gap(k):
    def shells(level, turn):
        ball = pyvista.Icosphere(nsub=level).rotate_z(turn)
        points, cells = np.asarray(ball.points, float), ball.regular_faces
        outer = 1.05 * points[:, [1, 0, 2]]
        return wf.Mesh(np.r_[points, outer], np.r_[cells, cells + len(points)])

    def value(x):
        return np.where(np.linalg.norm(x, axis=1) > 1.02, 100.0, 0.0)

    moved = wf.transfer(wf.project(value, shells(2, 0), k, 1), shells(3, 17), fill="nearest")
    assert moved.error(value, "max") < (1e-10 if k == 0 else 3)


@pytest.mark.parametrize(("n", "k"), KINDS[2:])
@pytest.mark.parametrize("decimals", [8, 11, 14])
@pytest.mark.parametrize("r", [1, 2])
def test_between_layers_that_differ_by_rounding(n, k, decimals, r):
    old, f = thin_mesh(n, "graded", 3e-5), polynomial_form(n, comb(n, k), 0)
    outer = np.unique(old.entities(n - 1)[old.topology.boundary_facets()])
    points = old.points.round(decimals)
    points[outer] = old.points[outer]
    moved = wf.transfer(wf.project(f, old, k, 1), wf.Mesh(points, old.cells), r)
    assert moved.error(f, "max") < 1e-6


@pytest.mark.parametrize(("n", "k"), KINDS)
def test_a_broken_space_on_a_nested_mesh_loses_nothing(n, k, rng):
    u = random_field(turned(wf.Mesh.box(n, 2)), k, 2, rng, conforming=False)
    finer = turned(wf.Mesh.box(n, 4))
    moved = wf.transfer(u, finer, conforming=False)
    assert not moved.space.conforming and moved.error(u) < 1e-10 * u.norm()
    assert k == n or wf.transfer(u, finer).error(u) > 0.05 * u.norm()


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in (0, n)])
@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize("conforming", [True, False])
def test_a_bounded_step_stays_in_range_and_keeps_its_total(n, k, r, conforming):
    old, new = wf.Mesh.box(n, 4), rough_box(n, 5 if n < 3 else 3)
    u = wf.project(
        lambda x: 1.0 * (x[:, 0] > 0.5) + 9 * (x[:, -1] > 0.75), old, k, 1, conforming=False
    )
    moved = wf.transfer(u, new, r, bounded=True, conforming=conforming)
    least, largest = extremes(moved)
    assert least.min() > -1e-12 and largest.max() < 10 + 1e-11
    assert_close(total(moved), total(u), 1e-12)
    # The bounds are local: far from the high step, the low one does not ring either.
    far = new.points[new.cells][..., -1].max(axis=1) < (0.45 if n < 3 or k else 0)
    assert largest[far].max(initial=0) < 1 + 1e-11
    operator = wf.Transferrer(u.space, new, r, bounded=True, conforming=conforming)
    assert_close(operator(u).coefficients, moved.coefficients)
    if r == 3:
        assert extremes(wf.transfer(u, new, r, conforming=conforming))[0].min() < -0.01


@pytest.mark.parametrize("k", [0, 2])
def test_bounds_spare_linear_fields_and_keep_second_order(k):
    f, errors = wave(2, k, frequency=4)[0], []
    linear = polynomial_form(2, 1, 1)
    u = wf.project(linear, rough_box(2, 3, 1), k, 2)
    assert wf.transfer(u, rough_box(2, 4), bounded=True).error(linear, "max") < 1e-11
    for m in (8, 16):
        u = wf.project(f, rough_box(2, m, 1), k, 2)
        errors.append(wf.transfer(u, rough_box(2, m), bounded=True).error(f))
    assert errors[1] < errors[0] / 3.5


@pytest.mark.parametrize("k", [0, 2])
@pytest.mark.parametrize("fill", ["nearest", "zero"])
def test_bounds_with_a_fill(k, fill, rng):
    u = wf.project(lambda x: 1 + (x[:, 0] > 0.1), annulus(20, 3), k, 1)
    moved = wf.transfer(
        u, wf.Mesh(1.1 * annulus(27).points, annulus(27).cells), 2, fill=fill, bounded=True
    )
    (least, largest), (floor, ceiling) = extremes(moved), extremes(u)
    assert largest.max() < ceiling.max() + 1e-12
    assert least.min() > (floor.min() if fill == "nearest" else 0) - 1e-12


def test_what_has_no_range_is_refused_by_name():
    box = wf.Mesh.box(2, 2)
    with pytest.raises(wf.WhitneyError, match="scalars and densities"):
        wf.transfer(wf.project(np.sin, box, 1, 1), box, bounded=True)
    u = wf.project(lambda x: 1j, box, 0, 1)
    with pytest.raises(wf.WhitneyError, match="needs real values"):
        wf.transfer(u, box, bounded=True)
    with pytest.raises(wf.WhitneyError, match="no matrix"):
        wf.Transferrer(u.space, box, bounded=True).matrix  # noqa: B018


@pytest.mark.parametrize(("n", "k"), KINDS)
@pytest.mark.parametrize("thickness", [1, 1e-2])
@pytest.mark.parametrize("conforming", [True, False])
def test_the_matrix_is_the_transfer(n, k, thickness, conforming, rng):
    sides = np.r_[np.ones(n - 1), thickness]
    old, new = (wf.Mesh(m.points * sides, m.cells) for m in (rough_box(n, 2), wf.Mesh.box(n, 1)))
    u = random_field(old, k, 2, rng) * (1 + 2j)
    matrix = wf.Transferrer(u.space, new, 3, conforming=conforming).matrix
    assert_close(
        matrix @ u.coefficients, wf.transfer(u, new, 3, conforming=conforming).coefficients
    )


@pytest.mark.parametrize("n", [2, 3])
def test_a_large_tolerance_moves_no_point_along_a_wall(n):
    f, new = polynomial_form(n, 1, 1), rough_box(n, 3, 1)
    larger = wf.Mesh(0.5 + 1.02 * (new.points - 0.5), new.cells)
    moved = wf.transfer(wf.project(f, rough_box(n, 5), 0, 1), larger, tolerance=0.1)
    assert_close(moved.coefficients, f(np.clip(larger.points, 0, 1)))


def test_a_tolerance_finds_the_points_of_a_rounded_copy(rng):
    new = turned(rough_box(3, 3))
    u = random_field(wf.Mesh(new.points.round(5), new.cells), 3, 1, rng)
    assert_close(wf.transfer(u, new, tolerance=2e-5).integrate(), u.integrate())


def test_a_hole_inside_one_new_cell_is_noticed():
    old = wf.Mesh.box(2, 12)
    holed = wf.Mesh(old.points, np.delete(old.cells, 2 * (8 * 12 + 2), axis=0))
    moved = wf.transfer(wf.project(lambda x: 1, holed, 0, 1), wf.Mesh.box(2, 1), fill="zero")
    assert_close(moved.report.uncovered, 1 / 288)


def test_the_command_has_the_options(command, tmp_path):
    wf.save(
        tmp_path / "u.npz", wf.project(lambda x: 1.0 * (x[:, 0] > 0.5), wf.Mesh.box(2, 4), 2, 1)
    )
    wf.write(tmp_path / "new.vtu", wf.Mesh.box(2, 3))
    flags = "--r", 2, "--bounded", "--cell-by-cell", "-o", tmp_path / "v.npz"
    assert command("transfer", tmp_path / "u.npz", tmp_path / "new.vtu", *flags)[0] == 0
    moved = wf.load(tmp_path / "v.npz")
    assert not moved.space.conforming and extremes(moved)[0].min() > -1e-12


@pytest.mark.parametrize("k", [1, 2])
def test_the_nearest_fill_of_rounded_layers_keeps_a_constant(k):
    old, f = thin_mesh(3, "graded", 3e-5), polynomial_form(3, 3, 0)
    new = wf.Mesh(old.points.round(9), old.cells)
    assert wf.transfer(wf.project(f, old, k, 1), new, fill="nearest").error(f, "max") < 1e-8


@pytest.mark.parametrize("k", [2, 3])
def test_the_lowest_order_has_the_integrals_of_the_pieces(k, rng):
    u, new = random_field(rough_box(3, 4), k, 1, rng), rough_box(3, 3, 1)
    assert_close(wf.transfer(u, new).coefficients, u.integrate(new.points[new.entities(k)]))
