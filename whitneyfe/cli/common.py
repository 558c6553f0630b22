"""The space that the flags name, and the words in which the commands describe a field."""

from ..element.families.full import FullSpace
from ..element.simplex import ReferenceSimplex
from ..element.spaces import FormSpace, TrimmedSpace
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace, is_continuous
from .options import unchecked_proxy

_LABEL_WIDTH = 14


def say(label: str, value: object) -> None:
    """Print one line of the result."""
    print(f"{label + ':':<{_LABEL_WIDTH}}{value}")


def element_of(mesh: Mesh, k: int, r: int, proxy: str | None, full: bool) -> FormSpace:
    """The space on the unit simplex that the flags name."""
    family = FullSpace if full else TrimmedSpace
    return family(ReferenceSimplex(mesh.dim), k, r, proxy=unchecked_proxy(proxy))


def space_name(space: FormSpace | MeshSpace) -> str:
    """What finite element books call a space, on one simplex or on a mesh."""
    if isinstance(space, FormSpace):
        return _element_name(space, conforming=True)
    if space.conforming and not is_continuous(space):
        return f"{space.k}-forms with shared unknowns of their own, nonconforming"
    return _element_name(space.element, space.conforming)


def _element_name(element: FormSpace, conforming: bool) -> str:
    k = element.k
    n = element.simplex.n
    is_full = isinstance(element, FullSpace)
    if not (is_full or element.is_trimmed):
        name = f"{k}-forms in a basis of their own"
    elif k == n:
        return f"discontinuous densities of degree {element.r if is_full else element.r - 1}, in L2"
    elif k == 0:
        name = "Lagrange"
    elif element.proxy == "flux":
        name = "Brezzi-Douglas-Marini" if is_full else "Raviart-Thomas"
    elif k == 1:
        name = "Nedelec of the second kind" if is_full else "Nedelec"
    else:
        name = f"{k}-forms by their components"
    if not conforming or k == n:
        return f"{name}, cell by cell"
    return f"{name}, in {'H1' if k == 0 else f'H({derivative_name(element)})'}"


def derivative_name(element: FormSpace) -> str:
    """What du is in vector calculus."""
    if element.k == 0:
        return "grad"
    if element.proxy == "flux":
        return "div"
    return "curl" if element.k == 1 else "d"
