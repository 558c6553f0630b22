"""The parts of scikit-fem's composite, vector and discontinuous elements."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from skfem.element import Element, ElementComposite, ElementDG, ElementVector

from ..._util.arrays import Array


def _entity_counts(element: Element) -> dict[str, int]:
    """How many entities of each kind the cell has, in the order of the local functions."""
    cell = element.refdom
    return {"nodal": cell.nnodes, "edge": cell.nedges, "facet": cell.nfacets, "interior": 1}


def local_rows(element: Element) -> Array:
    """The numbers (N,) of the local functions."""
    counts = _entity_counts(element).items()
    return np.arange(sum(count * getattr(element, f"{kind}_dofs") for kind, count in counts))


def parts(element: Element, rows: Array) -> list[tuple[Element, Array]]:
    """The factors or components of an element, each with its share of the local `rows` (N,)."""
    if isinstance(element, ElementVector):
        return [(element.elem, rows[i :: element.dim]) for i in range(element.dim)]
    if not isinstance(element, ElementComposite):
        return []
    owners = [
        number
        for kind, count in _entity_counts(element).items()
        for _ in range(count)
        for number, factor in enumerate(element.elems)
        for _ in range(getattr(factor, f"{kind}_dofs"))
    ]
    return [(factor, rows[np.equal(owners, i)]) for i, factor in enumerate(element.elems)]


def leaves(element: Element, rows: Array) -> Iterator[tuple[Element, Array]]:
    """The plain elements inside any nesting, each with its share of the local `rows` (N,)."""
    inner = [(element.elem, rows)] if isinstance(element, ElementDG) else parts(element, rows)
    if not inner:
        yield element, rows
    for part in inner:
        yield from leaves(*part)


def with_right_names(element: Element) -> Element:
    """The same element, with its `dofnames` in the order in which scikit-fem looks them up.

    A composite lists the names on edges before those on facets, but `get_dofs` reads facets first.
    Selecting by name then picks unknowns of the wrong factor.
    """
    if not isinstance(element, ElementComposite):
        return element
    names = [iter(with_right_names(factor).dofnames) for factor in element.elems]
    mended = copy(element)
    mended.dofnames = [
        f"{next(names[i])}^{i + 1}"
        for kind in ("nodal", "facet", "edge", "interior")
        for i, factor in enumerate(element.elems)
        for _ in range(getattr(factor, f"{kind}_dofs"))
    ]
    return mended
