"""Gmsh's formats 1, 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ..source import (
    SHAPES,
    Labels,
    NamedSet,
    Source,
    damaged,
    integers,
    partition,
    spans,
    truncated,
)
from ..tags import add_tag_groups
from ..text import Lines, plain, record_starts, require_count
from .gmsh_records import NODE_COUNTS, SHAPE_OF, Stream, node_count

_HEADING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_NAME = re.compile(rb'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', re.MULTILINE)


def read_gmsh(data: bytes, path: Path) -> Source:
    """Read the nodes, elements, physical groups and data."""
    if b"$" not in data:
        raise WhitneyError("it has no section of gmsh; export it from its program in gmsh's format")
    binary = re.search(rb"\$MeshFormat\s+\S+[ \t]+1[ \t]", data[:4096])
    reader = _Reader()
    for name, body in _sections(data if binary else plain(data)):
        reader.read(name, body)
    return reader.finish()


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while (at := data.find(b"$", at)) >= 0:
        heading = _HEADING.match(data, at)
        if heading is None:
            raise damaged("a section has no proper heading")
        name = heading[1]
        closing = (b"$END" if name in (b"NOD", b"ELM") else b"$End") + name
        end = data.find(closing, heading.end())
        if end < 0:
            raise truncated(f"the section ${name.decode()} has no {closing.decode()}")
        yield name.decode(), data[heading.end() : end]
        at = end + len(closing)


class _Reader:
    def __init__(self) -> None:
        self.source = Source()
        self.version, self.order, self.size = 1.0, "", 8  # no byte order means text
        self.names: dict[tuple[int, int], str] = {}
        self.physicals: dict[tuple[int, int], list[int]] = {}
        self.ghosts: set[int] = set()
        self.nodes: list[tuple[Array, Array]] = []
        # For each run of elements: label, dimension, first physical tag and entity.
        self.elements: list[Array] = []
        self.members: dict[tuple[int, int], list[Array]] = defaultdict(list)
        self.views: list[tuple[str, bytes]] = []

    def stream(self, body: bytes, kind: type = float) -> Stream:
        return Stream(body, self.order, self.size, kind)

    def read(self, name: str, body: bytes) -> None:
        if name == "MeshFormat":
            self.read_format(body)
        elif name == "PhysicalNames":
            self.names |= {(int(d), int(t)): decode(text) for d, t, text in _NAME.findall(body)}
        elif name in ("Entities", "PartitionedEntities") and self.version >= 4:
            self.read_entities(self.stream(body), partitioned=name != "Entities")
        elif name in ("NOD", "Nodes", "ParametricNodes") and self.version < 4:
            self.read_node_list(body, parametric=name == "ParametricNodes")
        elif name == "Nodes":
            self.read_node_blocks(self.stream(body))
        elif name in ("ELM", "Elements") and self.version < 4:
            self.read_element_list(body)
        elif name == "Elements":
            self.read_element_blocks(self.stream(body, int))
        elif name in ("NodeData", "ElementData"):
            self.views.append((name, body))

    def read_format(self, body: bytes) -> None:
        line, _, rest = body.partition(b"\n")
        version, binary, size = line.split()[:3]
        self.version = float(version)
        if not 1 <= self.version <= 4.1:
            raise WhitneyError(f"its version {self.version:g} is unknown; save it as version 4.1")
        if binary == b"1":
            self.order, self.size = "<" if rest.startswith(b"\1") else ">", int(size)
            if self.size not in (4, 8) or rest[:4] not in (b"\1\0\0\0", b"\0\0\0\1"):
                raise damaged("its binary header is wrong")

    def read_entities(self, stream: Stream, partitioned: bool) -> None:
        old = self.version < 4.1
        if partitioned:
            stream.count()
            self.ghosts = set(stream.take("int", 2 * stream.count())[::2].tolist())
        for dim, count in enumerate(stream.take("size", 4).tolist()):
            for _ in range(count):
                tag, parent_dim = stream.one("int"), dim
                if partitioned:
                    parent_dim = stream.take("int", 2)[0]
                    stream.take("int", stream.count())
                stream.take("double", 6 if dim or old else 3)
                tags = np.abs(stream.take("int", stream.count())).tolist()
                # The walls between partitions inherit the tags of the entity that they cut.
                self.physicals[dim, tag] = tags if parent_dim == dim else []
                if dim:
                    stream.take("int", stream.count())

    def read_node_list(self, body: bytes, parametric: bool) -> None:
        line, _, body = body.lstrip().partition(b"\n")
        if not self.order:
            lines = Lines(body)
            require_count(len(lines), int(line), "nodes")
            self.nodes.append((lines.column(0), lines.columns(1, 4)))
        elif not parametric:
            self.nodes.append(self.stream(body).labelled(int(line), 3))
        else:
            raw = np.frombuffer(body, dtype=np.uint8)

            def field(starts: Array, kind: str, count: int) -> Array:
                width = count * int(kind[1])
                return raw.take(starts[:, None] + np.arange(width), mode="clip").view(
                    self.order + kind
                )

            def lengths(starts: Array) -> Array:
                return 36 + 8 * (field(starts + 28, "i4", 1)[:, 0] % 3)

            starts = record_starts(lengths, 0, len(raw), int(line))[0]
            self.nodes.append((field(starts, "i4", 1)[:, 0], field(starts + 4, "f8", 3)))

    def block_headers(self, stream: Stream, what: str) -> Iterator[tuple[int, int, int, int]]:
        """The dimension, entity, type and length of each block."""
        blocks, promised = stream.take("size", 4 if self.version >= 4.1 else 2)[:2].tolist()
        found = 0
        for _ in range(blocks):
            first, second, kind = stream.take("int", 3).tolist()
            count = stream.count()
            found += count
            dim, entity = (first, second) if self.version >= 4.1 else (second, first)
            yield dim, entity, kind, count
        require_count(found, promised, what)
        stream.require_end()

    def read_node_blocks(self, stream: Stream) -> None:
        for dim, _, parametric, count in self.block_headers(stream, "nodes"):
            if self.version >= 4.1:
                width = 3 + (dim if parametric else 0)
                labels = stream.take("size", count)
                rows = stream.take("double", count * width).reshape(count, width)
            else:
                labels, rows = stream.labelled(count, 3 + (dim % 3 if parametric else 0))
            self.nodes.append((labels, rows[:, :3]))

    def read_element_blocks(self, stream: Stream) -> None:
        for dim, entity, kind, count in self.block_headers(stream, "elements"):
            width = 1 + node_count(kind)
            rows = stream.take("size" if self.version >= 4.1 else "int", count * width)
            if entity in self.ghosts and not self.physicals.get((dim, entity)):
                continue
            rows = rows.reshape(count, width)
            cells = self.source.add(SHAPE_OF[kind], rows[:, 1:])
            tags = self.physicals.get((dim, entity), [])
            for tag in tags:
                self.members[dim, tag].append(cells)
            columns = np.broadcast_arrays(rows[:, 0], dim, tags[0] if tags else 0, entity)
            self.elements.append(np.stack(columns, axis=1))

    def read_element_list(self, body: bytes) -> None:
        line, _, body = body.lstrip().partition(b"\n")
        if self.order:
            values = np.frombuffer(body, self.order + "i4", len(body) // 4).astype(np.int64)
            labels, types, tags_at, tag_counts = _binary_elements(values)
            nodes_at = tags_at + tag_counts
        else:
            lines = Lines(body, int)
            values, labels, types = lines.values, lines.column(0), lines.column(1)
            tag_counts = np.full(len(lines), 2) if self.version < 2 else lines.column(2)
            tags_at = lines.starts + (2 if self.version < 2 else 3)
            nodes_at = lines.starts + 3 + tag_counts
        require_count(len(labels), int(line), "elements")
        sizes, dims = np.zeros((2, len(types)), dtype=np.int64)
        for kind, at in partition(types):
            sizes[at], dims[at] = node_count(kind), SHAPES[SHAPE_OF[kind]][0]
        if not self.order and (nodes_at + sizes != lines.starts + lines.sizes).any():
            raise damaged("an element has the wrong number of nodes")
        cells = self.source.add_mixed(SHAPE_OF, types, values, nodes_at, sizes)
        physical, entity = (
            np.where(tag_counts > i, np.abs(values.take(tags_at + i, mode="clip")), 0)
            for i in (0, 1)
        )
        for key, at in partition(4 * physical + dims):
            if key // 4:
                self.members[key % 4, key // 4].append(cells[at])
        self.elements.append(np.stack([labels, dims, physical, entity], axis=1))

    def finish(self) -> Source:
        source = self.source
        if not self.nodes or not self.elements:
            raise WhitneyError(
                "it has no nodes or no elements, so it is truncated or was saved before meshing; "
                "generate the mesh and save it again"
            )
        labels, source.points = (np.concatenate(part) for part in zip(*self.nodes, strict=True))
        points = source.resolve(integers(labels))
        cells, dims, physical, entity = np.concatenate(self.elements).T
        source.cell_data["gmsh:geometrical"] = entity
        if self.members:
            source.cell_data["gmsh:physical"] = physical
        else:
            add_tag_groups(source)
        for key, members in sorted(self.members.items()):
            source.cell_sets.append(NamedSet(self.names.get(key), key[1], np.concatenate(members)))
        meshed = max((dim for dim, _ in self.physicals), default=0)
        if self.members and dims.max(initial=0) < meshed:
            source.doubts.append(
                f"its geometry has dimension {meshed} and its cells only {dims.max(initial=0)}; "
                "gmsh saves only what is in a physical group unless Mesh.SaveAll is 1"
            )
        elements = Labels(cells, "element") if "ElementData" in dict(self.views) else points
        for section, body in self.views:
            if section == "NodeData":
                self.read_view(body, points, len(labels), source.point_data)
            else:
                self.read_view(body, elements, len(cells), source.cell_data)
        return source

    def read_view(self, body: bytes, known: Labels, size: int, data: dict[str, Array]) -> None:
        """Place values by their labels; those that the file leaves out are NaN."""
        headers, at = [], 0
        for _ in ("strings", "reals", "integers"):
            entries: list[bytes] = []
            while not entries or len(entries) <= int(entries[0]):
                end = body.index(b"\n", at)
                entries.append(body[at:end].strip())
                at = end + 1
            headers.append(entries[1:])
        step, width, count = map(int, headers[2][:3])
        if not 1 <= width <= 81:
            raise damaged(f"its data have {width} components")
        name = decode(headers[0][0]).strip('"') if headers[0] else "data"
        name += f" (step {step})" if step else ""
        labels, rows = self.stream(body[at:]).labelled(count, width)
        values = data.setdefault(name, np.full((size, width) if width > 1 else size, np.nan))
        found = known.lookup(integers(labels))
        values[found[found >= 0]] = (rows if width > 1 else rows[:, 0])[found >= 0]


def _binary_elements(values: Array) -> tuple[Array, Array, Array, Array]:
    """Each element's label, type, place of its tags and number of tags, in binary version 2."""

    def headers(starts: Array) -> tuple[Array, Array, Array, Array]:
        types, counts, tags = (values.take(starts + i, mode="clip") for i in range(3))
        return types, counts, tags, 1 + tags + NODE_COUNTS.take(types, mode="clip")

    def lengths(starts: Array) -> Array:
        types, counts, tags, widths = headers(starts)
        sound = (counts >= 0) & (tags >= 0) & (NODE_COUNTS.take(types, mode="clip") > 0)
        return np.where(sound, 3 + counts * widths, 0)

    starts = record_starts(lengths, 0, len(values))[0]
    types, counts, tags, widths = headers(starts)
    block = np.repeat(np.arange(len(starts)), counts)
    at = starts[block] + 3 + widths[block] * spans(np.zeros_like(counts), counts)
    return values[at], types[block], at + 1, tags[block]
