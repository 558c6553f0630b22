"""XDMF 2 and 3: single grids, collections, time series and grids of tags."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ..optional import require_package
from ..source import SHAPES, Source, damaged, integers, unsupported
from ..tags import add_tag_groups
from ..text import numbers, plain, record_starts, require_count

_SHAPES = {
    **{"polyv": "point", "polyl": "polyline", "polyg": "polygon", "edge": "line"},
    **{"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron"},
    **{"pyr": "pyramid", "wedge": "prism", "hex": "hexahedron"},
}
# The codes of a mixed topology, with their numbers of nodes; 0 means that the number follows.
_MIXED = {
    **{1: ("point", 0), 2: ("polyline", 0), 3: ("polygon", 0), 34: ("line", 3)},
    **{4: ("triangle", 3), 36: ("triangle", 6), 6: ("tetrahedron", 4), 38: ("tetrahedron", 10)},
    **{5: ("quadrilateral", 4), 37: ("quadrilateral", 8), 35: ("quadrilateral", 9)},
    **{7: ("pyramid", 5), 39: ("pyramid", 13), 8: ("prism", 6), 40: ("prism", 15)},
    **{41: ("prism", 18), 9: ("hexahedron", 8), 48: ("hexahedron", 20), 50: ("hexahedron", 27)},
}


def read_xdmf(data: bytes, path: Path) -> Source:
    """Read all the grids as one mesh; of a time series, the first step."""
    try:
        root = ElementTree.fromstring(re.sub(rb"^\s*<\?xml[^>]*>", b"", plain(data)))
    except ElementTree.ParseError as error:
        raise damaged(f"it is not well-formed XML ({error})") from error
    reader = _Reader(root, path.parent)
    for domain in root.findall("Domain"):
        for grid in _uniform_grids(domain):
            reader.read(grid)
    return reader.finish()


def _uniform_grids(parent: Element) -> Iterator[Element]:
    grids = parent.findall("Grid")
    for grid in grids[:1] if parent.get("CollectionType") == "Temporal" else grids:
        if grid.find("Grid") is None:
            yield grid
        else:
            yield from _uniform_grids(grid)


class _Reader:
    def __init__(self, root: Element, folder: Path) -> None:
        self.root, self.folder, self.source = root, folder, Source()
        self.points: dict[str, tuple[int, Array]] = {}  # by the text of their description
        self.cells: dict[tuple[str, int], Array] = {}
        self.data: list[tuple[bool, str, Array, Array]] = []
        self.tagged: list[tuple[Array, Array]] = []

    def follow(self, pointer: str) -> list[Element]:
        """The elements that an absolute XPath names, of the kinds that writers use."""
        steps = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        steps = re.sub(r"\[self::.*\]$", "", steps)
        steps = re.sub(r"^//?Xdmf/", "./", steps)
        return self.root.findall("." + steps if steps.startswith("/") else steps)

    def child(self, grid: Element, tag: str) -> Element:
        """A grid's own topology or geometry, or the one that it includes or refers to."""
        candidates = list(grid)
        for item in grid:
            if item.tag.endswith("include"):
                candidates += self.follow(item.get("xpointer", "."))
        found = next((item for item in candidates if item.tag == tag), None)
        if found is None:
            # A series that meshio writes points at its grid by a name that it does not bear.
            found = self.root.find(f".//{tag}")
        if found is None:
            raise damaged(f"a grid has no {tag}")
        return self.referred(found)

    def referred(self, item: Element) -> Element:
        pointer = item.get("Reference")
        return self.follow(item.text or "" if pointer == "XML" else pointer)[0] if pointer else item

    def array(self, item: Element) -> Array:
        item = self.referred(item)
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        kind = item.get("NumberType", item.get("DataType", "Float"))
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        if item.get("ItemType", "Uniform") != "Uniform":
            raise WhitneyError("it computes its arrays, which is not supported; export it as .vtu")
        if form == "XML":
            values = numbers(text.encode(), float if kind == "Float" else int)
        elif form == "Binary":
            order = ">" if item.get("Endian") == "Big" else "<"
            letter = {"Float": "f", "UInt": "u", "UChar": "u"}.get(kind, "i")
            size = "1" if kind.endswith("Char") else item.get("Precision", "4")
            values = np.fromfile(self.companion(text), order + letter + size)
        else:
            name, _, inner = text.rpartition(":")
            h5py, file = require_package("h5py"), self.companion(name)
            try:
                with h5py.File(file, "r") as store:
                    return np.asarray(store[inner])
            except (OSError, KeyError, TypeError) as error:
                raise damaged(f"{file.name} does not yield {inner} ({error})") from error
        if shape != [-1]:
            require_count(len(values), np.prod(shape, dtype=float), "numbers")
        return values.reshape(shape)

    def companion(self, name: str) -> Path:
        for place in (self.folder / name, self.folder / Path(name).name):
            if place.is_file():
                return place
        raise WhitneyError(f"its numbers are in {name}, which is missing; put that beside it")

    def read(self, grid: Element) -> None:
        geometry, topology = self.child(grid, "Geometry"), self.child(grid, "Topology")
        place = self.identity(geometry)
        if place not in self.points:
            first = sum(len(points) for _, points in self.points.values())
            self.points[place] = first, self.coordinates(geometry)
        first, points = self.points[place]
        key = self.identity(topology), first
        # DOLFINx writes tags as further grids on the same points.
        holds_tags = key not in self.cells and first in (start for _, start in self.cells)
        if key not in self.cells:
            self.cells[key] = self.add_cells(topology, first)
        self.source.repeats_for_groups |= holds_tags
        for attribute in grid.findall("Attribute"):
            centre, items = attribute.get("Center", "Node"), attribute.findall("DataItem")
            if centre in ("Node", "Cell") and len(items) == 1:
                rows = first + np.arange(len(points)) if centre == "Node" else self.cells[key]
                values = self.array(items[0])
                values = values if len(values) == len(rows) else values.reshape(len(rows), -1)
                values = values[:, 0] if values.shape[1:] == (1,) else values
                if holds_tags and centre == "Cell" and values.ndim == 1:
                    self.tagged.append((rows, values))
                else:
                    self.data.append((centre == "Node", attribute.get("Name", ""), rows, values))

    def identity(self, element: Element) -> str:
        return "|".join((self.referred(item).text or "").strip() for item in element)

    def coordinates(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self.array(item) for item in geometry.findall("DataItem")]
        if kind in ("X", "XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise WhitneyError(f"its geometry {kind} is a structured grid; export it as .vtu")

    def add_cells(self, topology: Element, first: int) -> Array:
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
        if shape is None and kind != "mixed":
            raise unsupported(f"type {kind!r}")
        values = integers(self.array(topology.findall("DataItem")[0]))
        first -= int(topology.get("BaseOffset", 0))
        if shape is None:
            return self.add_mixed(values.ravel(), first)
        if values.ndim != 2:
            size = topology.get("NodesPerElement") or kind.partition("_")[2]
            values = values.reshape(-1, int(size or SHAPES[shape][1] or SHAPES[shape][0] + 1))
        return self.source.add(shape, values + first)

    def add_mixed(self, values: Array, first: int) -> Array:
        table = np.full(max(_MIXED) + 2, -2)
        table[list(_MIXED)] = [size for _, size in _MIXED.values()]
        if self.root.find(".//Information") is not None:
            table[1] = 1  # meshio leaves out the length of a single point

        def layout(at: Array) -> tuple[Array, Array]:
            sizes = table.take(values[at], mode="clip")
            return 1 + (sizes == 0), np.where(sizes == 0, values.take(at + 1, mode="clip"), sizes)

        starts = record_starts(lambda at: np.add(*layout(at)), 0, len(values))[0]
        heads, sizes = layout(starts)
        shapes = {code: shape for code, (shape, _) in _MIXED.items()}
        return self.source.add_mixed(shapes, values[starts], values + first, starts + heads, sizes)

    def finish(self) -> Source:
        source = self.source
        if not self.points:
            raise damaged("it has no grid")
        source.points = np.concatenate([points for _, points in self.points.values()])
        source.in_pieces = len(self.points) > 1
        for on_points, name, rows, values in self.data:
            data = source.point_data if on_points else source.cell_data
            if name not in data:
                shape = (len(source.points) if on_points else source.count, *values.shape[1:])
                data[name] = np.full(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
            data[name][rows] = values
        for rows, values in self.tagged:
            if (values == np.round(values)).all():
                source.add_tags(rows, integers(values))
        if not self.tagged:
            add_tag_groups(source)
        return source
