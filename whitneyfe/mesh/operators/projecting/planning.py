"""How a projector of one simplex is applied over a mesh: face by face, or cell by cell."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...._util.arguments import as_numbers
from ...._util.arrays import Array
from ...._util.tolerances import HALF_DIGITS
from ....element.face_rule import FaceRule
from ....element.projector import Projector
from ....errors import WhitneyError
from ....reference.exterior import subsets
from ..global_basis import GlobalBasis
from .sweep import Plan
from .thin_faces import thin_steps

# A linear method of a user is compared with its matrix in about this many cells of each run.
_CHECKED_CELLS = 8


def plan_for(projector: Projector, basis: GlobalBasis, conforming: bool) -> Plan:
    """The plan that finds the unknowns of `basis`. It asks the projector what it can do."""
    projector._require_any_weights()
    unknowns = basis.unknowns
    has_traces = conforming and unknowns is not None and unknowns.is_continuous
    given = projector.face_rules() if has_traces else None
    averages = conforming and given is None
    care = "check" if averages else projector._thin_cell_care(by_faces=conforming)
    steps = list(thin_steps(basis, care, conforming))
    if given is not None:
        rules = _checked_rules(given, basis, f"{type(projector).__name__}.face_rules")
        return Plan(basis, rules, False, steps, care == "check")

    element = projector.space
    supports = element.local_supports(projector.supports)
    if unknowns is None:
        to_unknowns = np.eye(element.dim)
    else:
        to_unknowns = element.expansion.weights(unknowns.supports(unknowns.n))
    if projector._is_built_in and projector.is_linear:
        matrix, solve = to_unknowns @ projector.matrix, None
    else:  # the method comes between the weights and the matrix
        matrix, solve = to_unknowns, _cell_solver(projector, basis)
    rules = {basis.geometry.n: FaceRule(supports, matrix, np.zeros((len(matrix), 0)))}
    return Plan(basis, rules, averages, steps, care == "check", solve)


def _cell_solver(projector: Projector, basis: GlobalBasis) -> Callable[[Array, slice], Array]:
    """From the weights (M, E) in a run of cells to the projector's coefficients (N, E).

    A density or a flux changes its sign with the orientation of a cell. The projector gets it as
    it would be on its own simplex, so that a positive density is positive in every cell.
    """
    solve = partial(_solved, projector, projector.matrix if projector.is_linear else None)
    if basis.k < basis.geometry.n and basis.proxy != "flux":
        return lambda weights, cells: solve(weights)
    signs = basis.geometry.orientation * np.sign(projector.space.simplex.frames.determinant)
    return lambda weights, cells: solve(weights * signs[cells]) * signs[cells]


def _solved(projector: Projector, matrix: Array | None, weights: Array) -> Array:
    """By the `matrix` if there is one, and `solve` agrees with it on some of these very weights."""
    if matrix is None:
        return projector._solved(weights)
    sizes = np.abs(weights).max(axis=0)
    spread = np.linspace(0, len(sizes) - 1, _CHECKED_CELLS).astype(int)
    some = weights[:, np.unique([*spread, sizes.argmin(), sizes.argmax()])].real
    expected = matrix @ some
    gaps = np.abs(projector._solved(some) - expected).max(axis=0)
    if (gaps <= HALF_DIGITS * np.abs(expected).max(axis=0)).all():
        return matrix @ weights
    if np.iscomplexobj(weights):  # a linear method need not take complex weights
        return projector._solved(weights.real) + 1j * projector._solved(weights.imag)
    return projector._solved(weights)


def _checked_rules(given: list[FaceRule], basis: GlobalBasis, name: str) -> dict[int, FaceRule]:
    """By dimension, those of the rules that have something to do. A user may have written them."""
    assert basis.unknowns is not None
    dimensions = range(basis.k, basis.geometry.n + 1)
    if len(given) != len(dimensions) or not all(isinstance(rule, FaceRule) for rule in given):
        raise WhitneyError(
            f"{name} must return None, or a list with one FaceRule for each dimension of face from "
            f"{dimensions[0]} to {dimensions[-1]}"
        )
    if len({rule.reads_weights for rule in given if len(rule.supports)}) > 1:
        raise WhitneyError(f"{name} must give all its rules the same reads_weights")
    rules: dict[int, FaceRule] = {}
    for m, rule in zip(dimensions, given, strict=True):
        count = basis.unknowns.per_face.get(m, 0)
        if count == 0 and not (rule.reads_weights and len(rule.supports)):
            continue
        known = basis.unknowns.per_face
        if rule.reads_weights:
            known = {j: len(below.supports) for j, below in rules.items()}
        on_boundary = sum(len(subsets(m + 1, j + 1)) * known[j] for j in known if j < m)
        size = max(len(rule.supports), 1)
        shapes = (size, basis.k + 1, m + 1), (count, size), (count, on_boundary)
        arrays = [as_numbers(array, f"the result of {name}") for array in rule[:3]]
        for field, array, shape in zip(FaceRule._fields, arrays, shapes, strict=False):
            if array.shape != shape or not np.isfinite(array).all():
                raise WhitneyError(
                    f"{name}: for faces of dimension {m}, {field} must be finite and have shape "
                    f"{shape}, not {array.shape}"
                )
        rules[m] = FaceRule(arrays[0], arrays[1], arrays[2], rule.reads_weights)
    return rules
