"""Quadratic meshes and their fields, against scikit-fem's own mapping and assembly."""

import numpy as np
import pytest
import skfem
from helpers import assert_close, rough_box
from skfem.helpers import inner

import whitneyfe as wf
from whitneyfe.plugins.skfem import (
    create_basis,
    from_skfem_mesh,
    to_field,
    to_skfem_mesh,
    to_vector,
)


def bend(x):
    return x + 0.06 * np.sin(3 * x[:, ::-1] + 1)


def bent_box(n):
    box = rough_box(n, 4 - n)
    groups = {"wall": box.entities(n - 1)[box.topology.boundary_facets()], "one": box.cells[:1]}
    return wf.Mesh(box.points, box.cells, groups=groups).curved(bend, 2)


@pytest.mark.parametrize("n", [2, 3])
def test_quadratic_meshes_go_there_and_back(n):
    mesh = bent_box(n)
    host = to_skfem_mesh(mesh)
    assert type(host) is {2: skfem.MeshTri2, 3: skfem.MeshTet2}[n]
    assert np.array_equal(host.boundaries["wall"], host.boundary_facets())
    back = from_skfem_mesh(host)
    assert np.array_equal(back.nodes, mesh.nodes)
    assert set(back.groups) == {"wall", "one"}


@pytest.mark.parametrize("host", [skfem.MeshTri2.init_circle(1), skfem.MeshTet2.init_ball(1)])
def test_the_cells_of_a_disc_and_a_ball_have_the_measures_of_the_host(host):
    basis = create_basis(host, host.elem())
    assert_close(from_skfem_mesh(host).cell_measures, basis.dx.sum(axis=1))


@pytest.mark.parametrize(
    ("n", "k", "proxy"),
    [(2, 1, "flux"), *((n, k, None) for n in (2, 3) for k in range(n + 1))],
)
def test_fields_have_the_values_and_the_mass_matrix_of_the_host(n, k, proxy, rng):
    mesh = bent_box(n)
    element = wf.TrimmedSpace(wf.ReferenceSimplex(n), k, 2, proxy=proxy)
    space = wf.MeshSpace(mesh, element)
    u = space.field(rng.normal(size=space.dim))
    basis = create_basis(mesh, element, quadrature_degree=4)
    x = to_vector(basis, u)
    assert np.array_equal(to_field(basis, x).coefficients, u.coefficients)
    points = basis.global_coordinates().reshape(n, -1).T
    theirs = np.asarray(basis.interpolate(x)).reshape(-1, len(points)).T
    assert_close(u(points).reshape(theirs.shape), theirs, 1e-11)

    fine = create_basis(mesh, element, quadrature_degree=24)
    mass = skfem.BilinearForm(lambda a, b, w: inner(a, b)).assemble(fine).toarray()
    order = to_field(basis, np.arange(basis.N)).coefficients.astype(int)
    ours = space.mass_matrix(quadrature_degree=24).toarray()
    assert_close(ours, mass[np.ix_(order, order)], 1e-13)


def test_a_field_on_cells_of_another_shape_is_refused():
    box = wf.Mesh.box(2, 1)
    bulged = box.curved(lambda x: x + 0.1 * (x * (1 - x))[:, ::-1], 2)
    assert np.array_equal(bulged.points, box.points)
    for ours, theirs in ((box, bulged), (bulged, box)):
        u = wf.project(np.sin, ours, 1, 2)
        with pytest.raises(wf.WhitneyError, match="differ from those of the basis"):
            to_vector(create_basis(theirs, u.space.element), u)
    host = to_skfem_mesh(bulged)
    basis = create_basis(host, u.space.element, mapping=skfem.MappingAffine(host))
    with pytest.raises(wf.WhitneyError, match="mapping of the basis"):
        to_field(basis, basis.zeros())


def test_quadratic_cells_that_are_straight_still_convert():
    u = wf.project(np.sin, rough_box(2, 2).curved(lambda x: x, 2), 1, 2)
    basis = create_basis(u.mesh, u.space.element)
    assert np.array_equal(to_field(basis, to_vector(basis, u)).coefficients, u.coefficients)


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (wf.Mesh.box(2, 3).curved(bend, 3), "degree 2.*curved to degree 3"),
        (wf.Mesh.box(1, 3).curved(bend, 2), "triangles and tetrahedra"),
        (wf.Mesh.box(2, 3).periodic([[1, 0]]), "periodic"),
        (wf.Mesh(np.eye(3), [[0, 1, 2]]).on_sphere(), "sphere"),
    ],
)
def test_other_shapes_are_refused_by_name(mesh, cause):
    with pytest.raises(wf.WhitneyError, match=cause):
        to_skfem_mesh(mesh)
    u = wf.project(lambda x: 1, mesh, 0, 1)
    with pytest.raises(wf.WhitneyError, match=cause):
        to_vector(create_basis(wf.Mesh.box(mesh.dim, 3), u.space.element), u)
