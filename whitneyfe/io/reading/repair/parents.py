"""What became of each cell of a file: kept, split, or dropped as collapsed or repeated."""

import numpy as np

from ...._util.arrays import Array
from ....errors import Phrase, WhitneyError, listing
from ..source import FileMesh
from .splitting import Layer

# In the place of the number of a cell, for one that has left no simplex.
_COLLAPSED = -1

# The bit of the array vtkGhostType that marks a copy of another piece's cell.
_GHOST_CELL = 1


def number_parents(source: FileMesh, layer: Layer, owners: Array, check: bool) -> Array | None:
    """Each simplex's place among the file's cells of its dimension; report what became of those.

    `owners` (S,) are the numbers of the cells that the kept simplices of `layer` came from. The
    result is None if the simplices are just the cells of the file.
    """
    # The masks and `places` have an entry for each of the layer's cells.
    is_kept = np.zeros(len(layer.numbers), dtype=bool)
    is_kept[layer.positions(owners)] = True
    first_copies = _first_copies(layer)
    is_collapsed = first_copies == _COLLAPSED
    is_repeat = ~is_kept & ~is_collapsed
    is_counted = ~(is_repeat & _is_listed_for_group(source, layer, first_copies))
    places = np.cumsum(is_counted) - 1

    _report_tangled(source, places[layer.positions(layer.tangled)], check)
    _report_split(source, layer)
    if len(collapsed := places[is_collapsed]):
        source.warn(f"dropped cells {listing(collapsed)}, which collapse to nothing")
    if len(repeated := places[is_repeat & is_counted]):
        source.warn(f"dropped cells {listing(repeated)}, which repeat earlier ones")

    is_one_to_one = not layer.split_counts and len(owners) == is_counted.sum()
    return None if is_one_to_one else places[layer.positions(owners)]


def marked_ghosts(source: FileMesh) -> Array:
    """Which of the file's cells are said to be copies of those of another piece."""
    marks = source.cell_data.get("vtkGhostType", np.zeros(0))
    return marks.ravel().astype(np.int64) & _GHOST_CELL > 0


def data_rows(source: FileMesh, layer: Layer) -> Array:
    """For each cell of the file, the row of its data. A ghost takes that of the cell it copies."""
    rows = np.arange(source.count)
    if (is_ghost := marked_ghosts(source)).any():
        firsts = _first_copies(layer)
        is_copied = (firsts != _COLLAPSED) & is_ghost[firsts] & ~is_ghost[layer.numbers]
        rows[firsts[is_copied]] = layer.numbers[is_copied]
    return rows


def _first_copies(layer: Layer) -> Array:
    """For each cell, the number of the cell in which its simplices first appear."""
    first_copies = np.full(len(layer.numbers), _COLLAPSED)
    first_copies[layer.positions(layer.owners)] = layer.owners[layer.firsts]
    # A cell that repeats another as a whole was not split, and shares the fate of that one.
    return first_copies[layer.positions(layer.originals)]


def _is_listed_for_group(source: FileMesh, layer: Layer, first_copies: Array) -> Array:
    """Which cells, if they repeat one, do so to put it into a further group, which is no fault."""
    tags = source.cell_data.get("gmsh:physical")
    if tags is not None and tags.ndim == 1:
        return tags[layer.numbers] != tags[first_copies]
    return np.full(len(layer.numbers), source.repeats_for_groups)


def _report_tangled(source: FileMesh, cells: Array, check: bool) -> None:
    if not len(cells):
        return
    fault = (
        f"cells {listing(cells)} are flat, twisted or cross themselves, and no simplices fill them"
    )
    if check:
        raise WhitneyError(f"{fault}; repair them, or export the mesh with simplices")
    source.warn(fault)


def _report_split(source: FileMesh, layer: Layer) -> None:
    if not layer.split_counts:
        return
    kinds = ", ".join(f"{count:,} {shape}" for shape, count in layer.split_counts.items())
    message = f"split {kinds} cells into simplices"
    if added := sum(len(corners) for corners, _ in layer.new_points):
        message += f", with {added:,} new points inside them"
    source.warn(message, cure=Phrase("mesh.parents gives the cell that each came from", command=""))
