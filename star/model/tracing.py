"""A Python function of the parameters as a formula's text, by calling it on symbols."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.model.expressions import FUNCTIONS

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


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, text: str) -> None:
        self.text = text

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, texts = ufunc.__name__, [_text(value) for value in inputs]
        if method != "__call__" or options or not (name in _FORMS or name in FUNCTIONS):
            return NotImplemented
        form = f"({_FORMS[name]})" if name in _FORMS else f"{name}({', '.join(texts)})"
        return _Symbol(form.format(*texts))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        return _Symbol(f"where({', '.join(map(_text, inputs))})")

    def __bool__(self) -> bool:
        raise TypeError("it branches on a parameter, as `if`, `and`, `min` and `a < b < c` do")


def _text(value: Any) -> str:
    if isinstance(value, _Symbol):
        return value.text
    return repr(float(value)) if value >= 0 else f"({float(value)!r})"


def traced(key: str, function: Callable[..., Any], names: Collection[str]) -> str:
    """`function` takes a dict of the parameters, or some of them under their own names."""
    symbols = {name: _Symbol(name) for name in names}
    try:
        taken = inspect.signature(function).parameters.values()
        needed = [p.name for p in taken if p.default is p.empty or p.name in symbols]
        if len(needed) == 1 and needed[0] not in symbols:
            return _text(function(symbols))
        return _text(function(**{name: symbols[name] for name in needed}))
    except KeyError as error:
        raise ConfigError(
            f"{key}: {error} is not one of the parameters {', '.join(names)}"
        ) from None
    except Exception as error:
        cause = " ".join(str(error).replace("_Symbol", "a parameter").split())[:120]
        raise ConfigError(
            f"{key}: a run cannot store this function ({cause}). Use only arithmetic and numpy's "
            "elementary functions in it, or write it as text, such as '0 < a < b' or 'log(a) / b'"
        ) from None
