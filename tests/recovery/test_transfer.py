from math import comb

import numpy as np
import pytest
from helpers import annulus, assert_close, polynomial_form, rotation, rough_box, space_on, wave

import whitneyfe as wf


def random_field(mesh, k, r, rng):
    space = space_on(mesh, k, r)
    return space.field(rng.normal(size=space.dim) * space.supports().measures)


def sides(n):
    """The sides of the unit box, each as a sum of simplices."""
    side = wf.Mesh.box(n - 1, 1)
    return wf.Chains.surfaces(
        (np.insert(side.points, j, at, axis=1), side.cells) for j in range(n) for at in (0, 1)
    )


@pytest.mark.parametrize(("n", "r"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
def test_divergence_and_fluxes_are_kept(n, r, rng):
    old, new = rough_box(n, 7 - n, 1), rough_box(n, 6 - n, 2)
    u = random_field(old, n - 2, r, rng).d("flux")
    v = wf.transfer(u, new)
    assert (v.space.proxy, v.space.r, v.report.uncovered, v.report.lost) == ("flux", r, 0, 0)
    assert v.d().norm("max") < 1e-9 < v.norm()
    assert_close(v.integrate(sides(n)), u.integrate(sides(n)))
    assert wf.project(u, new, n - 1, r, proxy="flux").d().norm("max") > 1e-2


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
def test_transfer_commutes_with_d_and_keeps_totals(n, k, rng):
    old, new = rough_box(n, 3, 1), wf.Mesh.box(n, 2)
    u = random_field(old, k, 2, rng)
    v = wf.transfer(u, new, workers=2)
    if k == n:
        assert_close(v.integrate(), u.integrate())
    else:
        assert_close(v.d().coefficients, wf.transfer(u.d(), new).coefficients)


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 1), (3, 2), (3, 3)])
def test_a_nested_mesh_or_a_higher_order_loses_nothing(n, k, rng):
    turn = rotation(n)
    old, new = (wf.Mesh(m.points @ turn, m.cells) for m in (wf.Mesh.box(n, 1), wf.Mesh.box(n, 2)))
    u = random_field(old, k, 2, rng) * (1 + 2j)
    assert wf.transfer(u, new).error(u) < 1e-11 * u.norm()
    assert wf.transfer(u, old, r=3).error(u) < 1e-11 * u.norm()


@pytest.mark.parametrize("k", [0, 1, 2])
def test_domains_that_differ_slightly(k):
    old, new = annulus(30, 3), annulus(41, 4)
    f = polynomial_form(2, comb(2, k), 1)
    u = wf.project(f, old, k, 2)
    with pytest.raises(wf.WhitneyError, match=r"0\.\d+ % of the new mesh is not covered"):
        wf.transfer(u, new)
    v = wf.transfer(u, new, fill="nearest")
    assert v.error(f, "max") < 1e-10
    assert_close((1 - v.report.uncovered) * new.measure, (1 - v.report.lost) * old.measure)
    assert_close(wf.Transferrer(u.space, new, fill="nearest")(u).coefficients, v.coefficients)


def test_a_zero_fill_keeps_the_total_and_a_smaller_domain_warns():
    box = rough_box(2, 4)
    u = wf.project(wave(2, 2)[0], box, 2, 2)
    v = wf.transfer(u, wf.Mesh(1.25 * box.points, box.cells), fill="zero")
    assert_close(v.integrate(), u.integrate())
    assert_close(v.report.uncovered, 0.36)
    with pytest.warns(wf.WhitneyWarning, match="75 % of the old mesh"):
        wf.transfer(u, wf.Mesh(box.points / 2, box.cells))
    with pytest.raises(wf.WhitneyError, match="do not overlap"):
        wf.transfer(u, wf.Mesh(box.points + 5, box.cells), fill="nearest")
    with pytest.raises(wf.WhitneyError, match="differ in dimension"):
        wf.transfer(u, wf.Mesh.box(3, 1))


@pytest.mark.parametrize(("k", "proxy"), [(2, None), (1, "flux")])
def test_surfaces_of_opposite_orientation(k, proxy):
    turn, old, new = rotation(3)[:2], wf.Mesh.box(2, 3), wf.Mesh.box(2, 4)
    f = polynomial_form(3, 1 if k == 2 else 3, 1)
    u = wf.project(f, wf.Mesh(old.points @ turn, old.cells), k, 2, proxy=proxy)
    assert wf.transfer(u, wf.Mesh(new.points @ turn, new.cells[:, ::-1])).error(f) < 1e-11


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1, 1e6)])
def test_units_and_place_do_not_matter(scale, shift, rng):
    meshes = rough_box(3, 2, 1), rough_box(3, 2, 2)
    old, new = (wf.Mesh(m.points @ rotation(3) * scale + shift, m.cells) for m in meshes)
    u = random_field(meshes[0], 2, 2, rng)
    moved = wf.MeshSpace(old, u.space.element).field(u.coefficients)
    expected = wf.transfer(u, meshes[1]).coefficients
    assert_close(wf.transfer(moved, new).coefficients, expected, 1e-11 + 1e-13 * shift)


def test_the_operator_serves_many_steps(rng):
    old, new = rough_box(2, 4, 1), rough_box(2, 3, 2)
    steps = [random_field(old, 1, 2, rng) for _ in range(2)]
    operator = wf.Transferrer(steps[0].space, new, r=3)
    for u in steps:
        assert_close(operator(u).coefficients, wf.transfer(u, new, r=3).coefficients)
    with pytest.raises(wf.WhitneyError, match="moves fields of"):
        operator(random_field(new, 1, 2, rng))


def test_a_tolerance_keeps_everything_on_a_mesh_with_rounded_coordinates(rng):
    old, new = (
        wf.Mesh(m.points @ rotation(3), m.cells) for m in (rough_box(3, 3, 1), rough_box(3, 2, 2))
    )
    new, flux = wf.Mesh(new.points.round(5), new.cells), random_field(old, 1, 2, rng).d()
    with pytest.raises(wf.WhitneyError, match="not covered"):
        wf.transfer(flux, new)
    assert wf.transfer(flux, new, tolerance=2e-5).d().norm("max") < 1e-9
    one = wf.transfer(wf.project(lambda x: 1.0, old, 3, 2), new, tolerance=2e-5)
    assert_close(one.integrate(), 1)
    assert one.error(lambda x: 1.0, "max") < 1e-4


def test_far_extrapolation_warns():
    box = wf.Mesh.box(2, 4)
    with pytest.warns(wf.WhitneyWarning, match="same units"):
        wf.transfer(
            wf.project(np.sin, box, 1, 2), wf.Mesh(1000 * box.points, box.cells), fill="nearest"
        )
