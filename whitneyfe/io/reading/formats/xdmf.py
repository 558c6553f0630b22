"""XDMF 2 and 3: single grids, collections, time series and grids of tags."""

import re
from collections.abc import Iterator
from math import prod
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ..optional import require_package
from ..records import numbers, record_starts, require_count
from ..shapes import Shape, fewest_nodes
from ..source import FileMesh, damaged, integers, lacking, one_line, squeeze_column, unsupported
from ..tags import add_tag_groups
from ..text import plain, without_xml_declaration

# By how the name of a topology begins.
_SHAPES: dict[str, Shape] = {
    "polyv": "point",
    "polyl": "polyline",
    "polyg": "polygon",
    "edge": "line",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "pyr": "pyramid",
    "wedge": "prism",
    "hex": "hexahedron",
}

# In the place of a number of nodes: that number follows the code, or the code is unknown.
_COUNT_FOLLOWS = 0
_UNKNOWN = -2

# For each shape, its codes in a mixed topology and their numbers of nodes.
_POLYVERTEX = 1
_MIXED: dict[Shape, dict[int, int]] = {
    "point": {_POLYVERTEX: _COUNT_FOLLOWS},
    "polyline": {2: _COUNT_FOLLOWS},
    "polygon": {3: _COUNT_FOLLOWS},
    "line": {34: 3},
    "triangle": {4: 3, 36: 6},
    "quadrilateral": {5: 4, 37: 8, 35: 9},
    "tetrahedron": {6: 4, 38: 10},
    "pyramid": {7: 5, 39: 13},
    "prism": {8: 6, 40: 15, 41: 18},
    "hexahedron": {9: 8, 48: 20, 50: 27},
}
_MIXED_SHAPES = {code: shape for shape, codes in _MIXED.items() for code in codes}
_MIXED_SIZES = {code: size for codes in _MIXED.values() for code, size in codes.items()}


def read_xdmf(data: bytes, path: Path) -> FileMesh:
    """Read all the grids as one mesh; of a time series, the first step."""
    try:
        root = ElementTree.fromstring(without_xml_declaration(plain(data)))
    except ElementTree.ParseError as error:
        raise damaged(f"it is not well-formed XML ({error})") from error
    reader = _GridReader(_Document(root, path.parent))
    for domain in root.findall("Domain"):
        for grid in _uniform_grids(domain):
            reader.read_grid(grid)
    return reader.finish()


def _uniform_grids(parent: Element) -> Iterator[Element]:
    """The grids that are no collections of others."""
    grids = parent.findall("Grid")
    if parent.get("CollectionType") == "Temporal":
        grids = grids[:1]
    elif any(item.tag.endswith("include") and item.get("href") for item in parent):
        raise lacking("grids that are included from other files", "read those files")
    for grid in grids:
        if grid.find("Grid") is None:
            yield grid
        else:
            yield from _uniform_grids(grid)


