"""The derivatives of the values of a field along the axes.

A value is  push(edges) @ components,  and both factors depend on the coordinates xi of the unit
simplex, the first only in a curved cell. With the gradients G of those coordinates,

    d value / dx_j = sum_i G[i, j] (push @ d components / dxi_i + d push / dxi_i @ components).
"""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ..._util.workers import run
from ...reference.exterior import Proxy, flux_signs, minors, subsets
from ...reference.frames import Frames
from ...reference.polynomials import derivative_matrices, tabulate_polynomials
from .global_basis import PiecewiseForm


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
    run(job, chunks(len(located), cost, MEMORY_CHUNK), workers)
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
    if geometry.is_bent[cells].any():
        components = np.einsum("ap,paI->Ip", polynomials, series)
        for i, edge_slopes in enumerate(geometry.hessians(barycentric, cells)):
            change = _push_slope(frames, edge_slopes, basis.k, basis.proxy)
            along_xi[i] += np.einsum("cIp,Ip->cp", change, components)
    return np.einsum("icp,ijp->pcj", along_xi, frames.gradients)


def _push_slope(frames: Frames, edge_slopes: Array, k: int, proxy: Proxy) -> Array:
    """The derivative (C, C_ref, P) of `Frames.push`, if that of the edges E is E'.

    With the gradients G, for which G E^T = I:

        (log det)' = trace(E' G^T),    G' = -G E'^T G + G G^T E' (I - G^T E).
    """
    slopes = frames.gradients
    growth = np.einsum("ijp,ijp->p", edge_slopes, slopes)
    if k == frames.n:
        return -growth * frames.push(k, proxy)
    if proxy == "flux":
        turned = np.einsum("Ii,ijp->jIp", flux_signs(frames.n), edge_slopes) / frames.determinant
        return turned - growth * frames.push(k, proxy)

    tangential = np.einsum("ijp,ljp->ilp", edge_slopes, slopes)
    change = -np.einsum("lip,ljp->ijp", tangential, slopes)
    if frames.n < frames.d:
        normal = edge_slopes - np.einsum("ilp,ljp->ijp", tangential, frames.edges)
        change += np.einsum("iap,lap,ljp->ijp", slopes, slopes, normal, optimize=True)
    # A column of the push is a wedge product of gradients, so the product rule applies.
    push_slope = np.zeros_like(frames.push(k, proxy))
    for column, axes in enumerate(subsets(frames.n, k)):
        for axis in axes:
            factors = [change[i] if i == axis else slopes[i] for i in axes]
            push_slope[:, column] += minors(np.array(factors))
    return push_slope
