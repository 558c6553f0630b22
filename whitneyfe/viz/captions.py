"""The title, the colour bar and the legend of a pyvista picture.

Lengths are in em, the height of a line of text. VTK takes places as shares of the viewport.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import matplotlib
import numpy as np
import pyvista

from .._util.arrays import Array
from .colors import INK, Scale

if TYPE_CHECKING:
    from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor

# VTK's own fonts have no Greek letters or mathematical signs.
_FONT = str(Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf")
_VTK_FONT_FILE = 4
# A text shrinks until it fits the picture with characters of this width.
_WIDE_CHARACTER = 0.56

# The empty border on every side.
_BORDER = 1

# The room that the title takes, its distance from the top, and the size of its letters.
_TITLE_ROOM = 2
_TITLE_DEPTH = 1.5
_TITLE_SIZE = 1.15

# The room that the bar takes with its texts, and the gap under it.
_BAR_ROOM = 4.0
_BAR_GAP = 0.5
# The bar's length, which is at most a share of the picture's width, and its thickness.
_BAR_LENGTH = 21
_BAR_SHARE = 0.76
_BAR_THICKNESS = 0.65
_BAR_COLORS = 256
# Heights within the bar's room, from the bottom up.
_NUMBER_HEIGHT = 0.55
_TICK_HEIGHT = 1.3
_BAR_HEIGHT = 1.45
_LABEL_HEIGHT = 2.95
_NUMBER_SIZE = 0.82
_TICK_SIZE = 0.4

_ENTRIES_PER_ROW = 5
# The room that a row of the legend takes, and the height of the lowest one.
_ROW_ROOM = 1.6
_ROW_HEIGHT = 1.3
# An entry is as wide as its characters, and its square with the gaps.
_CHARACTER = 0.55
_SQUARE = 2.4
# A row shrinks to at most this share of the picture's width.
_ROW_SHARE = 0.96


class Page(NamedTuple):
    """The viewport of a plotter: its width and height (2,), and one em, in pixels."""

    plotter: "pyvista.Plotter"
    pixels: Array
    em: float

    def write(self, text: str, position: tuple[float, float], size: float, color: str) -> None:
        """Centre a text at a place, with letters of `size` em."""
        actor = pyvista.Text(_literal(text))
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.SetPosition(*position)
        width, _ = self.plotter.renderer.GetSize()
        largest_that_fits = width / (_WIDE_CHARACTER * max(len(text), 1))
        font = actor.prop
        font.SetFontFamily(_VTK_FONT_FILE)
        font.SetFontFile(_FONT)
        font.SetFontSize(round(min(size * self.em, largest_that_fits)))
        font.SetColor(*pyvista.Color(color).float_rgb)
        font.SetBold(False)
        font.SetItalic(False)
        font.SetShadow(False)
        font.SetJustificationToCentered()
        font.SetVerticalJustificationToCentered()
        self.plotter.add_actor(actor, reset_camera=False, render=False, pickable=False)

    def across(self, length: float) -> float:
        """A length in em as a share of the width."""
        return length * self.em / self.pixels[0]

    def up(self, length: float) -> float:
        """A length in em as a share of the height."""
        return length * self.em / self.pixels[1]


class Bar(NamedTuple):
    """A scale, and the mapper of the object that it colours."""

    scale: Scale
    mapper: "pyvista.DataSetMapper"


class Captions:
    """What is written around a subject. The legend holds pairs of a text and a colour."""

    def __init__(self, title: str | None) -> None:
        self.title = title
        self.bar: Bar | None = None
        self.legend: list[tuple[str, str]] = []

    @property
    def below(self) -> float:
        """The room under the subject."""
        bar_room = 0.0 if self.bar is None else _BAR_ROOM
        return _BORDER + bar_room + _ROW_ROOM * len(self._rows())

    @property
    def above(self) -> float:
        """The room over the subject."""
        return _BORDER + (_TITLE_ROOM if self.title else 0)

    @property
    def margins(self) -> Array:
        """How much (2,) of the width and of the height is not for the subject."""
        return np.array([2 * _BORDER, self.below + self.above])

    def draw(self, page: Page) -> None:
        """Write them all."""
        rows = self._rows()
        if self.bar is not None:
            _draw_bar(page, self.bar, _BAR_GAP + _ROW_ROOM * len(rows))
        for number, row in enumerate(reversed(rows)):
            _draw_row(page, row, _ROW_HEIGHT + _ROW_ROOM * number)
        if self.title:
            page.write(str(self.title), (0.5, 1 - page.up(_TITLE_DEPTH)), _TITLE_SIZE, INK)

    def _rows(self) -> list[list[tuple[str, str]]]:
        starts = range(0, len(self.legend), _ENTRIES_PER_ROW)
        return [self.legend[start : start + _ENTRIES_PER_ROW] for start in starts]


def _draw_bar(page: Page, bar: Bar, bottom: float) -> None:
    scale = bar.scale
    length = min(_BAR_SHARE, page.across(_BAR_LENGTH))
    line = page.up(1)
    strip = _color_strip(page.plotter, bar)
    strip.SetPosition((1 - length) / 2, (bottom + _BAR_HEIGHT) * line)
    strip.SetPosition2(length, _BAR_THICKNESS * line)
    page.write(scale.label, (0.5, (bottom + _LABEL_HEIGHT) * line), 1, INK)
    ticks, texts = scale.ticks()
    places = 0.5 + length * (scale.fractions(ticks) - 0.5)
    for x, text in zip(places, texts, strict=True):
        page.write("|", (x, (bottom + _TICK_HEIGHT) * line), _TICK_SIZE, INK)
        page.write(text, (x, (bottom + _NUMBER_HEIGHT) * line), _NUMBER_SIZE, INK)


def _color_strip(plotter: "pyvista.Plotter", bar: Bar) -> "vtkScalarBarActor":
    """VTK's bar without its own texts, which it lets run into each other."""
    # pyvista merges the ranges of bars that have one title.
    key = bar.scale.label or " "
    while key in plotter.scalar_bars:
        key += " "
    strip = plotter.add_scalar_bar(
        key, mapper=bar.mapper, vertical=False, render=False, interactive=False
    )
    strip.SetTitle("")
    strip.SetDrawTickLabels(False)
    strip.SetDrawAnnotations(False)
    strip.SetTextPad(0)
    strip.SetBarRatio(1)
    strip.SetMaximumNumberOfColors(_BAR_COLORS)
    return strip


def _draw_row(page: Page, row: list[tuple[str, str]], height: float) -> None:
    widths = np.array([page.across(_CHARACTER * len(text) + _SQUARE) for text, _ in row])
    size = min(1.0, _ROW_SHARE / widths.sum())
    offsets = np.cumsum(widths) - widths / 2 - widths.sum() / 2
    for (text, color), x in zip(row, 0.5 + size * offsets, strict=True):
        page.write(f"\N{BLACK SQUARE} {text}", (x, page.up(height)), size, color)


def _literal(text: str) -> str:
    """Text in which VTK finds no formula, and no table: it takes a bar for a column's end."""
    return text.replace("|", "\N{DIVIDES}").replace("$", r"\$")