class _Document:
    """The XML of a file in some folder: what its references point at, and its arrays."""

    def __init__(self, root: Element, folder: Path) -> None:
        self._root = root
        self._folder = folder
        # Old versions of meshio write this element.
        self.seems_from_meshio = root.find(".//Information[@Name='Information']") is not None

    def child(self, grid: Element, tag: str) -> Element:
        """A grid's own topology or geometry, or the one that it includes or refers to."""
        candidates = list(grid)
        for item in grid:
            if item.tag.endswith("include"):
                candidates += self._follow(item.get("xpointer", "."))
        found = next((item for item in candidates if item.tag == tag), None)
        if found is None:
            # A series that meshio writes points at its grid by a name that it does not bear.
            found = self._root.find(f".//{tag}")
        if found is None:
            raise damaged(f"a grid has no {tag}")
        return self._referred(found)

    def identity(self, element: Element) -> str:
        """A text that is equal for topologies or geometries with the same arrays."""
        return "|".join(_text(self._referred(item)) for item in element)

    def array(self, item: Element) -> Array:
        """The values of a DataItem, from its own text, a binary file or an HDF5 file."""
        item = self._referred(item)
        storage = item.get("Format", "XML")
        number_type = item.get("NumberType", item.get("DataType", "Float"))
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        kind = item.get("ItemType", item.get("Type", "Uniform"))
        if kind.lower() == "hyperslab":
            ranges, whole = map(self.array, item.findall("DataItem"))
            values = whole[_slab(ranges.reshape(3, -1), whole.shape)].ravel()
        elif _is_computed(item):
            raise lacking(f"a DataItem of the type {kind}")
        elif storage == "XML":
            values = numbers(_text(item).encode(), float if number_type == "Float" else int)
        elif storage == "Binary":
            if item.get("Compression", "Raw") != "Raw":
                raise lacking("compressed binary data")
            file = self._companion(_text(item))
            dtype = _binary_dtype(item, number_type)
            count = min(prod(shape), file.stat().st_size)
            values = np.fromfile(file, dtype, count, offset=int(item.get("Seek", 0)))
        elif "|" in _text(item):
            values = self._hdf_array(_text(item)).ravel()
        else:
            return self._hdf_array(_text(item))
        if shape != [-1]:
            require_count(len(values), np.prod(shape, dtype=float), "numbers")
        return values.reshape(shape)

    def _hdf_array(self, address: str) -> Array:
        """An address is file:dataset, and may go on with |starts:strides:counts:shape."""
        place, _, selection = address.partition("|")
        name, _, dataset = place.rpartition(":")
        h5py = require_package("h5py")
        file = self._companion(name)
        try:
            with h5py.File(file, "r") as store:
                whole = store[dataset]
                if not selection:
                    return np.asarray(whole)
                ranges = np.array([part.split() for part in selection.split(":")[:3]], dtype=int)
                return np.asarray(whole[_slab(ranges, whole.shape)])
        except (OSError, KeyError, TypeError) as error:
            raise damaged(one_line(f"{file.name} does not yield {dataset} ({error})")) from error

    def _companion(self, name: str) -> Path:
        for file in (self._folder / name, self._folder / Path(name).name):
            if file.is_file():
                return file
        raise WhitneyError(f"its numbers are in {name}, which is missing; put that beside it")

    def _follow(self, pointer: str) -> list[Element]:
        """The elements that an absolute XPath names, of the kinds that writers use."""
        steps = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        # ElementTree knows no axes, and only paths that are relative to the root.
        steps = re.sub(r"\[self::.*\]$", "", steps)
        steps = re.sub(r"^//?Xdmf/", "./", steps)
        return self._root.findall("." + steps if steps.startswith("/") else steps)

    def _referred(self, item: Element) -> Element:
        """The element that this one refers to, or else itself."""
        pointer = item.get("Reference")
        if not pointer:
            return item
        if pointer == "XML":
            pointer = item.text or ""
        return self._follow(pointer)[0]


def _text(item: Element) -> str:
    return (item.text or "").strip()


def _is_computed(item: Element) -> bool:
    return item.get("ItemType", "Uniform").lower() not in ("uniform", "hyperslab")


