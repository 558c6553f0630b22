"""Poisson's equation with a Crouzeix-Raviart element of your own, in scikit-fem.

Find u with -div grad u = 1 in the unit square or cube, and u = 0 on its boundary. The element is
linear, and its unknowns are the values at the centres of the facets. So u is continuous only there.
"""

import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load

import whitneyfe as wf
from whitneyfe.plugins.skfem import WhitneyElement, create_basis, to_field
from whitneyfe.testing import check_space


class CrouzeixRaviart(wf.FormSpace):
    def tabulate(self, points):
        return (1 - self.simplex.n * self.simplex.barycentric(points))[:, :, None]

    def dof_supports(self):
        corners = self.simplex.vertices
        centres = (corners.sum(axis=0) - corners) / self.simplex.n
        return wf.SupportSet(centres[:, None], self.simplex)


def solve_poisson(basis):
    system = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
    return skfem.solve(*system)


for n, their_element in (3, skfem.ElementTetCR()), (2, skfem.ElementTriCR()):
    element = CrouzeixRaviart(wf.ReferenceSimplex(n), k=0, r=1)
    print(check_space(element).checks[3].detail)
    basis = create_basis(wf.Mesh.box(n, 6), WhitneyElement(element))
    solution = solve_poisson(basis)

    gap = np.abs(solution - solve_poisson(skfem.Basis(basis.mesh, their_element))).max()
    print(f"{n}-D, {basis.N} unknowns: {gap:.0e} from scikit-fem's own element")
    assert gap < 1e-13

u = to_field(basis, solution)
wf.plot(
    u, screenshot="subclass_crouzeix_raviart.png", title="Crouzeix-Raviart: jumps between cells"
)
