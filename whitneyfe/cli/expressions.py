"""Fields written as arithmetic in x, y and z.

Python's parser reads the text, and nothing more: the tree is checked against a whitelist and
turned into NumPy calls.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array
from ..errors import WhitneyError

MAX_LENGTH = 5000
MAX_NESTING = 50
MAX_DEPTH = 200

VARIABLES = ("x", "y", "z")
CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = (
    "sin cos tan sinh cosh tanh exp log log2 log10 sqrt cbrt abs sign floor ceil real imag conj"
)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{
        prefix + name: (getattr(np, f"arc{name}"), 2 if name == "tan2" else 1)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
        for prefix in ("a", "arc")
    },
    "ln": (np.log, 1),
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
# What word processors make of arithmetic.
_SPELLINGS = str.maketrans(
    {
        "^": "**",
        "\N{MINUS SIGN}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{MIDDLE DOT}": "*",
        "\N{GREEK SMALL LETTER PI}": " pi ",
    }
)

# A number, or a function of the points.
Term: TypeAlias = Any


class Expression:
    """A form whose components are separated by commas. A coordinate that a mesh lacks is zero."""

    def __init__(self, text: str) -> None:
        tree = _parse(text)
        nodes = tree.elts if isinstance(tree, ast.Tuple | ast.List) else [tree]
        if not nodes:
            raise WhitneyError("the field has no components")
        self.terms = [_translate(node, 0) for node in nodes]

    def __call__(self, points: Array) -> tuple[Any, ...]:
        with np.errstate(all="ignore"):  # the caller names the point where a value is not finite
            return tuple(term(points) if callable(term) else term.item() for term in self.terms)


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise WhitneyError(f"the field is longer than {MAX_LENGTH} characters; use --field-from")
    plain = " ".join(text.translate(_SPELLINGS).split())
    if stray := re.search(r"[^A-Za-z0-9 .,+\-*/()\[\]]", plain):
        raise WhitneyError(
            f"the field holds {stray[0]!r}, which is not arithmetic; write components such as "
            "'sin(y), x^2', or use --field-from"
        )
    if max(accumulate((c in "([") - (c in ")]") for c in plain), default=0) > MAX_NESTING:
        raise WhitneyError(f"the field nests brackets more than {MAX_NESTING} deep")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError):
        raise WhitneyError(
            f"the field {text[:80]!r} is not arithmetic; check the brackets, separate components "
            "by commas, and write products out, as in 2*x"
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None


def _too_deep() -> WhitneyError:
    return WhitneyError(f"the field chains more than {MAX_DEPTH} operations; use --field-from")


def _translate(node: ast.expr, depth: int) -> Term:
    if depth > MAX_DEPTH:
        raise _too_deep()
    match node:
        case ast.Constant(value=int() | float() | complex() as value) if type(value) is not bool:
            return _apply(lambda: value * 1.0, [], "a number")
        case ast.Name(id=name) if name in VARIABLES:
            axis = VARIABLES.index(name)
            return lambda x: x[:, axis] if axis < x.shape[1] else np.zeros(len(x))
        case ast.Name(id=name) if name in CONSTANTS:
            return np.float64(CONSTANTS[name])
        case ast.Name(id=name):
            known = ", ".join([*VARIABLES, *CONSTANTS])
            raise WhitneyError(f"the field uses the name {name!r}; the names are {known}")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], [_translate(operand, depth + 1)], "a sign")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            sides = [_translate(side, depth + 1) for side in (left, right)]
            name = "a power" if isinstance(op, ast.Pow) else "an operation"
            return _apply(_OPERATORS[type(op)], sides, name)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                known = ", ".join(sorted(FUNCTIONS))
                raise WhitneyError(f"the field calls {name!r}; the functions are {known}")
            function, count = FUNCTIONS[name]
            if len(arguments) != count:
                raise WhitneyError(f"{name} takes {count} argument(s), not {len(arguments)}")
            return _apply(function, [_translate(a, depth + 1) for a in arguments], f"{name}(...)")
    raise WhitneyError(
        "the field may only hold numbers, x, y, z, pi, e, + - * / ^ and functions such as sin(x), "
        f"but it has a construct of the kind {type(node).__name__}"
    )


def _apply(function: Callable[..., Any], terms: list[Term], name: str) -> Term:
    """A function of terms. Constants are worked out now, in floating point, so none grows huge."""
    if any(map(callable, terms)):
        return lambda x: function(*(term(x) if callable(term) else term for term in terms))
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(function(*terms))[()]
    except (OverflowError, TypeError):
        value = np.array(np.nan)
    if not np.isfinite(value):
        raise WhitneyError(f"the field has {name} whose value is too large or not defined")
    return value
