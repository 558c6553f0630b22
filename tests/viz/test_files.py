import base64
import re
from io import BytesIO
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import whitneyfe as wf

SIZE = (241, 203)
RASTERS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
}
ENDINGS = [*RASTERS, ".pdf", ".svg"]
SVG = "{http://www.w3.org/2000/svg}"


def pixels(file):
    with Image.open(file) as image:
        return np.asarray(image.convert("RGB"), dtype=float)


def require_pdf(path, png, rendered):
    data = path.read_bytes()
    assert data.startswith(b"%PDF") and data.rstrip().endswith(b"%%EOF")
    height, width, _ = pixels(png).shape
    page = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", data)
    assert float(page[1]) / float(page[2]) == pytest.approx(width / height)
    assert (b"/Subtype /Image" in data) == rendered
    if rendered:
        assert re.search(rb"/Width %d\s+/Height %d\s" % (width, height), data)


def require_svg(path, png, rendered):
    root = ElementTree.parse(path).getroot()
    assert root.tag == f"{SVG}svg"
    images = list(root.iter(f"{SVG}image"))
    if not rendered:
        assert not images and list(root.iter(f"{SVG}path"))
        return
    (image,) = images
    encoded = image.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
    embedded = pixels(BytesIO(base64.b64decode(encoded)))
    is_flipped = "scale(1 -1)" in image.get("transform", "")
    assert np.array_equal(embedded[::-1] if is_flipped else embedded, pixels(png))


def require_raster(path, png):
    with Image.open(path) as image:
        assert image.format == RASTERS[path.suffix.lower()]
    difference = np.abs(pixels(path) - pixels(png)).mean()
    assert difference < 5 if image.format == "JPEG" else difference == 0


def require_every_format(save, folder, rendered):
    """Each file has the format of its ending, and shows what the PNG does."""
    png = folder / "a.png"
    for ending in ENDINGS:
        save(folder / f"a{ending}")
    for ending in RASTERS:
        require_raster(folder / f"a{ending}", png)
    require_pdf(folder / "a.pdf", png, rendered)
    require_svg(folder / "a.svg", png, rendered)
    assert len(list(folder.glob("a.*"))) == len(ENDINGS)
    assert pixels(png).std() > 10


@pytest.mark.parametrize("n", [1, 2])
def test_plot_writes_every_format(draw, tmp_path, n):
    u = wf.project(lambda x: x.sum(axis=1), wf.Mesh.box(n, 1), k=0, r=1)
    require_every_format(lambda path: draw(u, screenshot=path, size=SIZE), tmp_path, n > 1)


def test_plot_convergence_writes_every_format(tmp_path):
    def save(path):
        wf.plot_convergence([1, 2], [0.1, 0.001], screenshot=path, size=(500, 400))

    require_every_format(save, tmp_path, rendered=False)


@pytest.mark.parametrize("arguments", ["project m.vtu -k 0 --field y", "show m.vtu --size 241 203"])
def test_the_command_writes_every_format(draw, command, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    wf.write("m.vtu", wf.Mesh.box(2, 1))

    def save(path):
        assert command(*arguments.split(), "--png", path)[0] == 0

    require_every_format(save, tmp_path, rendered=True)


def test_all_refuse_another_ending_alike(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    message = f"cannot save a picture as a.gif: use one of {', '.join(ENDINGS)}"
    for n in 1, 2:
        with pytest.raises(wf.WhitneyError, match=message):
            wf.plot(wf.Mesh.box(n, 1), screenshot="a.gif")
    with pytest.raises(wf.WhitneyError, match=message):
        wf.plot_convergence([1], [1], screenshot="a.gif")
    result = command("project", "m.vtu", "-k", 0, "--field", "x", "--png", "a.gif")
    assert result == (1, "", f"error: {message}\n")


def test_an_ending_in_capitals(draw, tmp_path):
    draw(wf.Mesh.box(2, 1), screenshot=tmp_path / "A.PNG", size=(240, 200))
    with Image.open(tmp_path / "A.PNG") as image:
        assert (image.format, image.size) == ("PNG", (240, 200))


@pytest.mark.parametrize("ending", [".jpg", ".bmp"])
def test_a_transparent_background_is_white_where_the_format_has_none(draw, tmp_path, ending):
    plotter = wf.new_plotter(window_size=SIZE)
    plotter.theme.transparent_background = True
    plotter.set_background("black")
    draw(wf.Mesh.box(2, 1), plotter=plotter, screenshot=tmp_path / f"a{ending}")
    assert pixels(tmp_path / f"a{ending}")[0, 0].min() > 250
