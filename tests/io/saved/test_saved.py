import io
import json
import pickle
import struct
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import GRID, assert_close, distorted_simplex, points_in, rough_box, torus
from hypothesis import given, settings
from hypothesis import strategies as st

import whitneyfe as wf

DATA = Path(__file__).parents[1] / "data"
KINDS = ["simplex", "barycentric", "stored", "conforming", "cellwise", "stored_cellwise"]
NAMES = ["../up", "a/b", "", "header", 'Zürich <&"> 流', "line\nbreak\0", "\udce9", "A", "a", 7]


class Affine(wf.FormSpace):
    """All 1-forms of degree 1 in a triangle, which is no trimmed space."""

    def __init__(self, simplex, factor=1):
        super().__init__(simplex, 1, 1)
        self.factor = factor

    def tabulate(self, points):
        return self.factor * np.kron(self.simplex.barycentric(points)[:, :, None], np.eye(2))


class Reversed(wf.TrimmedSpace):
    def tabulate(self, points):
        return 2 * super().tabulate(points)[:, ::-1]


class Smooth(wf.FormSpace):
    def tabulate(self, points):
        return np.exp(np.asarray(points) @ [[0, 1, 0.5], [0, 0, -1]])[..., None]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "u.npz"


def member(space, imaginary=0):
    real, other = np.random.default_rng(1).normal(size=(2, space.dim))
    return space.field(real + imaginary * other)


def round_trip(path, u):
    wf.save(path, u)
    v = wf.load(path)
    assert v.coefficients.tobytes() == u.coefficients.tobytes()
    assert v.space.matches(u.space)
    return v


def rewrite(source, target, header=(), **arrays):
    """Copy a file with other header entries and arrays; None removes an array."""
    with np.load(source) as file:
        members = dict(file)
    members["header"] = np.array(json.dumps(json.loads(members["header"].item()) | dict(header)))
    np.savez(target, **{name: a for name, a in (members | arrays).items() if a is not None})
    return target


def old(kind):
    return DATA / f"version1_{kind}.npz"


@pytest.mark.parametrize(("n", "k", "r"), GRID)
def test_every_space_comes_back_bit_for_bit(path, n, k, r):
    for basis in ("orthonormal", "barycentric"):
        space = wf.TrimmedSpace(distorted_simplex(n), k, r, basis)
        assert repr(round_trip(path, member(space, 1j)).space) == repr(space)
    for conforming in (True, False):
        v = round_trip(path, member(wf.MeshSpace(rough_box(n, 1), space, conforming)))
        assert v.space.conforming is conforming
        assert repr(v.space.element) == repr(space)


@pytest.mark.parametrize(
    "space",
    [
        wf.TrimmedSpace(wf.ReferenceSimplex(1), 1, 200),
        wf.TrimmedSpace(wf.ReferenceSimplex(2), 1, 18, "barycentric"),
        wf.TrimmedSpace(wf.ReferenceSimplex(2), 1, 3, proxy="flux"),
        wf.TrimmedSpace(wf.ReferenceSimplex(2, 1e6 + 1e-3 * np.eye(3, 2)), 1, 4),
        wf.TrimmedSpace(wf.ReferenceSimplex(2, np.eye(3)), 2, 2),
        wf.MeshSpace(torus(), wf.TrimmedSpace(wf.ReferenceSimplex(2), 1, 2, proxy="flux")),
    ],
)
@pytest.mark.parametrize("scale", [0, 1e-310, 1, 1e300])
def test_awkward_spaces_and_scales(path, space, scale):
    round_trip(path, member(space) * scale)


