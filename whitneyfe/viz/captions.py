"""The title, the colour bar, the legend, the labels and the axis triad of a pyvista picture.

Lengths are in em, the height of a line of text. VTK takes places as fractions of the viewport.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import matplotlib
import numpy as np
import pyvista
from vtkmodules.vtkRenderingCore import vtkTextActor, vtkTextProperty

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
# The bar's length, which is at most a fraction of the picture's width, and its thickness.
_BAR_LENGTH = 21
_BAR_FRACTION = 0.76
_BAR_THICKNESS = 0.65
_BAR_COLORS = 256
# Heights within the bar's room, from the bottom up.
_NUMBER_HEIGHT = 0.55
_TICK_HEIGHT = 1.3
_BAR_HEIGHT = 1.45
_LABEL_HEIGHT = 2.95
_NUMBER_SIZE = 0.82
_TICK_SIZE = 0.4

# The side of the square that holds the triad, the colours of x, y and z, and their letters.
_TRIAD_SIDE = 4.8
_TRIAD_COLORS = ("#c0392b", "#2e8b57", "#2c5fa8")
_TRIAD_LETTER_SIZE = 0.8

# A row of the legend is at most this wide.
_ROW_WIDTH = 32
# The room that a row of the legend takes, and the height of the lowest one.
_ROW_ROOM = 1.6
_ROW_HEIGHT = 1.3
# An entry is as wide as its characters, and its square with the gaps.
_CHARACTER = 0.55
_SQUARE = 2.4
# A row shrinks to at most this fraction of the picture's width.
_ROW_FRACTION = 0.96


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
        _set_font(actor.prop, min(size * self.em, largest_that_fits), color)
        self.plotter.add_actor(actor, reset_camera=False, render=False, pickable=False)

    def tag(self, tag: "Tag") -> None:
        """Centre a text on a point of the subject, where it stays as the camera moves."""
        actor = vtkTextActor()
        actor.SetInput(_literal(tag.text))
        actor.GetPositionCoordinate().SetCoordinateSystemToWorld()
        actor.GetPositionCoordinate().SetValue(*tag.point)
        font = actor.GetTextProperty()
        _set_font(font, self.em, INK)
        if tag.is_boxed:
            font.SetBackgroundColor(1, 1, 1)
            font.SetBackgroundOpacity(0.9)
        self.plotter.add_actor(actor, reset_camera=False, render=False, pickable=False)

    def write_title(self, title: str) -> None:
        """Centre a text above the subject."""
        self.write(title, (0.5, 1 - self.up(_TITLE_DEPTH)), _TITLE_SIZE, INK)

    def across(self, length: float) -> float:
        """A length in em as a fraction of the width."""
        return length * self.em / self.pixels[0]

    def up(self, length: float) -> float:
        """A length in em as a fraction of the height."""
        return length * self.em / self.pixels[1]


def _set_font(font: vtkTextProperty, pixels: float, color: str) -> None:
    font.SetFontFamily(_VTK_FONT_FILE)
    font.SetFontFile(_FONT)
    font.SetFontSize(round(pixels))
    font.SetColor(*pyvista.Color(color).float_rgb)
    font.SetBold(False)
    font.SetItalic(False)
    font.SetShadow(False)
    font.SetJustificationToCentered()
    font.SetVerticalJustificationToCentered()


class Tag(NamedTuple):
    """A text at a point (3,) in true coordinates, perhaps on a white box."""

    text: str
    point: Array
    is_boxed: bool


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
        self.tags: list[Tag] = []
        self.has_triad = False

    @property
    def below(self) -> float:
        """The room under the subject."""
        bar_room = 0.0 if self.bar is None else _BAR_ROOM
        texts = _BORDER + bar_room + _ROW_ROOM * len(self._rows())
        return max(texts, _TRIAD_SIDE if self.has_triad else 0)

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
        # The bar and the legend are centred, and keep clear of the triad in the corner.
        free_fraction = 1 - 2 * page.across(_TRIAD_SIDE) if self.has_triad else _ROW_FRACTION
        if self.bar is not None:
            _draw_bar(page, self.bar, _BAR_GAP + _ROW_ROOM * len(rows), free_fraction)
        widest = max((page.across(sum(map(_entry_width, row))) for row in rows), default=1)
        for number, row in enumerate(reversed(rows)):
            _draw_row(page, row, _ROW_HEIGHT + _ROW_ROOM * number, min(1.0, free_fraction / widest))
        for tag in self.tags:
            page.tag(tag)
        if self.has_triad:
            _draw_triad(page)
        if self.title:
            page.write_title(str(self.title))

    def _rows(self) -> list[list[tuple[str, str]]]:
        rows: list[list[tuple[str, str]]] = []
        for entry in self.legend:
            if not rows or sum(map(_entry_width, [*rows[-1], entry])) > _ROW_WIDTH:
                rows.append([])
            rows[-1].append(entry)
        return rows


def _entry_width(entry: tuple[str, str]) -> float:
    text, _ = entry
    return _CHARACTER * len(text) + _SQUARE


def _draw_triad(page: Page) -> None:
    """Three arrows in the lower left corner, which turn with the camera."""
    x, y, z = _TRIAD_COLORS
    corner = (0, 0, min(1, page.across(_TRIAD_SIDE)), min(1, page.up(_TRIAD_SIDE)))
    triad = page.plotter.add_axes(
        interactive=False,
        viewport=corner,
        x_color=x,
        y_color=y,
        z_color=z,
        xlabel="x",
        ylabel="y",
        zlabel="z",
    )
    captions = (
        triad.GetXAxisCaptionActor2D(),
        triad.GetYAxisCaptionActor2D(),
        triad.GetZAxisCaptionActor2D(),
    )
    for caption, color in zip(captions, _TRIAD_COLORS, strict=True):
        caption.GetTextActor().SetTextScaleModeToNone()
        _set_font(caption.GetCaptionTextProperty(), _TRIAD_LETTER_SIZE * page.em, color)


def _draw_bar(page: Page, bar: Bar, bottom: float, free_fraction: float) -> None:
    scale = bar.scale
    length = min(_BAR_FRACTION, free_fraction - page.across(_BORDER), page.across(_BAR_LENGTH))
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


def _draw_row(page: Page, row: list[tuple[str, str]], height: float, size: float) -> None:
    widths = np.array([page.across(_entry_width(entry)) for entry in row])
    offsets = np.cumsum(widths) - widths / 2 - widths.sum() / 2
    for (text, color), x in zip(row, 0.5 + size * offsets, strict=True):
        page.write(f"\N{BLACK SQUARE} {text}", (x, page.up(height)), size, color)


def _literal(text: str) -> str:
    """Text in which VTK finds no formula, and no table: it takes a bar for a column's end."""
    return text.replace("|", "\N{DIVIDES}").replace("$", r"\$")
