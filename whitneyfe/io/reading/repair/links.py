"""From the periodic links of a file to the shifts of a mesh."""

import numpy as np

from ...._util.arrays import Array
from ....errors import Phrase, WhitneyError
from ....mesh.mesh import Mesh
from ..source import FileMesh, Link, damaged

# Links are translations, and two shifts are the same, to this fraction of their size.
SAME_SHIFT = 1e-6


def read_links(source: FileMesh) -> list[Link]:
    """The links of a file, which must have some."""
    links = [link for link in source.read_links() if len(link.pairs) or link.transform is not None]
    if not links:
        raise WhitneyError(
            "it has no periodic links, such as gmsh's $Periodic or Netgen's identifications",
            cure=Phrase(
                "read it without {}, and give mesh.periodic the shifts",
                command="read it without {}",
                periodic=True,
            ),
        )
    return links


def shifts_of(links: list[Link], points: Array) -> Array:
    """The shifts (L, d) of the links, the shortest first, since the others may be their sums."""
    shifts = np.array([_shift(link, points) for link in links])
    largest = shifts[np.arange(len(shifts)), np.abs(shifts).argmax(axis=1)]
    shifts = shifts * np.sign(largest)[:, None] + 0.0  # no negative zeros
    return shifts[np.argsort(np.linalg.norm(shifts, axis=1), kind="stable")]


def require_joined(mesh: Mesh, links: list[Link]) -> None:
    """Refuse links between vertices that the shifts do not join, as those of inner faces."""
    is_vertex = np.isin(np.arange(mesh.topology.point_count), mesh.cells)
    for link in links:
        pairs = link.pairs[is_vertex[link.pairs].all(axis=1)]
        ranks = mesh.topology.ranks(pairs)
        if len(apart := pairs[ranks[:, 0] != ranks[:, 1]]):
            raise WhitneyError(
                f"its {link.name} links the points {apart[0].tolist()}, which do not lie on "
                "opposite sides of the mesh; only boundaries can be joined"
            )


def _shift(link: Link, points: Array) -> Array:
    stated = None
    if link.transform is not None:
        if not np.abs(link.transform[:3, :3] - np.eye(3)).max() <= SAME_SHIFT:
            raise _no_translation(link)
        stated = link.transform[: points.shape[1], 3]
        if not len(link.pairs):
            return stated
    if ((link.pairs < 0) | (link.pairs >= len(points))).any():
        raise damaged(f"its {link.name} refers to a point that it lacks")
    steps = points[link.pairs[:, 1]] - points[link.pairs[:, 0]]
    shift: Array = np.median(steps, axis=0)
    allowed = SAME_SHIFT * np.linalg.norm(shift)
    if np.abs(steps - shift).max() > allowed:
        raise _no_translation(link)
    # The stated shift is free of the points' round-off, but gmsh does not scale it with them.
    if stated is not None and np.abs(stated - shift).max() <= allowed:
        return stated
    return shift


def _no_translation(link: Link) -> WhitneyError:
    return WhitneyError(
        f"its {link.name} is a rotation or another map that is no translation, and only "
        "translations are supported",
        cure=["mesh the whole domain", Phrase("read it without {}", periodic=True)],
    )