def test_the_mesh_keeps_all_it_carries_and_names_stay_text(path, rng):
    box = rough_box(2, 2)
    points = np.pad(box.points, ((0, 1), (0, 1)))  # an unused point, and a flat third coordinate
    data = [
        rng.normal(size=(10, 3, 2)).astype(">f4"),
        np.asfortranarray(rng.integers(9, size=(10, 2), dtype=np.uint8)),
        np.array(list("abcdefghié")),
        np.full(10, np.nan + 1j),
        np.zeros((10, 0), dtype=bool),
    ]
    groups = {name: wf.Group(box.entities(i % 3)[:i], i or None) for i, name in enumerate(NAMES)}
    mesh = wf.Mesh(
        points,
        box.cells,
        groups=groups,
        point_data=dict(zip(NAMES, 2 * data, strict=True)),
        cell_data={"rock": np.array(["sand", "clay"] * 4, dtype=object)},
        parents=np.arange(8) // 2,
        global_ids=2**60 + rng.permutation(10),
    )
    space = wf.MeshSpace(mesh, wf.TrimmedSpace(wf.ReferenceSimplex(2), 1, 2))
    loaded = round_trip(path, member(space)).mesh
    for name in ("points", "cells", "parents", "global_ids"):
        assert np.array_equal(getattr(loaded, name), getattr(mesh, name))
    assert list(loaded.groups) == list(loaded.point_data) == NAMES
    for name in NAMES:
        assert loaded.groups[name].tag == groups[name].tag
        assert np.array_equal(loaded.groups[name].simplices, groups[name].simplices)
        assert loaded.point_data[name].dtype == mesh.point_data[name].dtype
        np.testing.assert_array_equal(loaded.point_data[name], mesh.point_data[name])
    assert loaded.cell_data["rock"].tolist() == ["sand", "clay"] * 4


@pytest.mark.parametrize(
    "make",
    [Affine, lambda t: Affine(t, 1 + 2j), lambda t: Reversed(t, 1, 3), lambda t: Smooth(t, 0, 1)],
)
def test_a_users_space_loads_as_the_same_form(path, make):
    space = make(distorted_simplex(2))
    x = points_in(space.simplex)
    for u in (member(space), member(wf.MeshSpace(wf.Mesh.box(2, 2), space, space.is_trimmed))):
        v = round_trip(path, u)
        assert type(space).__name__.encode() not in path.read_bytes()
        assert type(getattr(v.space, "element", v.space)).__module__.startswith("whitneyfe.")
        v = round_trip(path, pickle.loads(pickle.dumps(v)))
        np.testing.assert_allclose(v(x), u(x), rtol=1e-13)
        np.testing.assert_allclose(v.d()(x), u.d()(x), rtol=1e-13)


def test_the_name_is_used_as_given_and_the_bytes_repeat(tmp_path):
    u = wf.load(old("conforming"))
    for name in ("plain", "ü 1.field"):
        round_trip(str(tmp_path / name), u)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["plain", "ü 1.field"]
    assert (tmp_path / "plain").read_bytes() == (tmp_path / "ü 1.field").read_bytes()


def test_a_refused_save_leaves_the_old_file(path):
    path.write_text("old")
    box, element = wf.Mesh.box(1, 1), wf.TrimmedSpace(wf.ReferenceSimplex(1), 0, 1)

    def on(**extras):
        return member(wf.MeshSpace(wf.Mesh(box.points, box.cells, **extras), element))

    for arguments, message in [
        ((path, on(cell_data={"odd": [{}]})), "Python objects"),
        ((path, on(cell_data={(1, 2): [0]})), "name it by text"),
        ((path, box), "one Field or MeshField"),
        ((on(), path), "comes first"),
        ((path.parent / "no" / "u.npz", on()), "does not exist"),
    ]:
        with pytest.raises(wf.WhitneyError, match=message):
            wf.save(*arguments)
    assert path.read_text() == "old"


def linear(x):
    """The form in each version-1 file. Those files are never written again."""
    return np.column_stack([1 + 2 * x[:, 0] - x[:, 1], 3 * x[:, 0] + x[:, 1] / 2])


INSIDE = np.random.default_rng(0).uniform(0, 1, (40, 2))


@pytest.mark.parametrize("kind", KINDS)
def test_version_1_files_load_for_good(kind):
    u = wf.load(old(kind))
    assert_close(u(INSIDE), linear(INSIDE))
    with np.load(old(kind)) as file:
        assert np.array_equal(u.coefficients, file["coefficients"])
    if isinstance(u, wf.MeshField):
        assert u.mesh.groups["côté"].tag == 3
        assert u.mesh.cell_data["rock"].tolist() == u.mesh.parents.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("kind", ["conforming", "cellwise"])
