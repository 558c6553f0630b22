"""A field of high order from one weight per mesh edge, face or cell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._linalg.sparse import block_rows
from .._util.arguments import as_indices
from .._util.arrays import Array, chunks, listing, read_only
from .._util.frozen import Frozen
from .._util.workers import Progress, each
from ..element.checks import as_weights
from ..errors import WhitneyError, warn
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh, geometry_of
from ..mesh.space import MeshSpace, basis_of, trimmed_space
from ..reference.exterior import Proxy, permutation_signs
from .reconstructing.joining import ThinJoints, averaging_matrix
from .reconstructing.local_fits import LocalFits, LocalFitter
from .reconstructing.patches import Patches

# A fit that magnifies errors by more than the first gets a warning, and by the second an error.
_DOUBTFUL_INSTABILITY = 1e4
_HOPELESS_INSTABILITY = 1e7
# Two weights for one face agree if they differ by less than this share of the largest weight.
_SAME_WEIGHT = 1e-12
_NUMBERS_PER_CHUNK = 2**19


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
        By how much an error in their mean values can grow in the values of that cell's fit. In a
        thin cell it is about the aspect, at any order: two nearly equal faces then have to tell
        the field across the cell.
    orders : (cells,) int array
        The order of each cell's fit. It is below r where the cell had to fall back: in a thin cell
        whose fit would be unstable or spoilt by the curvature of a surface, and on a flat sheet
        that is too small.

    Examples
    --------
    >>> report = wf.reconstruct(wf.Mesh.box(1, 4), [1, 2, 3, 4], k=1, r=2).report
    >>> report.count, report.orders
    (4, array([2, 2, 2, 2]))
    """

    count: int
    patch_sizes: Array
    growth: Array
    orders: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))


class _Operator(NamedTuple):
    """The reconstruction from one set of measured faces."""

    to_means: sparse.csr_array
    to_fits: sparse.csr_array  # of the cells of the joints
    joints: ThinJoints
    report: ReconstructionReport