def _slab(ranges: Array, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The index for the starts, strides and counts (3, axes) within an array of this shape."""
    if ranges.shape[1] != len(shape):
        raise damaged(f"it selects along {ranges.shape[1]} axes of an array that has {len(shape)}")
    triples = integers(ranges).T.tolist()
    return tuple(slice(start, start + step * count, step) for start, step, count in triples)


def _binary_dtype(item: Element, number_type: str) -> str:
    byte_order = ">" if item.get("Endian") == "Big" else "<"
    kind = {"Float": "f", "UInt": "u", "UChar": "u"}.get(number_type, "i")
    size = "1" if number_type.endswith("Char") else item.get("Precision", "4").strip()
    if size not in ("1", "2", "4", "8") or kind + size == "f1":
        raise damaged(f"it has a Precision of {size!r}")
    return byte_order + kind + size


class _GridReader:
    """Joins grids into a `FileMesh`. Points and cells that several grids share are read once."""

    def __init__(self, document: _Document) -> None:
        self._document = document
        self._source = FileMesh()
        # By the identity of a geometry: the number of its first point, and its points.
        self._points: dict[str, tuple[int, Array]] = {}
        # By the identity of a topology and the number of its first point: those of its cells.
        self._cells: dict[tuple[str, int], Array] = {}
        # For each array: its name, whether it is on points, their numbers, and its values.
        self._data: list[tuple[str, bool, Array, Array]] = []
        self._has_tags = False

    def read_grid(self, grid: Element) -> None:
        geometry = self._document.child(grid, "Geometry")
        topology = self._document.child(grid, "Topology")
        first_point, points = self._points_of(geometry)
        key = (self._document.identity(topology), first_point)
        holds_tags = False
        if key not in self._cells:
            # DOLFINx writes tags as further grids on the same points.
            holds_tags = any(first == first_point for _, first in self._cells)
            self._cells[key] = self._add_cells(topology, first_point)
        self._source.repeats_for_groups |= holds_tags
        for element in grid.findall("Attribute"):
            centre = element.get("Center", "Node")
            items = element.findall("DataItem")
            if centre not in ("Node", "Cell") or len(items) != 1:
                continue
            if _is_computed(items[0]):
                self._source.warn(f"left out {element.get('Name')!r}, which is computed")
                continue
            is_on_points = centre == "Node"
            rows = first_point + np.arange(len(points)) if is_on_points else self._cells[key]
            values = self._document.array(items[0])
            if len(values) != len(rows):
                values = values.reshape(len(rows), -1)
            values = squeeze_column(values)
            if holds_tags and not is_on_points and values.ndim == 1:
                self._has_tags = True
                if (values == np.round(values)).all():
                    self._source.add_tags(rows, integers(values))
            else:
                self._data.append((element.get("Name", ""), is_on_points, rows, values))

    def finish(self) -> FileMesh:
        source = self._source
        if not self._points:
            raise damaged("it has no grid")
        source.points = np.concatenate([points for _, points in self._points.values()])
        source.in_pieces = len(self._points) > 1
        for name, is_on_points, rows, values in self._data:
            data = source.point_data if is_on_points else source.cell_data
            if name not in data:
                count = len(source.points) if is_on_points else source.count
                missing = np.nan if values.dtype.kind == "f" else 0
                data[name] = np.full((count, *values.shape[1:]), missing, values.dtype)
            data[name][rows] = values
        if not self._has_tags:
            add_tag_groups(source)
        return source

    def _points_of(self, geometry: Element) -> tuple[int, Array]:
        identity = self._document.identity(geometry)
        if identity not in self._points:
            first_point = sum(len(points) for _, points in self._points.values())
            self._points[identity] = (first_point, self._coordinates(geometry))
        return self._points[identity]

    def _coordinates(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self._document.array(item) for item in geometry.findall("DataItem")]
        if kind in ("X", "XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise WhitneyError(f"its geometry {kind} is a structured grid; export it as .vtu")

    def _add_cells(self, topology: Element, first_point: int) -> Array:
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
        if shape is None and kind != "mixed":
            raise unsupported(f"type {kind!r}")
        order = topology.get("Order", "").split()
        if order != sorted(order, key=int):
            raise lacking("a topology with an Order of its own")
        values = integers(self._document.array(topology.findall("DataItem")[0]))
        offset = first_point - int(topology.get("BaseOffset", 0))
        if shape is None:
            return self._add_mixed_cells(values.ravel(), offset)
        if values.ndim != 2:
            # A higher order has its number of nodes in its name, as "triangle_6" does.
            stated_size = topology.get("NodesPerElement") or kind.partition("_")[2]
            values = values.reshape(-1, int(stated_size or fewest_nodes(shape)))
        return self._source.add(shape, values + offset)

    def _add_mixed_cells(self, values: Array, offset: int) -> Array:
        """The record of a cell is its code, for some codes its number of nodes, and its nodes."""
        size_of_code = np.full(max(_MIXED_SIZES) + 2, _UNKNOWN)  # larger codes clip to the last
        size_of_code[list(_MIXED_SIZES)] = list(_MIXED_SIZES.values())
        if self._document.seems_from_meshio:
            size_of_code[_POLYVERTEX] = 1  # meshio leaves out the length of a single point

        def layout_at(starts: Array) -> tuple[Array, Array]:
            """How many values precede the nodes of each record, and how many nodes it has."""
            sizes = size_of_code.take(values[starts], mode="clip")
            count_follows = sizes == _COUNT_FOLLOWS
            following = values.take(starts + 1, mode="clip")
            return 1 + count_follows, np.where(count_follows, following, sizes)

        def lengths_at(starts: Array) -> Array:
            # The first place is that of a record, and the others are guesses.
            if size_of_code.take(code := values[starts[0]], mode="clip") == _UNKNOWN:
                raise lacking(f"a cell of type {code} in a mixed topology", "export it as .vtu")
            heads, sizes = layout_at(starts)
            return heads + sizes

        starts, _ = record_starts(lengths_at, 0, len(values))
        heads, sizes = layout_at(starts)
        codes = values[starts]
        return self._source.add_mixed(_MIXED_SHAPES, codes, values + offset, starts + heads, sizes)
