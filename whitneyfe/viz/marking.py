"""Which colour each support or cell gets."""

from typing import Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_numbers, as_vector
from .._util.arrays import Array
from .._util.tolerances import HALF_DIGITS, LONG
from ..element.callables import Form
from ..element.projector import Projector
from ..element.supports import LatticeSupports, Redundant, SupportSet
from ..errors import Phrase, WhitneyError
from ..io.writing.groups import smallest_groups
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace, basis_of, dofmap_of
from ..reference import lattice
from .options import Options

Coloring: TypeAlias = Literal["weight", "residual", "measure", "face", "dimension", "minimal"]
# What a set of supports came from.
Owner: TypeAlias = Projector | MeshSpace | None

# By the dimension of a support, the name of its measure.
_MEASURES = ("count", "length", "area", "volume")
# By the dimension of the face that holds a support, its place; the last is for the cell itself.
_PLACES = ("at a vertex", "on an edge", "on a face", "inside")
_INSIDE = _PLACES.index("inside")


class Marking(NamedTuple):
    """A value (M,) for each support and its label; or a class (M,) for each, and their names."""

    values: Array
    label: str = ""
    names: tuple[str, ...] | None = None


def carriers(supports: SupportSet) -> Array | None:
    """A mask (M, n+1) of the vertices of the face that holds each support, in their simplex."""
    simplex = supports.simplex
    if simplex is None:
        return None
    barycentric = simplex.barycentric(supports.vertices.reshape(-1, simplex.embedding_dim))
    is_nonzero = np.abs(barycentric) > HALF_DIGITS + LONG * simplex.resolution
    return lattice.carriers(is_nonzero.reshape(len(supports), supports.k + 1, -1))


def mark_supports(supports: SupportSet, owner: Owner, options: Options) -> Marking:
    """The marking that the options `color` and `weights` ask for."""
    color = options.color
    if color is None:
        color = _usual_coloring(supports, owner, options)
    if color is None:
        return _all_alike(len(supports))
    if not isinstance(color, str):
        values = as_vector(color, "color", len(supports), "support")
        return _by_value(values, "value", options)
    coloring: Coloring = as_choice(color, "color", get_args(Coloring))
    if coloring in ("weight", "residual"):
        if options.weights is None:
            raise WhitneyError(
                Phrase(
                    "{} needs weights=, a form or one number per support",
                    command="{} has no numbers to show; --small-simplices draws the weights of a "
                    "saved field",
                    color=color,
                )
            )
        weights = _weights(supports, owner, options.weights)
        values = weights if coloring == "weight" else _residuals(owner, weights)
        return _by_value(values, coloring, options)
    if options.weights is not None:
        raise WhitneyError(f"weights= goes with color='weight' or 'residual', not {color!r}")
    if coloring == "measure":
        return Marking(supports.measures, _MEASURES[supports.k])
    if coloring == "minimal":
        return Marking(_is_redundant(supports).astype(int), names=("minimal", "redundant"))
    if coloring == "dimension" and isinstance(owner, MeshSpace):
        return _by_dimension(_face_dimensions(owner), owner.mesh.dim)
    faces = carriers(supports)
    if faces is None:
        raise WhitneyError(
            Phrase(
                "{} needs supports in one simplex: use SupportSet(vertices, simplex)",
                command="{} needs --supports",
                color=color,
            )
        )
    if coloring == "dimension":
        return _by_dimension(faces.sum(axis=1) - 1, faces.shape[1] - 1)
    return _by_face(faces)


def is_by_groups(mesh: Mesh, color: object) -> bool:
    """Whether `color` asks for the groups. Cell data of that name come first."""
    return isinstance(color, str) and color == "groups" and color not in mesh.cell_data


def group_numbers(mesh: Mesh, m: int) -> Array:
    """For each m-face, the place among the groups of the smallest that holds it, or -1."""
    if not mesh.groups:
        raise WhitneyError("the mesh has no groups to colour by")
    members = {}
    for number, group in enumerate(mesh.groups.values()):
        if group.dim == m:
            # Files also name what is no part of a cell, such as the centre of an arc.
            faces = mesh.topology.find(group.simplices)
            members[number] = faces[faces >= 0]
    return smallest_groups(mesh.topology.count(m), members, -1)


