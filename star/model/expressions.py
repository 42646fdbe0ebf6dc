"""Formulas of named parameters. Their text is parsed and walked, and never executed."""

import ast
from collections.abc import Callable, Collection, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from star.errors import ConfigError

_UNARY = (
    "abs sqrt cbrt square exp expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan "
    "sinh cosh tanh arcsinh arccosh arctanh floor ceil round sign degrees radians"
)
FUNCTIONS: dict[str, tuple[Callable[..., Any], range]] = {  # with their numbers of arguments
    **{name: (getattr(np, name), range(1, 2)) for name in _UNARY.split()},
    **{
        name: (getattr(np, name), range(2, 3))
        for name in ("arctan2", "hypot", "minimum", "maximum")
    },
    "min": (lambda *x: reduce(np.minimum, x), range(2, 100)),
    "max": (lambda *x: reduce(np.maximum, x), range(2, 100)),
    "where": (np.where, range(3, 4)),
}
_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_LONGEST, _DEEPEST = 5000, 150  # characters; levels of nesting


def names_in(key: str, text: str, known: Collection[str]) -> set[str]:
    """The parameters that `text` uses, once it is known to be a formula of the `known` ones."""
    used: set[str] = set()

    def look_up(name: str) -> float:
        if name in known:
            used.add(name)
        elif name not in _CONSTANTS:
            raise ValueError(f"{name} is not one of the parameters {', '.join(known)}")
        return 1.0

    try:
        with np.errstate(all="ignore"):
            _value(tree(text), look_up, 0)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        cause = f"it is not a formula ({error.msg})" if isinstance(error, SyntaxError) else error
        raise ConfigError(f"{key}: in {text[:80]!r}, {cause}") from None
    return used


def evaluate(text: str, values: Mapping[str, Any]) -> np.ndarray:
    """A checked formula, at numbers or arrays. A condition gives 1 or 0."""
    with np.errstate(all="ignore"):
        return _value(tree(text), {**_CONSTANTS, **values}.__getitem__, 0)


@cache
def tree(text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise ValueError(f"there are more than {_LONGEST} characters")
    return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body


def _value(node: ast.expr, look_up: Callable[[str], Any], depth: int) -> np.ndarray:
    if depth > _DEEPEST:
        raise ValueError("the terms are nested too deeply")

    def of(*nodes: ast.expr) -> list[np.ndarray]:
        return [_value(child, look_up, depth + 1) for child in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            result: Any = number
        case ast.Name(id=name):
            result = look_up(name)
        case ast.Attribute(ast.Name("np" | "numpy" | "math"), name) if name in _CONSTANTS:
            result = _CONSTANTS[name]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](*of(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](*of(left, right))
        case ast.BoolOp(op, operands):
            result = reduce(_OPERATORS[type(op)], of(*operands))
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            sides = of(left, *others)
            tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
            result = reduce(np.logical_and, tests)
        case ast.IfExp(test, body, otherwise):
            result = np.where(*of(test, body, otherwise))
        case ast.Call(
            ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy" | "math"), name), arguments, []
        ) if name in FUNCTIONS and len(arguments) in FUNCTIONS[name][1]:
            result = FUNCTIONS[name][0](*of(*arguments))
        case _:
            raise ValueError(
                f"{ast.unparse(node)[:40]} is not allowed. Use numbers, parameters, arithmetic, "
                "comparisons, and, or, not, and functions such as sqrt, exp, log, log10, min, max"
            )
    return np.asarray(result, dtype=float)
