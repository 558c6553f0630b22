"""Projection on boundary layers, against Basix's moment interpolant."""

from math import comb

import numpy as np
import pytest
from helpers import (
    THIN_KINDS,
    assert_close,
    basix_error,
    polynomial_form,
    rough_box,
    smooth,
    thin_mesh,
    wave,
)
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf
from whitneyfe.mesh.mesh import geometry_of

VECTORS = [(2, 1, "components"), (2, 1, "flux"), (3, 1, "components"), (3, 2, "flux")]


@pytest.mark.parametrize(("n", "k", "proxy"), VECTORS)
@pytest.mark.parametrize("kind", THIN_KINDS)
@pytest.mark.parametrize("r", [2, 3])
def test_no_component_leaks_into_another(n, k, proxy, kind, r):
    mesh = thin_mesh(n, kind, divisions=2)
    classical = basix_error(smooth, mesh, k, r, proxy)
    for method in ("weighted", "ls", "commuting"):
        for conforming in (True, False):
            u = wf.project(smooth, mesh, k, r, method=method, proxy=proxy, conforming=conforming)
            assert u.error(smooth, "max") < 2 * classical


@pytest.mark.parametrize("thickness", [0.4, 0.2, 0.14, 0.1, 0.03])
@pytest.mark.parametrize(("n", "k", "proxy"), VECTORS)
def test_nor_on_either_side_of_the_threshold(n, k, proxy, thickness):
    mesh = thin_mesh(n, "slab", thickness, 2)
    error = wf.project(smooth, mesh, k, 4, proxy=proxy).error(smooth, "max")
    assert error < 2 * basix_error(smooth, mesh, k, 4, proxy)


@given(
    st.sampled_from([(n, k) for n in (2, 3) for k in range(n + 1)]),
    st.sampled_from(THIN_KINDS),
    st.floats(-4, -1),
    st.sampled_from(["weighted", "commuting"]),
    st.booleans(),
    st.integers(0, 10**6),
)
def test_members_come_back_and_a_higher_order_is_not_worse(case, kind, power, method, joined, seed):
    (n, k), options = case, {"method": method, "conforming": joined}
    mesh = thin_mesh(n, kind, 10**power, 2, seed)
    member = polynomial_form(n, comb(n, k), 1, seed)
    u = wf.project(lambda x: (1 + 2j) * member(x), mesh, k, 2, **options)
    assert u.error(lambda x: (1 + 2j) * member(x), "max") < 1e-13 * 100**-power * u.norm("max")
    f = wave(n, k, seed)[0]
    errors = [wf.project(f, mesh, k, r, **options).error(f, "max") for r in (1, 2, 3)]
    assert errors[2] < errors[1] < errors[0]


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
@pytest.mark.parametrize("kind", ["slab", "needles", "graded"])
@pytest.mark.parametrize("conforming", [True, False])
def test_the_commuting_method_still_commutes_and_keeps_integrals(n, k, kind, conforming):
    mesh, (f, df) = thin_mesh(n, kind, 1e-2, 2), wave(n, k)
    options = {"method": "commuting", "conforming": conforming}
    u, du = wf.project(f, mesh, k, 4, **options), wf.project(df, mesh, k + 1, 4, **options)
    assert (u.d() - du).norm("max") < 1e-8 * du.norm("max")
    faces = wf.SupportSet(mesh.points[mesh.entities(k)])
    assert_close(u.integrate(faces), faces.integrate(f))


@pytest.mark.parametrize("method", ["weighted", "commuting"])
def test_a_field_of_higher_order_and_a_transfer_do_not_leak_either(method):
    mesh = thin_mesh(3, "slab", divisions=2)
    fine, bound = wf.project(smooth, mesh, 2, 6), 2 * basix_error(smooth, mesh, 2, 2)
    assert wf.project(fine, mesh, 2, 2, method=method).error(smooth, "max") < bound
    assert wf.transfer(fine, mesh, 2, conforming=method == "weighted").error(smooth, "max") < bound


def test_parts_of_a_mesh_agree_on_their_common_faces():
    mesh = thin_mesh(3, "graded")
    whole = wf.project(smooth, mesh, 1, 3)
    cells = np.arange(0, len(mesh.cells), 3)
    part = wf.Mesh(mesh.points, mesh.cells[cells], global_ids=np.arange(len(mesh.points)))
    found = wf.project(smooth, part, 1, 3).local_coefficients()
    assert_close(found, whole.local_coefficients(cells))


def test_a_method_that_must_match_its_weights_warns():
    mesh, linear = thin_mesh(3, "slab", divisions=2), polynomial_form(3, 3, 1)
    with pytest.warns(wf.WhitneyWarning, match="too thin for this method"):
        u = wf.project(smooth, mesh, 2, 3, method="interpolant", quadrature_degree=9)
    assert_close(u.coefficients, u.space.supports().integrate(smooth))
    assert wf.project(linear, mesh, 2, 3, method="interpolant").error(linear, "max") < 1e-5


@pytest.mark.parametrize("n", [2, 3, 4])
def test_well_shaped_cells_are_left_alone(n):
    assert len(geometry_of(wf.Mesh.box(n, 2)).thin_faces(n)) == 0
    assert len(geometry_of(rough_box(n, 2)).thin_faces(n)) == 0
    assert len(geometry_of(thin_mesh(n, "slab", 0.1, 1)).thin_faces(n)) == len(
        wf.Mesh.box(n, 1).cells
    )