class Reconstructor(Frozen):
    """`reconstruct` as an operator: built once for a mesh, and called on each set of weights.

    The first call forms a sparse matrix, which serves for as long as the same weights are missing.

    Parameters
    ----------
    mesh, k, r, entities, proxy, conforming, workers
        As in `reconstruct`.

    Attributes
    ----------
    space : MeshSpace
        The space of the results.

    Examples
    --------
    >>> wf.Reconstructor(wf.Mesh.box(1, 4), k=1, r=2).space.dim
    8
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
        self.space = trimmed_space(mesh, k, r, proxy, conforming)
        self._workers = workers
        self._faces = None if entities is None else self._find(entities)

    def _find(self, entities: ArrayLike) -> tuple[Array, Array]:
        """The mesh's number of each of the user's faces, and the sign between the two."""
        mesh = self.space.mesh
        k = self.space.k
        rows = as_indices(entities, "entities", mesh.topology.point_count)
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
        differ = gaps > _SAME_WEIGHT * np.abs(values[measured]).max(initial=0)
        if differ.any():
            twins = np.flatnonzero(measured & (faces == faces[np.argmax(differ)]))
            raise WhitneyError(
                f"entities {listing(twins)} are one face, but with their orientations taken into "
                f"account their weights differ: {listing(values[twins])}; give each face once"
            )
        return cochain

    def _local_fits(
        self, measured: Array, use: Callable[[LocalFits], None], progress: Progress | None
    ) -> ReconstructionReport:
        """Hand every cell's fit to `use`."""
        space = self.space
        if not measured.any():
            raise WhitneyError("there is nothing to reconstruct from: every weight is NaN")
        fitter = LocalFitter(Patches(geometry_of(space.mesh), space.k, measured), space.r)
        cells = np.arange(len(space.mesh.cells))
        sizes = np.zeros_like(cells)
        orders = np.zeros_like(cells)
        growth = np.zeros(len(cells))
        instability = np.zeros(len(cells))
        parts = list(chunks(len(cells), fitter.cost, _NUMBERS_PER_CHUNK))
        found = each(lambda part: list(fitter.fits(cells[part])), parts, self._workers)
        for part, batches in zip(parts, found, strict=True):
            for fits in batches:
                sizes[fits.cells] = fits.matrices.any(axis=1).sum(axis=1)
                orders[fits.cells] = fits.orders
                growth[fits.cells] = fits.growth
                instability[fits.cells] = fits.instability
                use(fits)
            if progress is not None:
                progress(part.stop, len(cells))
        _require_stable(instability, growth, space.r)
        count = int(measured.sum())
        return ReconstructionReport(count, read_only(sizes), read_only(growth), read_only(orders))

    @cached_property
    def _operators(self) -> dict[bytes, _Operator]:
        return {}

    def _operator(self, measured: Array) -> _Operator:
        size = self.space.basis.size
        blocks = []
        block_cells = []

        def collect(fits: LocalFits) -> None:
            blocks.append(block_rows(fits.matrices, fits.faces, len(measured)))
            block_cells.append(fits.cells)

        report = self._local_fits(measured, collect, None)
        stacked = sparse.vstack(blocks, format="csr")
        # The rows (cells, N) of each cell's fit in that stack.
        rows = np.argsort(np.concatenate(block_cells))[:, None] * size + np.arange(size)
        basis = basis_of(self.space)
        to_means = averaging_matrix(basis)[:, np.argsort(rows.ravel())] @ stacked
        joints = ThinJoints(basis, self.space.r, measured)
        return _Operator(to_means, stacked[rows[joints.cells].ravel()], joints, report)

    def __call__(self, weights: ArrayLike) -> MeshField:
        """Reconstruct a field from one set of weights.

        Parameters
        ----------
        weights : (M,) array
            The integral over each face, as in `reconstruct`; NaN means not measured.

        Returns
        -------
        MeshField
            Its `report` is a `ReconstructionReport`.

        Examples
        --------
        >>> operator = wf.Reconstructor(wf.Mesh.box(1, 4), k=1, r=2)
        >>> operator([1, 2, 3, 4])([0.0, 1.0])
        array([ 2., 18.])
        """
        cochain = self._cochain(weights)
        measured = ~np.isnan(cochain)
        key = np.packbits(measured).tobytes()
        if (operator := self._operators.get(key)) is None:
            self._operators.clear()
            operator = self._operators[key] = self._operator(measured)
        values = np.nan_to_num(cochain)
        unknowns = operator.joints.corrected(operator.to_means @ values, operator.to_fits @ values)
        return MeshField(self.space, unknowns, operator.report)

    # Plumbing

    def once(self, weights: ArrayLike, progress: Progress | None = None) -> MeshField:
        """The same field as a call gives, without the memory that the matrix takes."""
        cochain = self._cochain(weights)
        measured = ~np.isnan(cochain)
        values = np.nan_to_num(cochain)
        by_cell = np.zeros(self.space.cell_dofs.shape, cochain.dtype)

        def store(fits: LocalFits) -> None:
            by_cell[fits.cells] = (fits.matrices @ values[fits.faces, None])[..., 0]

        report = self._local_fits(measured, store, progress)
        basis = basis_of(self.space)
        means = averaging_matrix(basis) @ by_cell.ravel()
        joints = ThinJoints(basis, self.space.r, measured)
        return MeshField(self.space, joints.corrected(means, by_cell[joints.cells].ravel()), report)


def _require_stable(instability: Array, growth: Array, r: int) -> None:
    hopeless = np.flatnonzero(~(instability < _HOPELESS_INSTABILITY))
    if len(hopeless):
        raise WhitneyError(
            f"the measured faces around {len(hopeless)} cells (cells {listing(hopeless)}) do "
            f"not determine a field of order {r}: the mesh is too coarse or too thin "
            "there, or too much is missing; lower r, or use `fit` with smoothing"
        )
    doubtful = np.flatnonzero(instability > _DOUBTFUL_INSTABILITY)
    if len(doubtful):
        warn(
            f"errors in the weights may grow by {growth[doubtful].max():.0e} in cells "
            f"{listing(doubtful)}, where the data are too sparse for r = {r}; lower r"
        )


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
        The cells whose faces were measured.
    weights : (M,) array
        One for each row of ``mesh.entities(k)``, oriented as that row is, cells included. NaN
        means not measured.
    k : int
        The dimension of the faces: 1 for circulations, n - 1 for fluxes, n for totals in cells.
    r : int
        The order of the field, from 1.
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

    Examples
    --------
    >>> mesh = wf.Mesh.box(2, 4)
    >>> edges = wf.SupportSet(mesh.points[mesh.entities(1)])
    >>> circulations = edges.integrate(lambda x: (x[:, 0], 1 + x[:, 0]))
    >>> wf.reconstruct(mesh, circulations, k=1, r=2)([[0.3, 0.4]])
    array([[0.3, 1.3]])
    """
    operator = Reconstructor(
        mesh, k, r, entities=entities, proxy=proxy, conforming=conforming, workers=workers
    )
    return operator.once(weights, progress)
