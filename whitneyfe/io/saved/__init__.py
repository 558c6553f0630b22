"""Saving a field with its space and mesh, and loading it back."""

import numpy as np

from ..._util.arrays import Array
from ...element.fields import Field
from ...element.spaces import has_own_unknowns
from ...errors import Phrase, WhitneyError
from ...mesh.field import MeshField
from ...mesh.space import MeshSpace
from ..atomic import PathLike, as_path, naming_file
from .meshes import describe_mesh, read_saved_mesh
from .npz import Archive, Header, damaged, entry, write_npz
from .shapes import SHAPED_VERSION, is_shaped, shape_entries
from .spaces import OWN_UNKNOWNS_VERSION, STORED, describe_element, read_element
from .unknowns import (
    describe_unknowns,
    describe_weights,
    has_chosen_unknowns,
    read_field,
    read_mesh_field,
)

FORMAT = "whitneyfe field"
# The highest version that is read. A file gets the lowest one that holds its field.
VERSION = OWN_UNKNOWNS_VERSION


def save(path: PathLike, field: Field | MeshField) -> None:
    """Write a field, with its space and mesh, to an .npz file that `load` reads back exactly.

    Parameters
    ----------
    path : str or path
        Used as given: no suffix is added. If writing fails, an older file stays whole.
    field : Field or MeshField
        The field to keep. Its `report` is not saved.

    Notes
    -----
    The data of a mesh may be numbers or text, but not other Python objects. The file is not
    compressed.

    Examples
    --------
    >>> u = wf.project(lambda x: (x[:, 1], 1), wf.Mesh.box(2, 2), k=1, r=2)
    >>> wf.save("u.npz", u)
    >>> np.array_equal(wf.load("u.npz").coefficients, u.coefficients)
    True
    """
    if isinstance(path, Field | MeshField):
        raise WhitneyError("the name of the file comes first: save(path, field)")
    if not isinstance(field, Field | MeshField):
        raise WhitneyError(
            f"save takes one Field or MeshField, not {type(field).__name__}; "
            "write exports several fields to one file"
        )
    if isinstance(field, MeshField):
        header, arrays = _describe_on_mesh(field.space)
    else:
        header, arrays = _describe_on_simplex(field)
    arrays["coefficients"] = field.coefficients
    version = _least_version(field.space) if isinstance(field, MeshField) else 1
    write_npz(path, {"format": FORMAT, "version": version, **header}, arrays)


def load(path: PathLike) -> Field | MeshField:
    """Read a field that `save` wrote. Nothing in the file is run, unpickled or imported.

    A field in a space of the user's own comes back as the same form in a built-in space. On a mesh
    that space has the same unknowns, also if the user kept a basis or named them.

    Parameters
    ----------
    path : str or path
        The name of the file.

    Returns
    -------
    Field or MeshField
        Whichever was saved, with the same coefficients, space and mesh.

    Notes
    -----
    Every array has a checksum. A file also counts as damaged if its points are off its sphere or
    miss their periodic partners, or if its curved cells are inverted or do not meet. One that was
    repacked by ``numpy.savez_compressed`` is read, unless it would unpack to more than 32 MiB plus
    100 times its size.

    If this release has another basis than the file, or orders or places the unknowns differently,
    the coefficients are converted, with a warning.

    Examples
    --------
    >>> wf.save("u.npz", wf.project(lambda x: 2 * x[:, 0], wf.Mesh.box(1, 4), k=0, r=1))
    >>> u = wf.load("u.npz")
    >>> u.mesh
    <Mesh: 4 cells of dimension 1, 5 points in 1-D>
    >>> u([0.3])
    array([0.6])
    """
    file = as_path(path)
    with naming_file("load", file):
        archive = Archive(file)
        _require_known(archive.header)
        try:
            # Absurd numbers in a file are damage, and must not turn into a field of NaN.
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return _read(archive)
        except (WhitneyError, ArithmeticError, np.linalg.LinAlgError) as error:
            raise damaged(error) from None


def _least_version(space: MeshSpace) -> int:
    if has_own_unknowns(space.element):
        return OWN_UNKNOWNS_VERSION
    return SHAPED_VERSION if is_shaped(space.mesh) or has_chosen_unknowns(space) else 1


def _describe_on_simplex(field: Field) -> tuple[Header, dict[str, Array]]:
    header, arrays = describe_element(field.space, on_mesh=False)
    header["kind"] = "simplex"
    if header["basis"] != STORED:
        arrays |= describe_weights(field)
    return header, arrays


def _describe_on_mesh(space: MeshSpace) -> tuple[Header, dict[str, Array]]:
    header, arrays = describe_element(space.element, True, has_own_unknowns(space.element))
    header["kind"] = "mesh"
    header["conforming"] = space.conforming
    mesh_header, mesh_arrays = describe_mesh(space.mesh)
    if _least_version(space) >= SHAPED_VERSION:
        header |= shape_entries(space.mesh)
    return header | mesh_header, arrays | mesh_arrays | describe_unknowns(space)


def _require_known(header: object) -> None:
    """Refuse a header of another format, or of a later version of this one."""
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise WhitneyError(
            "it is an archive without the header of a saved field, so it is damaged or ",
            Phrase(
                "whitneyfe.save did not write it; numpy.load reads other .npz files",
                command="whitneyfe did not write it",
            ),
        )
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise damaged("the header has no valid 'version'")
    if version > VERSION:
        raise WhitneyError(
            f"it has format version {version}, and this release reads up to version {VERSION}; "
            "upgrade whitneyfe"
        )


def _require_least_version(header: Header, space: MeshSpace) -> None:
    """A file of another version than `save` gives its space has lost something."""
    version = entry(header, "version", int)
    if version == OWN_UNKNOWNS_VERSION and not has_own_unknowns(space.element):
        raise WhitneyError("version 3 has keeps_basis or dof_supports, but this has neither")
    if version > _least_version(space):
        raise WhitneyError(
            "a mesh of version 2 has nodes, a radius or shifts, or else kept axes or a conforming "
            "stored basis, but this has none"
        )
    if version < _least_version(space):
        raise WhitneyError("in version 1 a stored basis cannot be conforming")


def _read(archive: Archive) -> Field | MeshField:
    kind = entry(archive.header, "kind", str)
    element = read_element(archive)
    if kind == "simplex":
        return read_field(archive, element)
    if kind != "mesh":
        raise WhitneyError("the header has no valid 'kind'")
    conforming = entry(archive.header, "conforming", bool)
    space = MeshSpace(read_saved_mesh(archive), element, conforming)
    _require_least_version(archive.header, space)
    return read_mesh_field(archive, space)
