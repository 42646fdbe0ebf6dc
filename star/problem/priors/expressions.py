"""Formulas of named parameters. Their text is parsed and walked, and never executed.

A Python function is turned into such a text by tracing: it is called on symbols.
"""

import ast
import inspect
import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.vectors import Index, element, listed, shape_of, variables

_UNARY = (
    "abs sqrt cbrt square exp expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan "
    "sinh cosh tanh arcsinh arccosh arctanh floor ceil round sign degrees radians"
)
REDUCTIONS: dict[str, Callable[..., Any]] = {  # of a vector, or of several arguments
    "min": lambda *x: reduce(np.minimum, x),
    "max": lambda *x: reduce(np.maximum, x),
    "sum": lambda *x: reduce(np.add, x),
    "prod": lambda *x: reduce(np.multiply, x),
    "mean": lambda *x: reduce(np.add, x) / len(x),
    "all": lambda *x: reduce(np.logical_and, x),
    "any": lambda *x: reduce(np.logical_or, x),
}
FUNCTIONS: dict[str, tuple[Callable[..., Any], range]] = {  # with their numbers of arguments
    **{name: (getattr(np, name), range(1, 2)) for name in _UNARY.split()},
    **{
        name: (getattr(np, name), range(2, 3))
        for name in ("arctan2", "hypot", "minimum", "maximum")
    },
    **{name: (function, range(1, 10_000)) for name, function in REDUCTIONS.items()},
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
_FORMS = {  # numpy's name for each operator
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "floor_divide": "{} // {}",
    "remainder": "{} % {}",
    "power": "{} ** {}",
    "negative": "-{}",
    "positive": "+{}",
    "absolute": "abs({})",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "greater": "{} > {}",
    "greater_equal": "{} >= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
    **dict.fromkeys(["bitwise_and", "logical_and"], "{} and {}"),
    **dict.fromkeys(["bitwise_or", "logical_or"], "{} or {}"),
    **dict.fromkeys(["invert", "logical_not"], "not {}"),
}


def names_in(key: str, text: str, known: Collection[str]) -> set[str]:
    """The parameters that `text` uses, once it is known to be a formula of the `known` ones."""
    used: set[str] = set()

    def look_up(name: str) -> float:
        if name in known:
            used.add(name)
        elif name not in _CONSTANTS:
            raise ValueError(f"{name} is not one of the parameters {listed(known)}")
        return 1.0

    with explained(key, text), np.errstate(all="ignore"):
        _value(tree(text), look_up, 0)
    return used


@contextmanager
def explained(key: str, text: str) -> Iterator[None]:
    """Turn what a wrong formula raises into one line that starts with `key`."""
    try:
        yield
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        cause = f"it is not a formula ({error.msg})" if isinstance(error, SyntaxError) else error
        raise ConfigError(f"{key}: in {text[:80]!r}, {cause}") from None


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
        case ast.Subscript(ast.Name(name), ast.Constant(int() as i)):
            result = look_up(element(name, [i]))
        case ast.Subscript(ast.Name(name), ast.Tuple() as index):
            result = look_up(element(name, ast.literal_eval(index)))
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


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """`shape` is known only for a parameter itself."""

    def __init__(self, text: str, shape: Index = ()) -> None:
        self.text, self.shape = text, shape

    def __getitem__(self, index: Any) -> "_Symbol":
        parts = index if isinstance(index, tuple) else (index,)
        return _Symbol(f"{self.text}[{', '.join(map(_index_text, parts))}]")

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("it takes the length of a formula, or loops over one")
        return self.shape[0]

    def __iter__(self) -> Iterator["_Symbol"]:
        return (self[i] for i in range(len(self)))

    def __getattr__(self, name: str) -> Callable[[], "_Symbol"]:
        if name not in REDUCTIONS:
            raise AttributeError(f"a parameter has no {name}")
        return lambda: _Symbol(f"{name}({self.text})")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, texts = ufunc.__name__, [_text(value) for value in inputs]
        if method != "__call__" or options or not (name in _FORMS or name in FUNCTIONS):
            return NotImplemented
        form = f"({_FORMS[name]})" if name in _FORMS else f"{name}({', '.join(texts)})"
        return _Symbol(form.format(*texts))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        name = function.__name__
        reduces = name in (*REDUCTIONS, "diff") and len(inputs) == 1
        if options or not (reduces or name == "where"):
            return NotImplemented
        return _Symbol(f"{name}({', '.join(map(_text, inputs))})")

    def __bool__(self) -> bool:
        raise TypeError("it branches on a parameter, as `if`, `and`, `min` and `a < b < c` do")


def _index_text(index: Any) -> str:
    if not isinstance(index, slice):
        return str(operator.index(index))
    ends = (index.start, index.stop, index.step)
    return ":".join("" if end is None else _index_text(end) for end in ends).removesuffix(":")


def _text(value: Any) -> str:
    if isinstance(value, _Symbol):
        return value.text
    return repr(float(value)) if value >= 0 else f"({float(value)!r})"


def traced(key: str, function: Callable[..., Any], names: Collection[str]) -> str:
    """`function` takes a dict of the parameters, or some of them under their own names."""
    symbols = {name: _Symbol(name, shape_of(own)) for name, own in variables(names).items()}
    try:
        taken = inspect.signature(function).parameters.values()
        needed = [p.name for p in taken if p.default is p.empty or p.name in symbols]
        if len(needed) == 1 and needed[0] not in symbols:
            return _text(function(symbols))
        return _text(function(**{name: symbols[name] for name in needed}))
    except KeyError as error:
        raise ConfigError(f"{key}: {error} is not one of the parameters {listed(names)}") from None
    except Exception as error:
        cause = " ".join(str(error).replace("_Symbol", "a parameter").split())[:120]
        raise ConfigError(
            f"{key}: a run cannot store this function ({cause}). Use only arithmetic and numpy's "
            "elementary functions in it, or write it as text, such as '0 < a < b' or 'log(a) / b'"
        ) from None
