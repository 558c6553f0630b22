"""The lattice points of all cells of a mesh, numbered so that neighbours share them."""

from math import comb

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...errors import Phrase, WhitneyError
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.topology.entities import Topology
from ...mesh.topology.groups import Group
from ...reference.exterior import permutation_signs
from ...reference.lattice import lattice_numbers, multi_indices
from .nodes import cell_pattern


class SharedNodes:
    """The points of a mesh, then the nodes of an `order` inside its edges, faces and cells.

    The two sides of a seam each have their own.
    """

    def __init__(self, mesh: Mesh, order: int) -> None:
        self._mesh = mesh
        self._order = order
        self._topology = Topology(mesh.cells, len(mesh.points))
        self._firsts = [0, len(mesh.points)]
        for m in range(1, mesh.dim + 1):
            inside = comb(order - 1, m)
            added = inside * self._topology.count(m) if inside else 0
            self._firsts.append(self._firsts[-1] + added)
        self._lattice = multi_indices(mesh.dim, order)
        self._of_cells = self.numbers(mesh.topology.cells, self._lattice)

    def numbers(self, simplices: Array, lattice: Array) -> Array:
        """The numbers (E, Q) of the nodes with multi-indices (Q, m+1) in rows of point numbers."""
        numbers = np.empty((len(simplices), len(lattice)), dtype=np.intp)
        if not len(simplices):
            return numbers
        for is_on_face in np.unique(lattice > 0, axis=0):
            inside = ((lattice > 0) == is_on_face).all(axis=1)
            indices = lattice[inside][:, is_on_face]
            numbers[:, inside] = self._inner_numbers(simplices[:, is_on_face], indices)
        return numbers

    def _inner_numbers(self, faces: Array, indices: Array) -> Array:
        """Like `numbers`, for nodes that are inside the faces."""
        m = faces.shape[1] - 1
        if m == 0:
            return faces
        entities = self._topology.find(faces)
        if (entities < 0).any():
            raise WhitneyError(
                f"a group holds the points {faces[np.argmin(entities)].tolist()}, which are no "
                "face of a cell, so its curved shape is unknown",
                cure=Phrase("pass subdivisions=1 for corners", command="write .vtu or .npz"),
            )
        # All cells around a face agree on the ascending order of its points.
        ascending = indices[:, np.argsort(faces, axis=1)]
        places = lattice_numbers(ascending - 1).T
        return self._firsts[m] + comb(self._order - 1, m) * entities[:, None] + places

    def points(self) -> Array:
        """The coordinates (P, d) of all nodes."""
        mesh = self._mesh
        geometry = geometry_of(mesh)
        barycentric = self._lattice / self._order
        points = np.empty((self._firsts[-1], mesh.embedding_dim))
        for part in chunks(len(mesh.cells), len(barycentric) * geometry.d):
            points[self._of_cells[part]] = geometry.positions(barycentric, part)
        points[: len(mesh.points)] = geometry.all_points
        return points

    def point_data(self) -> dict[str, Array]:
        """The mesh's point data at all nodes."""
        return {name: self._extended(array) for name, array in self._mesh.point_data.items()}

    def _extended(self, array: Array) -> Array:
        """Real and complex numbers are linear in each cell. Labels are the nearest vertex's."""
        cells = self._mesh.topology.cells
        extended = np.empty((self._firsts[-1], *array.shape[1:]), array.dtype)
        for numbers, index in zip(self._of_cells.T, self._lattice, strict=True):
            if array.dtype.kind in "fc":
                # A vertex off the node's face is left out, since its value may be NaN.
                barycentric = index[index > 0] / self._order
                extended[numbers] = np.tensordot(barycentric, array[cells[:, index > 0]], (0, 1))
            else:
                extended[numbers] = array[cells[:, index.argmax()]]
        extended[: len(array)] = array
        return extended

    def pieces(self, simplices: Array) -> Array:
        """The order^m straight simplices of each row (E, m+1), in turn and oriented like it."""
        m = simplices.shape[1] - 1
        if m == 0:
            return simplices
        # How a tetrahedron is cut depends on the order of its points, which a group may list anew.
        numbers = self.numbers(np.sort(simplices, axis=1), multi_indices(m, self._order))
        _, patterns = cell_pattern(m, self._order, False)
        is_mirrored = permutation_signs(simplices) < 0
        rows = np.arange(len(simplices))[:, None, None]
        return numbers[rows, patterns[is_mirrored.astype(np.intp)]].reshape(-1, m + 1)


def subdivided(mesh: Mesh, parts: int) -> Mesh:
    """Straight cells without seams that cut each edge into `parts`, with the groups and data."""
    nodes = SharedNodes(mesh, parts)
    each = parts**mesh.dim
    groups = {
        name: Group(nodes.pieces(group.simplices), group.tag) for name, group in mesh.groups.items()
    }
    return Mesh(
        nodes.points(),
        nodes.pieces(mesh.cells),
        groups=groups,
        point_data=nodes.point_data(),
        cell_data={name: np.repeat(array, each, axis=0) for name, array in mesh.cell_data.items()},
        check=False,
        keep_axes=True,
    )
