import pickle

import numpy as np
import pytest
from helpers import GRID, distorted_simplex, rotation

import whitneyfe as wf
from whitneyfe.testing import SpaceCheckError, check_space

T = wf.ReferenceSimplex(2)


def space_of(values, base=wf.FormSpace, k=0, r=1, **members):
    """A local subclass whose scalar basis is the list that `values(x, y)` returns."""

    class Custom(base):
        def tabulate(self, points):
            return np.stack(np.broadcast_arrays(*values(*points.T)), axis=1)[..., None]

    for name, member in members.items():
        setattr(Custom, name, member)
    return Custom(T, k, r)


def linear(x, y):
    return 1, x, y


def halving(x, y):
    x /= 2
    return 1, x, y


def broken(self, points):
    return points.shape[5]


class Unpicklable(wf.TrimmedSpace):
    def __init__(self):
        super().__init__(T, 1, 1)
        self.rule = lambda x: x


@pytest.mark.parametrize(("n", "k", "r"), [case for case in GRID if case[0] + case[2] < 7])
def test_the_built_in_spaces_pass(n, k, r):
    basis = "barycentric" if r == 2 else "orthonormal"
    report = check_space(wf.TrimmedSpace(distorted_simplex(n), k, r, basis))
    assert report and {check.status for check in report.checks} == {"passed"}


@pytest.mark.parametrize(("k", "proxy"), [(0, None), (1, None), (1, "flux"), (2, None)])
@pytest.mark.parametrize(
    "vertices",
    [
        T.vertices * 1e-9,
        T.vertices * 1e9,
        T.vertices[::-1] + 1e6,
        np.eye(3) @ rotation(3),
        np.eye(3, 3, -1),
    ],
)
def test_any_simplex_passes(vertices, k, proxy):
    assert check_space(wf.TrimmedSpace(wf.ReferenceSimplex(2, vertices), k, 3, proxy=proxy))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (linear, "conforming on meshes"),
        (lambda x, y: (1e-9, 1e9 * x, 1j * y), "conforming on meshes"),
        (lambda x, y: (1, x), "cell by cell"),
        (lambda x, y: (1, np.sin(x), np.exp(y)), "resolved by polynomials of degree"),
    ],
)
def test_sound_subclasses_pass_and_are_described(values, words):
    assert words in str(check_space(space_of(values)))


def doubled(name):
    return {name: lambda self, *given: 2 * getattr(wf.FormSpace, name)(self, *given)}


@pytest.mark.parametrize(
    ("space", "name", "words"),
    [
        (wf.FormSpace(T, 0, 1), "tabulate", "override tabulate"),
        (space_of(linear, k=1), "tabulate", r"N, 2\), not"),
        (space_of(linear, tabulate=broken), "tabulate", "IndexError"),
        (space_of(lambda x, y: (1, np.where(x == 1, np.nan, x))), "tabulate", r"\[1.0, 0.0\]"),
        (space_of(lambda x, y: (1, x - x.mean(), y)), "tabulate", "depend on the other points"),
        (space_of(halving), "tabulate", "changes the points"),
        (space_of(lambda x, y: (1, abs(x - 0.3))), "degree", "not polynomial"),
        (space_of(linear, dim=4), "degree", "dim is 4"),
        (space_of(lambda x, y: (1, x, 1 - x)), "independence", "rank 2"),
        (space_of(lambda x, y: (1, x, 0)), "independence", "rank 2"),
        (space_of(lambda x, y: (1, x), wf.TrimmedSpace), "span", "dimension 3, not 2"),
        (space_of(lambda x, y: (1, x, y * y), wf.TrimmedSpace), "span", "leaves the trimmed"),
        (space_of(linear, **doubled("weight_matrix")), "weights", "weight_matrix"),
        (space_of(linear, **doubled("mass_matrix")), "mass", "mass_matrix"),
        (space_of(linear, **doubled("d_matrix")), "stokes", "Stokes"),
        (space_of(linear, **doubled("from_orthonormal")), "projection", "does not reproduce"),
        (Unpicklable(), "pickling", "pickle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_named(space, name, words):
    with pytest.raises(SpaceCheckError, match=rf"fails on {name}:(.|\n)*{words}") as caught:
        check_space(space)
    assert caught.value.report.failed == (name,)


def test_a_class_that_cannot_be_imported_is_copied():
    homeless = type("Homeless", (wf.TrimmedSpace,), {"__module__": "a_notebook_cell"})
    assert "copied only" in str(check_space(homeless(T, 1, 1)))


def test_a_false_claim_to_be_trimmed_fails_on_a_mesh():
    liar = space_of(lambda x, y: (1, x, y * y), is_trimmed=True)
    assert "span" in check_space(liar, raise_on_failure=False).failed

    def own_basis(self):
        return self.expansion, None

    liar = space_of(
        lambda x, y: (1, x, y * y), is_trimmed=True, orthonormalised=property(own_basis)
    )
    assert check_space(liar, raise_on_failure=False).failed == ("span", "mesh")


def test_the_report_says_what_was_skipped():
    space = space_of(lambda x, y: (1, x, x))
    report = check_space(space, raise_on_failure=False)
    assert not report
    assert [c.name for c in report.checks if c.status == "skipped"] == [
        "span",
        "mass",
        "projection",
        "mesh",
    ]
    with pytest.raises(AssertionError) as caught:
        check_space(space)
    assert isinstance(caught.value, wf.WhitneyError)
    assert pickle.loads(pickle.dumps(caught.value)).report == report


def test_the_tolerance_counts():
    def nearly(self):
        return (1 + 1e-7) * wf.FormSpace.mass_matrix(self)

    space = space_of(linear, mass_matrix=nearly)
    assert not check_space(space, raise_on_failure=False)
    assert check_space(space, tolerance=1e-6)


def test_refusals():
    class Forgetful(wf.FormSpace):
        def __init__(self):
            pass

    with pytest.raises(wf.WhitneyError, match="expected a space"):
        check_space(wf.TrimmedSpace)
    with pytest.raises(wf.WhitneyError, match=r"must call super\(\).__init__"):
        check_space(Forgetful())
    with pytest.raises(wf.WhitneyError, match="tolerance must be"):
        check_space(wf.TrimmedSpace(T, 1, 1), tolerance=float("nan"))
