"""Piecewise polynomials of ours as NGSolve's functions.

Constants on cells are the one thing that can be handed to NGSolve as an array, whatever its
numbering and its shape functions. So a polynomial goes there as its Bernstein coefficients.
"""

from collections.abc import Callable
from math import factorial, prod

import ngsolve
import numpy as np

from ..._util.arrays import Array
from ...reference.bernstein import bernstein_jets
from ...reference.lattice import multi_indices
from ...reference.quadrature import simplex_rule
from .._exchange.pairing import PairedCells, Pairing
from .cells import NGSolveCells


def piecewise_polynomial(
    cells: NGSolveCells,
    pairing: Pairing,
    degree: int,
    values: Callable[[PairedCells, Array], Array],
) -> ngsolve.CoefficientFunction:
    """The vector with these values (E, Q, C), which are polynomials on the unit simplex.

    It is zero in the cells that are not paired.
    """
    points, _ = simplex_rule(cells.n, 2 * degree + 1)
    inverse = np.linalg.pinv(bernstein_jets(degree, points)[0])
    batches = list(pairing.batches(len(points)))
    listed = np.concatenate([inverse @ values(batch, points) for batch in batches])
    controls = np.zeros((cells.count, *listed.shape[1:]), listed.dtype)
    controls[np.concatenate([batch.rows for batch in batches])] = listed
    constants = _constants(cells, controls.real)
    if np.iscomplexobj(controls):
        # NGSolve prints complaints unless it is told to evaluate both parts as real ones.
        constants = constants.real + 1j * _constants(cells, controls.imag).real
    return constants * _bernstein(cells.n, degree)


def _constants(cells: NGSolveCells, controls: Array) -> ngsolve.CoefficientFunction:
    """The matrix (C, B) that has the real `controls` (E, B, C) of each cell."""
    family = ngsolve.L2 if cells.kind == ngsolve.VOL else ngsolve.SurfaceL2
    _, count, size = controls.shape
    constants = ngsolve.GridFunction(family(cells.mesh, order=0) ** (size * count))
    constants.vec.FV().NumPy()[:] = controls.T.ravel()
    return constants.Reshape((size, count))


def _bernstein(n: int, p: int) -> ngsolve.CoefficientFunction:
    """The vector of all B_a = p! / a! lambda^a."""
    unit = ngsolve.specialcf.xref(n)
    others = [unit[axis] for axis in range(n)]
    coordinates = [1 - sum(others), *others]
    terms = []
    for exponents in multi_indices(n, p).tolist():
        factors = [x for x, power in zip(coordinates, exponents, strict=True) for _ in range(power)]
        terms.append(prod(factors, start=factorial(p) / prod(map(factorial, exponents))))
    return ngsolve.CoefficientFunction(tuple(terms))
