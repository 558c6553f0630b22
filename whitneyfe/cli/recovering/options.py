"""Options that the commands on data share."""

from typing import Annotated, Any, NamedTuple

from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ..options import number_or_word, of_data, of_method

At = Annotated[
    list[str] | None,
    of_data(
        "One time or layer of a netCDF variable, from 0; time=-1 is the last. Repeatable.",
        "--at",
        metavar="DIMENSION=INDEX",
    ),
]
RegionNames = Annotated[
    list[str] | None,
    of_method(
        "The materials, whose borders no fit crosses: cell data, or a group. Repeatable.",
        "--regions",
        metavar="NAME",
    ),
]


class TableFormat(NamedTuple):
    """The flags for what a table leaves in doubt."""

    first_point: Annotated[
        int | None,
        of_data(
            "Whether the table counts points and cells from 0 or 1.", min=0, max=1, metavar="N"
        ),
    ] = None
    encoding: Annotated[
        str | None, of_data("The table's encoding, such as cp1252, where in doubt.", metavar="NAME")
    ] = None
    decimal: Annotated[
        str | None, of_data("The table's decimal mark, . or , where in doubt.", metavar="MARK")
    ] = None


class Fitting(NamedTuple):
    """The flags of a least-squares fit."""

    outside: Annotated[
        str, of_data("What lies outside the mesh: raise an error, or ignore it.", metavar="CHOICE")
    ] = "raise"
    tolerance: Annotated[
        float,
        of_data("A distance by which rounded coordinates may miss the mesh.", metavar="LENGTH"),
    ] = 0.0
    smoothing: Annotated[
        str,
        of_method(
            "auto, or a weight such as 0.01: damps noise, and fills cells that have too few data.",
            metavar="NUMBER|auto",
        ),
    ] = "0"
    penalty: Annotated[
        str,
        of_method(
            "What smoothing keeps small: slope, or curvature for scattered data.", metavar="KIND"
        ),
    ] = "slope"
    closed: Annotated[
        bool, of_method("Demand no curl (Nedelec), or no divergence (Raviart-Thomas).", "--closed")
    ] = False

    def keywords(self) -> dict[str, Any]:
        """The same as arguments of `fit` or `fit_values`, which check them."""
        smoothing = number_or_word(self.smoothing, float, "auto", "--smoothing")
        return self._asdict() | {"smoothing": smoothing}


def indices_of(entries: list[str] | None) -> dict[str, int]:
    """The indices of --at, by the name of their dimension."""
    indices = {}
    for entry in entries or []:
        name, _, index = entry.rpartition("=")
        name = name.strip()
        if not name or not index.strip().removeprefix("-").isdecimal():
            raise WhitneyError(f"--at takes DIMENSION=INDEX, such as time=-1, not {entry!r}")
        if name in indices:
            raise WhitneyError(f"--at gives {name!r} twice; without it, all of them are taken")
        indices[name] = int(index)
    return indices


def regions_of(names: list[str] | None, mesh: Mesh) -> str | list[str] | None:
    """The names of --regions, as `from_fluxes` takes them."""
    if not names:
        return None
    if len(names) == 1 and names[0] in mesh.cell_data:
        return names[0]
    if unknown := [name for name in names if name not in mesh.groups]:
        raise WhitneyError(
            f"--regions takes groups, or the name of one array of cell data, but not "
            f"{unknown[0]!r}; the groups are {list(mesh.groups)}, and the cell data "
            f"{list(mesh.cell_data)}"
        )
    return list(dict.fromkeys(names))