def mark_cells(mesh: Mesh, color: object) -> Marking:
    """The marking that `color` asks of a mesh; None marks all cells alike."""
    count = len(mesh.cells)
    if color is None:
        return _all_alike(count)
    if is_by_groups(mesh, color):
        return Marking(group_numbers(mesh, mesh.dim) + 1, names=("", *map(str, mesh.groups)))
    label = "value"
    if isinstance(color, str):
        known = {"measure": mesh.cell_measures, **mesh.cell_data}
        if color not in known:
            names = ", ".join(map(repr, dict.fromkeys(["groups", *known])))
            raise WhitneyError(f"must be one of {names}, not {color!r}", argument="color")
        label = color
        color = known[color]
    values = as_numbers(color, "color", real=True)
    if values.ndim == 2 and 1 < values.shape[1] == mesh.embedding_dim:
        return Marking(_for_cells(mesh, np.hypot.reduce(values, axis=1)), f"|{label}|")
    return Marking(_for_cells(mesh, values), label)


def _for_cells(mesh: Mesh, values: Array) -> Array:
    """A number for each cell, from one for each cell or else for each parent."""
    count = len(mesh.cells)
    if values.shape == (count,):
        return values
    or_parent = ""
    if mesh.parents is not None:
        parent_count = int(mesh.parents.max()) + 1
        if values.shape == (parent_count,):
            return values[mesh.parents]
        or_parent = f" or per parent, {parent_count},"
    raise WhitneyError(
        f"needs one number per cell, {count},{or_parent} not {values.shape}", argument="color"
    )


def _usual_coloring(supports: SupportSet, owner: Owner, options: Options) -> Coloring | None:
    if options.weights is not None:
        return "weight"
    if isinstance(supports, Redundant) and _is_redundant(supports).any():
        return "minimal"
    if supports.simplex is not None or isinstance(owner, MeshSpace):
        return "dimension"
    return None


def _all_alike(count: int) -> Marking:
    return Marking(np.zeros(count, dtype=int), names=("",))


def _by_value(values: Array, label: str, options: Options) -> Marking:
    if np.iscomplexobj(values) or options.log:
        return Marking(np.abs(values), f"|{label}|")
    return Marking(values, label)


def _by_dimension(dimensions: Array, n: int) -> Marking:
    return Marking(np.where(dimensions == n, _INSIDE, dimensions), names=_PLACES)


def _by_face(faces: Array) -> Marking:
    """A class for each distinct mask of vertices in `faces` (M, n+1), named like "[0 2]"."""
    # These keys sort the faces by dimension, and then lexicographically.
    keys = np.column_stack([faces.sum(axis=1), ~faces])
    _, firsts, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    names = [f"[{' '.join(map(str, np.flatnonzero(face)))}]" for face in faces[firsts]]
    return Marking(classes.ravel(), names=tuple(names))


def _face_dimensions(space: MeshSpace) -> Array:
    """For each unknown, the dimension of the face that it is inside."""
    blocks = dofmap_of(space).blocks
    sizes = [block.per_face * space.mesh.topology.count(m) for m, block in blocks.items()]
    return np.repeat(list(blocks), sizes)


def _weights(supports: SupportSet, owner: Owner, given: Form | ArrayLike) -> Array:
    """The weight (M,) on each support, given as numbers or as a form."""
    if not callable(given):
        return as_vector(given, "weights", len(supports), "support")
    if isinstance(owner, Projector):
        return owner.measure(given)
    if owner is None:
        return supports.integrate(given, None)
    if owner.matches(getattr(given, "space", None)):
        return cast(MeshField, given).coefficients
    if basis_of(owner).needs_orientation:
        raise WhitneyError("on an embedded mesh, weights= must be numbers or a field of the space")
    # A field knows what its values mean, and a bare callable is read in the space's proxy.
    proxy = None if hasattr(given, "space") else owner.proxy
    return supports.integrate(given, proxy)


def _residuals(owner: Owner, weights: Array) -> Array:
    if not isinstance(owner, Projector):
        raise WhitneyError(
            Phrase(
                "{} needs the projector in place of its supports; "
                "or pass the numbers, as in color=u.report.residuals",
                command="{} needs the data of a fit, which a file does not keep",
                color="residual",
            )
        )
    report = owner.fit(weights).report
    assert report is not None
    return as_numbers(report.residuals, "residuals")


def _is_redundant(supports: SupportSet) -> Array:
    """Which supports (M,) are not in the minimal set of their order."""
    if not isinstance(supports, LatticeSupports):
        raise WhitneyError(
            Phrase(
                "{} is for Minimal, Redundant and Uniform supports",
                command="{} is for minimal, redundant and uniform supports",
                color="minimal",
            )
        )
    minimal = lattice.minimal_lattice(supports.simplex.n, supports.k, supports.order)
    both = np.concatenate([minimal, supports.lattice])
    # Supports with the same vertices, in any order, get the same number.
    vertex_sets = np.sort(lattice.lattice_numbers(both), axis=1)
    _, numbers = np.unique(vertex_sets, axis=0, return_inverse=True)
    of_minimal, of_given = np.split(numbers.ravel(), [len(minimal)])
    return ~np.isin(of_given, of_minimal)
