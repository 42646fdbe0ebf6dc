"""A formula of vector parameters, written out as one formula of their elements for each result.

>>> names = ["a", "x[0]", "x[1]", "x[2]"]
>>> written_out("", "x[:-1] < a * x[1:]", names).tolist()
['x[0] < a * x[1]', 'x[1] < a * x[2]']
>>> written_out("", "x[-1] / sum(x)", names).item()
'x[2] / sum(x[0], x[1], x[2])'
"""

import ast
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from star.problem.priors.expressions import REDUCTIONS, explained, tree
from star.vectors import elements, shape_of, variables


def written_out(
    key: str, text: str, names: Collection[str], formulas: Mapping[str, str] | None = None
) -> np.ndarray:
    """An array of texts. Any name that has one of `formulas` is replaced by that."""
    shapes = {name: shape_of(own) for name, own in variables(names).items()}
    with explained(key, text):
        used = {node.id for node in ast.walk(tree(text)) if isinstance(node, ast.Name)}
        if not any(shapes.get(name) or name in (formulas or ()) for name in used):
            return np.array(text, object)
        nodes = _Writer(shapes, formulas or {}).cells(tree(text))
        return _array([ast.unparse(node) for node in nodes.flat], nodes.shape)


class _Writer:
    def __init__(self, shapes: Mapping[str, tuple[int, ...]], formulas: Mapping[str, str]) -> None:
        self._shapes, self._formulas = shapes, formulas

    def cells(self, node: ast.expr) -> np.ndarray:
        """The nodes of scalar formulas, in the shape of the result."""
        match node:
            case ast.Name(name):
                shape = self._shapes.get(name, ())
                return _array([self._element(each) for each in elements(name, shape)], shape)
            case ast.Subscript(value, index):
                try:
                    return np.asarray(self.cells(value)[_index(index)], object)
                except (IndexError, TypeError):
                    raise ValueError(f"there is no {ast.unparse(node)[:40]}") from None
            case ast.Call(
                ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy"), name), [argument], []
            ) if name in (*REDUCTIONS, "diff"):
                cells = self.cells(argument)
                if name == "diff":
                    return self._each(lambda a, b: ast.BinOp(b, ast.Sub(), a), *_neighbours(cells))
                return _array([ast.Call(ast.Name(name), list(cells.flat), [])], ())
            case ast.Call(function, arguments, []):
                return self._over(lambda *x: ast.Call(function, list(x), []), *arguments)
            case ast.UnaryOp(op, operand):
                return self._over(lambda x: ast.UnaryOp(op, x), operand)
            case ast.BinOp(left, op, right):
                return self._over(lambda a, b: ast.BinOp(a, op, b), left, right)
            case ast.BoolOp(op, operands):
                return self._over(lambda *x: ast.BoolOp(op, list(x)), *operands)
            case ast.Compare(left, ops, others):
                return self._over(lambda a, *x: ast.Compare(a, ops, list(x)), left, *others)
            case ast.IfExp(test, body, otherwise):
                return self._over(ast.IfExp, test, body, otherwise)
        return _array([node], ())

    def _element(self, name: str) -> ast.expr:
        return tree(self._formulas[name]) if name in self._formulas else ast.Name(name)

    def _over(self, build: Any, *nodes: ast.expr) -> np.ndarray:
        return self._each(build, *map(self.cells, nodes))

    @staticmethod
    def _each(build: Any, *parts: np.ndarray) -> np.ndarray:
        try:
            together = np.broadcast_arrays(*parts)
        except ValueError:
            shapes = " and ".join(str(list(part.shape)) for part in parts if part.ndim)
            raise ValueError(f"vectors of the shapes {shapes} do not fit each other") from None
        rows = zip(*(part.flat for part in together), strict=True)
        return _array([build(*cells) for cells in rows], together[0].shape)


def _neighbours(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not cells.ndim:
        raise ValueError("diff needs a vector")
    return cells[..., :-1], cells[..., 1:]


def _index(node: ast.expr | None) -> Any:
    match node:
        case ast.Tuple(parts):
            return tuple(map(_index, parts))
        case ast.Slice(start, stop, step):
            return slice(*map(_index, (start, stop, step)))
        case None:
            return None
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError("an index must be a whole number or a slice") from None


def _array(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    if not items:
        raise ValueError("a slice is empty")
    return np.array(items, object).reshape(shape)
