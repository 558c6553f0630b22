"""A projection as one sparse matrix: the sweep, for forms that are the columns of a matrix."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ...._linalg.sparse import block_rows
from ...._util.arrays import Array, Which
from ...._util.tolerances import MEMORY_CHUNK, chunks
from ...._util.workers import each
from .sources import NUMBERS_PER_SUPPORT
from .sweep import Plan
from .thin_faces import ThinStep

# From m, supports (M, k+1, m+1) and some m-faces to the weights (E M, K) of K forms.
SparseSource: TypeAlias = Callable[[int, Array, Which], sparse.csr_array]


def projection_matrix(plan: Plan, source: SparseSource, workers: int) -> sparse.csr_array:
    """The unknowns (dim, K) of the projections of K forms, by a plan that does not average."""
    topology = plan.basis.dofmap.topology
    known: dict[int, sparse.csr_array] = {}
    blocks = []
    for m, rule in plan.rules.items():
        runs = chunks(topology.count(m), NUMBERS_PER_SUPPORT * len(rule.supports), MEMORY_CHUNK)
        found = list(each(partial(_fit, plan, source, dict(known), m), runs, workers))
        blocks.append(sparse.vstack([unknowns for unknowns, _ in found], format="csr"))
        if m < topology.n:
            known[m] = sparse.vstack([kept for _, kept in found], format="csr")
    matrix = sparse.csr_array(sparse.vstack(blocks, format="csr"))
    for step in plan.thin_steps:
        runs = chunks(len(step.entities), NUMBERS_PER_SUPPORT * len(step.fit.places), MEMORY_CHUNK)
        changes = list(each(partial(_refit, plan, source, step, matrix), runs, workers))
        dofs = np.concatenate([dofs for dofs, _ in changes])
        placing = sparse.eye_array(matrix.shape[0], format="csc")[:, dofs]
        matrix = matrix + placing @ sparse.vstack([change for _, change in changes], format="csr")
    return sparse.csr_array(matrix)


def _fit(
    plan: Plan, source: SparseSource, known: dict[int, sparse.csr_array], m: int, faces: slice
) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    """The unknowns inside a run of m-faces, and what the faces above read of them."""
    topology = plan.basis.dofmap.topology
    rule = plan.rules[m]
    weights = source(m, rule.supports, faces)
    own_rows = np.arange(weights.shape[0]).reshape(-1, len(rule.supports))
    unknowns = block_rows(rule.from_weights, own_rows, weights.shape[0]) @ weights
    start = 0
    for j, below in known.items():
        per_face = below.shape[0] // topology.count(j)
        rows = topology.subentities(m, j, faces)[..., None] * per_face + np.arange(per_face)
        rows = rows.reshape(len(own_rows), -1)
        local = rule.from_boundary[:, start : start + rows.shape[1]]
        unknowns = unknowns + block_rows(local, rows, below.shape[0]) @ below
        start += rows.shape[1]
    if m == topology.n:
        return unknowns, None
    return unknowns, weights if rule.reads_weights else unknowns


def _refit(
    plan: Plan, source: SparseSource, step: ThinStep, matrix: sparse.csr_array, run: slice
) -> tuple[Array, sparse.csr_array]:
    """The unknowns that the fit on some thin faces changes, and the changes of their rows."""
    entities = step.entities[run]
    edges, dofs = step.edges_and_dofs(plan.basis, entities)
    weights = source(step.m, step.places, entities)
    # The fit is linear, so it is known from what it does to each unit vector.
    size = dofs.shape[1]
    units = np.eye(size + len(step.fit.places))[None].repeat(len(entities), axis=0)
    unit_unknowns = units[..., :size]
    responses = step.fit.fitted(edges, unit_unknowns, units[..., size:]) - unit_unknowns
    moves = responses.any(axis=(0, 1))
    blocks = responses[..., moves].transpose(0, 2, 1)
    own_rows = np.arange(weights.shape[0]).reshape(len(entities), -1)
    change = block_rows(blocks[..., :size], dofs, matrix.shape[0]) @ matrix
    change = change + block_rows(blocks[..., size:], own_rows, weights.shape[0]) @ weights
    return dofs[:, moves].ravel(), change
