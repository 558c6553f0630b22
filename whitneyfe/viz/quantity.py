"""What a picture shows of a field: a number, and perhaps a vector, at each point."""

from collections.abc import Callable

import numpy as np

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array
from ..element.callables import call_form, require_form
from ..element.fields import Field
from ..errors import WhitneyError
from ..io.writing.grids import AnyField, degree_of, mesh_of, padded
from ..reference.exterior import flux_signs
from .options import Options

_PARTS: dict[str, Callable[[Array], Array]] = {
    "real": np.real,
    "imag": np.imag,
    "abs": np.abs,
    "phase": np.angle,
}

# A form that jumps between cells, or is singular on the boundary, is read this far inside.
_INSET = 1e-7


class Quantity:
    """A field or its error, reduced as the options `error`, `component` and `part` ask."""

    def __init__(self, field: AnyField, options: Options, name: str = "u") -> None:
        self.field, self.mesh, self.exact = field, mesh_of(field), options.error
        size = field.space.value_size
        self.component = options.component
        if isinstance(self.component, str):
            self.component = "xyz".index(as_choice(self.component, "component", list("xyz"[:size])))
        if self.component is not None:
            self.component = as_integer(self.component, "component", 0, size - 1)
        self.is_vector = size > 1
        self.is_signed = not self.is_vector or self.component is not None
        if self.exact is not None:
            require_form(self.exact)
            name = f"{name} \N{MINUS SIGN} f"
        usual = "real" if self.exact is None else "abs"
        self.part = as_choice(usual if options.part is None else options.part, "part", [*_PARTS])
        if self.part == "phase" and not self.is_signed:
            raise WhitneyError("a vector has no single phase; choose a component=")
        self.label = self._label(name)
        self.cmap = "twilight" if self.part == "phase" else None
        if self.exact is not None and self.part == "abs":
            self.cmap = "magma_r"

    def _label(self, name: str) -> str:
        if self.component is not None:
            name = f"({name})[{self.component}]" if " " in name else f"{name}[{self.component}]"
        first = self.mesh.points[self.mesh.cells[0]].mean(axis=0, keepdims=True)
        is_complex = np.iscomplexobj(self._values(first, np.zeros(1, dtype=int)))
        prefix = {"real": "Re" if is_complex else "", "imag": "Im", "phase": "arg"}.get(self.part)
        if prefix:
            name = f"{prefix}({name})" if " " in name else f"{prefix} {name}"
        return name if self.is_signed and self.part != "abs" else f"|{name}|"

    @property
    def is_stepwise(self) -> bool:
        """Whether this is a density of the lowest order, which is constant in each cell."""
        return self.exact is None and (self.field.space.k, self.field.space.r) == (self.mesh.dim, 1)

    @property
    def resolution(self) -> int:
        """Into how many parts an edge is worth cutting."""
        coarse = int(120 / len(self.mesh.cells) ** (1 / self.mesh.dim))
        return max(coarse, 6 * degree_of(self.field))

    def _values(self, points: Array, cells: Array) -> Array:
        field, mesh, space = self.field, self.mesh, self.field.space
        if self.exact is not None:
            points = points + _INSET * (mesh.points[mesh.cells[cells]].mean(axis=1) - points)
        values = field(points) if isinstance(field, Field) else field(points, cells)
        values = values.reshape(len(points), space.value_size)
        if self.exact is None:
            return values
        exact = np.column_stack(call_form(self.exact, points, space.value_size))
        exact = np.where(np.isfinite(exact), exact, np.nan)
        if mesh.dim < mesh.embedding_dim and self.is_vector:
            # Only the tangential part counts, as in `error`.
            frames = mesh.frames(cells)
            maps = frames.push(space.k, space.proxy), frames.pull(space.k, space.proxy)
            exact = np.einsum("irp,rjp,pj->pi", *maps, exact)
        return values - exact

    def scalars(self, points: Array, cells: Array) -> Array:
        """The number (P,) that colours each point (P, d) of the given cells."""
        values = self._values(points, cells)
        if self.is_signed:
            return _PARTS[self.part](values[:, self.component or 0])
        return np.hypot.reduce(_PARTS[self.part](values), axis=1)

    def vectors(self, points: Array, cells: Array) -> Array:
        """The real vector (P, 3) at each point (P, d) of the given cells."""
        values, space = self._values(points, cells), self.field.space
        if space.k == 2 and space.proxy == "components":
            values = values @ flux_signs(3)
        return padded(values.imag if self.part == "imag" else values.real)
