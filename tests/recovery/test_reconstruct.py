from math import comb

import numpy as np
import pytest
from helpers import assert_close, polynomial_form, rotation, rough_box, torus, trace_jump, wave

import whitneyfe as wf

CASES = [(1, 0, 4), (1, 1, 4), (2, 0, 3), (2, 1, 1), (2, 1, 2), (2, 1, 3), (2, 1, 4), (2, 2, 3)]
CASES += [(3, 0, 2), (3, 1, 2), (3, 1, 3), (3, 2, 1), (3, 2, 2), (3, 2, 3), (3, 3, 3)]


def faces_of(mesh, k):
    return wf.SupportSet(mesh.points[mesh.entities(k)])


@pytest.mark.parametrize(("n", "k", "r"), CASES)
@pytest.mark.parametrize("make", [rough_box, wf.Mesh.box])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_polynomials_are_exact_in_every_cell(n, k, r, make, missing, rng):
    mesh = make(n, {1: 20, 2: 6, 3: 3}[n])
    f = polynomial_form(n, comb(n, k), r - 1)
    weights = faces_of(mesh, k).integrate(f)
    weights[rng.random(len(weights)) < missing] = np.nan
    u = wf.reconstruct(mesh, weights, k, r)
    assert u.error(f, "max") < 1e-10 * u.norm("max")
    assert u.report.count == np.isfinite(weights).sum()


@pytest.mark.parametrize(("n", "k", "r"), CASES)
def test_measured_integrals_are_kept_and_traces_are_continuous(n, k, r, rng):
    mesh = rough_box(n, {1: 20, 2: 5, 3: 3}[n])
    faces = faces_of(mesh, k)
    weights = rng.normal(size=len(faces)) + 1j * rng.normal(size=len(faces))
    kept = rng.random(len(faces)) > 0.1
    u = wf.reconstruct(mesh, np.where(kept, weights, np.nan), k, r, workers=2)
    assert_close(u.integrate(faces[kept]), weights[kept], 1e-12)
    if k < n == 2:
        assert trace_jump(u) < 1e-11


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize(("n", "k"), [(2, 1), (3, 2)])
@pytest.mark.parametrize("make", [rough_box, wf.Mesh.box])
def test_units_and_place_do_not_matter(n, k, scale, shift, make, rng):
    mesh = make(n, 6 if n == 2 else 3)
    moved = wf.Mesh(mesh.points * scale + shift, mesh.cells)
    mesh = wf.Mesh((moved.points - shift) / scale, mesh.cells)
    f = polynomial_form(n, n, 2)
    kept = np.where(rng.random(len(mesh.entities(k))) < 0.1, np.nan, 1)
    u = wf.reconstruct(moved, kept * faces_of(mesh, k).integrate(f), k, 3)
    assert_close(u.coefficients, wf.project(f, mesh, k, 3).coefficients, 1e-10)
    weights = kept * faces_of(mesh, k).integrate(wave(n, k)[0])
    here, there = (wf.reconstruct(m, weights, k, 2).coefficients for m in (mesh, moved))
    assert_close(there, here, 1e-10)


@pytest.mark.parametrize(
    ("n", "k", "r"),
    [(2, 1, 1), (2, 1, 2), (2, 1, 3), (2, 1, 4), (2, 2, 3), (3, 1, 2), (3, 2, 2), (3, 2, 3)],
)
def test_smooth_fields_converge_at_order_r(n, k, r):
    f, errors = wave(n, k)[0], []
    for divisions in (8, 16) if n == 2 else (3, 6):
        mesh = rough_box(n, divisions)
        errors.append(wf.reconstruct(mesh, faces_of(mesh, k).integrate(f), k, r).error(f))
    assert np.log2(errors[0] / errors[1]) > r - 0.2


def test_lowest_order_is_the_cochain(rng):
    mesh = rough_box(3, 2)
    weights = rng.normal(size=len(mesh.entities(2)))
    assert_close(wf.reconstruct(mesh, weights, 2, 1).coefficients, weights, 1e-13)


def test_stretched_cells():
    box = rough_box(2, 8)
    mesh, f = wf.Mesh(box.points * [1, 1e-3], box.cells), polynomial_form(2, 2, 2)
    u = wf.reconstruct(mesh, faces_of(mesh, 1).integrate(f, "flux"), 1, 3, proxy="flux")
    assert u.error(f, "max") < 1e-9 * u.norm("max")


def test_surfaces():
    flat, turn, f = rough_box(2, 5), rotation(3)[:2], polynomial_form(3, 3, 2)
    tilted = wf.Mesh(flat.points @ turn, flat.cells)
    assert wf.reconstruct(tilted, faces_of(tilted, 1).integrate(f), 1, 3).error(f) < 1e-10
    mesh, f = torus(48, 24), lambda x: np.cross(x, [0, 0, 1]) * np.sin(x[:, :1] + 2 * x[:, 2:])
    weights = faces_of(mesh, 1).integrate(f)
    low, high = (wf.reconstruct(mesh, weights, 1, r).error(f) for r in (1, 2))
    assert high < low / 2


def test_a_fold_does_not_spoil_the_flat_parts():
    box, f = wf.Mesh.box(3, 5), polynomial_form(3, 3, 2)
    cube = wf.Mesh(box.points, box.entities(2)[box.topology.facet_valence() == 1])
    u = wf.reconstruct(cube, faces_of(cube, 1).integrate(f), 1, 3)
    assert u.error(f, "max") < 1e-10 * u.norm("max")


def test_the_users_own_faces_in_any_order_and_orientation(rng):
    mesh, f = rough_box(3, 3), wave(3, 2)[0]
    expected = wf.reconstruct(mesh, faces_of(mesh, 2).integrate(f), 2, 2)
    rows = rng.permuted(rng.permutation(np.tile(mesh.entities(2), (2, 1))), axis=1)
    weights = wf.SupportSet(mesh.points[rows]).integrate(f)
    u = wf.reconstruct(mesh, weights, 2, 2, entities=rows)
    assert_close(u.coefficients, expected.coefficients)
    weights[0] *= -1
    with pytest.raises(wf.WhitneyError, match="are one face"):
        wf.reconstruct(mesh, weights, 2, 2, entities=rows)
    with pytest.raises(wf.WhitneyError, match="entities 0 are not faces"):
        wf.reconstruct(wf.Mesh.box(2, 2), [1.0], 1, 1, entities=[[0, 8]])


def test_the_operator_serves_many_steps(rng):
    mesh = rough_box(2, 5)
    for conforming in (True, False):
        operator = wf.Reconstructor(mesh, 1, 3, conforming=conforming)
        for missing in ([], [], [5, 9]):
            weights = rng.normal(size=len(mesh.entities(1)))
            weights[missing] = np.nan
            u = wf.reconstruct(mesh, weights, 1, 3, conforming=conforming)
            assert_close(operator(weights).coefficients, u.coefficients)
        assert (trace_jump(u) < 1e-11) == conforming


def test_too_few_data_are_an_error():
    mesh = wf.Mesh.box(2, (12, 1))
    with pytest.raises(wf.WhitneyError, match=r"around 24 cells .* do not determine"):
        wf.reconstruct(mesh, np.ones(len(mesh.entities(1))), 1, 4)
    with pytest.raises(wf.WhitneyError, match="every weight is NaN"):
        wf.reconstruct(mesh, np.full(len(mesh.entities(1)), np.nan), 1, 1)
    with pytest.raises(wf.WhitneyError, match="must have shape"):
        wf.reconstruct(mesh, np.ones(3), 1, 1)
