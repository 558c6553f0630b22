"""Which colour each support gets."""

from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import as_choice, as_numbers, as_vector
from .._util.arrays import Array
from ..element.projector import Projector
from ..element.supports import LatticeSupports, Redundant, SupportSet
from ..errors import WhitneyError
from ..mesh.space import MeshSpace
from ..reference import lattice
from .options import Options

_DIMENSIONS = ("at a vertex", "on an edge", "on a face", "inside")
_COLORS = ("weight", "residual", "measure", "face", "dimension", "minimal")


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
    shares = simplex.barycentric(supports.vertices.reshape(-1, simplex.embedding_dim))
    is_off = np.abs(shares) > 1e-9 + 64 * simplex.resolution
    return lattice.carriers(is_off.reshape(len(supports), supports.k + 1, -1))


def mark(supports: SupportSet, owner: object, options: Options) -> Marking:
    """The marking that `color` and `weights` ask for. `owner` is what the supports came from."""
    color = options.color
    if color is None:
        color = _usual_color(supports, owner, options)
    if color is None:
        return Marking(np.zeros(len(supports), dtype=int), names=("",))
    if not isinstance(color, str):
        return _numbers(as_vector(color, "color", len(supports), "support"), "value", options)
    if as_choice(color, "color", _COLORS) in ("weight", "residual"):
        return _numbers(_weights(supports, owner, options.weights, color), color, options)
    if options.weights is not None:
        raise WhitneyError(f"weights= goes with color='weight' or 'residual', not {color!r}")
    if color == "measure":
        return Marking(supports.measures, ("count", "length", "area", "volume")[supports.k])
    if color == "minimal":
        return Marking(_is_redundant(supports).astype(int), names=("minimal", "redundant"))
    if isinstance(owner, MeshSpace) and color == "dimension":
        sizes = [each * owner.mesh.topology.count(m) for m, (_, each) in owner.blocks.items()]
        return _by_dimension(np.repeat(list(owner.blocks), sizes), owner.mesh.dim)
    held = carriers(supports)
    if held is None:
        raise WhitneyError(
            f"color={color!r} needs supports in one simplex: use SupportSet(vertices, simplex)"
        )
    if color == "dimension":
        return _by_dimension(held.sum(axis=1) - 1, held.shape[1] - 1)
    keys = np.column_stack([held.sum(axis=1), ~held])
    faces, classes = np.unique(keys, axis=0, return_inverse=True)
    names = ("[" + " ".join(map(str, np.flatnonzero(face[1:] == 0))) + "]" for face in faces)
    return Marking(classes.ravel(), names=tuple(names))


def _usual_color(supports: SupportSet, owner: object, options: Options) -> str | None:
    if options.weights is not None:
        return "weight"
    if isinstance(supports, Redundant) and _is_redundant(supports).any():
        return "minimal"
    return "dimension" if supports.simplex is not None or isinstance(owner, MeshSpace) else None


def _by_dimension(dimensions: Array, n: int) -> Marking:
    return Marking(np.where(dimensions == n, 3, dimensions), names=_DIMENSIONS)


def _numbers(values: Array, label: str, options: Options) -> Marking:
    if np.iscomplexobj(values) or options.log:
        return Marking(np.abs(values), f"|{label}|")
    return Marking(values, label)


def _weights(supports: SupportSet, owner: object, given: Any, color: str) -> Array:
    if given is None:
        raise WhitneyError(f"color={color!r} needs weights=, a form or one number per support")
    if not callable(given):
        weights = as_vector(given, "weights", len(supports), "support")
    elif isinstance(owner, Projector):
        weights = owner.measure(given)
    elif isinstance(owner, MeshSpace) and owner.matches(getattr(given, "space", None)):
        weights = given.coefficients
    elif isinstance(owner, MeshSpace) and owner.needs_orientation:
        raise WhitneyError("on an embedded mesh, weights= must be numbers or a field of the space")
    else:
        proxy = owner.proxy if isinstance(owner, MeshSpace) else None
        weights = supports.integrate(given, None if hasattr(given, "space") else proxy)
    if color == "weight":
        return weights
    if not isinstance(owner, Projector):
        raise WhitneyError(
            "color='residual' needs the projector in place of its supports; "
            "or pass the numbers, as in color=u.report.residuals"
        )
    report = owner.fit(weights).report
    assert report is not None
    return as_numbers(report.residuals, "residuals")


def _is_redundant(supports: SupportSet) -> Array:
    """Which supports (M,) are not in the minimal set of their order."""
    if not isinstance(supports, LatticeSupports):
        raise WhitneyError("color='minimal' is for Minimal, Redundant and Uniform supports")
    minimal = lattice.minimal_lattice(supports.simplex.n, supports.k, supports.order)
    rows = np.sort(lattice.lattice_numbers(np.concatenate([minimal, supports.lattice])), axis=1)
    numbers = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return ~np.isin(numbers[len(minimal) :], numbers[: len(minimal)])
