"""A form that is given by region or by cell, on the faces that cells share.

Such a face has several *sides*: one for each formula that meets there, on each side of a seam, and
one for each cell where a piece is told the cell. Its values are the mean over the regions, and in
each region over its sides. If the traces agree, so does the mean, whatever else jumps.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import SOLVE, chunks
from ....errors import Phrase, warn
from ....reference.exterior import compound, edge_vectors
from ....reference.traces import local_faces
from ...topology.entities import local_subfaces
from ..global_basis import GlobalBasis
from .cell_form import CellForm

# Two traces agree if they differ by less than this fraction of the values there, or by the
# round-off of the largest values anywhere.
_SAME_TRACE = 1e-6
# They are compared at this many points of a face.
_TRIAL_POINTS = 2


class _Sides(NamedTuple):
    """The sides of all m-faces, face by face, each as a face of one cell.

    Attributes
    ----------
    starts : (faces + 1,) int array
    cells, numbers : (S,) int array
    fractions : (S,) array
        What each counts for in the mean.
    """

    starts: Array
    cells: Array
    numbers: Array
    fractions: Array

    def of(self, faces: Array) -> tuple[Array, Array, Array]:
        """The sides of some faces, which of the faces each has, and where each face's begin."""
        counts = self.starts[faces + 1] - self.starts[faces]
        firsts = np.cumsum(counts) - counts
        holders = np.repeat(np.arange(len(faces)), counts)
        return (
            self.starts[faces][holders] + np.arange(len(holders)) - firsts[holders],
            holders,
            firsts,
        )


