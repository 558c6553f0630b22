"""A basis that is kept, and unknowns that are named, in scikit-fem and Basix."""

import basix
import numpy as np
import pytest
import skfem
from helpers import assert_close, rough_box, shuffled
from own_spaces import Bernstein, CrouzeixRaviart, Equispaced, Hierarchical, KeptWhitney, Lopsided
from skfem.models.poisson import laplace, mass

import whitneyfe as wf
from whitneyfe.plugins.basix import create_element
from whitneyfe.plugins.skfem import WhitneyElement, create_basis, to_field


def member(family, n, k, r):
    return family(wf.ReferenceSimplex(n), k, r)


@pytest.mark.parametrize("n", [2, 3])
def test_bernstein_polynomials_are_a_positive_partition_of_unity_in_scikit_fem(n):
    basis = create_basis(shuffled(rough_box(n, 2)), WhitneyElement(member(Bernstein, n, 0, 4)))
    values = np.array([function[0] for function in basis.basis])
    assert 9**n == basis.N and values.min() > -1e-13
    assert_close(values.sum(axis=0), np.ones(values.shape[1:]))


@pytest.mark.parametrize(("n", "theirs"), [(2, skfem.ElementTriCR), (3, skfem.ElementTetCR)])
def test_crouzeix_raviart_is_that_of_scikit_fem(n, theirs, rng):
    mesh = shuffled(rough_box(n, 2))
    basis = create_basis(mesh, WhitneyElement(member(CrouzeixRaviart, n, 0, 1)))
    other = skfem.Basis(basis.mesh, theirs())
    for form in laplace, mass:
        assert_close(form.assemble(basis).toarray(), form.assemble(other).toarray())
    assert_close(basis.doflocs, other.doflocs)
    x = rng.normal(size=basis.N)
    assert_close(to_field(basis, x)(basis.doflocs.T), x)


def shape_values(element, points):
    return element.tabulate(0, np.ascontiguousarray(points))[0]


IN_BASIX = [(Bernstein, 0, 4), (Hierarchical, 0, 3), (KeptWhitney, 1, 1), (KeptWhitney, 2, 1)]


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "k", "r"), IN_BASIX)
@pytest.mark.parametrize("conforming", [True, False])
def test_basix_has_the_very_basis(n, family, k, r, conforming, rng):
    space, points = member(family, n, k, r), rng.dirichlet(np.ones(n + 1), 40)[:, 1:]
    theirs, own = (
        table.transpose(1, 0, 2).reshape(space.dim, -1)
        for table in (
            shape_values(create_element(space, conforming), points),
            space.tabulate(points),
        )
    )
    order = np.abs(theirs[:, None] - own).max(axis=2).argmin(axis=1)
    assert_close(theirs, own[order])
    assert sorted(order) == list(range(space.dim))


@pytest.mark.parametrize("n", [2, 3])
def test_crouzeix_raviart_is_that_of_basix(n, rng):
    ours, points = create_element(member(CrouzeixRaviart, n, 0, 1)), rng.random((5, n))
    theirs = basix.create_element(basix.ElementFamily.CR, ours.cell_type, 1)
    assert_close(shape_values(ours, points), shape_values(theirs, points))
    assert (ours.entity_dofs, ours.sobolev_space) == (theirs.entity_dofs, theirs.sobolev_space)


class Leaning(wf.TrimmedSpace):
    """Quadratics whose vertex functions change with the direction of an edge."""

    keeps_basis = True

    def tabulate(self, points):
        a, b, c = self.simplex.barycentric(points).T
        return np.column_stack([a + a * b + a * c, b + b * c, c, a * b, a * c, b * c])[:, :, None]


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        (member(Leaning, 2, 0, 2), "cannot express the basis forms of Leaning"),
        (member(Equispaced, 3, 1, 3), "cannot express the dof_supports of Equispaced"),
        (member(type("Kept", (Lopsided,), {"keeps_basis": True}), 2, 0, 3), "traces of Kept"),
    ],
)
def test_what_basix_cannot_express_is_refused(space, cause):
    assert space.can_conform
    with pytest.raises(wf.WhitneyError, match=f"{cause}.*scikit-fem"):
        create_element(space)
