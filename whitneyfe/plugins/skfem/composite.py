"""The parts of scikit-fem's composite, vector and discontinuous elements."""

from collections.abc import Iterable, Iterator
from copy import copy

import numpy as np
from skfem.element import Element, ElementComposite, ElementDG, ElementVector

from ..._util.arrays import Array

# scikit-fem's kinds of entity, in the order in which `get_dofs` reads an element's `dofnames`.
_ORDER_OF_NAMES = ("nodal", "facet", "edge", "interior")


def _entity_kinds(element: Element) -> list[str]:
    """The kind of each entity of the cell, in the order of the local functions."""
    cell = element.refdom
    counts = {"nodal": cell.nnodes, "edge": cell.nedges, "facet": cell.nfacets, "interior": 1}
    return [kind for kind, count in counts.items() for _ in range(count)]


def _unknowns_on(element: Element, kind: str) -> int:
    """How many unknowns an element has on one entity of a kind."""
    return getattr(element, f"{kind}_dofs")


def _owners(composite: ElementComposite, kinds: Iterable[str]) -> list[int]:
    """The factor that each unknown belongs to, on entities of these kinds one after the other."""
    owners = []
    for kind in kinds:
        for number, factor in enumerate(composite.elems):
            owners += [number] * _unknowns_on(factor, kind)
    return owners


def local_rows(element: Element) -> Array:
    """The numbers (N,) of the local functions."""
    return np.arange(sum(_unknowns_on(element, kind) for kind in _entity_kinds(element)))


def parts(element: Element, rows: Array) -> list[tuple[Element, Array]]:
    """The factors or components of an element, each with its part of the local `rows` (N,)."""
    if isinstance(element, ElementVector):
        return [(element.elem, rows[i :: element.dim]) for i in range(element.dim)]
    if isinstance(element, ElementComposite):
        owners = np.array(_owners(element, _entity_kinds(element)))
        return [(factor, rows[owners == i]) for i, factor in enumerate(element.elems)]
    return []


def leaves(element: Element, rows: Array) -> Iterator[tuple[Element, Array]]:
    """The plain elements inside any nesting, each with its part of the local `rows` (N,)."""
    inner = [(element.elem, rows)] if isinstance(element, ElementDG) else parts(element, rows)
    if not inner:
        yield element, rows
    for part, part_rows in inner:
        yield from leaves(part, part_rows)


def with_right_names(element: Element) -> Element:
    """The same element, with its `dofnames` in the order in which scikit-fem looks them up.

    A composite lists the names on edges before those on facets, but `get_dofs` reads facets first.
    Selecting by name then picks unknowns of the wrong factor.
    """
    if not isinstance(element, ElementComposite):
        return element
    names = [iter(with_right_names(factor).dofnames) for factor in element.elems]
    renamed = copy(element)
    # scikit-fem marks each name with its factor, counted from 1.
    renamed.dofnames = [f"{next(names[i])}^{i + 1}" for i in _owners(element, _ORDER_OF_NAMES)]
    return renamed
