"""The mesh that the sections of a gmsh file build up.

An entity is a point, curve, surface or volume of the geometry, and a physical group is a set of
entities. Both are known by their dimension and their tag.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ....._util.arrays import Array
from .....errors import WhitneyError
from ....encoding import decode
from ...records import BINARY_ONES, require_count
from ...shapes import SHAPES
from ...source import FileMesh, Labels, NamedSet, damaged, integers, partition
from ...stream import Storage, Stream, ValueType
from ...tags import add_tag_groups
from .element_types import INCOMPLETE_SIMPLICES, SHAPE_OF, node_counts
from .lists import read_element_list, read_node_list
from .periodic import read_periodic
from .views import read_view

LATEST_VERSION = 4.1

# Entities have the dimensions 0 to 3.
DIMENSION_COUNT = 4

_DimAndTag: TypeAlias = tuple[int, int]

_PHYSICAL_NAME = re.compile(rb'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', re.MULTILINE)


class GmshReader:
    """Reads sections in the order of the file, and then gives their content as a `FileMesh`."""

    def __init__(self) -> None:
        self._source = FileMesh(node_order="gmsh")
        self._version = 1.0
        self._storage = Storage()
        self._group_names: dict[_DimAndTag, str] = {}
        self._group_cells: dict[_DimAndTag, list[Array]] = defaultdict(list)
        self._entity_groups: dict[_DimAndTag, list[int]] = {}
        self._ghost_entities: set[int] = set()
        # For each run of nodes: their labels and their coordinates.
        self._nodes: list[tuple[Array, Array]] = []
        # For each run of elements, four columns: label, dimension, first group and entity.
        self._elements: list[Array] = []
        self._views: list[tuple[str, bytes]] = []
        self._periodic: list[bytes] = []

    def read_section(self, name: str, body: bytes) -> None:
        """Read a section, or pass over one that has nothing to add to a mesh."""
        has_blocks = self._version >= 4
        if name == "MeshFormat":
            self._read_format(body)
        elif name == "PhysicalNames":
            for dim, tag, text in _PHYSICAL_NAME.findall(body):
                self._group_names[int(dim), int(tag)] = decode(text)
        elif name in ("NodeData", "ElementData"):
            self._views.append((name, body))
        elif name == "Periodic":
            self._periodic.append(body)
        elif has_blocks and name in ("Entities", "PartitionedEntities"):
            self._read_entities(Stream(body, self._storage), name == "PartitionedEntities")
        elif has_blocks and name == "Nodes":
            self._read_node_blocks(Stream(body, self._storage))
        elif has_blocks and name == "Elements":
            self._read_element_blocks(Stream(body, self._storage, int))
        elif not has_blocks and name in ("NOD", "Nodes", "ParametricNodes"):
            self._nodes.append(read_node_list(body, self._storage, name == "ParametricNodes"))
        elif not has_blocks and name in ("ELM", "Elements"):
            self._read_element_list(body)

    def finish(self) -> FileMesh:
        """All that was read, with numbers in the place of labels."""
        if not self._nodes or not self._elements:
            raise WhitneyError(
                "it has no nodes or no elements, as if it was saved before meshing; "
                "generate the mesh and save it again"
            )
        source = self._source
        node_labels, coordinates = zip(*self._nodes, strict=True)
        source.points = np.concatenate(coordinates)
        points = source.resolve(integers(np.concatenate(node_labels)))
        element_labels, dims, first_groups, entities = np.concatenate(self._elements).T
        source.cell_data["gmsh:geometrical"] = entities
        if self._group_cells:
            source.cell_data["gmsh:physical"] = first_groups
            self._add_physical_groups(dims.max(initial=0))
        else:
            add_tag_groups(source)
        self._read_views(points, element_labels)
        source.read_links = lambda: [
            link
            for body in self._periodic
            for link in read_periodic(body, self._storage, self._version, points)
        ]
        return source

    @property
    def _is_latest(self) -> bool:
        return self._version >= LATEST_VERSION

    def _read_format(self, body: bytes) -> None:
        line, _, rest = body.partition(b"\n")
        version, file_type, size = line.split()[:3]
        self._version = float(version)
        if not 1 <= self._version <= LATEST_VERSION:
            raise WhitneyError(f"its version {self._version:g} is unknown; save it as version 4.1")
        is_binary = file_type == b"1"
        if is_binary:
            size_bytes = int(size)
            if size_bytes not in (4, 8) or not rest.startswith(BINARY_ONES):
                raise damaged("its binary header is wrong")
            byte_order = "<" if rest.startswith(b"\1") else ">"
            self._storage = Storage(byte_order, size_bytes)

    def _read_entities(self, stream: Stream, is_partitioned: bool) -> None:
        if is_partitioned:
            stream.take_size()  # the number of partitions
            ghosts_and_partitions = stream.take("int", 2 * stream.take_size())
            self._ghost_entities = set(ghosts_and_partitions[::2].tolist())
        for dim, count in enumerate(stream.take("size", DIMENSION_COUNT).tolist()):
            for _ in range(count):
                self._read_entity(stream, dim, is_partitioned)

    def _read_entity(self, stream: Stream, dim: int, is_partitioned: bool) -> None:
        (tag,) = stream.take("int", 1).tolist()
        parent_dim = dim
        if is_partitioned:
            parent_dim, _parent_tag = stream.take("int", 2)
            stream.take_list()  # its partitions
        has_box = dim > 0 or not self._is_latest
        stream.take("double", 6 if has_box else 3)  # its bounding box or its position
        groups = np.abs(stream.take_list()).tolist()
        # The walls between partitions inherit the groups of the entity that they cut.
        self._entity_groups[dim, tag] = groups if parent_dim == dim else []
        if dim > 0:
            stream.take_list()  # the entities that bound it

    def _block_headers(self, stream: Stream, what: str) -> Iterator[tuple[int, int, int, int]]:
        """For each block its dimension, its entity, a code and its length. The caller reads it.

        The code is the type of the elements, or tells whether the nodes are parametric.
        """
        # Format 4.1 adds the smallest and the largest label.
        block_count, promised = stream.take("size", 4 if self._is_latest else 2)[:2].tolist()
        found = 0
        for _ in range(block_count):
            if self._is_latest:
                dim, entity, code = stream.take("int", 3).tolist()
            else:
                entity, dim, code = stream.take("int", 3).tolist()
            length = stream.take_size()
            found += length
            yield dim, entity, code, length
        require_count(found, promised, what)
        stream.require_end()

    def _read_node_blocks(self, stream: Stream) -> None:
        for dim, _, is_parametric, count in self._block_headers(stream, "nodes"):
            if self._is_latest:
                width = 3 + (dim if is_parametric else 0)
                labels = stream.take("size", count)
                rows = stream.take("double", count * width).reshape(count, width)
            else:
                width = 3 + (dim % 3 if is_parametric else 0)  # no parameters in a volume
                labels, rows = stream.take_labelled(count, width)
            self._nodes.append((labels, rows[:, :3]))

    def _read_element_blocks(self, stream: Stream) -> None:
        label_type: ValueType = "size" if self._is_latest else "int"
        for dim, entity, code, count in self._block_headers(stream, "elements"):
            width = 1 + int(node_counts(np.array([code]))[0])
            rows = stream.take(label_type, count * width)
            groups = self._entity_groups.get((dim, entity), [])
            if entity in self._ghost_entities and not groups:
                continue
            rows = rows.reshape(count, width)
            self._note_type(code)
            cells = self._source.add(SHAPE_OF[code], rows[:, 1:])
            for tag in groups:
                self._group_cells[dim, tag].append(cells)
            first_group = groups[0] if groups else 0
            columns = np.broadcast_arrays(rows[:, 0], dim, first_group, entity)
            self._elements.append(np.stack(columns, axis=1))

    def _read_element_list(self, body: bytes) -> None:
        elements = read_element_list(body, self._storage, self._version)
        values, labels, types, _, _, starts = elements
        cells = self._source.add_mixed(SHAPE_OF, types, values, starts, node_counts(types))
        dims = np.zeros_like(types)
        for code, which in partition(types):
            self._note_type(code)
            dims[which] = SHAPES[SHAPE_OF[code]].dim
        groups = elements.tag(0)
        entities = elements.tag(1)
        for key, which in partition(DIMENSION_COUNT * groups + dims):
            tag, dim = divmod(key, DIMENSION_COUNT)
            if tag:
                self._group_cells[dim, tag].append(cells[which])
        self._elements.append(np.stack([labels, dims, groups, entities], axis=1))

    def _note_type(self, code: int) -> None:
        if code in INCOMPLETE_SIMPLICES:
            shape = SHAPE_OF[code]
            kind = f"incomplete {shape} cells (gmsh type {code})"
            self._source.unfit_for_curving[SHAPES[shape].dim] = kind

    def _add_physical_groups(self, cell_dim: int) -> None:
        source = self._source
        for (dim, tag), cells in sorted(self._group_cells.items()):
            name = self._group_names.get((dim, tag))
            source.cell_sets.append(NamedSet(name, tag, np.concatenate(cells)))
        geometry_dim = max((dim for dim, _ in self._entity_groups), default=0)
        if cell_dim < geometry_dim:
            source.warn(
                f"its geometry has dimension {geometry_dim} and its cells only {cell_dim}; "
                "gmsh saves only what is in a physical group unless Mesh.SaveAll is 1"
            )

    def _read_views(self, points: Labels, element_labels: Array) -> None:
        targets = {"NodeData": (points, self._source.point_data)}
        # The labels of elements need to be distinct only if data refer to them.
        if any(section == "ElementData" for section, _ in self._views):
            targets["ElementData"] = (Labels(element_labels, "element"), self._source.cell_data)
        for section, body in self._views:
            known, data = targets[section]
            read_view(body, self._storage, known, data)
