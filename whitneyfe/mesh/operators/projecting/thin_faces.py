"""Which faces of a mesh are fitted anew in their true shape, and in which order.

Whether a face is thin depends on that face alone, and every face around a thin one is thin. So
the well-shaped faces never notice, and the parts of a distributed mesh agree without a word.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....element.face_rule import Care
from ....reference.exterior import edge_vectors, subsets
from ..global_basis import GlobalBasis
from .sources import Source, Weigher, local_faces
from .thin_fit import ThinFit, fit_to_values, inner_fit


class ThinStep(NamedTuple):
    """One fit on some faces, each of which is the same part of an m-entity.

    Attributes
    ----------
    fit : ThinFit
    m : int
    entities : (E,) int array
    part : (j+1, m+1) array
        The barycentric vertices of the face in its entity.
    columns : int array or slice
        Which of the unknowns on the closed entity are those on the closed face.
    """

    fit: ThinFit
    m: int
    entities: Array
    part: Array
    columns: Array | slice

    @property
    def places(self) -> Array:
        """Those of the fit, in the coordinates of the entity."""
        return self.fit.places @ self.part

    def weigher(self, source: Source) -> Weigher:
        """What gives the data of the fit. Only a whole entity is ever fitted to values."""
        if self.fit.places.ndim == 2:
            return source.sampler(self.m, self.places)
        return source.weigher(self.m, self.places)

    def edges_and_dofs(self, basis: GlobalBasis, entities: Array) -> tuple[Array, Array]:
        """The edges (j, d, E) and the unknowns (E, N) of the faces in some of the entities."""
        vertices = self.part @ basis.geometry.vertices(entities, self.m)
        return edge_vectors(vertices), basis.dofmap.closure(self.m, entities)[:, self.columns]


def thin_steps(basis: GlobalBasis, care: Care, conforming: bool) -> Iterator[ThinStep]:
    """The steps for a space, going up by dimension."""
    geometry = basis.geometry
    n = geometry.n
    k = basis.k
    commutes = care == "refit and commute"
    can_leak = k < n if commutes else 0 < k < n
    # With unknowns on the k-faces alone, no method has a choice on a shared face.
    is_settled = conforming and list(basis.dofmap.blocks) == [k]
    if not can_leak or is_settled or len(geometry.thin_faces(n)) == 0:
        return
    if care == "check" or not (conforming or commutes):
        fit = fit_to_values(basis.local, basis.local.size)
        yield ThinStep(fit, n, geometry.thin_faces(n), np.eye(n + 1), slice(None))
        return
    unknowns = basis.unknowns
    assert unknowns is not None
    for m in range(2, n + 1):
        inner = inner_fit(unknowns, m, commutes)
        thin = geometry.thin_faces(m)
        if inner is None or len(thin) == 0:
            continue
        if conforming:
            yield ThinStep(inner, m, thin, np.eye(m + 1), slice(None))
            continue
        # Each cell has unknowns of its own on each of its faces.
        is_thin = np.isin(geometry.topology.cell_entities(m), thin)
        columns = [unknowns.numbers_on(face) for face in subsets(n + 1, m + 1)]
        for number, face in enumerate(local_faces(n, m)):
            if is_thin[:, number].any():
                yield ThinStep(inner, n, np.flatnonzero(is_thin[:, number]), face, columns[number])
