"""The content of meshio's meshes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Array
from ...mesh.polytopes.rings import as_rings
from ..node_orders import NodeOrder
from .shapes import SHAPES, Shape, fewest_nodes
from .source import FileMesh, NamedSet, damaged, integers, joined, partition, unsupported
from .tags import add_tag_groups

if TYPE_CHECKING:
    import meshio

# By meshio's name for a type, without what tells its order.
_SHAPES: dict[str, Shape] = {
    "vertex": "point",
    "line": "line",
    "curve": "line",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "quadrilateral": "quadrilateral",
    "polygon": "polygon",
    "tetra": "tetrahedron",
    "tetrahedron": "tetrahedron",
    "pyramid": "pyramid",
    "wedge": "prism",
    "hexahedron": "hexahedron",
}
_ORDER_IN_NAME = re.compile(r"^vtk_(lagrange|bezier)_|\d+$")


def from_meshio(mesh: "meshio.Mesh") -> FileMesh:
    """The content of a ``meshio.Mesh``."""
    source = FileMesh(np.asarray(mesh.points))
    source.point_data = {name: np.asarray(data) for name, data in mesh.point_data.items()}
    # The cells of meshio's block i have the numbers from bounds[i] up to bounds[i + 1].
    bounds = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    _add_cells(source, mesh, bounds)
    for name, parts in mesh.cell_data.items():
        filled = [np.asarray(part) for part in parts if part is None or len(part)]
        if len({part.shape[1:] for part in filled}) > 1 or not all(part.ndim for part in filled):
            source.warn(f"left out {name!r}, which differs between the types of cells")
        elif filled:
            source.cell_data[name] = np.concatenate(filled)
    _add_cell_sets(source, mesh, bounds)
    for i, (name, points) in enumerate(mesh.point_sets.items(), 1):
        source.point_sets.append(NamedSet(name or f"set {i}", None, integers(np.ravel(points))))
    return source


def _add_cells(source: FileMesh, mesh: "meshio.Mesh", bounds: Array) -> None:
    """Join the blocks of one shape and width, of which meshio may have very many."""
    numbers = source.reserve(int(bounds[-1]))
    alike = defaultdict(list)
    for i, block in enumerate(mesh.cells):
        name = _ORDER_IN_NAME.sub("", block.type.lower())
        if name == "polyhedron":  # each cell is a list of faces
            faces = [face for cell in block.data for face in cell]
            owners = np.repeat(numbers[bounds[i] : bounds[i + 1]], list(map(len, block.data)))
            source.add_polyhedra(as_rings(faces, "faces", len(source.points)), owners)
            continue
        if name not in _SHAPES:
            raise unsupported(f"type {block.type!r}")
        nodes = np.asarray(block.data)
        if len(nodes):
            its_numbers = numbers[bounds[i] : bounds[i + 1]]
            shape = _SHAPES[name]
            alike[shape, _node_order(block.type), nodes.shape[1:]].append((nodes, its_numbers))
            if "bezier" in block.type.lower() and nodes.shape[-1] > fewest_nodes(shape):
                source.unfit_for_curving[SHAPES[shape].dim] = "Bezier cells"
    for (shape, node_order, _), blocks in alike.items():
        source.node_order = node_order
        all_nodes, all_numbers = zip(*blocks, strict=True)
        source.add(shape, np.concatenate(all_nodes), np.concatenate(all_numbers))


def _node_order(cell_type: str) -> NodeOrder:
    """meshio has VTK's order, but leaves the types that only gmsh has as they are."""
    is_from_vtk = cell_type.lower().startswith("vtk_") or cell_type == "tetra10"
    return "vtk" if is_from_vtk else "gmsh"


def _add_cell_sets(source: FileMesh, mesh: "meshio.Mesh", bounds: Array) -> None:
    physical = _physical_groups(mesh)
    families = getattr(mesh, "cell_tags", None)
    if families and "cell_tags" in source.cell_data:  # MED: a family lies in several groups
        for family, cells in partition(source.cell_data["cell_tags"]):
            source.cell_sets += [NamedSet(name, None, cells) for name in families.get(family, ())]
    else:
        add_tag_groups(source, {key: name for name, key in physical.items()})
    for name, parts in mesh.cell_sets.items():
        if name.startswith("gmsh:"):
            continue
        members = _set_members(name, parts, bounds)
        tag = None
        if name in physical:  # the tags tell only of each cell's first group
            _, tag = physical[name]
            members += [item.members for item in source.cell_sets if item.name == name]
            source.cell_sets = [item for item in source.cell_sets if item.name != name]
        source.cell_sets.append(NamedSet(name, tag, joined(members)))


def _physical_groups(mesh: "meshio.Mesh") -> dict[str, tuple[int, int]]:
    """By name, the dimension and the tag of gmsh's groups, which meshio keeps as field data."""
    groups = {}
    for name, value in mesh.field_data.items():
        if np.iterable(value) and [isinstance(entry, Integral) for entry in value] == [True, True]:
            tag, dim = value
            groups[name] = (int(dim), int(tag))
    return groups


def _set_members(name: str, parts: Sequence[ArrayLike | None], bounds: Array) -> list[Array]:
    """The numbers of a set's cells, from its rows in each block."""
    members = []
    for start, stop, part in zip(bounds, bounds[1:], parts, strict=False):
        rows = integers(np.ravel([] if part is None else part))
        if ((rows < 0) | (rows >= stop - start)).any():
            raise damaged(f"its set {name!r} names cells that it lacks")
        members.append(start + rows)
    return members
