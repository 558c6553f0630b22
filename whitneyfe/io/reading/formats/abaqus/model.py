"""Abaqus input files, flat or as parts and instances."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ..source import SHAPES, Labels, NamedSet, Source, damaged, truncated
from ..text import Lines, check_ending, check_open_ending, numbers, plain, with_includes
from .abaqus_elements import SIDES, read_elements

_INCLUDE = re.compile(rb"\n[ \t]*\*include[^\n=]*=([^\n,]*)[^\n]*", re.IGNORECASE)
_INPUT = re.compile(rb"(\n\*(?:node|element)[ \t]*,[^\n]*?)\binput[ \t]*=([^\n,]*)(.*)", re.I)
_KEYWORD = re.compile(rb"\n[ \t]*\*([^\n]*(?:(?<=,)\n[A-Za-z ][^\n*=]*=[^\n]*)*)")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")

# Each instance has its own labels, so they are offset by multiples of this.
_SCOPE = 2**40


class _Section(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: bytes


def read_abaqus(data: bytes, path: Path) -> Source:
    """Read the nodes and elements of all instances in their places, and sets and surfaces."""
    text = _INPUT.sub(rb"\1\3\n*include,input=\2", b"\n" + plain(data))
    text = with_includes(text, path, _INCLUDE)
    parts = _KEYWORD.split(re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", text))
    sections = [_section(line, body) for line, body in zip(parts[1::2], parts[2::2], strict=True)]
    keywords = [section.keyword for section in sections]
    if "NODE" not in keywords:
        raise WhitneyError("it has no *NODE and is no Abaqus mesh, or truncated; check its format")
    for block in ("PART", "INSTANCE", "ASSEMBLY", "STEP"):
        if keywords.count(block) > keywords.count(f"END{block}"):
            raise truncated(f"*{block} has no *END {block}")
    model = _Model()
    model.read_all(sections)
    source = model.finish()
    if keywords[-1] in ("ELEMENT", "NODE"):
        check_open_ending(source, text, model.largest_label())
    elif not keywords[-1].startswith("END"):
        check_ending(source, text)
    return source


def _section(line: bytes, body: bytes) -> _Section:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,"])+', decode(line)) or [""]
    pairs = (option.partition("=") for option in options)
    named = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
    return _Section("".join(keyword.split()).upper(), named, body)


class _Model:
    def __init__(self) -> None:
        self.source = Source()
        self.scopes = {"": 0}
        self.points: list[Array] = []
        self.labels: dict[str, list[Array]] = {"NSET": [], "ELSET": []}
        # Names are the same in upper and lower case, and are shown as first written.
        self.sets: dict[str, dict[str, list[Array]]] = {"NSET": {}, "ELSET": {}}
        self.shown: dict[str, str] = {}
        self.surfaces: dict[str, list[tuple[Array, str]]] = defaultdict(list)

    def read_all(self, sections: list[_Section]) -> None:
        parts: dict[str, list[_Section]] = {}
        inside: list[_Section] | None = None
        for section in sections:
            if section.keyword in ("PART", "INSTANCE"):
                inside = [section]
            elif section.keyword == "ENDPART" and inside:
                parts[inside[0].options.get("NAME", "").upper()], inside = inside, None
            elif section.keyword == "ENDINSTANCE" and inside:
                part = inside[0].options.get("PART", "")
                if part.upper() not in parts:
                    raise damaged(f"it has an instance of the part {part!r}, which it lacks")
                self.place(inside[0], parts[part.upper()][1:] + inside[1:])
                inside = None
            elif inside is not None:
                inside.append(section)
            else:
                self.read(section, "")
        if len(self.scopes) == 1:
            for heading, *content in parts.values():
                self.place(heading._replace(body=b""), content)
        self.source.in_pieces = len(self.scopes) > 2

    def place(self, heading: _Section, content: list[_Section]) -> None:
        """Add an instance: translated, and then turned about an axis by an angle in degrees."""
        from scipy.spatial.transform import Rotation

        name, first = heading.options.get("NAME", "?"), len(self.points)
        self.scopes[name.upper()] = len(self.scopes) * _SCOPE
        for section in content:
            self.read(section, name)
        lines = Lines(heading.body.replace(b",", b" "))
        for start, size in zip(lines.starts, lines.sizes, strict=True):
            row = lines.values[start : start + size]
            for points in self.points[first:]:
                if size <= 3:
                    points[:, :size] += row
                elif row[6]:
                    axis = (row[3:6] - row[:3]) / np.linalg.norm(row[3:6] - row[:3])
                    turn = Rotation.from_rotvec(row[6] * axis, degrees=True)
                    points[:] = turn.apply(points - row[:3]) + row[:3]

    def read(self, section: _Section, scope: str) -> None:
        keyword, options, body = section
        offset = self.scopes[scope.upper()]
        curvilinear = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if curvilinear or (keyword in _GENERATORS and body.strip()):
            raise WhitneyError(
                f"it generates or moves its mesh with *{keyword}, which is not supported; import "
                "it into Abaqus/CAE and write it again"
            )
        if keyword == "NODE":
            lines = Lines(re.sub(rb",(?=[ \t]*,)", b",0", body).replace(b",", b" "))
            columns = np.arange(1, 4)
            values = lines.values.take(lines.starts[:, None] + columns, mode="clip")
            self.points.append(np.where(columns < lines.sizes[:, None], values, 0.0))
            self.define("NSET", lines.column(0) + offset, section, scope)
        elif keyword == "ELEMENT":
            if block := read_elements(options.get("TYPE", "").upper(), body):
                self.source.add(block[0], block[1][:, 1:] + offset)
                self.define("ELSET", block[1][:, 0] + offset, section, scope)
        elif keyword in self.sets:
            self.add_set(keyword, section, scope, self.members(section, scope))
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            name = self.key(options.get("NAME", "surface"), scope, show=True)
            for line in filter(str.strip, decode(body).split("\n")):
                entry, _, side = line.partition(",")
                cells = self.entry("ELSET", entry, scope)
                self.surfaces[name].append((cells, side.strip(" \t,").upper()))

    def key(self, name: str, scope: str, show: bool = False) -> str:
        full = f"{scope}.{name}" if scope else name
        if show:
            self.shown.setdefault(full.upper(), full)
        return full.upper()

    def define(self, kind: str, labels: Array, section: _Section, scope: str) -> None:
        self.labels[kind].append(labels)
        if section.options.get(kind):
            self.add_set(kind, section, scope, labels)

    def add_set(self, kind: str, section: _Section, scope: str, labels: Array) -> None:
        key = self.key(section.options[kind], scope, show="INTERNAL" not in section.options)
        self.sets[kind].setdefault(key, []).append(labels)

    def members(self, section: _Section, scope: str) -> Array:
        """The labels that a *NSET or *ELSET lists, generates or takes from other sets."""
        kind, options, body = section
        scope = options.get("INSTANCE", scope)
        offset = self.scopes[scope.upper()]
        found = [np.empty(0, dtype=np.int64)]
        if kind == "NSET" and "ELSET" in options:
            wanted = self.entry("ELSET", options["ELSET"], scope)
            chosen = np.isin(np.concatenate(self.labels["ELSET"]), wanted)
            found += [block.nodes[chosen[block.numbers]].ravel() for block in self.source.blocks]
        elif "GENERATE" in options:
            for line in filter(bytes.strip, body.split(b"\n")):
                first, last, step = [*numbers(line.replace(b",", b" "), int).tolist(), 1][:3]
                if last - first < 10**4:
                    found.append(np.arange(first, last + 1, max(step, 1)) + offset)
                else:  # a range may be far longer than the mesh
                    known = np.concatenate([found[0], *self.labels[kind]]) - offset
                    inside = (first <= known) & (known <= last)
                    found.append(known[inside & ((known - first) % max(step, 1) == 0)] + offset)
        elif re.search(rb"[^\d\s,]", body):
            entries = filter(str.strip, re.split("[,\n]", decode(body)))
            found += [self.entry(kind, entry, scope) for entry in entries]
        else:
            return numbers(body.replace(b",", b" "), int) + offset
        return np.unique(np.concatenate(found))

    def entry(self, kind: str, entry: str, scope: str) -> Array:
        """The labels that a number or the name of a set stands for, perhaps in an instance."""
        entry = entry.strip().replace('"', "")
        instance, _, label = entry.rpartition(".")
        if label.isdigit() and (instance or scope).upper() in self.scopes:
            return np.array([int(label) + self.scopes[(instance or scope).upper()]], dtype=np.int64)
        for key in (self.key(entry, scope), self.key(entry, "")):
            if key in self.sets[kind]:
                return np.concatenate(self.sets[kind][key])
        return np.empty(0, dtype=np.int64)  # a set of springs or masses, say

    def largest_label(self) -> int:
        return max(int((labels % _SCOPE).max(initial=0)) for labels in self.labels["NSET"])

    def finish(self) -> Source:
        source = self.source
        source.points = np.concatenate(self.points)
        if not source.blocks:
            return source
        labels = np.concatenate(self.labels["NSET"])
        points = source.resolve(labels, _SCOPE)
        elements = Labels(np.concatenate(self.labels["ELSET"]), "element", _SCOPE)
        for kind, known, sets in (
            ("NSET", points, source.point_sets),
            ("ELSET", elements, source.cell_sets),
        ):
            for key, parts in self.sets[kind].items():
                if key in self.shown:
                    found = known.lookup(np.concatenate(parts))
                    sets.append(NamedSet(self.name(key), None, found[found >= 0]))
        for key, entries in self.surfaces.items():
            self.add_surface(self.name(key), entries, elements)
        return source

    def name(self, key: str) -> str:
        """With a single instance, its sets need not carry its name."""
        scope, dot, rest = self.shown[key].partition(".")
        alone = dot and list(self.scopes) == ["", scope.upper()]
        return rest if alone and rest.upper() not in self.shown else self.shown[key]

    def add_surface(self, name: str, entries: list[tuple[Array, str]], elements: Labels) -> None:
        source, by_side = self.source, defaultdict(list)
        for labels, side in entries:
            by_side[side].append(labels)
        blocks, members = list(source.blocks), [np.empty(0, dtype=np.int64)]
        for side, parts in by_side.items():
            cells = elements.lookup(np.concatenate(parts))
            for shape, nodes, own in blocks:
                chosen = np.isin(own, cells)
                if not chosen.any():
                    continue
                if re.fullmatch("[SE][1-6]", side) and int(side[1]) <= len(SIDES.get(shape, ())):
                    corners = [int(digit) - 1 for digit in SIDES[shape][int(side[1]) - 1]]
                    face = "line" if len(corners) == 2 else "polygon"
                    members.append(source.add(face, nodes[chosen][:, corners]))
                elif SHAPES[shape][0] < 3 and side in ("SPOS", "SNEG"):
                    members.append(own[chosen])
                else:
                    source.doubts.append(f"the surface {name!r} names no faces and is left out")
                    return
        source.cell_sets.append(NamedSet(name, None, np.concatenate(members)))
