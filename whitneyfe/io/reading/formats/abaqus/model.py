"""The nodes, elements, sets and surfaces that the sections of an Abaqus file build up.

Labels and the names of sets hold within a scope, which is the name of an instance, or "" outside
of any. Names are the same in upper and lower case.
"""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ....._util.arrays import Array
from ....encoding import decode
from ...records import Lines, numbers
from ...shapes import Shape
from ...source import PART_PERIOD, CellBlock, FileMesh, Labels, NamedSet, damaged, joined, lacking
from .elements import NO_GEOMETRY, are_tetrahedra, read_elements, side_corners

# A generated range that is longer is not spelled out, since it may far exceed the mesh.
MAX_LISTED_RANGE = 10**4

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")
_SHELL_SIDES = ("SPOS", "SNEG")

# The keywords of sets, which also stand for the two kinds of thing that have labels.
_NODES = "NSET"
_ELEMENTS = "ELSET"


class KeywordBlock(NamedTuple):
    """A keyword in upper case and without spaces, its options, and the lines of data below it."""

    keyword: str
    options: dict[str, str]
    body: bytes


class Model:
    """Reads sections, and then gives their content as a `FileMesh`."""

    def __init__(self) -> None:
        self._source = FileMesh()
        self._offsets = {"": 0}  # of the labels in each scope
        self._points: list[Array] = []
        self._labels: dict[str, list[Array]] = {_NODES: [], _ELEMENTS: []}
        # By kind and by key, which is the full name in upper case: the labels of the members.
        self._sets: dict[str, dict[str, list[Array]]] = {_NODES: {}, _ELEMENTS: {}}
        # By key and by side: the labels of the elements.
        self._surfaces: dict[str, dict[str, list[Array]]] = defaultdict(dict)
        # By key: the name as first written. Internal sets have none, and make no groups.
        self._names: dict[str, str] = {}
        self._left_out: Counter[str] = Counter()
        self._types: list[str] = []  # of each block

    def read(self, sections: list[KeywordBlock]) -> None:
        """Read a whole file. A part is read once for each of its instances."""
        parts: dict[str, list[KeywordBlock]] = {}
        block: list[KeywordBlock] = []  # the open part or instance, from its heading on
        for section in sections:
            if section.keyword in ("PART", "INSTANCE"):
                block = [section]
            elif not block:
                self._read_section(section, scope="")
            elif section.keyword == "ENDPART":
                parts[block[0].options.get("NAME", "").upper()] = block
                block = []
            elif section.keyword == "ENDINSTANCE":
                heading, *content = block
                if "LIBRARY" in heading.options or "INSTANCE" in heading.options:
                    raise lacking("an instance from an earlier analysis", "read the deck of that")
                part = heading.options.get("PART", "")
                if part.upper() not in parts:
                    raise damaged(f"it has an instance of the part {part!r}, which it lacks")
                self._add_instance(heading, parts[part.upper()][1:] + content)
                block = []
            else:
                block.append(section)
        if not self._instances:  # without an assembly, each part stays where it is
            for heading, *content in parts.values():
                self._add_instance(heading._replace(body=b""), content)
        self._source.in_pieces = len(self._instances) > 1

    def finish(self) -> FileMesh:
        """All that was read, with numbers in the place of labels."""
        source = self._source
        source.points = np.concatenate(self._points)
        points = source.resolve(self._latest_nodes(), PART_PERIOD)
        blocks = map(self._as_placed, source.blocks, self._types)
        source.blocks = [block for block in blocks if len(block.nodes)]
        source.leave_out(+self._left_out)
        if not source.blocks:
            return source
        elements = Labels(np.concatenate(self._labels[_ELEMENTS]), "element", PART_PERIOD)
        source.point_sets += self._named_sets(_NODES, points)
        source.cell_sets += self._named_sets(_ELEMENTS, elements)
        for key, by_side in self._surfaces.items():
            self._add_surface(self._group_name(key), by_side, elements)
        return source

    def _as_placed(self, block: CellBlock, type_name: str) -> CellBlock:
        """The block, if its type leaves something open that only its points can show."""
        if type_name == "F3D4" and are_tetrahedra(self._source.points[block.nodes]):
            self._source.warn("its twisted F3D4 are taken for CalculiX's tetrahedra")
            return block._replace(shape="tetrahedron")
        if type_name.startswith(("COH", "COD", "GK")):  # cohesive layers and gaskets
            bottom, top = np.split(self._source.points[block.corners], 2, axis=1)
            is_thick = (np.sort(bottom, axis=1) != np.sort(top, axis=1)).any(axis=(1, 2))
            self._left_out[f"{type_name} without thickness"] += int((~is_thick).sum())
            return block._replace(nodes=block.nodes[is_thick], numbers=block.numbers[is_thick])
        return block

    def _latest_nodes(self) -> Array:
        """Keep the last definition of each node, as Abaqus does, and return the labels."""
        source = self._source
        labels = np.concatenate(self._labels[_NODES])
        _, from_end, which = np.unique(labels[::-1], return_index=True, return_inverse=True)
        last = (len(labels) - 1 - from_end)[which][::-1]
        if moved := (np.abs(source.points - source.points[last]) > 0).any(axis=1).sum():
            source.warn(f"it defines {moved:,} nodes again elsewhere; the last counts")
        source.points = source.points[last]
        return source.drop_repeated_points(labels)

    @property
    def _instances(self) -> list[str]:
        return list(self._offsets)[1:]

    def _add_instance(self, heading: KeywordBlock, content: list[KeywordBlock]) -> None:
        name = heading.options.get("NAME", "?")
        self._offsets[name.upper()] = len(self._offsets) * PART_PERIOD
        first = len(self._points)
        for section in content:
            self._read_section(section, scope=name)
        motions = Lines(heading.body.replace(b",", b" "))
        for start, size in zip(motions.starts, motions.sizes, strict=True):
            for points in self._points[first:]:
                _move(points, motions.values[start : start + size])

    def _read_section(self, section: KeywordBlock, scope: str) -> None:
        keyword, options, body = section
        is_curvilinear = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        is_offset = keyword == "ELEMENT" and "OFFSET" in options
        if is_curvilinear or is_offset or (keyword in _GENERATORS and body.strip()):
            raise lacking(
                f"a *{keyword} that generates or moves its mesh",
                "import it into Abaqus/CAE, and write it again with parts and an assembly",
            )
        if keyword in ("NODE", "ELEMENT") and b"<" in body:
            raise lacking(f"a *PARAMETER in its *{keyword}", "read the .pes file of Abaqus")
        if keyword == "NODE":
            self._read_nodes(section, scope)
        elif keyword == "ELEMENT":
            self._read_elements(section, scope)
        elif keyword in self._sets:
            self._add_to_set(keyword, section, scope, self._set_members(section, scope))
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self._read_surface(section, scope)

    def _read_nodes(self, section: KeywordBlock, scope: str) -> None:
        """A line holds a label and up to three coordinates, of which any left out is zero."""
        filled = re.sub(rb",(?=[ \t]*,)", b",0", section.body)
        lines = Lines(filled.replace(b",", b" "))
        columns = np.arange(1, 4)
        coordinates = lines.values.take(lines.starts[:, None] + columns, mode="clip")
        is_given = columns < lines.sizes[:, None]
        self._points.append(np.where(is_given, coordinates, 0.0))
        self._define(_NODES, lines.column(0) + self._offsets[scope.upper()], section, scope)

    def _read_elements(self, section: KeywordBlock, scope: str) -> None:
        type_name = section.options.get("TYPE", "").upper().replace(" ", "")
        if NO_GEOMETRY.match(type_name):
            self._left_out[type_name] += len(section.body.strip().splitlines())
            return
        lines = Lines(section.body.replace(b",", b" "), int)
        shape, rows = read_elements(type_name, lines, self._source.warn)
        if len(rows):
            self._types.append(type_name)
        offset = self._offsets[scope.upper()]
        self._source.add(shape, rows[:, 1:] + offset)
        self._define(_ELEMENTS, rows[:, 0] + offset, section, scope)

    def _read_surface(self, section: KeywordBlock, scope: str) -> None:
        """A line holds an element or a set of them, and a side."""
        name = _full_name(section.options.get("NAME", "surface"), scope)
        self._names.setdefault(name.upper(), name)
        for line in filter(str.strip, decode(section.body).split("\n")):
            entry, _, side = line.partition(",")
            labels = self._labels_of(_ELEMENTS, entry, scope)
            by_side = self._surfaces[name.upper()]
            by_side.setdefault(side.strip(" \t,").upper(), []).append(labels)

    def _define(self, kind: str, labels: Array, section: KeywordBlock, scope: str) -> None:
        """Note the labels of new nodes or elements, which their section may put into a set."""
        self._labels[kind].append(labels)
        if section.options.get(kind):
            self._add_to_set(kind, section, scope, labels)

    def _add_to_set(self, kind: str, section: KeywordBlock, scope: str, labels: Array) -> None:
        name = _full_name(section.options[kind], scope)
        if "INTERNAL" not in section.options:
            self._names.setdefault(name.upper(), name)
        self._sets[kind].setdefault(name.upper(), []).append(labels)

    def _set_members(self, section: KeywordBlock, scope: str) -> Array:
        """The labels that a *NSET or *ELSET lists, generates or takes from other sets."""
        kind, options, body = section
        scope = options.get("INSTANCE", scope)
        offset = self._offsets[scope.upper()]
        if kind == _NODES and _ELEMENTS in options:
            parts = self._nodes_of(self._labels_of(_ELEMENTS, options[_ELEMENTS], scope))
        elif "GENERATE" in options:
            lines = filter(bytes.strip, body.split(b"\n"))
            parts = [self._generate(kind, line, offset) for line in lines]
        elif re.search(rb"[^\d\s,]", body):  # some entries are names
            entries = filter(str.strip, re.split("[,\n]", decode(body)))
            parts = [self._labels_of(kind, entry, scope) for entry in entries]
        else:
            return numbers(body.replace(b",", b" "), int) + offset
        return np.unique(joined(parts))

    def _nodes_of(self, elements: Array) -> list[Array]:
        """Block by block, the labels of the nodes of the elements with these labels."""
        is_chosen = np.isin(np.concatenate(self._labels[_ELEMENTS]), elements)
        return [block.nodes[is_chosen[block.numbers]].ravel() for block in self._source.blocks]

    def _generate(self, kind: str, line: bytes, offset: int) -> Array:
        """The labels in a range of first, last and perhaps a step."""
        first, last, step = [*numbers(line.replace(b",", b" "), int).tolist(), 1][:3]
        step = max(step, 1)
        if last - first < MAX_LISTED_RANGE:
            return np.arange(first, last + 1, step) + offset
        known = joined(self._labels[kind]) - offset
        is_between = (first <= known) & (known <= last)
        is_on_step = (known - first) % step == 0
        return known[is_between & is_on_step] + offset

    def _labels_of(self, kind: str, entry: str, scope: str) -> Array:
        """The labels that a number or the name of a set stands for, perhaps in an instance."""
        entry = entry.strip().replace('"', "")
        instance, _, label = entry.rpartition(".")
        offset = self._offsets.get((instance or scope).upper())
        if label.isdigit() and offset is not None:
            return np.array([int(label) + offset], dtype=np.int64)
        for name in (_full_name(entry, scope), entry):
            if name.upper() in self._sets[kind]:
                return np.concatenate(self._sets[kind][name.upper()])
        return np.empty(0, dtype=np.int64)  # a set of springs or masses, say

    def _named_sets(self, kind: str, known: Labels) -> list[NamedSet]:
        sets = []
        for key, parts in self._sets[kind].items():
            if key in self._names:
                found = known.lookup(np.concatenate(parts))
                sets.append(NamedSet(self._group_name(key), None, found[found >= 0]))
        return sets

    def _group_name(self, key: str) -> str:
        """With a single instance, its sets need not carry its name."""
        full_name = self._names[key]
        scope, dot, short_name = full_name.partition(".")
        is_in_only_instance = bool(dot) and self._instances == [scope.upper()]
        is_free = short_name.upper() not in self._names
        return short_name if is_in_only_instance and is_free else full_name

    def _add_surface(self, name: str, by_side: dict[str, list[Array]], elements: Labels) -> None:
        """Add the faces of a surface as cells, and a set of them."""
        source = self._source
        blocks = list(source.blocks)  # without the faces that are added here
        members = []
        for side, parts in by_side.items():
            cells = elements.lookup(np.concatenate(parts))
            for block in blocks:
                is_chosen = np.isin(block.numbers, cells)
                if not is_chosen.any():
                    continue
                if corners := side_corners(block.shape, side):
                    shape: Shape = "line" if len(corners) == 2 else "polygon"
                    members.append(source.add(shape, block.nodes[is_chosen][:, corners]))
                elif block.dim < 3 and side in _SHELL_SIDES:
                    members.append(block.numbers[is_chosen])
                else:
                    source.warn(f"the surface {name!r} names no faces and is left out")
                    return
        source.cell_sets.append(NamedSet(name, None, joined(members)))


def _full_name(name: str, scope: str) -> str:
    return f"{scope}.{name}" if scope else name


def _move(points: Array, motion: Array) -> None:
    """Move points (P, 3) in place: by a shift, or about the axis through two points by degrees."""
    if len(motion) <= 3:
        points[:, : len(motion)] += motion
        return
    from scipy.spatial.transform import Rotation

    origin, on_axis, angle = motion[:3], motion[3:6], motion[6]
    if angle:
        axis = (on_axis - origin) / np.linalg.norm(on_axis - origin)
        rotation = Rotation.from_rotvec(angle * axis, degrees=True)
        points[:] = rotation.apply(points - origin) + origin
