"""Conditions between parameters. The prior is zero wherever one of them fails."""

import ast
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.priors.array_formulas import written_out
from star.problem.priors.expressions import evaluate, names_in, tree

_MOST_DRAWS = 2_000_000  # with fewer than `_FEWEST_KEPT` of them allowed
_FEWEST_KEPT = 20


@dataclass(frozen=True)
class Constraint:
    """`names` are the parameters in `text` that are not fixed."""

    text: str
    names: frozenset[str]

    def holds(self, values: Mapping[str, Any]) -> np.ndarray:
        return evaluate(self.text, values) == 1


def parse_constraints(
    texts: Sequence[str],
    known: Collection[str],
    fixed: Mapping[str, float],
    remainders: Mapping[str, str],
) -> list[Constraint]:
    """One for each comparison that must hold: `a < b < c` makes two, and a vector one for each.

    `remainders` are the formulas of those of the `known` parameters that follow from others.
    """
    found = []
    scalar = [x for text in texts for x in written_out("constraints", text, known, remainders).flat]
    for text in scalar:
        names_in("constraints", text, known)
        for part in map(ast.unparse, _parts(tree(text), text)):
            constraint = Constraint(part, frozenset(names_in("", part, known) - set(fixed)))
            if constraint.names:
                found.append(constraint)
            elif not constraint.holds(fixed):
                raise ConfigError(f"constraints: {part} does not hold at the fixed values")
    return found


def _parts(node: ast.expr, text: str) -> list[ast.expr]:
    match node:
        case ast.BoolOp(ast.And(), operands) | ast.Call(ast.Name("all"), operands):
            return [part for operand in operands for part in _parts(operand, text)]
        case ast.Compare(left, ops, others) if not any(isinstance(op, ast.Eq) for op in ops):
            sides = [left, *others]
            return [ast.Compare(sides[i], [op], [sides[i + 1]]) for i, op in enumerate(ops)]
        case ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Call(ast.Name("any")):
            return [node]
    raise ConfigError(
        f"constraints: {text!r} is not an inequality, such as 'a < b'. For an equality, leave one "
        "parameter out of the prior, compute it in the simulator, and list it under `derived`"
    )


def joined(groups: list[set[str]], constraints: Sequence[Constraint]) -> list[set[str]]:
    """`groups` of names, with those that share a constraint merged."""
    for constraint in constraints:
        tied = [group for group in groups if group & constraint.names]
        groups = [group for group in groups if group not in tied] + [set().union(*tied)]
    return groups


def allowed_draws(
    draw: Callable[[int], Mapping[str, np.ndarray]],
    constraints: Sequence[Constraint],
    known: Mapping[str, float],
    n: int,
) -> dict[str, np.ndarray]:
    """`n` values of each name that `draw(count)` gives, which with the `known` meet them all."""
    parts: list[dict[str, np.ndarray]] = []
    tried = kept = 0
    while not parts or kept < n:
        if tried > _MOST_DRAWS and kept < _FEWEST_KEPT:
            texts = " and ".join(constraint.text for constraint in constraints)
            raise ConfigError(f"constraints: almost none of the prior has {texts}")
        count = int(min(1.2 * (n - kept) * (tried + 1) / (kept + 1) + 8, 200_000))
        values, good = draw(count), np.ones(count, bool)
        for constraint in constraints:
            good &= constraint.holds({**values, **known})
        parts.append({name: x[good] for name, x in values.items()})
        tried, kept = tried + count, kept + int(good.sum())
    return {name: np.concatenate([part[name] for part in parts])[:n] for name in parts[0]}


def half_spaces(
    constraints: Sequence[Constraint], names: Sequence[str], fixed: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """(A, b) such that the linear ones among `constraints` say A θ ≤ b."""
    d, rows = len(names), []
    trials = np.random.default_rng(0).normal(size=(64, d)) * np.logspace(-8, 30, 64)[:, None]
    points = np.vstack([np.zeros(d), np.eye(d), trials])
    values = dict(zip(names, points.T, strict=True)) | dict(fixed)
    for constraint in constraints:
        match tree(constraint.text):
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as op], [right]):
                excess = evaluate(ast.unparse(ast.BinOp(left, ast.Sub(), right)), values)
                excess = excess * (1 if isinstance(op, ast.Lt | ast.LtE) else -1)
                if not np.isfinite(excess).all():
                    continue
                slope, rest = excess[1 : d + 1] - excess[0], excess[d + 1 :] - excess[0]
                room = 1e-9 * (abs(trials) @ abs(slope) + abs(excess[0]))
                if slope.any() and (abs(rest - trials @ slope) <= room).all():
                    rows.append([*slope, -excess[0]])
    table = np.array(rows).reshape(-1, d + 1)
    return table[:, :-1], table[:, -1]
