"""The former names of `operators.assembly`."""

from importlib import import_module
from typing import Any

from .traces import require_trace as require_trace


def mass_matrix(basis: Any, faces: Any, coefficient: Any, degree: Any, workers: int) -> Any:
    """See `assembly.mass_matrix`."""
    return import_module("whitneyfe.mesh.operators.assembly").mass_matrix(
        basis, coefficient, degree, workers, faces
    )


def load_vector(basis: Any, faces: Any, f: Any, degree: Any, workers: int) -> Any:
    """See `assembly.load_vector_on`."""
    return import_module("whitneyfe.mesh.operators.assembly").load_vector_on(
        basis, f, degree, workers, faces
    )
