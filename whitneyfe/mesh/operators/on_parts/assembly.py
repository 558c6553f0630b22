"""The former names of `operators.assembly`."""

from typing import Any

from .. import assembly
from .traces import require_trace as require_trace


def mass_matrix(basis: Any, faces: Any, coefficient: Any, degree: Any, workers: int) -> Any:
    """See `assembly.mass_matrix`."""
    return assembly.mass_matrix(basis, coefficient, degree, workers, faces)


def load_vector(basis: Any, faces: Any, f: Any, degree: Any, workers: int) -> Any:
    """See `assembly.load_vector_on`."""
    return assembly.load_vector_on(basis, f, degree, workers, faces)
