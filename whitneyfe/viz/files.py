"""Picture files. Every picture can be saved in every format, whichever library drew it."""

from pathlib import Path

from PIL import Image

from .._util.arrays import Array


def save_pixels(pixels: Array, path: Path) -> None:
    """Write an image of bytes (height, width, 3 or 4), whose first row is the top."""
    Image.fromarray(pixels).save(path)
