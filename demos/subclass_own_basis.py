"""The Nedelec space in a basis of one's own: monomials, as textbooks write it.

The library finds that the basis spans the trimmed space, so its fields are conforming on meshes.
"""

import numpy as np

import whitneyfe as wf
from whitneyfe.testing import check_space


class MonomialNedelec(wf.TrimmedSpace):
    """All vectors of degree below r, and (-y, x) times each monomial of degree r - 1."""

    def __init__(self, triangle, r):
        super().__init__(triangle, k=1, r=r)

    def tabulate(self, points):
        x, y = np.transpose(points)
        monomials = [x ** (total - j) * y**j for total in range(self.r) for j in range(total + 1)]
        forms = [(m, 0 * m) for m in monomials] + [(0 * m, m) for m in monomials]
        forms += [(-y * m, x * m) for m in monomials[-self.r :]]
        return np.transpose(forms, (2, 0, 1))  # (P, N, 2)


def form(x):
    return np.sin(4 * x[:, 1]), np.cos(3 * x[:, 0] + x[:, 1])


T = wf.ReferenceSimplex(2)
V = MonomialNedelec(T, r=3)
print(check_space(V))

P = wf.WeightedLS(V, wf.Redundant(T, k=1, order=5, spacing="lobatto"))
coefficients = P(lambda x: (2 + 3 * x[:, 0], 5 * x[:, 1])).coefficients
print("\n(2 + 3x, 5y) has the coefficients", coefficients.round(12) + 0)

# Two triangles meet along the diagonal, where the tangential component must not jump.
diagonal = np.linspace([0, 0], [1, 1], 20)
for conforming in (True, False):
    u = wf.MeshProjector(wf.Mesh.box(2, 1), P, conforming)(form)
    jump = (u(diagonal, cells=0) - u(diagonal, cells=1)) @ [1, 1]
    print(f"conforming={conforming}: the largest tangential jump is {np.abs(jump).max():.0e}")

wf.plot(V, 13, title="xy (-y, x)", size=(800, 620), screenshot="subclass_own_basis.png")
