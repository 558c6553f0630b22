"""What a picture shows of a field: a number, and perhaps a vector, at each point."""

from collections.abc import Callable

import numpy as np

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array
from ..element.callables import call_form
from ..element.fields import Field
from ..element.forms import as_form, needs_cells
from ..errors import Phrase, WhitneyError
from ..io.writing.grids import AnyField, mesh_of, padded, polynomial_degree
from ..mesh.mesh import geometry_of, parts_of
from ..mesh.operators.regional.cell_form import cell_form
from ..mesh.space import MeshSpace
from ..reference.exterior import flux_signs
from .options import Options, Part

_PARTS: dict[Part, Callable[[Array], Array]] = {
    "real": np.real,
    "imag": np.imag,
    "abs": np.abs,
    "phase": np.angle,
}

# A form that jumps between cells, or is singular on the boundary, is read this far inside: a
# fraction of the way to the centre of the cell.
_INSET = 1e-7
# A picture is smooth with this many parts across the mesh, and along an edge for each degree.
_PARTS_ACROSS = 120
_PARTS_PER_DEGREE = 6


class Quantity:
    """A field or its error, reduced as the options `error`, `component` and `part` ask.

    Attributes
    ----------
    is_vector : bool
        Whether the field has more than one component.
    is_signed : bool
        Whether the colours show one component, and not a length.
    label : str
        The text of the colour bar.
    cmap : str or None
        The colour map that this kind of quantity calls for, if any.
    """

    def __init__(self, field: AnyField, options: Options, name: str = "u") -> None:
        self.field = field
        self.mesh = mesh_of(field)
        self.geometry = geometry_of(self.mesh)
        self.exact = options.error
        self.component = _as_component(options.component, field.space.value_size)
        self.is_vector = field.space.value_size > 1
        self.is_signed = not self.is_vector or self.component is not None
        self._read_exact = None if self.exact is None else self._reader(self.exact)
        self.part = self._as_part(options.part)
        self.label = self._label(name)
        self.cmap = self._cmap()

    def _reader(self, exact: object) -> Callable[[Array, Array], Array]:
        """A function from points (P, d) and their cells to the values (P, C) of the exact form."""
        size = self.field.space.value_size
        if needs_cells(exact):
            by_region = cell_form(exact, parts_of(self.mesh).all_cells(), size)
            return lambda points, cells: by_region.columns(points, cells).T
        form = as_form(exact, size)
        return lambda points, _: np.column_stack(call_form(form, points, size))

    def _as_part(self, given: Part | None) -> Part:
        if given is None:
            return "real" if self.exact is None else "abs"
        part = as_choice(given, "part", list(_PARTS))
        if part == "phase" and not self.is_signed:
            raise WhitneyError(
                "a vector has no single phase", cure=Phrase("choose a {}", component=...)
            )
        return part

    def _label(self, name: str) -> str:
        is_difference = self.exact is not None
        if is_difference:
            name = f"{name} \N{MINUS SIGN} f"
        if self.component is not None:
            name = f"({name})" if is_difference else name
            name = f"{name}[{self.component}]"
        real_prefix = "Re" if self._is_complex() else ""
        prefix = {"real": real_prefix, "imag": "Im", "abs": "", "phase": "arg"}[self.part]
        if prefix:
            name = f"{prefix}({name})" if is_difference else f"{prefix} {name}"
        is_modulus = self.part == "abs" or not self.is_signed
        return f"|{name}|" if is_modulus else name

    def _is_complex(self) -> bool:
        """Only a call shows whether the exact form is complex."""
        first = np.zeros(1, dtype=int)
        return np.iscomplexobj(self._values(self.geometry.centres(first), first))

    def _cmap(self) -> str | None:
        if self.part == "phase":
            return "twilight"
        if self.part == "abs" and self.exact is not None:
            return "magma_r"
        return None

    @property
    def is_stepwise(self) -> bool:
        """Whether this is a density of the lowest order, which is constant in each cell."""
        space = self.field.space
        element = space.element if isinstance(space, MeshSpace) else space
        is_constant = element.is_trimmed and element.r == 1
        return self.exact is None and space.k == self.mesh.dim and is_constant

    @property
    def resolution(self) -> int:
        """Into how many parts an edge is worth cutting."""
        cells_across = len(self.mesh.cells) ** (1 / self.mesh.dim)
        return max(
            int(_PARTS_ACROSS / cells_across), _PARTS_PER_DEGREE * polynomial_degree(self.field)
        )

    def scalars(self, points: Array, cells: Array) -> Array:
        """The number (P,) that colours each point (P, d) of the given cells."""
        values = self._values(points, cells)
        take_part = _PARTS[self.part]
        if self.is_signed:
            return take_part(values[:, self.component or 0])
        return np.hypot.reduce(take_part(values), axis=1)

    def vectors(self, points: Array, cells: Array) -> Array:
        """The real vector (P, 3) at each point (P, d) of the given cells."""
        values = self._values(points, cells)
        space = self.field.space
        if space.k == 2 and space.proxy == "components":
            values = values @ flux_signs(3)
        return padded(values.imag if self.part == "imag" else values.real)

    def _values(self, points: Array, cells: Array) -> Array:
        """The field, less the exact form if there is one: (P, C)."""
        if self._read_exact is None:
            return self._field_values(points, cells)
        # The straight pieces of a picture miss curved cells by more than a small error.
        barycentric = self.geometry.clamped(points, cells)[:, None]
        barycentric += _INSET * (self.geometry.centre - barycentric)
        points = self.geometry.positions(barycentric, cells)[:, 0]
        values = self._field_values(points, cells)
        exact = self._read_exact(points, cells)
        exact = np.where(np.isfinite(exact), exact, np.nan)
        if self.geometry.is_embedded and self.is_vector:
            exact = self._tangential(exact, barycentric, cells)
        return values - exact

    def _field_values(self, points: Array, cells: Array) -> Array:
        field = self.field
        values = field(points) if isinstance(field, Field) else field(points, cells)
        return values.reshape(len(points), field.space.value_size)

    def _tangential(self, values: Array, barycentric: Array, cells: Array) -> Array:
        """The part of values (P, C) that counts in `error`: push(pull(values))."""
        space = self.field.space
        frames = self.geometry.maps(barycentric, cells).frames
        push = frames.push(space.k, space.proxy)
        pull = frames.pull(space.k, space.proxy)
        return np.einsum("irp,rjp,pj->pi", push, pull, values)


def _as_component(component: object, size: int) -> int | None:
    """The number of one of `size` components, which may be given by its axis."""
    if component is None:
        return None
    if isinstance(component, str):
        axes = list("xyz"[:size])
        return axes.index(as_choice(component, "component", axes))
    return as_integer(component, "component", 0, size - 1)
