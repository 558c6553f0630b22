"""The derivatives of the values of a field along the axes.

A value is  push(edges) @ components,  and both factors depend on the coordinates xi of the unit
simplex, the first only in a curved cell. With the gradients G of those coordinates,

    d value / dx_j = sum_i G[i, j] (push @ d components / dxi_i + d push / dxi_i @ components).
"""

from math import factorial

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..._util.workers import run
from ...reference.exterior import Proxy, flux_signs, minors, subsets
from ...reference.frames import Frames
from ...reference.polynomials import derivative_matrices, tabulate_polynomials
from ..geometry.base import Geometry
from ..geometry.polynomial.cells import PolynomialGeometry
from .global_basis import PiecewiseForm

# The edges of a curved cell are differenced with this step, at up to so many points each way. That
# is exact for polynomial cells, and good to round-off on a sphere.
_STEP = 2.0**-8
_MOST_STEPS = 5
_NUMBERS_PER_CHUNK = 2**20


def gradients(form: PiecewiseForm, points: Array, cells: Array, workers: int) -> Array:
    """The derivatives (P, C, d) at points (P, d) in the given cells; NaN where that is -1."""
    basis = form.basis
    geometry = basis.geometry
    found = np.full((len(points), basis.value_size, geometry.d), np.nan, form.dtype)
    located = np.flatnonzero(cells >= 0)

    def job(part: slice) -> None:
        which = located[part]
        with np.errstate(invalid="ignore"):  # a point may be too far from its curved cell
            found[which] = _in_cells(form, points[which], cells[which])

    cost = basis.local.dense[..., 0].size * (geometry.n + 1)
    run(job, chunks(len(located), cost, _NUMBERS_PER_CHUNK), workers)
    return found


def _in_cells(form: PiecewiseForm, points: Array, cells: Array) -> Array:
    basis = form.basis
    geometry = basis.geometry
    shapes = basis.local
    barycentric = geometry.barycentric(geometry.wrapped(points, cells), cells)
    series = np.tensordot(form.local_coefficients(cells), shapes.dense, axes=(1, 2))
    polynomials = tabulate_polynomials(shapes.degree, barycentric)
    slopes = derivative_matrices(geometry.n, shapes.degree).swapaxes(1, 2) @ polynomials

    frames = basis.maps(barycentric[:, None], cells).frames
    push = frames.push(basis.k, basis.proxy)
    along_xi = np.einsum("cIp,iIp->icp", push, np.einsum("iap,paI->iIp", slopes, series))
    if not geometry.is_affine:
        components = np.einsum("ap,paI->Ip", polynomials, series)
        for i in range(geometry.n):
            bending = _edge_slopes(geometry, barycentric, cells, i)
            change = _push_slope(frames, bending, basis.k, basis.proxy)
            along_xi[i] += np.einsum("cIp,Ip->cp", change, components)
    return np.einsum("icp,ijp->pcj", along_xi, frames.gradients)


def _edge_slopes(geometry: Geometry, barycentric: Array, cells: Array, i: int) -> Array:
    """The derivatives (n, d, P) of the edges of the frames along xi_i, by central differences.

    With s steps each way, exact up to the degree 2 s, step t has the weight

        (-1)^(t+1) (s!)^2 / (t (s - t)! (s + t)!).
    """
    count = geometry.degree // 2 if isinstance(geometry, PolynomialGeometry) else _MOST_STEPS
    direction = np.zeros(geometry.n + 1)
    direction[[0, i + 1]] = -_STEP, _STEP
    slopes = np.zeros((geometry.n, geometry.d, len(cells)))
    for t in range(1, count + 1):
        ahead, behind = (
            geometry.maps((barycentric + step * direction)[:, None], cells).frames.edges
            for step in (t, -t)
        )
        weight = factorial(count) ** 2 / (t * factorial(count - t) * factorial(count + t))
        slopes += (-1) ** (t + 1) * weight / _STEP * (ahead - behind)
    return slopes


def _push_slope(frames: Frames, bending: Array, k: int, proxy: Proxy) -> Array:
    """The derivative (C, C_ref, P) of `Frames.push`, if that of the edges E is `bending`, E'.

    With the gradients G, for which G E^T = I:

        (log det)' = trace(E' G^T),    G' = -G E'^T G + G G^T E' (I - G^T E).
    """
    slopes = frames.gradients
    growth = np.einsum("ijp,ijp->p", bending, slopes)
    if k == frames.n:
        return -growth * frames.push(k, proxy)
    if proxy == "flux":
        turned = np.einsum("Ii,ijp->jIp", flux_signs(frames.n), bending) / frames.determinant
        return turned - growth * frames.push(k, proxy)

    tangential = np.einsum("ijp,ljp->ilp", bending, slopes)
    change = -np.einsum("lip,ljp->ijp", tangential, slopes)
    if frames.n < frames.d:
        normal = bending - np.einsum("ilp,ljp->ijp", tangential, frames.edges)
        change += np.einsum("iap,lap,ljp->ijp", slopes, slopes, normal, optimize=True)
    # A column of the push is a wedge product of gradients, so the product rule applies.
    push_slope = np.zeros_like(frames.push(k, proxy))
    for column, axes in enumerate(subsets(frames.n, k)):
        for axis in axes:
            factors = [change[i] if i == axis else slopes[i] for i in axes]
            push_slope[:, column] += minors(np.array(factors))
    return push_slope
