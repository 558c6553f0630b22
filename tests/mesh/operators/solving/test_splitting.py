"""The Hodge decomposition by iteration, against that by factorisation."""

import numpy as np
import pytest
from helpers import annulus, assert_close, holed_box, moebius, rough_box, thin_mesh, torus

import whitneyfe as wf
from whitneyfe.mesh.operators.solving import splitting
from whitneyfe.mesh.operators.solving.cohomology import generators
from whitneyfe.mesh.space import dofmap_of


def two_pieces():
    mesh = holed_box(3, 2)
    return wf.Mesh(
        np.r_[mesh.points, mesh.points + 2], np.r_[mesh.cells, mesh.cells + len(mesh.points)]
    )


@pytest.mark.parametrize(
    ("mesh", "betti"),
    [
        (rough_box(3, 3), [1, 0, 0, 0]),
        (holed_box(3, 2), [1, 1, 0, 0]),
        (holed_box(6, 3), [1, 0, 1, 0]),
        (two_pieces(), [2, 2, 0, 0]),
        (torus(), [1, 2, 1]),
        (annulus(), [1, 1, 0]),
        (moebius(), [1, 1, 0]),
    ],
)
def test_there_is_a_closed_generator_for_each_hole(mesh, betti):
    for k, count in enumerate(betti):
        space = wf.trimmed_space(mesh, k, 2)
        closed = generators(dofmap_of(space), k, 2)
        assert closed.shape == (space.dim, count)
        assert np.abs(space.d_matrix() @ closed).max(initial=0) < 1e-13


@pytest.mark.parametrize(
    "mesh", [holed_box(3, 2), holed_box(3, 3), two_pieces(), thin_mesh(3, "slab", 1e-2, 2)]
)
@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("r", [1, 2])
def test_the_iteration_agrees_with_the_factorisation(mesh, k, r, monkeypatch, rng):
    space, steps = wf.trimmed_space(mesh, k, r), []
    u = space.field(space.supports().measures * (rng.normal(size=(space.dim, 2)) @ [1, 1j]))
    monkeypatch.setattr(splitting, "LEAST_ITERATED", np.inf)
    expected = wf.hodge_decomposition(u)
    monkeypatch.setattr(splitting, "LEAST_ITERATED", 0)
    monkeypatch.setattr(splitting, "LARGEST_SEPARATOR", 0)
    found = wf.hodge_decomposition(u, progress=lambda *step: steps.append(step))
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() < 1e-9 * u.norm()
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]


def test_an_iteration_that_fails_is_an_error_or_is_factorised(monkeypatch):
    u = wf.project(np.sin, rough_box(3, 2), 1, 2)
    expected = wf.hodge_decomposition(u).exact
    monkeypatch.setattr(splitting, "LEAST_ITERATED", 0)
    monkeypatch.setattr(splitting, "_MOST_ITERATIONS", 10)
    assert_close(wf.hodge_decomposition(u).exact.coefficients, expected.coefficients)
    monkeypatch.setattr(splitting, "LARGEST_SEPARATOR", 0)
    with pytest.raises(wf.WhitneyError, match="did not converge"):
        wf.hodge_decomposition(u)
