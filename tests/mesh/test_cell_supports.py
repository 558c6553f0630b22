"""The supports of a space on curved cells are as curved as the cells."""

import pickle

import numpy as np
import pytest
from helpers import assert_close, rough_box, warp, wave

import whitneyfe as wf
from whitneyfe.mesh.cell_supports import face_supports

SOLIDS = [(n, n, k, None) for n in (1, 2, 3) for k in range(n + 1)] + [(2, 2, 1, "flux")]
EMBEDDED = [(1, 2, 1, None), (2, 3, 1, None), (2, 3, 1, "flux"), (2, 3, 2, None)]


def bent(n, d, divisions=2):
    """Quadratic cells: the map itself is quadratic, so a surface has no creases."""

    def onto(p):
        moved = p + 0.1 * np.roll(p, 1, axis=1) ** 2
        return np.c_[moved, 0.4 * p[:, :1] * p[:, -1:]][:, :d]

    return rough_box(n, divisions).curved(onto, 2)


def random_field(space, rng):
    return space.field(rng.normal(size=space.dim) + 1j * rng.normal(size=space.dim))


@pytest.mark.parametrize(("n", "d", "k", "proxy"), SOLIDS + EMBEDDED)
@pytest.mark.parametrize("r", [1, 3])
def test_the_weights_are_the_coefficients(n, d, k, proxy, r, rng):
    space = wf.trimmed_space(bent(n, d), k, r, proxy)
    supports, u = space.supports(), random_field(space, rng)
    assert_close(u.integrate(supports), u.coefficients)
    assert_close(supports.integrate(u), u.coefficients)
    assert_close(space.integration_matrix(supports).toarray(), np.eye(space.dim))
    assert_close(u.integrate(supports[::-2]), u.coefficients[::-2])
    owners = np.arange(space.dim) // 2
    assert_close(
        u.integrate(wf.Chains(supports, owners)),
        np.add.reduceat(u.coefficients, np.arange(0, space.dim, 2)),
    )


@pytest.mark.parametrize(("n", "d", "k", "proxy"), SOLIDS + EMBEDDED)
def test_a_fit_to_the_weights_gives_the_field_back(n, d, k, proxy, rng):
    mesh = bent(n, d)
    u = random_field(wf.trimmed_space(mesh, k, 2, proxy), rng)
    finer = wf.trimmed_space(mesh, k, 3, proxy).supports()
    for supports in (u.space.supports(), finer):
        assert_close(
            wf.fit(u.space, supports, u.integrate(supports)).coefficients, u.coefficients, 1e-9
        )


@pytest.mark.parametrize(("n", "d", "k", "proxy"), SOLIDS + EMBEDDED)
def test_a_formula_is_integrated_over_the_curved_supports(n, d, k, proxy):
    space = wf.trimmed_space(bent(n, d), k, 1, proxy)

    def f(x):
        return np.exp(1j * x @ np.arange(1.0, 1 + d * space.value_size).reshape(d, -1) / 4)

    expected = wf.project(f, space.mesh, k, 1, proxy=proxy, method="commuting").coefficients
    assert_close(space.supports().integrate(f, proxy), expected)
    assert_close(space.supports().integrate(f, proxy, quadrature_degree=20), expected)
    if 0 < k < n == d:
        chords = wf.SupportSet(space.supports().vertices)
        assert np.abs(chords.integrate(f, proxy) - expected).max() > 1e-5


def test_the_measures_are_those_of_the_curved_supports():
    parabola = wf.Mesh.box(1, 3).curved(lambda p: (p[:, 0], p[:, 0] ** 2 / 2), 2)
    length = (np.sqrt(2) + np.arcsinh(1)) / 2
    assert_close(wf.trimmed_space(parabola, 1, 3).supports().measures.sum(), length)
    mesh = bent(3, 3)
    assert_close(wf.trimmed_space(mesh, 3, 1).supports().measures, mesh.cell_measures)
    skin = face_supports(mesh, mesh.entities(2)[mesh.topology.boundary_facets()])
    assert_close(skin.measures.sum(), mesh.integrate(1, on="boundary"))


def test_a_space_with_jumps_is_read_in_the_cell_of_each_unknown(rng):
    u = random_field(wf.trimmed_space(bent(2, 2), 1, 2, conforming=False), rng)
    assert_close(u.integrate(u.space.supports()), u.coefficients)


def test_curved_supports_on_a_periodic_mesh(rng):
    mesh = wf.Mesh.box(2, 3).periodic([[1, 0]])
    mesh = mesh.curved(lambda p: (p[:, 0], p[:, 1] + 0.05 * np.sin(2 * np.pi * p[:, 0])), 3)
    u = random_field(wf.trimmed_space(mesh, 1, 2), rng)
    assert_close(u.integrate(u.space.supports()), u.coefficients)


def test_the_supports_survive_a_pickle(rng):
    u = random_field(wf.trimmed_space(bent(2, 3), 1, 2), rng)
    assert_close(u.integrate(pickle.loads(pickle.dumps(u.space.supports()))), u.coefficients)


def test_the_supports_serve_as_probes():
    f = wave(2, 1)[0]
    u = wf.project(f, bent(2, 2), 1, 1, method="commuting")
    assert u.error(f, "zero", probes=u.space.supports()) < 1e-12
    assert u.error(f, "zero", probes=wf.trimmed_space(u.mesh, 1, 2).supports()) > 1e-2


@pytest.mark.parametrize("k", [1, 2, 3])
def test_faces_are_oriented_as_their_rows(k, rng):
    u = random_field(wf.trimmed_space(bent(3, 3), k, 2), rng)
    rows = rng.permuted(u.mesh.entities(k), axis=1)
    assert_close(u.integrate(face_supports(u.mesh, rows)), u.integrate(faces=rows))


def test_rows_that_are_no_faces_are_refused():
    with pytest.raises(wf.WhitneyError, match="rows 1 are not faces"):
        face_supports(wf.Mesh.box(2, 2).curved(warp, 2), np.array([[0, 1], [0, 8]]))


def test_supports_of_another_dimension_are_refused():
    mesh = bent(2, 2)
    with pytest.raises(wf.WhitneyError, match="k = 2 needs supports"):
        wf.project(1, mesh, 2, 1).integrate(wf.trimmed_space(mesh, 1, 1).supports())


def test_curved_supports_are_not_taken_for_their_chords_on_another_mesh():
    supports = wf.trimmed_space(bent(2, 2), 1, 1).supports()
    with pytest.raises(wf.WhitneyError, match="curved, and lie in the cells of another mesh"):
        wf.project((1, 0), bent(2, 2, 3), 1, 1).integrate(supports)
