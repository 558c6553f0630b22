"""A field of high order from one weight per mesh edge, face or cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._linalg.sparse import index_type, scaled
from .._util.arguments import as_indices
from .._util.arrays import Array, chunks, listing, read_only
from .._util.frozen import Frozen
from .._util.workers import Progress, each
from ..element.checks import as_weights
from ..errors import WhitneyError, warn
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace, trimmed_space
from ..reference.exterior import Proxy, permutation_signs
from .patches import LocalFits, Patches

_DOUBTFUL_GROWTH = 1e4
_HOPELESS_GROWTH = 1e7


@dataclass(frozen=True)
class ReconstructionReport:
    """How `reconstruct` went.

    Attributes
    ----------
    count : int
        The number of faces that were measured.
    patch_sizes : (cells,) int array
        How many of them each cell was fitted to.
    growth : (cells,) array
        By how much an error in their mean values can grow in that cell.
    """

    count: int
    patch_sizes: Array
    growth: Array


class Reconstructor(Frozen):
    """`reconstruct` as an operator: built once for a mesh, and called on each set of weights.

    The first call forms a sparse matrix, which serves for as long as the same weights are missing.

    Attributes
    ----------
    space : MeshSpace
    """

    space: MeshSpace

    def __init__(
        self,
        mesh: Mesh,
        k: int,
        r: int,
        *,
        entities: ArrayLike | None = None,
        proxy: Proxy | None = None,
        conforming: bool = True,
        workers: int = 1,
    ) -> None:
        self.space, self._workers = trimmed_space(mesh, k, r, proxy, conforming), workers
        self._faces = None if entities is None else self._find(entities)

    def _find(self, entities: ArrayLike) -> tuple[Array, Array]:
        """The mesh's number of each of the user's faces, and the sign between the two."""
        mesh, k = self.space.mesh, self.space.k
        rows = as_indices(entities, "entities", len(mesh.points))
        rows = rows[:, None] if rows.ndim == 1 and k == 0 else rows
        if rows.ndim != 2 or rows.shape[1] != k + 1:
            raise WhitneyError(f"entities must have shape (M, {k + 1}), not {rows.shape}")
        faces = mesh.topology.find(rows)
        if len(unknown := np.flatnonzero(faces < 0)):
            raise WhitneyError(
                f"entities {listing(unknown)} are not faces of the mesh, such as the points "
                f"{rows[unknown[0]].tolist()}; points are numbered from 0, and `fit` takes "
                "supports that lie anywhere"
            )
        return faces, permutation_signs(mesh.topology.ranks(rows))

    def _cochain(self, weights: ArrayLike) -> Array:
        """One weight for each row of ``mesh.entities(k)``."""
        count = self.space.mesh.topology.count(self.space.k)
        if self._faces is None:
            return as_weights(weights, count)
        faces, signs = self._faces
        values = as_weights(weights, len(faces)) * signs
        measured = ~np.isnan(values)
        cochain = np.full(count, np.nan, values.dtype)
        cochain[faces[measured]] = values[measured]
        gaps = np.abs(cochain[faces] - values)
        if (differ := gaps > 1e-12 * np.abs(values[measured]).max(initial=0)).any():
            twins = np.flatnonzero(measured & (faces == faces[np.argmax(differ)]))
            raise WhitneyError(
                f"entities {listing(twins)} are one face, but with their orientations taken into "
                f"account their weights differ: {listing(values[twins])}; give each face once"
            )
        return cochain

    def _local_fits(
        self, measured: Array, use: Callable[[Array, LocalFits], None], progress: Progress | None
    ) -> ReconstructionReport:
        """Hand every cell's fit to `use`, with the unknowns of those cells."""
        space, mesh = self.space, self.space.mesh
        if not measured.any():
            raise WhitneyError("there is nothing to reconstruct from: every weight is NaN")
        patches, cells = Patches(mesh, space.k, space.r, measured), np.arange(len(mesh.cells))
        sizes, growth = np.zeros(len(cells), dtype=np.intp), np.zeros(len(cells))
        parts = list(chunks(len(cells), patches.cost, 2**19))
        found = each(lambda part: list(patches.fits(cells[part])), parts, self._workers)
        for part, batches in zip(parts, found, strict=True):
            for fits in batches:
                sizes[fits.cells] = fits.matrices.any(axis=1).sum(axis=1)
                growth[fits.cells] = fits.growth
                use(space.closure_dofs(mesh.dim, fits.cells), fits)
            if progress is not None:
                progress(part.stop, len(cells))
        if len(hopeless := np.flatnonzero(~(growth < _HOPELESS_GROWTH))):
            raise WhitneyError(
                f"the measured faces around {len(hopeless)} cells (cells {listing(hopeless)}) do "
                f"not determine a field of order {space.r}: the mesh is too coarse or too thin "
                "there, or too much is missing; lower r, or use `fit` with smoothing"
            )
        if len(doubtful := np.flatnonzero(growth > _DOUBTFUL_GROWTH)):
            warn(
                f"errors in the weights may grow by {growth.max():.0e} in cells "
                f"{listing(doubtful)}, where the data are too sparse for r = {space.r}; lower r"
            )
        return ReconstructionReport(int(measured.sum()), read_only(sizes), read_only(growth))

    @cached_property
    def _shares(self) -> Array:
        """Cells average the unknowns that they share, which keeps the integrals that each keeps."""
        return 1 / np.bincount(self.space.cell_dofs.ravel())

    @cached_property
    def _operators(self) -> dict[bytes, tuple[sparse.csr_array, ReconstructionReport]]:
        return {}

    def _operator(self, measured: Array) -> tuple[sparse.csr_array, ReconstructionReport]:
        blocks, unknowns = [], []

        def collect(dofs: Array, fits: LocalFits) -> None:
            index = index_type(max(len(measured), fits.matrices.size))
            columns = np.repeat(fits.faces.astype(index), dofs.shape[1], axis=0).ravel()
            starts = np.arange(dofs.size + 1, dtype=index) * fits.faces.shape[1]
            shape = dofs.size, len(measured)
            blocks.append(sparse.csr_array((fits.matrices.ravel(), columns, starts), shape))
            unknowns.append(dofs.ravel())

        report = self._local_fits(measured, collect, None)
        rows = np.concatenate(unknowns)
        gather = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        return scaled(self._shares, gather, None) @ sparse.vstack(blocks, format="csr"), report

    def __call__(self, weights: ArrayLike) -> MeshField:
        """The field for one weight per face, where NaN means not measured."""
        cochain = self._cochain(weights)
        measured = ~np.isnan(cochain)
        key = np.packbits(measured).tobytes()
        if (found := self._operators.get(key)) is None:
            self._operators.clear()
            found = self._operators[key] = self._operator(measured)
        return MeshField(self.space, found[0] @ np.nan_to_num(cochain), found[1])

    def once(self, weights: ArrayLike, progress: Progress | None = None) -> MeshField:
        """The same field as a call gives, without the memory that the matrix takes."""
        cochain = self._cochain(weights)
        values, total = np.nan_to_num(cochain), np.zeros(self.space.dim, cochain.dtype)

        def add(dofs: Array, fits: LocalFits) -> None:
            np.add.at(total, dofs.ravel(), (fits.matrices @ values[fits.faces, None]).ravel())

        report = self._local_fits(~np.isnan(cochain), add, progress)
        return MeshField(self.space, total * self._shares, report)