def test_a_mesh_field_is_readable_with_numpy_alone(path, kind):
    wf.save(path, wf.load(old(kind)))
    with np.load(path) as file:
        held = [m for m in range(3) if f"entities_{m}" in file]
        pieces = [
            file[f"supports_{m}"] @ file["points"][file[f"entities_{m}"]][:, None, :] for m in held
        ]
        start, end = np.concatenate([piece.reshape(-1, 2, 2) for piece in pieces]).swapaxes(0, 1)
        assert_close((linear((start + end) / 2) * (end - start)).sum(1), file["coefficients"])
        assert all((file[f"lattice_{m}"].sum(axis=2) == 3).all() for m in held)


@pytest.mark.parametrize("kind", ["simplex", "barycentric"])
@pytest.mark.parametrize("change", [lambda c: -c, lambda c: c[::-1], lambda c: c + 1e-8])
def test_another_basis_falls_back_on_the_weights(path, kind, change):
    rewrite(old(kind), path, coefficients=change(wf.load(old(kind)).coefficients))
    with pytest.warns(wf.WhitneyWarning, match="another basis"):
        assert_close(wf.load(path)(INSIDE), linear(INSIDE))


@pytest.mark.parametrize("kind", ["stored", "stored_cellwise"])
def test_other_polynomials_fall_back_on_the_values(path, kind):
    with np.load(old(kind)) as file:
        rewrite(old(kind), path, basis_polynomials=file["basis_polynomials"][::-1])
    assert_close(wf.load(path)(INSIDE), linear(INSIDE))


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 1), (3, 2), (3, 3)])
@pytest.mark.parametrize("conforming", [True, False])
@pytest.mark.parametrize("moved", [True, False])
def test_other_unknowns_on_a_mesh_are_converted(path, rng, n, k, conforming, moved):
    mesh = rough_box(n, 1)
    u = member(wf.MeshSpace(mesh, wf.TrimmedSpace(wf.ReferenceSimplex(n), k, 3), conforming))
    wf.save(path, u)
    arrays, weights = {}, []
    with np.load(path) as file:
        for m in (m for m in range(n + 1) if f"entities_{m}" in file):
            supports = file[f"lattice_{m}"][::-1] / 3 if moved else file[f"supports_{m}"]
            order = np.roll(np.arange(len(mesh.entities(m))), 1)
            arrays |= {f"entities_{m}": mesh.entities(m)[order], f"supports_{m}": supports}
            for face in mesh.entities(m)[order]:
                cell = np.argmax(np.isin(mesh.cells, face).sum(axis=1))
                placed = wf.SupportSet(supports @ mesh.points[face])
                weights.append(placed.integrate(lambda x, c=cell: u(x, cells=c), None, 3))
    rewrite(path, path, coefficients=np.concatenate(weights), **arrays)
    with pytest.warns(wf.WhitneyWarning, match="order or placement"):
        assert_close(wf.load(path).coefficients, u.coefficients)


@pytest.mark.parametrize(
    ("kind", "header", "arrays", "message"),
    [
        ("simplex", {"version": 4}, {}, "version 4.*upgrade"),
        ("simplex", {"version": "1"}, {}, "damaged.*'version'"),
        ("simplex", {"format": "other"}, {}, "did not write it"),
        ("simplex", {"r": 10**30}, {}, "damaged.*out of range"),
        ("simplex", {"r": 100}, {}, "damaged.*shape"),
        ("simplex", {}, {"weights": None}, "'weights' is missing"),
        ("simplex", {}, {"coefficients": np.array([{}])}, "pickled"),
        ("simplex", {}, {"coefficients": np.full(15, np.nan)}, "not finite"),
        ("simplex", {}, {"supports": np.full((15, 2, 3), 1 / 3)}, "do not determine"),
        ("simplex", {}, {"supports": np.ones((15, 2, 3))}, "barycentric"),
        ("conforming", {}, {"parents": None}, "'parents' is missing"),
        ("conforming", {}, {"cells": np.full((4, 3), 99)}, "numbers run from"),
        ("conforming", {}, {"entities_2": np.zeros((4, 3), int)}, "not the 2-faces"),
    ],
)
def test_wrong_contents_are_named(path, kind, header, arrays, message):
    with pytest.raises(wf.WhitneyError, match=f"cannot load .*u.npz: .*{message}"):
        wf.load(rewrite(old(kind), path, header, **arrays))


