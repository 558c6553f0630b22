"""Darcy flow past two lenses of clay: Raviart-Thomas elements of degree 4, in scikit-fem.

Solve u = -K grad p and div u = 0. Water enters on the left at a given rate, and leaves on the
right, where p = 0. Needs the extra `skfem`.
"""

import numpy as np
import skfem
from skfem.helpers import div, dot

import whitneyfe as wf
from whitneyfe.plugins.skfem import WhitneyElement, create_basis, mesh_space, to_field, to_vector

r, T = 4, wf.ReferenceSimplex(2)
fluxes = WhitneyElement(wf.TrimmedSpace(T, k=1, r=r, proxy="flux"))
pressures = WhitneyElement(wf.TrimmedSpace(T, k=2, r=r))
mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 21), np.linspace(0, 1, 11)).with_defaults()
basis = create_basis(mesh, fluxes * pressures)


def resistance(x, y):
    """1 / K."""
    lenses = (np.hypot((x - a) / 0.12, (y - b) / 0.24) for a, b in [(0.65, 0.36), (1.35, 0.64)])
    return 1 + 100 * sum(np.exp(-(distance**2)) for distance in lenses)


@skfem.BilinearForm
def darcy(u, p, v, q, w):
    return resistance(*w.x) * dot(u, v) - p * div(v) - q * div(u)


def inflow(x):
    """Its normal component is the data: a total of 1 on the left, and nothing on the walls."""
    return 6 * x[:, 1] * (1 - x[:, 1]), 0


data = wf.project(inflow, mesh_space(basis, part=0).mesh, k=1, r=r, proxy="flux")
fixed = basis.get_dofs({"left", "top", "bottom"})
system = skfem.condense(
    darcy.assemble(basis), basis.zeros(), to_vector(basis, data, part=0), D=fixed
)
x = skfem.solve(*system)
u, p = to_field(basis, x, part=0), to_field(basis, x, part=1)

print(f"{mesh.nelements} triangles, {basis.N} unknowns")
print(f"L2 norm of div u: {u.d().norm():.0e}")
for at in (0.0, 0.77, 2.0):
    print(f"flow through x = {at:4}: {u.integrate([[[at, 0], [at, 1]]])[0]:.12f}")
print(f"pressure at the middle of the inlet: {p([[0.0, 0.5]])[0]:.3f}")

size = (900, 440)
wf.plot(u, streamlines=True, edges=False, label="|u|", size=size, screenshot="darcy_flow.png")
wf.plot(p, isosurfaces=20, label="p", size=size, screenshot="darcy_pressure.png")
