"""The materials of a mesh, whose borders no patch crosses."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array
from ..errors import Phrase, WhitneyError, listing
from ..mesh.mesh import Mesh
from ..mesh.topology.groups import group_faces

Regions: TypeAlias = ArrayLike | str | Sequence[str] | None


def as_regions(regions: Regions, mesh: Mesh) -> Array | None:
    """A number (cells,) for the region of each cell, or None if there is only one region."""
    if regions is None:
        return None
    if isinstance(regions, str) and regions in mesh.cell_data:
        labels = _per_cell(mesh.cell_data[regions], mesh)
    elif isinstance(regions, str):
        if regions not in mesh.groups:
            raise WhitneyError(
                Phrase("{} names neither cell data nor a group", regions=regions),
                f"; the mesh has {[*mesh.cell_data, *mesh.groups]}",
            )
        labels = _from_groups([regions], mesh)
    elif isinstance(regions, list | tuple) and _are_names(regions, mesh):
        labels = _from_groups(regions, mesh)
    else:
        labels = _per_cell(regions, mesh)
    kinds, numbers = np.unique(labels, return_inverse=True)
    return numbers if len(kinds) > 1 else None


def _are_names(items: Sequence[object], mesh: Mesh) -> bool:
    """Whether a list holds the names of groups, and not a word for each cell."""
    counts = len(mesh.cells), _parent_count(mesh)
    return all(isinstance(item, str) for item in items) and (
        len(items) not in counts or len(set(items) & set(mesh.groups)) == len(items)
    )


def _parent_count(mesh: Mesh) -> int:
    return len(mesh.cells) if mesh.parents is None else int(mesh.parents.max()) + 1


def _from_groups(names: Sequence[str], mesh: Mesh) -> Array:
    """Cells are in one region if they are in the same ones of these groups."""
    labels = np.zeros(len(mesh.cells), dtype=np.intp)
    for name in names:
        m, cells = group_faces(mesh.groups, name, mesh.topology)
        if m != mesh.dim:
            raise WhitneyError(f"group {name!r} has dimension {m}, but a region is made of cells")
        labels[np.unique(cells)] += labels.max() + 1
        _, labels = np.unique(labels, return_inverse=True)
    return labels


def _per_cell(given: ArrayLike, mesh: Mesh) -> Array:
    try:
        labels = np.asarray(given)
    except ValueError:
        raise WhitneyError(
            "must be one label for each cell, and these are ragged", argument="regions"
        ) from None
    count = _parent_count(mesh)
    if labels.shape not in ((len(mesh.cells),), (count,)):
        parents = "" if count == len(mesh.cells) else f" or for each of their {count} parents"
        raise WhitneyError(
            f"must have a label for each of the {len(mesh.cells)} cells{parents}, not the "
            f"shape {labels.shape}",
            argument="regions",
        )
    is_missing = np.ma.getmaskarray(np.ma.asarray(given)) | (labels != labels)
    if is_missing.any():
        raise WhitneyError(
            f"{listing(np.flatnonzero(is_missing))} are masked or NaN", argument="regions"
        )
    if labels.dtype == object:
        labels = labels.astype(str)
    if len(labels) == len(mesh.cells):
        return labels
    return labels[mesh.parents]
