"""Where a projection gets its weights: from a callable, or from a field on the same cells."""

from concurrent.futures import Executor

import numpy as np

from ..._util.arrays import Array
from ...element.callables import Form
from ...reference.exterior import edge_vectors, minors, subsets
from ...reference.frames import ambient_pull
from .face_weights import FaceQuadrature
from .global_basis import GlobalBasis, PiecewiseForm
from .sweep import Weigher, Weights


def callable_weigher(
    f: Form, basis: GlobalBasis, m: int, quadrature: FaceQuadrature, executor: Executor | None
) -> Weigher:
    """The weights of a callable, in the proxy of `basis`, inside m-faces."""
    geometry = basis.geometry
    geometry.require_affine("projecting a callable")
    # What the threads share is built here, and a one-sided mesh is refused before any work.
    geometry.topology.entities(m)
    if basis.needs_orientation:
        geometry.orientation  # noqa: B018
    conormals = _mean_conormals(basis) if basis.needs_orientation and m < geometry.n else None

    def weigh(faces: slice) -> Weights:
        corners = geometry.corners(faces, m)
        if conormals is not None:
            pull = conormals[None, :, faces]
        elif basis.needs_orientation:
            pull = geometry.frames(faces, oriented=True).pull(basis.k, basis.proxy)
        else:
            pull = ambient_pull(corners[1:], basis.k, basis.proxy)
        if executor is None:
            return Weights(*quadrature.weights(f, corners, pull))
        return Weights(*executor.submit(quadrature.weights, f, corners, pull).result())

    return Weigher(weigh, quadrature.cost)


def _mean_conormals(basis: GlobalBasis) -> Array:
    """For the flux through each facet of an embedded mesh, the mean (d, F) over its cells."""
    topology = basis.geometry.topology
    n = topology.n
    unit_facets = np.eye(n + 1, n, -1)[np.array(subsets(n + 1, n))]
    pull = basis.geometry.frames(oriented=True).pull(basis.k, basis.proxy)
    by_side = np.einsum("If,Ice->cef", minors(edge_vectors(unit_facets)), pull)
    facets = topology.cell_entities(n - 1).ravel()
    sums = np.array([np.bincount(facets, component.ravel()) for component in by_side])
    return sums / topology.facet_valence()


def exact_weigher(form: PiecewiseForm, m: int, supports: Array, cost: int) -> Weigher:
    """For a field on the same cells: one matrix for each m-face of a cell, and no quadrature."""
    topology = form.basis.geometry.topology
    n = topology.n
    local_faces = np.eye(n + 1)[np.array(subsets(n + 1, m + 1))]
    matrices = [form.basis.local.weights(supports @ face) for face in local_faces]

    def weigh(faces: slice) -> Weights:
        cells, local_numbers = topology.owners(m, faces)
        coefficients = form.local_coefficients(cells)
        weights = np.empty((len(supports), len(cells)), form.dtype)
        for number, matrix in enumerate(matrices):
            chosen = local_numbers == number
            weights[:, chosen] = matrix @ coefficients[chosen].T
        return Weights(weights)

    return Weigher(weigh, cost)
