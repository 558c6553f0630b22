"""The space on one simplex of a saved field.

A trimmed space is saved by the name of its basis. Any other is saved as the values of its basis
forms at nodes, which do not depend on our choice of orthonormal polynomials.
"""

from math import comb

import numpy as np

from ..._util.arguments import as_integer
from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR
from ...element.families.full import FullSpace
from ...element.families.stored import StoredSpace as StoredSpace
from ...element.simplex import ReferenceSimplex
from ...element.spaces import MAX_R, FormSpace, TrimmedSpace, named_supports
from ...errors import WhitneyError
from ...reference.bases import unknown_supports
from ...reference.expansion import Expansion
from ...reference.polynomials import polynomial_count, tabulate_polynomials
from .npz import ANY_LENGTH, REAL_OR_COMPLEX, REALS, Archive, Header, entry

# The header's "basis" for a space whose basis forms are in the file.
STORED = "stored"
# The version of the format that holds a basis that is kept, or unknowns that a user named.
OWN_UNKNOWNS_VERSION = 3

# Stored values or weights agree with ours if they differ by this fraction of the largest.
AGREEMENT = 1e-11
# Supports or nodes determine a field if their matrix, with rows of length 1, has this condition
# number at most.
MAX_CONDITION = 1e10
# The highest degree of a stored basis, which may lie above its order r.
_MAX_DEGREE = 4 * MAX_R


def describe_element(
    space: FormSpace, on_mesh: bool, has_own_unknowns: bool = False
) -> tuple[Header, dict[str, Array]]:
    """The header entries and the arrays of a space on one simplex."""
    header: Header = {"n": space.simplex.n, "k": space.k, "r": space.r, "proxy": space.proxy}
    arrays = {"vertices": space.simplex.vertices}
    keeps_our_basis = type(space).tabulate is TrimmedSpace.tabulate
    if has_own_unknowns:
        named = named_supports(space)
        header |= {"keeps_basis": bool(space.keeps_basis), "dof_supports": named is not None}
        if named is not None:
            arrays["dof_supports"] = named
    if isinstance(space, TrimmedSpace) and keeps_our_basis and not has_own_unknowns:
        header["basis"] = space.basis
    elif on_mesh and space.is_trimmed and not has_own_unknowns:
        header["basis"] = "orthonormal"  # the unknowns are weights, whatever the basis
    else:
        forms = space.expansion
        # The supports of 0-forms have one vertex each.
        nodes = unknown_supports(forms.n, 0, forms.degree)[:, 0]
        header["basis"] = STORED
        header["degree"] = forms.degree
        arrays["basis_nodes"] = nodes
        arrays["basis_values"] = forms.tabulate(nodes)
        arrays["basis_polynomials"] = forms.dense
    return header, arrays


def read_element(archive: Archive) -> FormSpace:
    """The space on one simplex that `describe_element` wrote."""
    header = archive.header
    n = entry(header, "n", int)
    k = entry(header, "k", int)
    r = as_integer(entry(header, "r", int), "r", 1, MAX_R)
    proxy = entry(header, "proxy", str)
    basis = entry(header, "basis", str)
    simplex = ReferenceSimplex(n, archive.numbers("vertices", REALS, n + 1, ANY_LENGTH))
    if basis != STORED:
        return TrimmedSpace(simplex, k, r, basis, proxy)
    degree = as_integer(entry(header, "degree", int), "degree", r, _MAX_DEGREE)
    forms = _read_basis(archive, n, as_integer(k, "k", 0, n), degree)
    if entry(header, "version", int) >= OWN_UNKNOWNS_VERSION:
        supports = None
        if entry(header, "dof_supports", bool):
            supports = read_barycentric(archive, "dof_supports", forms.size, k + 1, n + 1)
        return StoredSpace(simplex, r, proxy, forms, entry(header, "keeps_basis", bool), supports)
    has_full_size = degree == r and forms.size == polynomial_count(n, r) * comb(n, k)
    if has_full_size and k > 0:
        full = FullSpace(simplex, k, r, proxy)
        if np.array_equal(full.expansion.dense, forms.dense):
            return full
    return StoredSpace(simplex, r, proxy, forms)


def _read_basis(archive: Archive, n: int, k: int, degree: int) -> Expansion:
    """The k-forms that have the stored values: the stored polynomials, if those still do."""
    node_count = polynomial_count(n, degree)
    components = comb(n, k)
    nodes = read_barycentric(archive, "basis_nodes", node_count, n + 1)
    values = archive.numbers("basis_values", REAL_OR_COMPLEX, node_count, ANY_LENGTH, components)
    form_count = values.shape[1]
    shape = (node_count, components, form_count)
    polynomials = archive.numbers("basis_polynomials", REAL_OR_COMPLEX, *shape)
    as_integer(form_count, "the number of basis forms", 1)

    forms = Expansion.from_dense(n, k, degree, np.array(polynomials))
    allowed = AGREEMENT * np.abs(values).max(axis=(0, 2), keepdims=True)  # for each form
    if np.all(np.abs(forms.tabulate(nodes) - values) <= allowed):
        return forms

    # Our polynomials p_j have changed, so interpolate: sum_j p_j(node i) c_j = value i.
    vandermonde = tabulate_polynomials(degree, nodes).T
    columns = values.transpose(0, 2, 1).reshape(node_count, -1)
    polynomials = solve_unisolvent(vandermonde, columns).reshape(shape)
    return Expansion.from_dense(n, k, degree, polynomials)


def read_barycentric(archive: Archive, name: str, *shape: int) -> Array:
    """A member with barycentric coordinates along its last axis."""
    points = archive.numbers(name, REALS, *shape)
    if points.min() >= -SOLVE_ERROR:
        sums = points.sum(axis=-1)
        if np.abs(sums - 1).max() <= SOLVE_ERROR:
            return points
    raise WhitneyError(f"the array {name!r} does not hold barycentric coordinates")


def solve_unisolvent(matrix: Array, right: Array) -> Array:
    """Solve a system with a row for each stored support or node, which must be well conditioned."""
    row_lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    has_zero_row = not row_lengths.all()
    if has_zero_row or np.linalg.cond(matrix / row_lengths) > MAX_CONDITION:
        raise WhitneyError("its supports or nodes do not determine the field")
    return np.linalg.solve(matrix, right)
