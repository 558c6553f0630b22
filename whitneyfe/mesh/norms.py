"""Norms of fields on a mesh, and their distance to other forms."""

import math

import numpy as np

from ..element.arrays import as_choice, chunks
from ..element.callables import Form, require_form
from ..element.fields import NORMS, as_probes
from ..element.frames import Frames, triangular_factor
from ..element.integration import integrate_form
from ..element.lattice import multi_indices, place
from ..element.quadrature import simplex_rule
from ..element.search import best_direction
from ..element.supports import Supports, covectors
from ..errors import WhitneyError
from .field import MeshField
from .sampling import cell_sampler
from .workers import each

# Samples stay this far inside a cell, in barycentric terms, so that a form which jumps between
# cells is read on the right side.
_INSET = 1e-8


def size(field: MeshField, norm: str, workers: int) -> float:
    """The norm of a field."""
    return _measure(field, None, norm, 2 * field.space.basis.degree, workers)


def distance(
    field: MeshField,
    f: Form,
    norm: str,
    probes: Supports | None,
    degree: int | None,
    workers: int,
) -> float:
    """The norm of a field less a form; see `MeshField.error`."""
    require_form(f)
    if probes is None:
        default = 2 * field.space.basis.degree + 4
        return _measure(field, f, norm, default if degree is None else degree, workers)
    if norm != "zero":
        raise WhitneyError(f"on a mesh only norm='zero' takes probes, not {norm!r}")
    space, mesh = field.space, field.mesh
    checked = as_probes(probes, space.k, mesh.embedding_dim)
    ours = field.integrate(checked, workers=workers)
    if isinstance(f, MeshField) and (f.space.k, f.space.proxy) == (space.k, space.proxy):
        theirs = f.integrate(checked, workers=workers)
    elif space.needs_orientation:
        raise WhitneyError("probes cannot measure a flux or density on an embedded mesh; omit them")
    else:
        rows = covectors(checked.vertices, None, space.proxy)
        theirs = integrate_form(f, checked.vertices, rows, degree)
    return float((np.abs(ours - theirs) / checked.measures).max())


def _measure(field: MeshField, f: Form | None, norm: str, degree: int, workers: int) -> float:
    space, mesh, n = field.space, field.mesh, field.mesh.dim
    if as_choice(norm, "norm", NORMS) == "l2":
        points, shares = simplex_rule(n, degree)
    else:
        points = place(multi_indices(n, 2 * space.basis.degree + 2), "lobatto")
        if f is not None:
            points = points + _INSET * (1 - (n + 1) * points)
    table = space.basis.tabulate(points)
    theirs = None if f is None else cell_sampler(f, space, points)
    needs_direction = norm == "zero" and 0 < space.k < n

    def job(cells: slice) -> float:
        # A norm alone does not depend on the orientation, so it serves meshes that have none.
        frames = mesh.frames(cells) if theirs is None else space.frames(cells)
        push = frames.push(space.k, space.proxy).transpose(2, 1, 0)
        components = np.tensordot(field.local_coefficients(cells), table, axes=(1, 1))
        if theirs is not None:
            pull = frames.pull(space.k, space.proxy).transpose(2, 1, 0)
            components = components - theirs(cells) @ np.ascontiguousarray(pull)
        if needs_direction:
            flat = Frames(triangular_factor(frames.edges.transpose(2, 1, 0)).transpose(2, 1, 0))
            values = components @ flat.push(space.k, "components").transpose(2, 1, 0)
            return float(best_direction(values.reshape(-1, 1, values.shape[2]), n, space.k).max())
        parts = (components @ np.ascontiguousarray(push)).view(float)
        peak = max(parts.max(), -parts.min())
        unit = peak if peak > 1e100 or 0 < peak < 1e-100 else 1.0  # so that squares stay in range
        parts = parts if unit == 1 else parts / unit
        squares = np.einsum("eqc,eqc->eq", parts, parts)
        total = mesh.cell_measures[cells] @ squares @ shares if norm == "l2" else squares.max()
        return float(unit * np.sqrt(total))

    results = list(each(job, chunks(len(mesh.cells), len(points), 2**15), workers))
    return math.hypot(*results) if norm == "l2" else max(results)
