"""The public API is pinned, and all that was released keeps working.

`api.txt` lists today's API, so that it never changes by accident. Each folder in `released/` was
made by one release, and never changes.
"""

import hashlib
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from api_listing import attributes, documented, is_compatible, plumbing, signatures, subject
from helpers import assert_close

import whitneyfe as wf

HERE = Path(__file__).parent
RELEASES = ["first", "second"]


def lines(name):
    return (HERE / name).read_text("utf-8").splitlines()


def broken(released, current):
    today = {subject(line): line for line in current}
    return [old for old in released if not is_compatible(old, today.get(subject(old), ""))]


def test_the_api_page_has_every_public_name():
    top = {name.split(".")[1] for name in documented() if name.count(".") == 1}
    assert top == set(wf.__all__) <= set(dir(wf))


def test_public_signatures_are_pinned():
    assert sorted(signatures()) == sorted(lines("api.txt"))


@pytest.mark.parametrize("release", RELEASES)
def test_released_signatures_only_gain_keyword_arguments(release):
    assert broken(lines(f"released/{release}/api.txt"), signatures()) == []


def test_released_plumbing_keeps_working_and_does_not_grow():
    released = lines("released/first/plumbing.txt")
    assert broken(released, [*plumbing(), *signatures()]) == []
    assert set(map(subject, plumbing())) <= set(map(subject, released))


def test_the_released_lists_are_as_released():
    text = "\n".join(lines("released/first/api.txt") + lines("released/first/plumbing.txt"))
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "d3080d159c3c91a0"
    text = "\n".join(lines("released/second/api.txt") + lines("released/second/homes.txt"))
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "aaada55ba8fbd526"


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("f(a, b=1, *, c=2)", True),
        ("f(a, b=1, *, d=None, c=2)", True),
        ("f(a, b=1, e=3, *, c=2)", True),
        ("f(a, e=3, b=1, *, c=2)", False),
        ("f(a, b=2, *, c=2)", False),
        ("f(a, b=1, *, c=3)", False),
        ("f(a, b=1, *, c=2, d)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(x, b=1, *, c=2)", False),
        ("f(a, b=1)", False),
        ("f", False),
        ("", False),
    ],
)
def test_the_rule_for_a_changed_signature(new, allowed):
    assert is_compatible("f(a, b=1, *, c=2)", new) == allowed


def test_pinned_attributes_are_set_on_objects():
    simplex, mesh = wf.ReferenceSimplex(2), wf.Mesh.box(2, 2)
    element = wf.TrimmedSpace(simplex, 1, 1)
    space, supports = wf.MeshSpace(mesh, element), wf.Redundant(simplex, 1, 2)
    weighted = wf.WeightedLS(element, supports)
    things = [
        *(simplex, mesh, element, space, supports, weighted),
        element.field(np.ones(element.dim)),
        space.field(np.ones(space.dim)),
        wf.Fekete(element),
        wf.Chains(supports, np.arange(len(supports))),
        wf.ConstrainedLS(element, supports, [0]),
        wf.MeshProjector(mesh, weighted),
        wf.Fitter(space, space.supports()),
        wf.Reconstructor(mesh, 1, 1),
        wf.Transferrer(space, mesh),
    ]
    missing = [(t, name) for t in things for name in attributes(type(t)) if not hasattr(t, name)]
    assert missing == []


@pytest.mark.parametrize(
    "line", sorted({line for name in RELEASES for line in lines(f"released/{name}/homes.txt")})
)
def test_a_public_name_is_still_found_in_its_released_module(line):
    assert pkgutil.resolve_name(line) is getattr(wf, line.partition(":")[2])


def test_pickles_of_the_first_release_open():
    u, projector, on_mesh = pickle.loads((HERE / "released/first/objects.pickle").read_bytes())

    def form(x):
        return x[:, 1], 1 + x[:, 0]

    assert u.mesh.groups["bottom"].simplices.tolist() == [[0, 3], [3, 6]]
    assert_close(u([[0.3, 0.4]]), [[0.4, 1.3]])
    assert_close(projector(form)([[0.3, 0.4]]), [[0.4, 1.3]])
    assert_close(on_mesh(form).coefficients, u.coefficients)


@pytest.mark.parametrize("kind", ["straight", "curved", "periodic", "sphere", "polygons", "full"])
def test_pickles_of_the_second_release_open(kind):
    saved = pickle.loads((HERE / "released/second/objects.pickle").read_bytes())
    on_mesh, u, points, values = saved[kind]
    assert_close(u(points), values)
    assert_close(on_mesh(u).coefficients, u.coefficients)


def public_docstrings():
    for name, members in documented().items():
        thing = pkgutil.resolve_name(name)
        yield name, thing.__doc__
        yield from ((f"{name}.{member}", getattr(thing, member).__doc__) for member in members)


def test_every_public_name_has_an_example():
    assert [name for name, text in public_docstrings() if ">>>" not in text] == []
