"""The table of proxies: the flux vector of dx^dz is -e_y, a sign that the paper leaves out."""

import numpy as np

import whitneyfe as wf

for n, k in ((2, 1), (3, 2)):
    T = wf.ReferenceSimplex(n)
    whitney = wf.TrimmedSpace(T, k - 1, r=1, basis="barycentric")
    for face, unit in zip(T.faces(k - 1), np.eye(whitney.dim), strict=True):
        # d of the Whitney form of a vertex i is dl_i, and of an edge ij it is 2 dl_i^dl_j.
        form = whitney.field(unit / k)
        components, proxy = (
            form.d(kind)(T.vertices[:1])[0].round(12) + 0 for kind in ("components", None)
        )
        name = "^".join(f"dl_{i}" for i in face)
        print(f"{n}-D  {name:10} components {components!s:14} proxy {proxy}")
