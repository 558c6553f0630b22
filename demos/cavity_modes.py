"""The Maxwell modes of a metal box: Nedelec elements of degree 3 on tetrahedra, in scikit-fem.

Solve curl curl E = lambda E with no tangential E on the walls. Needs the extra `skfem`.
"""

import numpy as np
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import curl, dot

import whitneyfe as wf
from whitneyfe.plugins.skfem import create_basis, to_field

sides = np.array([1.0, 0.8, 0.6])
cube = wf.Mesh.box(3, (4, 3, 3))
mesh = wf.Mesh(cube.points * sides, cube.cells)
basis = create_basis(mesh, wf.TrimmedSpace(wf.ReferenceSimplex(3), k=1, r=3))

stiffness = skfem.BilinearForm(lambda u, v, w: dot(curl(u), curl(v))).assemble(basis)
mass = skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(basis)
A, M, x, free = skfem.condense(stiffness, mass, D=basis.get_dofs())

# Every gradient has the eigenvalue 0. "LA" asks for those just above the shift, and so skips them.
values, vectors = eigsh(A, 6, M, sigma=15.0, which="LA", v0=np.ones(len(free)))

# A mode has half-waves along at least two axes, and with all three it has two polarisations.
waves = [w for w in np.ndindex(4, 4, 4) for _ in range(np.count_nonzero(w) - 1)]
exact = sorted((np.sum((np.pi * np.array(w) / sides) ** 2), w) for w in waves)
print(f"{len(mesh.cells)} tetrahedra, {len(free)} unknowns")
print("half-waves  eigenvalue     exact  relative error")
for value, (target, wave) in zip(values, exact, strict=False):
    print(f"{wave!s:10}{value:12.5f}{target:10.5f}{abs(value / target - 1):16.1e}")

for number in (0, 3, 5):
    x[free] = vectors[:, number]
    title, name = f"The mode {exact[number][1]}", f"cavity_mode_{number}.png"
    field = to_field(basis, x)
    wf.plot(
        field, slice="z", arrows=150, label="|E|", title=title, size=(800, 620), screenshot=name
    )