def test_foreign_files_are_named(path):
    for write, message in [
        (lambda: None, "no such file"),
        (path.touch, "empty"),
        (lambda: path.write_text("$MeshFormat"), "read_mesh"),
        (lambda: path.write_bytes(pickle.dumps([1])), "not a saved field"),
        (lambda: np.savez(path, x=[1]), "numpy.load"),
        (lambda: np.savez(path, header=b"[" * 10**5), "numpy.load"),
        (lambda: path.write_bytes(old("simplex").read_bytes()[:-30]), "cut short"),
        (lambda: (path.unlink(), path.mkdir()), "folder"),
    ]:
        write()
        with pytest.raises(wf.WhitneyError, match=message):
            wf.load(path)


def repack(path, compression, **members):
    with zipfile.ZipFile(old("simplex")) as source, zipfile.ZipFile(path, "w", compression) as copy:
        for name in source.namelist():
            copy.writestr(name, members.get(name[:-4], source.read(name)))
    return path


def test_compression_is_read_but_a_bomb_is_refused(path):
    assert_close(wf.load(repack(path, zipfile.ZIP_DEFLATED))(INSIDE), linear(INSIDE))
    with pytest.raises(wf.WhitneyError, match="compressed in a way"):
        wf.load(repack(path, zipfile.ZIP_BZIP2))
    with pytest.raises(wf.WhitneyError, match="would unpack to"):
        wf.load(repack(path, zipfile.ZIP_DEFLATED, weights=bytes(5 * 10**7)))
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 5 * 10**7), b"\x01\0\0\0"))
    with pytest.raises(wf.WhitneyError, match="damaged"):
        wf.load(path)


def test_a_huge_shape_allocates_nothing(path):
    claim = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    np.lib.format.write_array_header_1_0(claim, shape)
    with pytest.raises(wf.WhitneyError, match="do not fill"):
        wf.load(repack(path, zipfile.ZIP_STORED, weights=claim.getvalue()))


@pytest.mark.parametrize("kind", KINDS)
def test_altered_bytes_never_give_another_field(path, rng, kind):
    content, u, refused = old(kind).read_bytes(), wf.load(old(kind)), 0
    for at in rng.integers(len(content), size=150):
        changed = bytes([content[at] ^ rng.integers(1, 256)]) * rng.choice([1, 1, 1, 0, 2])
        path.write_bytes(content[:at] + changed + content[at + 1 :])
        try:
            assert not (wf.load(path) - u).coefficients.any()
        except wf.WhitneyError as error:
            assert str(error).startswith("cannot load")
            refused += 1
    assert refused > 75


ODD_VALUES = [None, True, -1, 0, 1, 2, 3, 12, 999, 10**40, 1.5, "", "stored", "mesh", "simplex"]
ODD_VALUES += ["flux", "orthonormal", [], [{}], [{"name": "x", "tag": 10**40}], {}]
ODD_ARRAYS = [np.transpose, np.ravel, np.zeros_like, np.flip, np.negative, lambda a: a[:0]]
ODD_ARRAYS += [lambda a: a[1:], lambda a: a[..., :0], lambda a: a * 1e300, lambda a: a * 1j]
ODD_ARRAYS += [lambda a: a.astype(str), lambda a: a > 0, lambda a: a.flat[0], lambda a: None]


@pytest.mark.filterwarnings("ignore::whitneyfe.WhitneyWarning", "error::RuntimeWarning")
@settings(max_examples=300)
@given(st.sampled_from(KINDS), st.data())
def test_any_contents_give_a_field_or_our_error(tmp_path_factory, kind, data):
    with np.load(old(kind)) as file:
        members = dict(file)
    keys = sorted(json.loads(members.pop("header").item()))
    header = data.draw(
        st.dictionaries(st.sampled_from(keys), st.sampled_from(ODD_VALUES), max_size=2)
    )
    changes = st.dictionaries(
        st.sampled_from(sorted(members)), st.sampled_from(ODD_ARRAYS), max_size=2
    )
    arrays = {name: change(members[name]) for name, change in data.draw(changes).items()}
    path = rewrite(old(kind), tmp_path_factory.getbasetemp() / "fuzzed.npz", header, **arrays)
    with suppress(wf.WhitneyError):
        u = wf.load(path)
        assert u.coefficients.shape == (u.space.dim,)
