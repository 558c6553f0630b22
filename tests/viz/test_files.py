from PIL import Image

import whitneyfe as wf


def test_an_ending_in_capitals(draw, tmp_path):
    draw(wf.Mesh.box(2, 1), screenshot=tmp_path / "A.PNG", size=(240, 200))
    with Image.open(tmp_path / "A.PNG") as image:
        assert (image.format, image.size) == ("PNG", (240, 200))
