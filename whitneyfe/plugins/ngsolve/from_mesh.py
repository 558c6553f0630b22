"""An NGSolve mesh as one of ours."""

from collections.abc import Iterator
from contextlib import suppress

import ngsolve
import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...errors import WhitneyError, listing
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.topology.groups import Group, named_groups
from .._exchange.pairing import Pairing, are_straight, curved_nodes, unlike_cells
from .cells import NGSolveCells, elements

# What Netgen calls a region that nobody has named.
NO_NAMES = ("default", "")

# An identification is a translation if its pairs differ by one vector, up to this fraction of it.
_SAME_SHIFT = 1e-6
_WITHOUT_SEAMS = (
    "from_ngsolve_mesh(mesh, periodic=False) leaves the sides apart, and to_field takes that as "
    "mesh="
)


def from_ngsolve_mesh(mesh: ngsolve.Mesh, *, periodic: bool = True) -> Mesh:
    """An NGSolve mesh of simplices as a `Mesh`, with the same numbering and the same shape.

    Parameters
    ----------
    mesh : ngsolve.Mesh
        Lines, triangles or tetrahedra, or a surface. It may be curved by ``Curve``, by elements of
        the second order or by ``SetDeformation``, to degree 10.
    periodic : bool
        Whether to join the sides that it identifies. Those must differ by translations.

    Returns
    -------
    Mesh
        Its groups are the named regions of every dimension, with their indices as tags. Regions
        that share a name make one group, and each keeps one like "triangle 3". So do materials and
        boundaries without a name, if there are several.

    Examples
    --------
    >>> import ngsolve
    >>> from whitneyfe.plugins.ngsolve import from_ngsolve_mesh
    >>> mesh = from_ngsolve_mesh(ngsolve.Mesh(ngsolve.unit_square.GenerateMesh(maxh=0.5)))
    >>> list(mesh.groups)
    ['bottom', 'right', 'top', 'left']
    """
    cells = NGSolveCells(mesh)
    rows, _ = elements(mesh, cells.n)
    everywhere = np.arange(cells.count)
    order = np.roll(np.arange(cells.n + 1), 1)
    points = np.array(mesh.ngmesh.Coordinates()[: rows.max() + 1])
    if mesh.deformation is not None:
        points[rows[:, order]] = cells.positions(np.eye(cells.n + 1), everywhere)
    nodes = curved_nodes(cells, everywhere, order)
    entries = [entry for m in range(cells.n + 1) for entry in _regions(cells, m)]
    converted = Mesh(
        points,
        rows,
        groups=named_groups(entries, cells.n),
        nodes=None if are_straight(cells, nodes, points[rows]) else nodes,
        keep_axes=cells.n < cells.d,
        check=False,
    )
    _require_sound(converted)
    ranks = np.argsort(np.argsort(rows, axis=1), axis=1)
    pairing = Pairing(converted, everywhere, everywhere, ranks[:, order])
    if len(unlike := unlike_cells(cells, pairing)):
        raise WhitneyError(
            f"cells {listing(unlike)} of the NGSolve mesh are not polynomials of degree "
            f"{cells.degree}, so no Mesh has their shape; use Curve, or a deformation of one order"
        )
    return _joined(converted, mesh) if periodic else converted


def _require_sound(converted: Mesh) -> None:
    """Netgen's curved tetrahedra are often inverted at a corner, and NGSolve does not say so."""
    if len(converted.degenerate_cells) == 0 and len(inverted := converted.inverted_cells):
        raise WhitneyError(
            f"curved cells {listing(inverted)} of the NGSolve mesh are inverted: the Jacobian of "
            "each changes its sign, so no field is defined in all of it. Generate the mesh with a "
            "higher curvaturesafety, such as 3, or curve it to a lower degree"
        )
    converted.require_sound()


def restricted(mesh: Mesh, cells: Array) -> Mesh:
    """Some cells of a converted mesh, with all its points and what is left of its groups."""
    nodes = None if mesh.nodes is None else mesh.nodes[cells]
    part = mesh._with(cells=mesh.cells[cells], nodes=nodes, groups=None, shifts=None, check=False)
    groups = {}
    for name, (rows, tag) in mesh.groups.items():
        if (is_face := part.topology.find(rows) >= 0).any():
            groups[name] = Group(rows[is_face], tag)
    # A seam remains if the cells reach both of its sides.
    shifts = []
    for shift in geometry_of(mesh).shifts:
        with suppress(WhitneyError):
            part.periodic([shift])
            shifts.append(shift)
    part = part._with(groups=groups, check=False)
    return part.periodic(shifts) if shifts else part


def _regions(cells: NGSolveCells, m: int) -> Iterator[tuple[str | None, Group]]:
    """The groups of the elements of dimension m, each with its name if it has one."""
    rows, indices = elements(cells.mesh, m)
    names = dict(enumerate(cells.mesh.ngmesh.GetRegionNames(dim=m), 1))
    by_name: dict[str | None, list[Group]] = {}
    for index in np.unique(indices).tolist():
        name = names.get(index, "")
        region = Group(rows[indices == index], index)
        by_name.setdefault(None if name in NO_NAMES else name, []).append(region)

    unnamed = by_name.pop(None, [])
    if len(unnamed) > 1 and m >= cells.n - 1:
        yield from ((None, region) for region in unnamed)
    for shared_name, regions in by_name.items():
        if len(regions) == 1:
            yield shared_name, regions[0]
        else:
            yield shared_name, Group(np.concatenate([region.simplices for region in regions]))
            yield from ((None, region) for region in regions)


def _joined(converted: Mesh, mesh: ngsolve.Mesh) -> Mesh:
    """The mesh with the seams of NGSolve's periodic identifications."""
    listed = mesh.GetPeriodicNodePairs(ngsolve.VERTEX)
    links = np.array([(*pair, number) for pair, number in listed], dtype=np.intp).reshape(-1, 3)
    links = links[(links[:, :2] < len(converted.points)).all(axis=1)]
    if len(links) == 0:
        return converted
    steps = converted.points[links[:, 1]] - converted.points[links[:, 0]]
    shifts = np.array([_shift(steps[links[:, 2] == number]) for number in np.unique(links[:, 2])])
    try:
        # The shortest first, since the others may be their sums.
        joined = converted.periodic(shifts[np.argsort(np.abs(shifts).sum(axis=1), kind="stable")])
    except WhitneyError as error:
        raise WhitneyError(
            "the NGSolve mesh is periodic, but ", error, f". {_WITHOUT_SEAMS}"
        ) from None
    if not _joins_just(joined, links[:, :2]):
        raise WhitneyError(
            "the NGSolve mesh is periodic, but its identifications join other points than all "
            f"those of the boundary that differ by {shifts.tolist()}. {_WITHOUT_SEAMS}"
        )
    return joined


def _shift(steps: Array) -> Array:
    shift = np.median(steps, axis=0)
    if np.abs(steps - shift).max() > _SAME_SHIFT * np.linalg.norm(shift):
        raise WhitneyError(
            "the NGSolve mesh is periodic under a rotation or another map that is no translation. "
            + _WITHOUT_SEAMS
        )
    return shift


def _joins_just(mesh: Mesh, pairs: Array) -> bool:
    """Whether the vertices of a periodic mesh are the classes of points that `pairs` link."""
    count = len(mesh.points)
    ranks = mesh.topology.ranks(np.arange(count))
    class_count, _ = components(pairs[:, 0], pairs[:, 1], count)
    are_joined = (ranks[pairs[:, 0]] == ranks[pairs[:, 1]]).all()
    return bool(are_joined and class_count == len(np.unique(ranks)))