class MeanReader:
    """A `Reader` of a form on all cells, in the proxy of `basis`."""

    def __init__(self, form: CellForm, basis: GlobalBasis) -> None:
        self._form = form
        self._basis = basis
        self._geometry = basis.geometry
        self._sides: dict[int, _Sides] = {}
        # Where a surface has a crease, each of two cells turns a vector into a flux its own way.
        self._has_creases = basis.needs_orientation and basis.k < basis.geometry.n

    def __call__(self, points: Array, m: int, faces: Array) -> list[Array]:
        geometry = self._geometry
        per_face = len(points) // len(faces)
        if m == geometry.n:
            return list(self._form.columns(points, np.tile(faces, per_face)))
        sides = self._sides_of(m)
        chosen, holders, firsts = sides.of(faces)
        cells = sides.cells[chosen]
        numbers = sides.numbers[chosen]
        seen = points.reshape(per_face, len(faces), geometry.d)[:, holders]
        if len(geometry.shifts):  # each side of a seam has its own points
            origins = geometry.vertices_of(self._first_points(m, cells, numbers))
            seen = seen + (origins - geometry.vertices(faces, m)[holders, 0])
        values = self._form.columns(seen.reshape(-1, geometry.d), np.tile(cells, per_face))
        values = values.reshape(len(values), per_face, len(cells))

        def mean(by_side: Array) -> Array:
            return np.add.reduceat(by_side * sides.fractions[chosen], firsts, axis=-1)

        with np.errstate(invalid="ignore"):
            if not self._has_creases:
                return list(mean(values).reshape(len(values), -1))
            # The vector whose flux along the mean conormal is the mean of the fluxes.
            barycentric = geometry.barycentric(seen.swapaxes(0, 1), cells)
            conormals = self._pulls(m, barycentric, cells, numbers)[:, :, 0].T
            flux = mean((conormals * values).sum(axis=0))
            conormal = mean(conormals)
            return list(
                (flux * conormal / np.square(conormal).sum(axis=0)).reshape(len(values), -1)
            )

    def _first_points(self, m: int, cells: Array, numbers: Array) -> Array:
        topology = self._geometry.topology
        return topology.cells[cells, local_subfaces(topology.n, m, 0)[numbers, 0]]

    def _pulls(self, m: int, barycentric: Array, cells: Array, numbers: Array) -> Array:
        """Matrices (S, Q or 1, C_face, C) from the values in cells to components on their faces."""
        basis = self._basis
        edges = edge_vectors(local_faces(self._geometry.n, m)[..., 1:])
        to_face = compound(edges, basis.k).transpose(2, 0, 1)[numbers, None]
        return to_face @ basis.maps(barycentric, cells).pull(basis.k, basis.proxy)

    def _sides_of(self, m: int) -> _Sides:
        if m not in self._sides:
            self._sides[m] = self._find_sides(m)
        return self._sides[m]

    def _find_sides(self, m: int) -> _Sides:
        topology = self._geometry.topology
        by_cell = topology.cell_entities(m)
        faces = by_cell.ravel()
        cells, numbers = np.divmod(np.arange(len(faces)), by_cell.shape[1])
        labels = self._form.labels[cells]
        is_own = np.array([piece.takes_cells or self._has_creases for piece in self._form.pieces])
        # The first point of a face tells the sides of a seam apart.
        marks = np.where(is_own[labels], cells, self._first_points(m, cells, numbers))

        # Most faces have one side, that of their owner, and need no sorting out.
        owners, owner_numbers = topology.owners(m)
        owner_slots = owners * by_cell.shape[1] + owner_numbers
        differs = (labels != labels[owner_slots][faces]) | (marks != marks[owner_slots][faces])
        slots = np.concatenate([owner_slots, np.flatnonzero(differs)])
        slots = slots[np.lexsort([marks[slots], labels[slots], faces[slots]])]
        begins_face = np.diff(faces[slots], prepend=-1) != 0
        begins_region = begins_face | (np.diff(labels[slots], prepend=-1) != 0)
        begins_side = begins_region | (np.diff(marks[slots], prepend=-1) != 0)

        slots = slots[begins_side]
        regions = np.cumsum(begins_region[begins_side]) - 1
        regions_of_face = np.bincount(faces[slots], begins_region[begins_side])
        fractions = 1 / (regions_of_face[faces[slots]] * np.bincount(regions)[regions])
        starts = np.r_[np.flatnonzero(begins_face[begins_side]), len(slots)]
        return _Sides(starts, cells[slots], numbers[slots], fractions)

    def warn_of_jumps(self) -> None:
        """Warn if the sides of a face with unknowns have different traces there."""
        jumps = []
        for m in self._basis.dofmap.blocks:
            if m < self._geometry.n:
                shared = np.flatnonzero(np.diff(self._sides_of(m).starts) > 1)
                for part in chunks(len(shared), 2 * _TRIAL_POINTS * self._form.size):
                    jumps.append(self._largest_jump(m, shared[part]))
        if not jumps:
            return
        precision, tried = self._form.trial
        largest = max(tried, *(jump.largest_value for jump in jumps))
        worst = max(jumps, key=lambda jump: jump.size)
        if worst.size > SOLVE * precision * largest:
            one, other = worst.cells
            warn(
                f"the form has no one trace where cells {one} and {other} meet: at "
                f"{worst.point.tolist()} its {self._trace_name()} jumps by {worst.size:.2g}. The "
                "sides are averaged",
                cure=Phrase("pass {} to keep the jump", conforming=False),
            )

    def _trace_name(self) -> str:
        basis = self._basis
        if basis.k == 0:
            return "value"
        return "normal component" if basis.proxy == "flux" else "tangential part"

    def _largest_jump(self, m: int, faces: Array) -> "_Jump":
        """That of any side of these faces from its first one, if it is not small beside them."""
        sides = self._sides_of(m)
        chosen, holders, firsts = sides.of(faces)
        cells = sides.cells[chosen]
        numbers = sides.numbers[chosen]
        barycentric = _generic_points(m) @ local_faces(self._geometry.n, m)[numbers]
        points = self._geometry.positions(barycentric, cells)
        columns = self._form.columns(
            points.reshape(-1, points.shape[2]), np.repeat(cells, points.shape[1])
        )
        values = np.where(np.isfinite(columns), columns, np.nan).T.reshape(*points.shape[:2], -1)

        pulls = self._pulls(m, barycentric, cells, numbers)
        pulls = pulls / np.linalg.norm(pulls, axis=3, keepdims=True)
        traces = (pulls @ values[..., None])[..., 0]
        first = firsts[holders]
        jumps = np.abs(traces - traces[first]).max(axis=2)
        if self._has_creases:  # one vector has two fluxes at a crease, as it does in any formula
            jumps = np.minimum(jumps, np.abs(values - values[first]).max(axis=2))
        sizes = np.nan_to_num(np.abs(values)).max(axis=(1, 2))
        allowed = _SAME_TRACE * np.maximum(sizes, sizes[first])
        jumps = np.where(jumps > allowed[:, None], jumps, 0)
        side, place = np.unravel_index(jumps.argmax(), jumps.shape)
        pair = cells[[first[side], side]]
        return _Jump(float(jumps[side, place]), points[side, place], pair, float(sizes.max()))


class _Jump(NamedTuple):
    """The largest jump on some faces, where it is, and the largest value on any of them."""

    size: float
    point: Array
    cells: Array
    largest_value: float


def _generic_points(m: int) -> Array:
    """Barycentric points (Q, m+1) inside an m-face, away from any symmetry."""
    count = _TRIAL_POINTS if m else 1
    coordinates = np.sqrt(np.arange(count * (m + 1)) + np.pi).reshape(count, m + 1) % 1 + 0.1
    return coordinates / coordinates.sum(axis=1, keepdims=True)