def reconstruct(
    mesh: Mesh,
    weights: ArrayLike,
    k: int,
    r: int,
    *,
    entities: ArrayLike | None = None,
    proxy: Proxy | None = None,
    conforming: bool = True,
    workers: int = 1,
    progress: Progress | None = None,
) -> MeshField:
    """A field of order r from one weight per k-face of a mesh.

    Each cell matches the weights on its own faces and fits those around it. So the measured
    integrals are kept, and polynomials of degree r - 1 are recovered exactly.

    Parameters
    ----------
    mesh : Mesh
    weights : (M,) array
        One for each row of ``mesh.entities(k)``, oriented as that row is, cells included. NaN
        means not measured.
    k, r : int
    entities : (M, k+1) int array, optional
        The faces that the weights belong to, as point numbers in any order of rows. The order
        within a row is its orientation. Faces that are not listed count as not measured.
    proxy : {"components", "flux"}, optional
        What the values of the field mean.
    conforming : bool
        False keeps each cell's own fit, with its jumps.
    workers : int
        The number of threads, or -1 for all cores.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    MeshField
        Its `report` is a `ReconstructionReport`.
    """
    operator = Reconstructor(
        mesh, k, r, entities=entities, proxy=proxy, conforming=conforming, workers=workers
    )
    return operator.once(weights, progress)
