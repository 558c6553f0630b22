"""The shapes of cells that files hold."""

from typing import Literal, NamedTuple, TypeAlias

Shape: TypeAlias = Literal[
    "point",
    "line",
    "polyline",
    "triangle",
    "quadrilateral",
    "polygon",
    "strip",
    "tetrahedron",
    "pyramid",
    "prism",
    "hexahedron",
    "polyhedron",
]


class Outline(NamedTuple):
    """The dimension of a shape and its number of corners, which is None if every node is one."""

    dim: int
    corners: int | None


SHAPES: dict[Shape, Outline] = {
    "point": Outline(0, None),
    "line": Outline(1, 2),
    "polyline": Outline(1, None),
    "triangle": Outline(2, 3),
    "quadrilateral": Outline(2, 4),
    "polygon": Outline(2, None),
    "strip": Outline(2, None),
    "tetrahedron": Outline(3, 4),
    "pyramid": Outline(3, 5),
    "prism": Outline(3, 6),
    "hexahedron": Outline(3, 8),
    "polyhedron": Outline(3, None),
}

# By dimension.
SIMPLICES: tuple[Shape, ...] = ("point", "line", "triangle", "tetrahedron")

# For formats that give only a cell's dimension and its number of nodes.
SHAPES_BY_NODES: dict[int, dict[int, Shape]] = {
    1: {2: "line", 3: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    3: {
        **dict.fromkeys((4, 10), "tetrahedron"),
        **dict.fromkeys((5, 13, 14), "pyramid"),
        **dict.fromkeys((6, 12, 15, 18), "prism"),
        **dict.fromkeys((8, 20, 27), "hexahedron"),
    },
}

# VTK's cell types of each shape, of any order. The first is the usual linear one.
VTK_TYPES: dict[Shape, tuple[int, ...]] = {
    "point": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "polyline": (4,),
    "triangle": (5, 22, 34, 69, 76),
    "strip": (6,),
    "polygon": (7,),
    "quadrilateral": (9, 8, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (12, 11, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}


def fewest_nodes(shape: Shape) -> int:
    """The number of nodes without which there is no cell of this shape."""
    dim, corners = SHAPES[shape]
    return corners or dim + 1
