import importlib
import sys

import pytest

import whitneyfe as wf


@pytest.mark.parametrize("host", ["skfem", "basix"])
def test_a_missing_host_names_its_extra(host, monkeypatch):
    monkeypatch.setitem(sys.modules, host, None)
    monkeypatch.delitem(sys.modules, f"whitneyfe.plugins.{host}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install 'whitneyfe\[{host}\]'") as caught:
        importlib.import_module(f"whitneyfe.plugins.{host}")
    assert isinstance(caught.value, wf.WhitneyError)


def test_only_the_ufl_element_needs_ufl(monkeypatch):
    from whitneyfe.plugins.basix import create_element, create_ufl_element

    monkeypatch.setitem(sys.modules, "ufl", None)
    V = wf.TrimmedSpace(wf.ReferenceSimplex(2), 1, 1)
    assert create_element(V).dim == 3
    with pytest.raises(ImportError, match=r"UFL.*whitneyfe\[basix\]"):
        create_ufl_element(V)
