"""Meshes and tables are read in the same encodings, and binary data are not taken for text."""

import struct
from pathlib import Path

import meshio
import numpy as np
import pytest

import whitneyfe as wf
from whitneyfe.io.encoding import wide_encoding

FILES = Path(__file__).parent / "reading" / "mesh_files"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]

MESH = "v 0 0 0\nv 2 0 0\nv 0 1 0\ng Débit\nf 1 2 3\n"
TABLE = "x,y,Débit\n0,0.5,1.25\n1,0.25,-3\n"


def check_mesh(path, name="Débit"):
    mesh = wf.read_mesh(path, file_format="obj")
    assert mesh.points.tolist() == [[0, 0], [2, 0], [0, 1]]
    assert mesh.groups[name].simplices.tolist() == [[0, 1, 2]]


def check_table(path, name="Débit"):
    table = wf.read_table(path, value=name)
    assert table.vertices.tolist() == [[[0, 0.5]], [[1, 0.25]]]
    assert table.values.tolist() == [1.25, -3]


@pytest.fixture(params=[(MESH, check_mesh), (TABLE, check_table)], ids=["mesh", "table"])
def check(request, tmp_path):
    """Saves the mesh or the table as the bytes that `save` makes of it, and checks the reading."""
    text, check_file = request.param

    def run(save):
        path = tmp_path / "file.txt"
        path.write_bytes(save(text))
        check_file(path)

    return run


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["unmarked", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_unicode(check, encoding, mark):
    check(lambda text: (mark + text).encode(encoding))


@pytest.mark.parametrize("encoding", WIDE)
def test_unmarked_text_that_begins_in_another_script(check, encoding):
    check(lambda text: f"# Сетка\n{text}".encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_text_that_is_mostly_in_another_script(check, encoding):
    check(lambda text: f"# Remark: {'測定' * 2000}\n{text}".encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_character_across_the_end_of_the_sample(check, encoding):
    title = "# Сетка".ljust(2047) + "\N{MATHEMATICAL BOLD CAPITAL B}"
    check(lambda text: f"{title}\n{text}".encode(encoding))


def test_the_western_code_page(check):
    check(lambda text: text.encode("cp1252"))


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"], ids=["unmarked", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_comment_in_latin_1(check, encoding, mark):
    check(lambda text: mark + b"# 90\xb0\n" + text.encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_joined_files_have_a_mark_at_each_seam(check, encoding):
    check(lambda text: "".join(f"\ufeff{line}\n" for line in text.splitlines()).encode(encoding))


def test_a_column_name_that_passes_for_utf_8_by_chance(tmp_path):
    path = tmp_path / "data.csv"
    path.write_bytes(("# 90°\n" + TABLE.replace("Débit", "Maß²")).encode("cp1252"))
    check_table(path, "Maß²")


def test_a_stray_byte_does_not_hide_a_greek_sigma(tmp_path):
    path = tmp_path / "data.csv"
    path.write_bytes(b"# 90\xb0\n" + "x,value,\N{GREEK SMALL LETTER SIGMA}\n0,1,0.5\n".encode())
    assert wf.read_table(path).sigma.tolist() == [0.5]


@pytest.mark.parametrize("title", ["\N{IDEOGRAPHIC SPACE}" * 8, "\x1b[1mSurvey"])
@pytest.mark.parametrize("encoding", WIDE)
def test_odd_titles_of_a_table(tmp_path, encoding, title):
    path = tmp_path / "data.csv"
    path.write_bytes(f"{title}\n{TABLE}".encode(encoding))
    check_table(path)


@pytest.mark.filterwarnings("ignore:.*split:whitneyfe.WhitneyWarning")
@pytest.mark.parametrize("encoding", WIDE)
@pytest.mark.parametrize("name", sorted(path.name for path in FILES.glob("plate.*")))
def test_every_text_format_without_a_mark(tmp_path, name, encoding):
    path = tmp_path / name
    path.write_bytes((FILES / name).read_text("utf-8").encode(encoding))
    assert wf.read_mesh(path).matches(wf.read_mesh(FILES / name))


@pytest.mark.parametrize("kind", ["<H", ">H", "<I", ">I"])
def test_small_binary_integers_are_no_text(kind):
    data = b"".join(struct.pack(kind, number) for number in range(100))
    assert wide_encoding(data) is not None
    assert wide_encoding(data, may_be_binary=True) is None


@pytest.mark.parametrize("name", ["box.lb4.ugrid", "box.b4.ugrid"])
def test_a_binary_mesh_with_the_zeros_of_utf_32(tmp_path, name):
    box = wf.Mesh.box(3, 2)
    path = tmp_path / name
    meshio.write(path, meshio.Mesh(box.points, [("tetra", box.cells.astype("i4"))]))
    assert wide_encoding(path.read_bytes()).startswith("utf-32")
    assert np.array_equal(wf.read_mesh(path).cells, box.cells)


@pytest.mark.parametrize("encoding", ["utf-32", "utf-32-le"])
def test_an_stl_text_with_the_size_of_a_binary_file(tmp_path, encoding):
    facet = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 2 0 0\nvertex 0 1 0\nendloop\n"
    data = f"solid a\n{facet}endfacet\nendsolid a\n".encode(encoding)
    size = 84 + 50 * int.from_bytes(data[80:84], "little")
    path = tmp_path / "a.stl"
    path.write_bytes(data + "\n".encode("utf-32-le") * ((size - len(data)) // 4 + 1))
    assert wf.read_mesh(path).measure == 1
