"""Clipping straight supports by polynomial cells."""

from collections.abc import Iterator

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import MEMORY_CHUNK, chunks
from ....errors import Phrase, WhitneyError
from ....reference.clouds import cloud_size
from ..affine.clipping import Clipper
from ..pieces import MOST_DEGREES, Pieces
from .candidates import candidates_of, near_bent_cells
from .overlay import Overlay, support_cost
from .preimages import CLIPPING_ERROR

# A form of degree r magnifies an error of position about r^2 times, and r is not known here.
_GAIN = 20.0


class PolynomialClipper(Clipper):
    """A support that is clear of all bent cells is clipped as in a straight mesh."""

    def relative_error(self, k: int) -> float:
        """See `Clipper.relative_error`. The pieces of a segment meet exactly."""
        return CLIPPING_ERROR if k > 1 else 0.0

    def clip(self, vertices: Array, lumps: bool = False) -> Iterator[Pieces]:
        """See `Clipper.clip`."""
        if vertices.shape[1] == 1:
            yield from super().clip(vertices)
            return
        for run in self._runs(vertices):
            if batches := list(self._batches(vertices[run])):
                pieces = Pieces.joined(batches)
                yield pieces._replace(supports=pieces.supports + run.start)

    def _runs(self, vertices: Array) -> Iterator[slice]:
        """Runs of supports that are cut together. A large triangle may meet thousands of cells."""
        k = vertices.shape[1] - 1
        for run in chunks(len(vertices), support_cost(k), MEMORY_CHUNK):
            stops = [run.stop]
            if k > 1:
                numbers = candidates_of(self.locator, vertices[run]).numbers
                cost = cloud_size(self.geometry.n, MOST_DEGREES[min(k, 3)])
                firsts = [
                    numbers[pairs.start] for pairs in chunks(len(numbers), cost, MEMORY_CHUNK)
                ]
                stops = [*(run.start + np.unique(firsts)[1:]).tolist(), run.stop]
            yield from map(slice, [run.start, *stops], stops)

    def _batches(self, vertices: Array) -> Iterator[Pieces]:
        """The pieces of supports (S, k+1, d), in no order."""
        is_near = near_bent_cells(self.locator, vertices)
        clear = np.flatnonzero(~is_near)
        for pieces in super().clip(vertices[clear]):
            yield pieces._replace(supports=clear[pieces.supports])

        near = np.flatnonzero(is_near)
        near = near[np.isfinite(self.uncertain_fractions(vertices[near]))]  # a flat one is nowhere
        if len(near) == 0:
            return
        k = vertices.shape[1] - 1
        if k > 1 and self.geometry.n > 3:
            raise WhitneyError(
                f"beyond 3-D curved cells cut only segments, but the support "
                f"{vertices[near[0]].tolist()} comes near a curved cell",
                cure=Phrase(
                    "integrate over the mesh's own cells with faces=", command="leave out --curved"
                ),
            )
        overlay = Overlay(self.locator, k, vertices[near], _GAIN if k < 3 else 1.0)
        pieces = overlay.pieces(MOST_DEGREES[k])
        yield pieces._replace(supports=near[pieces.supports])
